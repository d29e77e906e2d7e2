"""The 60-second loop and its executors."""
