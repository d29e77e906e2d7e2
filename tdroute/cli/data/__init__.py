"""The commands that load and check roads and traffic."""
