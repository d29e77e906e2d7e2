"""Road layers, providers' segments, and the tables of OSMnx and AequilibraE, as networks."""
