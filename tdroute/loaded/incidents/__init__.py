"""Incidents on a loaded network: which roads a place means, and when they are closed or slowed."""
