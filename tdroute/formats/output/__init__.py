"""The writers of results: GeoJSON, CSV, vector tiles and pictures."""
