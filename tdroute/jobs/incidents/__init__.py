"""Storing incidents: one at a time, from a feed, and again when the roads change."""
