"""Work that changes or copies stored data: imports, learning, the cycle, clean-up and exports."""
