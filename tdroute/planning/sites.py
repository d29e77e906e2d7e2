"""Where the places of a question are."""

from dataclasses import dataclass, field
from typing import cast

from tdroute.loaded.roads import Roads
from tdroute.loaded.snapping import Role
from tdroute.loaded.traffic import Traffic
from tdroute.model.arguments import Id, Mode
from tdroute.model.errors import NoRoute, quoted
from tdroute.model.places import Place, Point, as_pair, as_point
from tdroute.model.results import Snap
from tdroute.solver.graph import NONE

_AT_NODE_METRES = 0.01


@dataclass(frozen=True)
class Site:
    """A node, or a place along one or more links."""

    label: str = field(compare=False)
    node: int = NONE
    fractions: dict[int, float] = field(default_factory=dict)  # by link
    snap: Snap | None = field(default=None, compare=False)


def node_site(roads: Roads, node: int, snap: Snap | None = None) -> Site:
    return Site(roads.node_names[node], node, snap=snap)


def locate(traffic: Traffic, place: Place, role: Role, time: float, mode: Mode = "anticipatory") -> Site:
    """A point keeps off the roads that are closed at `time`. An id that looks like coordinates stays an id."""
    roads = traffic.roads
    if not roads.has_node(place):
        if point := as_point(place):
            return _on_road(traffic, point, role, time, mode)
        if pair := as_pair(place):
            return node_site(roads, *roads.node_index.snap(*pair))
    return node_site(roads, roads.node(cast(Id, place)))


def locate_ends(
    traffic: Traffic, origin: Place, destination: Place, time: float, mode: Mode = "anticipatory"
) -> tuple[Site, Site]:
    return locate(traffic, origin, Role.ORIGIN, time, mode), locate(traffic, destination, Role.DESTINATION, time, mode)


def _on_road(traffic: Traffic, point: Point, role: Role, time: float, mode: Mode) -> Site:
    roads = traffic.roads
    spot = roads.road_index.snap(point, role, traffic.timetable(mode == "static").closed_at(time))
    link, fraction = next(iter(spot.fractions.items()))
    nearer = int((roads.links.tail if fraction < 0.5 else roads.links.head)[link])
    snap = Snap(point.lon, point.lat, roads.node_names[nearer], round(spot.distance_m, 1))
    if point.heading is None and min(fraction, 1 - fraction) * roads.shapes.drawn_m[link] < _AT_NODE_METRES:
        return Site(str(point), nearer, snap=snap)
    return Site(str(point), NONE, spot.fractions, snap)


def no_route(roads: Roads, origin: Site, destination: Site) -> NoRoute:
    ends = f"from {quoted(origin.label)} to {quoted(destination.label)}"
    return NoRoute(f"no route {ends} in {roads.title}; they are not connected, or a closure is in the way")
