"""Finding a point's place on a road."""

import math
from enum import Flag, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdroute.loaded.roads.attributes import Attributes
from tdroute.loaded.roads.node_index import FARTHEST_METRES
from tdroute.loaded.roads.shapes import Shapes
from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.model.errors import InvalidInput, OffTheMap
from tdroute.model.places import Point
from tdroute.solver.geometry import lines, longitudes, nearest_roads, rtree
from tdroute.solver.graph import components
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.graph.topology import Topology
from tdroute.solver.graph.turns import Links

# A road of one of these kinds counts as so many metres farther away than it is.
_ENDS_ONLY, _MOTORWAY, _HIDDEN, _DEAD_END, _ISLAND, _CLOSED = 0.5, 20, 50, 150, 500, 500
_FIRST_REACH_METRES = 40
_ON_THE_ROAD_METRES = 5  # a point with a heading that is so near is on that road, whatever its kind
_LARGE_PART = 1000  # vertices; such a part is a network of its own, and no island


class Role(Flag):
    ORIGIN = auto()
    DESTINATION = auto()
    STOP = ORIGIN | DESTINATION
    TURNING_STOP = auto()  # the vehicle may leave it the way that it came
    ANY = auto()  # it takes the nearest road, even one that leads nowhere


class Spot(NamedTuple):
    """One place on the map, as a fraction of each link that runs through it."""

    fractions: dict[int, float]
    distance_m: float


