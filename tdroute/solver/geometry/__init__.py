"""Lines on the map, and finding those near a point."""
