"""Snapping the places of a question to the network, as sites: nodes, or places along links."""

from dataclasses import dataclass, field
from typing import cast

from tdroute.loaded.conditions import Conditions
from tdroute.loaded.roads.road_index import Role
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.results import Snap
from tdroute.model.arguments import Id, Mode, as_id
from tdroute.model.errors import NoRoute, quoted
from tdroute.model.places import CONTRARY_DEGREES, Place, Point, as_pair, as_point
from tdroute.solver.graph.adjacency import NONE

_AT_NODE_METRES = 0.01


@dataclass(frozen=True)
class Site:
    """A node, or a place along one or more links."""

    label: str = field(compare=False)
    node: int = NONE
    fractions: dict[int, float] = field(default_factory=dict)  # by link
    snap: Snap | None = field(default=None, compare=False)
    on_link: tuple[int, float] | None = field(default=None, compare=False)  # where a point came to lie
    is_at_curb: bool = field(default=False, compare=False)


def node_site(roads: Roads, node: int, snap: Snap | None = None) -> Site:
    return Site(roads.node_names[node], node, snap=snap)


def locate(traffic: Conditions, place: Place | Site, role: Role, time: float, mode: Mode = "anticipatory") -> Site:
    """A point keeps off the roads that are closed at `time`. An id that looks like coordinates stays an id."""
    if isinstance(place, Site):
        return place
    roads = traffic.roads
    if not roads.has_node(place):
        if point := as_point(place):
            return on_road(traffic, point, role, time, mode)
        if pair := as_pair(place):
            return node_site(roads, *roads.node_index.snap(*pair))
    return node_site(roads, roads.node(cast(Id, place)))


def nearest_node_id(roads: Roads, place: Place) -> str:
    """For where only a node will do."""
    if not roads.has_node(place):
        point = as_point(place)
        if pair := (point.lon, point.lat) if point else as_pair(place):
            return roads.node_index.snap(*pair)[1].node
    return as_id(cast(Id, place), "root")


def locate_ends(
    traffic: Conditions, origin: Place, destination: Place, time: float, mode: Mode = "anticipatory"
) -> tuple[Site, Site]:
    return locate(traffic, origin, Role.ORIGIN, time, mode), locate(traffic, destination, Role.DESTINATION, time, mode)


def on_road(
    traffic: Conditions, point: Point, role: Role, time: float, mode: Mode, spread: float = CONTRARY_DEGREES
) -> Site:
    """`spread` is by how many degrees the road may differ from the point's heading."""
    roads = traffic.roads
    spot = roads.road_index.snap(point, role, traffic.closed_at(time, mode), spread, roads.driving_side or "right")
    link, fraction = next(iter(spot.fractions.items()))
    nearer = int((roads.links.tail if fraction < 0.5 else roads.links.head)[link])
    snap = Snap(point.lon, point.lat, roads.node_names[nearer], round(spot.distance_m, 1))
    if point.heading is None and min(fraction, 1 - fraction) * roads.shapes.drawn_m[link] < _AT_NODE_METRES:
        return Site(str(point), nearer, snap=snap, on_link=(link, fraction))
    return Site(str(point), NONE, spot.fractions, snap, (link, fraction), point.curb)


def no_route(roads: Roads, origin: Site, destination: Site) -> NoRoute:
    ends = f"from {quoted(origin.label)} to {quoted(destination.label)}"
    causes = "they are not connected, or a closure is in the way"
    if origin.is_at_curb or destination.is_at_curb:
        causes += ", or no lawful way keeps the place on the side of the curb"
    return NoRoute(f"no route {ends} in {roads.title}; {causes}")