class RoadIndex:
    def __init__(
        self, topology: Topology, links: Links, shapes: Shapes, attributes: Attributes, closed_to_cars: Bools
    ) -> None:
        self._closed_to_cars = closed_to_cars
        self._links, self._shapes, self._column = links, shapes, topology.link_column
        self._rows = links.driven[shapes.is_drawn[links.driven]]
        self._tree = rtree.pack(_corners(shapes.lines, self._rows), self._rows)
        classes = attributes.road_class
        is_hidden = attributes.is_tunnel | attributes.is_of_class("ferry")
        is_motorway = classes.mapped(classes.distinct().str.starts_with("motorway"), False)
        by_kind = _HIDDEN * is_hidden + _MOTORWAY * is_motorway + _ENDS_ONLY * links.ends_only
        self._by_kind = by_kind.astype(np.float32)
        self._stranded = _stranded(topology, links, closed_to_cars)

    def snap(self, point: Point, role: Role, closures: tuple[Ints, Floats], spread: float, side: str = "right") -> Spot:
        """`side` is that of the kerb."""
        if not len(self._rows):
            raise InvalidInput("the network has no coordinates; give a node id")
        radius = FARTHEST_METRES if point.radius_m is None else point.radius_m
        heading = math.nan if point.heading is None else float(point.heading), float(spread)
        reach = min(_FIRST_REACH_METRES, radius)
        stranded = self._stranded[role]
        closed, spans = closures
        while True:
            links, places = self.near(point.lon, point.lat, reach)
            handicap, is_closed = self._by_kind[links].astype(np.float64), None
            if point.heading is not None:
                handicap[places[0] < _ON_THE_ROAD_METRES] %= 1  # only `_ENDS_ONLY` is left
            handicap += stranded[links]
            if len(closed) and nearest_roads.any_among(links, self._column, closed):
                is_closed = self._step_aside(links, places[0], places[1], closed, spans)
                handicap += _CLOSED * is_closed
            tail, head = self._links.tail, self._links.head
            best, there = nearest_roads.best_places(links, places, handicap, heading, float(radius), tail, head)
            if best <= reach or reach == radius:
                break
            reach = min(best, 8 * reach, radius)
        if best == math.inf:
            raise OffTheMap(self._why_not(point, radius))
        chosen = there.tolist()
        if is_closed is not None:  # a bus lane against a one-way street is no second direction
            is_out = is_closed[there] & (point.curb | self._closed_to_cars[links[there]])
            chosen = there[~is_out].tolist() or chosen
        if point.curb:
            at_kerb = [each for each in chosen if self._side_of(point, links.item(each), places[:, each]) == side]
            chosen = at_kerb or chosen
        return Spot({links.item(index): places.item(1, index) for index in chosen}, places.item(0, chosen[0]))

    def _side_of(self, point: Point, link: int, place: Floats) -> str | None:
        """None for a point that lies on the link."""
        distance, fraction, bearing = place.tolist()
        _, lon, lat = lines.point_at(self._shapes.lines, link, fraction)
        east, north = ((point.lon - lon + 180) % 360 - 180) * math.cos(math.radians(lat)), point.lat - lat
        rightward = east * math.cos(math.radians(bearing)) - north * math.sin(math.radians(bearing))
        if distance < 0.1:
            return None
        return "right" if rightward > 0 else "left"

    def _step_aside(self, links: Ints, distance: Floats, fraction: Floats, closed: Ints, spans: Floats) -> Bools:
        """Move each place that is in a closed stretch to the nearer open end of it. Returns those that have none."""
        first, last = (closed.searchsorted(self._column[links], side) for side in ("left", "right"))
        is_closed = np.zeros(len(links), np.bool_)
        for index in np.flatnonzero(first < last).tolist():
            own, at, link = spans[first[index] : last[index]], fraction[index], links[index]
            places = [place for place in (at, *own.ravel()) if not _is_inside(place, own)]
            if places and self._links.whole[link] == link:
                fraction[index] = min(places, key=lambda place: abs(place - at))
                distance[index] = math.hypot(distance[index], (fraction[index] - at) * self._shapes.drawn_m[link])
            else:
                is_closed[index] = True
        return is_closed

    def links_near(self, lon: Floats, lat: Floats, metres: float | Floats) -> tuple[Ints, Ints]:
        """Where each point's links begin, and the links whose box is that near it."""
        reach = np.full(len(lon), metres, np.float64)
        return nearest_roads.near_each(self._tree, np.array(lon, np.float64), np.array(lat, np.float64), reach)

    def nearest(self, point: Point, spread: float, count: int) -> list[tuple[int, float, float]]:
        """The link, the fraction and the distance of the nearest places on so many roads, whatever their kind."""
        radius = FARTHEST_METRES if point.radius_m is None else point.radius_m
        reach = min(_FIRST_REACH_METRES, radius)
        while True:
            links, (distance, fraction, bearing) = self.near(point.lon, point.lat, reach)
            angle = 0 if point.heading is None else np.abs((bearing - point.heading + 180) % 360 - 180)
            fitting = np.flatnonzero((distance <= reach) & (angle <= spread))
            roads: dict[tuple[frozenset[int], float], tuple[int, float, float]] = {}
            for index in fitting[np.lexsort((links[fitting], distance[fitting].round(2)))].tolist():
                link = links.item(index)
                road = frozenset((self._links.tail.item(link), self._links.head.item(link)))
                place = link, fraction.item(index), distance.item(index)
                roads.setdefault((road, round(self._shapes.drawn_m.item(link), 1)), place)
                if len(roads) == count:
                    return list(roads.values())
            if reach == radius:
                return list(roads.values())
            reach = min(4 * reach, radius)

    def links_within(self, west: float, south: float, east: float, north: float) -> Ints:
        return np.sort(rtree.overlapping(self._tree, float(west), float(south), float(east), float(north)))

    def near(self, lon: float, lat: float, metres: float) -> tuple[Ints, Floats]:
        """The links that may be so near, and [distance, fraction and bearing; link] of the nearest place on each."""
        return nearest_roads.places_near(self._tree, self._shapes.lines, float(lon), float(lat), float(metres))

    def _why_not(self, point: Point, radius: float) -> str:
        def distance(lon: float, lat: float) -> float:
            """Roughly: a sample of the roads is enough for telling a swap."""
            sample = self._rows[:: len(self._rows) // 2000 + 1].copy()
            return float(lines.project_each(self._shapes.lines, sample, float(lon), float(lat))[0].min())

        cure = "check that it is a longitude and a latitude in degrees, or allow a larger radius_m"
        if point.heading is not None and (self.near(point.lon, point.lat, radius)[1][0] <= radius).any():
            cure = "the roads there run the other way; check the heading"
        elif abs(point.lon) <= 90 and distance(point.lat, point.lon) < distance(point.lon, point.lat) / 20:
            cure = f"longitude comes first: did you mean {Point(point.lat, point.lon)}?"
        return f"the point {point} has no suitable road within {radius:,.0f} m; {cure}"


def _is_inside(place: float, spans: Floats) -> bool:
    """Whether a fraction of a link has no open road on either side."""
    sides = np.clip((place - 1e-5, place + 1e-5), 0, 1)[:, None]
    return bool(((spans[:, 0] <= sides) & (sides <= spans[:, 1])).any(axis=1).all())


def _corners(shapes: lines.Lines, rows: Ints) -> Floats:
    drawn = np.flatnonzero(np.diff(shapes.first))
    if not len(drawn):
        return np.empty((0, 4))
    first_lon = np.repeat(shapes.lon[shapes.first[drawn]], np.diff(shapes.first)[drawn])
    points = np.column_stack((longitudes.unwrapped(shapes.lon, first_lon), shapes.lat))
    places = drawn.searchsorted(rows)
    return np.hstack([extreme.reduceat(points, shapes.first[drawn])[places] for extreme in (np.minimum, np.maximum)])


def _stranded(topology: Topology, links: Links, is_closed: Bools) -> dict[Role, NDArray[np.int16]]:
    """By link, the metres that are added if a trip could not start, end or stop on it."""
    leads_on, is_reached = _connections(topology)
    leads_on, is_reached = leads_on | is_closed, is_reached | is_closed  # for their vehicles, they mostly do
    base = links.head.max() + links.tail.max() + 1  # so that two nodes make one number
    one_way = links.tail * base + links.head
    other_way = links.head * base + links.tail
    both, odd = leads_on & is_reached, np.flatnonzero(leads_on != is_reached)
    by_turning = both.copy()
    for own, others in ((is_reached, leads_on), (leads_on, is_reached)):
        by_turning[odd] |= own[odd] & np.isin(other_way[odd], one_way[others & ~is_closed])
    served = {Role.ORIGIN: leads_on, Role.DESTINATION: is_reached, Role.STOP: both, Role.TURNING_STOP: by_turning}
    served[Role.ANY] = np.ones_like(both)
    metres = np.where(leads_on | is_reached, _DEAD_END, _ISLAND).astype(np.int16)
    return {role: metres * ~serves for role, serves in served.items()}


def _connections(topology: Topology) -> tuple[Bools, Bools]:
    """By link: whether it leads to the connected network, and whether that leads to it."""
    closed_arcs = topology.closed_to_cars
    graph, link_count = topology.graph_without(closed_arcs), len(topology.link_vertex)
    part = components.strong_components(graph)
    sizes = np.bincount(part, weights=graph.through)
    core = (sizes >= min(sizes.max(), _LARGE_PART))[part]
    leaves, enters = components.reaching(graph, core), components.reached_from(graph, core)
    is_link = topology.arc_link != NONE
    is_link[closed_arcs] = False
    is_reached = np.bincount(topology.arc_link[is_link & enters[topology.graph.tail]], minlength=link_count) > 0
    leads_on = leaves[topology.link_vertex]
    if sizes.max() < 2 or 2 * (leads_on & is_reached).sum() < len(np.unique(topology.arc_link[is_link])):
        return np.ones_like(leads_on), np.ones_like(leads_on)  # as on a one-way corridor, no part is the main one
    return leads_on, is_reached
