"""The readers of costs, measurements, positions and segments."""
