"""The kinds of file that a table can come in."""
