"""What cycles publish: trees, and the answers to standing trips."""
