"""The declared schema. The migrations build it, and a test proves that the two agree."""

from tdroute.repository.schema import costs, feeds, roads, trees, trips
from tdroute.repository.schema.columns import metadata

__all__ = ["costs", "feeds", "metadata", "roads", "trees", "trips"]
