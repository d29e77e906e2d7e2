"""Pictures, drawn with Matplotlib where that extra is installed."""
