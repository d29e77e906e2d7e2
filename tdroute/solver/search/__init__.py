"""Searches for the fastest path."""
