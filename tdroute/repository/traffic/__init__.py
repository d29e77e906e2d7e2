"""What feeds bring: measurements, positions and segments."""
