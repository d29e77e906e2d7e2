"""The routing algorithms. They take arrays and give arrays, and know no database, files or wall clock."""
