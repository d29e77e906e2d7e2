"""Working out costs from the history."""
