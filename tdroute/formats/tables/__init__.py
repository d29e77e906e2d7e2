"""The one table reader, with its cells, units and times."""
