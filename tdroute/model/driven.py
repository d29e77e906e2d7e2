"""The private part of a `Route`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Driven:
    """What it takes to time and to draw a route again."""

    origin: str  # a place
    # A link or none, the part of it, the seconds before it, and where that part starts if that is known.
    steps: list[tuple[str | None, float, float, float]]
    breaks: list[int]  # where each link begins in the geometry, and where the last one ends
