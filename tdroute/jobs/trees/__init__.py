"""The cycle: trees, and the answers to standing trips."""
