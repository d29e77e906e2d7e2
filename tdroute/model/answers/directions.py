"""Routes as a driver is told them: lines, manoeuvres and the places where they start."""

from dataclasses import dataclass, field

from tdroute.model.answers.results import Route
from tdroute.model.arrays import Floats
from tdroute.model.errors import OffTheMap
from tdroute.model.places import CONTRARY_DEGREES, Point


@dataclass(frozen=True)
class Wish:
    """A point, and by how many degrees the road may differ from its heading."""

    point: Point
    spread: float = CONTRARY_DEGREES
    takes_any_road: bool = False


class NoRoadFor(OffTheMap):
    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


@dataclass(frozen=True)
class Waypoint:
    """Where a point lies on a road."""

    location: tuple[float, float]
    distance_m: float
    name: str
    link: str
    nodes: tuple[str, str]


@dataclass(frozen=True)
class Crossing:
    """`bearings` point away from the crossing, in ascending order. The others refer to them."""

    location: tuple[float, float]
    bearings: list[int]
    may_enter: list[bool]
    inward: int | None
    outward: int | None


@dataclass
class Step:
    """A manoeuvre, and the way from it to the next: the points `first` to `last` of the leg's line."""

    kind: str
    modifier: str | None
    name: str
    is_ferry: bool
    bearings: tuple[int, int]  # before and after
    first: int
    last: int
    crossings: list[Crossing]
    exit: int | None = None


@dataclass(frozen=True)
class DrawnLeg:
    line: Floats  # [point, lon and lat]
    seconds: Floats  # from each point to the next
    metres: Floats
    steps: list[Step] = field(default_factory=list)
    osm_nodes: list[int] | None = None  # by point


@dataclass(frozen=True)
class Detail:
    """What is wanted of each leg beyond its line."""

    steps: bool = False
    osm_nodes: bool = False


@dataclass(frozen=True)
class Directions:
    routes: list[tuple[Route, list[DrawnLeg]]]  # without legs if no detail was wanted
    waypoints: list[Waypoint]
    driving_side: str


@dataclass(frozen=True)
class MatchedPath:
    """`waypoints` has, by the index of its position, the start of each leg and the end of the last."""

    legs: list[DrawnLeg]
    waypoints: dict[int, Waypoint]
    confidence: float
