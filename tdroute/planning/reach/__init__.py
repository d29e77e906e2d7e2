"""Questions about many places at once: trees, isochrones and matrices."""
