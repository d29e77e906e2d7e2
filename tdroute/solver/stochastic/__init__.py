"""Searches on random travel times."""
