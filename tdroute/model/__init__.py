"""Plain typed values, time rules and errors."""
