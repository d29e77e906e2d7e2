"""What an arc costs at an instant."""
