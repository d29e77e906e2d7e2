"""All SQL. Nothing here commits."""
