"""The ways of naming a place."""

import re
from dataclasses import dataclass

from tdroute.model import limits
from tdroute.model.arguments import Id, in_range
from tdroute.model.clock.times import Instant
from tdroute.model.errors import InvalidInput, quoted

_NUMBER = r"\s*([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)\s*"
CONTRARY_DEGREES = 90  # a road that differs more from a heading is not taken
POINT_TEXT = re.compile(f"@{_NUMBER},{_NUMBER}(?:,{_NUMBER})?")


@dataclass(frozen=True)
class Point:
    """A place on the nearest suitable road.

    Attributes:
        lon: The longitude in degrees.
        lat: The latitude in degrees.
        heading: The direction of travel there, in degrees clockwise from north.
        radius_m: How far away the road may be. The default is 2 km.
        curb: Whether the vehicle stops with the place on its kerb side, where the road runs both ways.
    """

    lon: float
    lat: float
    heading: float | None = None
    radius_m: float | None = None
    curb: bool = False

    def __post_init__(self) -> None:
        in_range(self.lon, "a longitude", -180, 180)
        if abs(in_range(self.lat, "a latitude", -180, 180)) > 90:
            raise InvalidInput(
                f"{quoted(self.lat)} is no latitude; longitude comes first: did you mean @{self.lat},{self.lon}?"
            )
        if self.heading is not None:
            in_range(self.heading, "a heading", -360, 360)
        if self.radius_m is not None:
            in_range(self.radius_m, "radius_m", 0)
        object.__setattr__(self, "curb", bool(self.curb))

    def __str__(self) -> str:
        """As the command line takes it."""
        numbers = (self.lon, self.lat) if self.heading is None else (self.lon, self.lat, self.heading)
        return "@" + ",".join(str(float(number)).removesuffix(".0") for number in numbers)


Place = Id | tuple[float, float] | Point  # a node, the node nearest to a longitude and latitude, or a point


@dataclass(frozen=True)
class Stop:
    """A place on a round, with the time spent there and its window.

    Attributes:
        place: Where the vehicle stops.
        seconds: How long it stays, once the stop is open.
        opens_at: The vehicle waits until then. A clock time such as "09:00" is on the day of the round.
        closes_at: A vehicle that arrives after this is late. It stops all the same.
        stop_id: A name of your choice, which the answers repeat.
    """

    place: Place
    seconds: float = 0
    opens_at: Instant | None = None
    closes_at: Instant | None = None
    stop_id: Id | None = None

    def __post_init__(self) -> None:
        in_range(self.seconds, "a stop's seconds", 0, limits.HORIZON_SECONDS)


def as_point(place: object) -> Point | None:
    """A point, or the text '@lon,lat[,heading]'."""
    if isinstance(place, str) and (found := POINT_TEXT.fullmatch(place.strip())):
        return Point(float(found[1]), float(found[2]), float(found[3]) if found[3] else None)
    return place if isinstance(place, Point) else None


def as_pair(place: object) -> tuple[float, float] | None:
    """The numbers of a pair, or of the text 'lon,lat'."""
    if isinstance(place, str) and (found := re.fullmatch(f"{_NUMBER},{_NUMBER}", place)):
        place = float(found[1]), float(found[2])
    if not isinstance(place, tuple | list) or len(place) != 2:
        return None
    return in_range(place[0], "a longitude", -180, 180), in_range(place[1], "a latitude", -180, 180)
