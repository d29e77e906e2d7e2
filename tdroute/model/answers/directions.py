"""Routes as a driver is told them: lines, manoeuvres and the places where they start."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from tdroute.model.answers.results import Route
from tdroute.model.arrays import Floats, Ints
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


class Lane(NamedTuple):
    indications: list[str]
    valid: bool  # whether it leads the route's way


@dataclass(frozen=True)
class Crossing:
    """`bearings` point away from the crossing, in ascending order. The others refer to them."""

    location: tuple[float, float]
    bearings: list[int]
    may_enter: list[bool]
    inward: int | None
    outward: int | None
    classes: list[str] = field(default_factory=list)  # of the road that leaves it
    lanes: list[Lane] = field(default_factory=list)


@dataclass(frozen=True)
class Street:
    """What a step leads onto."""

    name: str
    ref: str = ""
    destinations: str = ""
    exits: str = ""
    is_ferry: bool = False


@dataclass
class DrawnStep:
    """A manoeuvre, and the way from it to the next: the points `first` to `last` of the leg's line."""

    kind: str
    modifier: str | None
    street: Street
    bearings: tuple[int, int]  # before and after
    first: int
    last: int
    crossings: list[Crossing]
    exit: int | None = None

    @property
    def classes(self) -> list[str]:
        return list(dict.fromkeys(name for crossing in self.crossings for name in crossing.classes))


@dataclass(frozen=True)
class Course:
    """The links of a leg, and how to tell the steps of such links along their line."""

    links: Ints
    breaks: list[int]  # where in the line each link begins, and where the last one ends
    tell: Callable[[Ints, Floats, list[int]], list[DrawnStep]]


@dataclass(frozen=True)
class DrawnLeg:
    line: Floats  # [point, lon and lat]
    seconds: Floats  # from each point to the next
    metres: Floats
    steps: list[DrawnStep] = field(default_factory=list)
    osm_nodes: list[int] | None = None  # by point
    course: Course | None = None  # if it has steps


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
    alternatives: dict[int, int]  # by position, how many other places are likely too
