"""What the web layer needs beyond the public methods."""
