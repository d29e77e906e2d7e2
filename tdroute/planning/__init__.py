"""What answers a question about a loaded network. No SQL."""
