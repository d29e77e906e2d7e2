"""Routes from one place to another."""
