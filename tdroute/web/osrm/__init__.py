"""OSRM's protocol, and Mapbox's isochrones."""
