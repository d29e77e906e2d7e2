"""Loading measurements, positions and segments."""
