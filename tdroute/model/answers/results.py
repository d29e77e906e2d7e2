"""The answers to routing questions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from tdroute.model.answers.driven import Driven
from tdroute.model.arguments import Id, Mode
from tdroute.model.arrays import Floats
from tdroute.model.errors import NoRoute, NotFound, quoted
from tdroute.model.places import Point


@dataclass(frozen=True, kw_only=True)
class Leg:
    """The seconds and the metres from one stop to the next, without the time spent at either."""

    travel_time: float
    length_m: float | None


@dataclass(frozen=True, kw_only=True)
class Visit:
    """A route's time at one stop.

    Attributes:
        index: Where the stop stands in the list that was given.
        stop_id: The stop's own.
        arrive_at: When it is reached.
        depart_at: When it is left.
        wait_seconds: How long the vehicle waits for it to open.
        late_seconds: How long after it closes the vehicle arrives, or 0.
    """

    index: int
    stop_id: str | None
    arrive_at: datetime
    depart_at: datetime
    wait_seconds: float
    late_seconds: float


@dataclass(frozen=True, kw_only=True)
class Route:
    """One trip. Between points, it drives only a part of its first and of its last link.

    Attributes:
        travel_time: The seconds from departure to arrival, as the sum of the costs and the stops.
        depart_at: When it leaves, in the network's time zone.
        arrive_at: When it arrives.
        nodes: The ids of the nodes at the ends of its links.
        links: The ids of its links. `links[i]` leads from `nodes[i]` to `nodes[i + 1]`.
        optimal: Whether no trip is faster. After a time-expanded search, that holds to within its step of a second.
        gap: The most seconds by which the fastest trip could be faster, or None if that is not known.
        elapsed: The seconds since departure at each node.
        waits: The seconds spent waiting before each link.
        mode: The costs that it was planned with.
        algorithm: The search that found it.
        snaps: How far from its road or its node each place was that was given by coordinates.
        length_m: The metres driven, or None where the network lacks lengths.
        expected_time: The seconds that such a trip really takes from door to door, by the trips that `learn` has seen.
        legs: The time and the length from each stop to the next.
        geometry: The (lon, lat) pairs driven, or None where the network lacks coordinates.
        distances_m: The metres since departure at each node.
        names: The street of each link.
        classes: Which of "toll", "ferry", "motorway", "tunnel" and "unpaved" it uses.
        visits: Its stops, in the order in which it reaches them.
    """

    travel_time: float
    depart_at: datetime
    arrive_at: datetime
    nodes: list[str]
    links: list[str]
    optimal: bool
    gap: float | None = field(repr=False)
    elapsed: list[float] = field(repr=False)
    waits: list[float] = field(repr=False)
    mode: Mode
    algorithm: str
    snaps: list["Snap"] = field(default_factory=list, repr=False)  # one for each place given by coordinates
    length_m: float | None = None
    expected_time: float | None = field(default=None, repr=False)
    legs: list[Leg] = field(default_factory=list, repr=False)
    geometry: list[tuple[float, float]] | None = field(default=None, repr=False)
    distances_m: list[float] | None = field(default=None, repr=False)
    names: list[str | None] = field(default_factory=list, repr=False)
    classes: list[str] = field(default_factory=list, repr=False)
    visits: list[Visit] = field(default_factory=list, repr=False)
    _driven: Driven | None = field(default=None, repr=False, compare=False)

    @property
    def total_wait(self) -> float:
        """The seconds of `travel_time` spent waiting."""
        return round(sum(self.waits), 3)


class Snap(NamedTuple):
    """How far a place is from the node that stands for it. For a `Point`: how far from the road, and the nearer end."""

    lon: float
    lat: float
    node: str
    distance_m: float


class TreeNode(NamedTuple):
    """`edge` joins `node` to `pred`, the next node towards the root, which is `agg_cost` seconds away."""

    node: str
    pred: str | None
    edge: str | None
    agg_cost: float
    arrive_at: datetime


@dataclass(frozen=True)
class Stretch:
    """A part of a link, between two fractions of its length."""

    link: str
    start: float
    end: float


class Tree(Mapping[str, TreeNode]):
    """The fastest trips from one root, or to it: a `TreeNode` per reachable node id, nearest first.

    Within a budget of time, `stretches` has all the road that can be driven, on the tree or not.
    """

    def __init__(self, root: str, nodes: Iterable[TreeNode], optimal: bool, stretches: Iterable[Stretch] = ()) -> None:
        self.stretches = list(stretches)
        self.root = root
        self.optimal = optimal
        self._nodes = {entry.node: entry for entry in nodes}

    def __getitem__(self, node: Id) -> TreeNode:
        return self._nodes[str(node)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    def __len__(self) -> int:
        return len(self._nodes)

    def __repr__(self) -> str:
        return f"<Tree of {self.root!r}: {len(self):,} nodes>"

    def travel_time(self, node: Id) -> float:
        """The seconds between the root and `node`. Raises `NoRoute` if the tree lacks it."""
        if node not in self:
            raise NoRoute(f"node {quoted(node)} is not in the tree of {quoted(self.root)}: unknown, or not reached")
        return self[node].agg_cost


@dataclass(frozen=True, eq=False)
class Matrix:
    """`travel_times[i, j]` is the time from `origins[i]` to `destinations[j]`, infinite if there is no route.

    `lengths_m` has those routes' lengths, if they were asked for and are known. `unsnapped` says why a place is not
    on the map; its row or column is infinite.
    """

    origins: list[str]
    destinations: list[str]
    travel_times: Floats
    optimal: bool
    lengths_m: Floats | None = None
    unsnapped: dict[str, str] = field(default_factory=dict)

    def travel_time(self, origin: Id | Point, destination: Id | Point) -> float:
        """One cell, infinite if there is no route."""
        if str(origin) not in self.origins or str(destination) not in self.destinations:
            raise NotFound(f"the matrix has no cell from {quoted(origin)} to {quoted(destination)}")
        return float(self.travel_times[self.origins.index(str(origin)), self.destinations.index(str(destination))])


@dataclass(frozen=True)
class Departures:
    """The fastest trip at each departure time that has one."""

    routes: list[Route]

    @property
    def best(self) -> Route:
        """The shortest of the trips; of equal ones, the first."""
        return min(self.routes, key=lambda route: route.travel_time)


class Matches(list[Route]):
    """Routes as they were driven. `vehicles` has each one's vehicle, and a route's `snaps` are its positions.

    `matched` counts the positions used, and `dropped` the others by cause.
    """

    def __init__(self) -> None:
        self.vehicles: list[str] = []
        self.matched = 0
        self.dropped: dict[str, int] = {}
        self.notes: list[str] = []
        self.columns: list[str] = []


def driven(route: Route) -> Driven | None:
    return route._driven  # noqa: SLF001
