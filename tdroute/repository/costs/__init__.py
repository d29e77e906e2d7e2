"""What links cost: curves, learned models, outlooks, incidents and bookings."""
