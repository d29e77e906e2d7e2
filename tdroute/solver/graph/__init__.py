"""Roads and their turns as a directed graph."""
