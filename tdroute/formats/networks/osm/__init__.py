"""OpenStreetMap extracts, read for cars."""
