"""The private part of a `Route`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Driven:
    """What it takes to time and to draw a route again."""

    origin: str  # a place
    steps: list[tuple[str | None, float, float]]  # a link or none, the part of it, and the seconds before it
    breaks: list[int]  # where each link begins in the geometry, and where the last one ends
