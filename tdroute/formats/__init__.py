"""Files in and out. No database."""
