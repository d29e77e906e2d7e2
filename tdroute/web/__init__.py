"""HTTP: requests and replies, nothing else."""
