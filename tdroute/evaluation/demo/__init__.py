"""The demo: a generated city, its traffic, and what is shown on it."""
