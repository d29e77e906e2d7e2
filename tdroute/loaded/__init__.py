"""A network in memory, and how it keeps up with the database."""
