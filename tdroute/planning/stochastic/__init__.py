"""Questions about random travel times."""
