"""What links cost: curves, learned models, outlooks and incidents."""
