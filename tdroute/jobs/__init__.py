"""What changes or copies stored data."""
