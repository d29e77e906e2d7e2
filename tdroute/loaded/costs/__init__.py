"""The costs in memory, and how they follow the feed."""
