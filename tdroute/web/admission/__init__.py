"""Which requests are worked on, and when."""
