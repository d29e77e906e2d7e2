"""What a `Route` keeps in private, so that it can be timed and drawn again."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from tdroute.model.arrays import Floats, Ints


class Driven(NamedTuple):
    """What it takes to time and to draw a route again."""

    origin: str  # a place
    step_links: NDArray[Any]  # ids
    steps: Floats  # [the part of the link or NaN for a stop, the seconds before it, where it starts if known; step]
    rows: Ints  # the steps' links, in the load that the route was found on
    fractions: tuple[Floats, Floats]  # of its link, at which each step starts and ends
    instants: Floats  # before each step and after the last
    legs: list[tuple[int, int]]  # where each begins and ends among the steps
    breaks: Ints  # where each link begins in the geometry, and where the last one ends
    line: Floats  # the geometry as [point, lon or lat], which is empty where that is None
