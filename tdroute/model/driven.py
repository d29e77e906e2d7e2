"""The private part of a `Route`."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from tdroute.model.arrays import Floats, Ints


class Driven(NamedTuple):
    """What it takes to time and to draw a route again."""

    origin: str  # a place
    step_links: NDArray[Any]  # ids
    steps: Floats  # [the part of the link or NaN for a stop, the seconds before it, where it starts if known; step]
    breaks: Ints  # where each link begins in the geometry, and where the last one ends
