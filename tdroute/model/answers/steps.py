"""A route's directions, as Python gives them."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Step:
    """A manoeuvre, and the way from it to the next. Its words are those of OSRM's protocol.

    Attributes:
        kind: What to do, such as "depart", "turn", "fork" or "roundabout".
        modifier: Which way, such as "left", "slight right" or "uturn". It is None on departure and arrival.
        name: The street that it leads onto.
        ref: That road's number.
        destinations: Where the signpost says that it leads.
        exits: The number of the motorway exit.
        roundabout_exit: Which exit of a roundabout to take, from 1.
        classes: Which of "toll", "ferry", "motorway", "tunnel" and "unpaved" it uses.
        lanes: The lanes before the manoeuvre from left to right, each as a dict of its `indications` and whether it is
            `valid` for the route.
        location: The (lon, lat) of the manoeuvre.
        travel_time: The seconds until the next step.
        length_m: The metres until the next step.
        leg: The index of its leg in `Route.legs`.
    """

    kind: str
    modifier: str | None
    name: str | None
    ref: str | None = field(repr=False)
    destinations: str | None = field(repr=False)
    exits: str | None = field(repr=False)
    roundabout_exit: int | None = field(repr=False)
    classes: list[str] = field(repr=False)
    lanes: list[dict[str, Any]] = field(repr=False)
    location: tuple[float, float] = field(repr=False)
    travel_time: float
    length_m: float
    leg: int = field(repr=False)
