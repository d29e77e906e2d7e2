"""Reading a table from any kind of file, with its cells, units and times."""
