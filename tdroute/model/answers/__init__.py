"""What questions and operations give back."""
