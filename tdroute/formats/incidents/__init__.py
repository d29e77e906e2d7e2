"""Feeds and tables of closures and roadworks."""
