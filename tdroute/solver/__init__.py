"""Arrays in, arrays out. No database, files or wall clock."""
