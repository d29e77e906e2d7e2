"""`Network`, with its methods by subject."""
