"""Finding a point's place on a road."""

import math
from dataclasses import dataclass
from enum import Flag, auto

import numpy as np
import polars as pl
import shapely

from tdroute.loaded.node_index import FARTHEST_METRES
from tdroute.loaded.shapes import Shapes
from tdroute.model.arrays import Bools, Floats, Ints, offsets
from tdroute.model.errors import InvalidInput, OffTheMap
from tdroute.model.places import Point
from tdroute.solver import components, lines
from tdroute.solver.compiled import allocating
from tdroute.solver.graph import NONE
from tdroute.solver.topology import Topology
from tdroute.solver.turns import Links

# A road of one of these kinds counts as so many metres farther away than it is.
_ENDS_ONLY, _MOTORWAY, _ASKEW, _HIDDEN, _DEAD_END, _ISLAND, _CLOSED = 0.5, 20, 30, 50, 150, 500, 500
_ASKEW_DEGREES, _CONTRARY_DEGREES = 45, 90
_FIRST_REACH_METRES = 40
_SAME_PLACE_METRES = 0.05
_LARGE_PART = 1000  # vertices; such a part is a network of its own, and no island


class Role(Flag):
    ORIGIN = auto()
    DESTINATION = auto()
    STOP = ORIGIN | DESTINATION


@dataclass(frozen=True)
class Spot:
    """One place on the map, as a fraction of each link that runs through it."""

    fractions: dict[int, float]
    distance_m: float


class RoadIndex:
    def __init__(self, topology: Topology, links: Links, shapes: Shapes, attributes: pl.DataFrame) -> None:
        self._links, self._shapes, self._column = links, shapes, topology.link_column
        self._rows = links.driven[shapes.is_drawn[links.driven]]
        self._tree = shapely.STRtree(_boxes(shapes.lines, self._rows))
        road_class = attributes["road_class"].fill_null("")
        is_hidden = (attributes["tunnel"].fill_null(False) | (road_class == "ferry")).to_numpy()
        is_motorway = road_class.str.starts_with("motorway").to_numpy()
        kind = _HIDDEN * is_hidden + _MOTORWAY * is_motorway + _ENDS_ONLY * links.ends_only
        leads_on, is_reached = _connections(topology)
        served = {Role.ORIGIN: leads_on, Role.DESTINATION: is_reached, Role.STOP: leads_on & is_reached}
        stranded = np.where(leads_on | is_reached, _DEAD_END, _ISLAND)
        self._handicaps = {role: kind + stranded * ~serves for role, serves in served.items()}

    def snap(self, point: Point, role: Role, closures: tuple[Ints, Floats]) -> Spot:
        if not len(self._rows):
            raise InvalidInput("the network has no coordinates; give a node id")
        radius = FARTHEST_METRES if point.radius_m is None else point.radius_m
        reach = min(_FIRST_REACH_METRES, radius)
        while True:
            links, (distance, fraction, bearing) = self._near(point.lon, point.lat, reach)
            handicap = self._handicaps[role][links]
            if point.heading is not None:
                handicap += _misfit(point.heading, bearing)
            if len(closures[0]):
                handicap += _CLOSED * self._step_aside(links, distance, fraction, *closures)
            best, there = _best_places(links, distance, handicap, float(radius), self._links.tail, self._links.head)
            if best <= reach or reach == radius:
                break
            reach = min(best, 8 * reach, radius)
        if best == np.inf:
            raise OffTheMap(self._why_not(point, radius))
        return Spot(dict(zip(links[there].tolist(), fraction[there].tolist(), strict=True)), distance.item(there[0]))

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

    def links_near(self, lon: Floats, lat: Floats, metres: float) -> tuple[Ints, Ints]:
        """Where each point's links begin, and the links whose box is that near it."""
        north = metres / lines.METRES_PER_DEGREE
        reach = np.column_stack((north / np.maximum(np.cos(np.radians(lat)), 1e-6), np.full(len(lat), north)))
        points = np.column_stack((lon, lat))
        point, row = self._tree.query(shapely.linestrings(np.stack((points - reach, points + reach), axis=1)))
        return offsets(np.bincount(point, minlength=len(lon))), self._rows[row]

    def _near(self, lon: float, lat: float, metres: float) -> tuple[Ints, Floats]:
        north = (metres + _SAME_PLACE_METRES) / lines.METRES_PER_DEGREE
        east = north / max(math.cos(math.radians(lat)), 1e-6)
        box = shapely.linestrings([(lon - east, lat - north), (lon + east, lat + north)])
        links = self._rows[np.sort(self._tree.query(box))]
        return links, lines.project_each(self._shapes.lines, links, float(lon), float(lat))

    def _why_not(self, point: Point, radius: float) -> str:
        def distance(lon: float, lat: float) -> float:
            nearest = int(self._rows[self._tree.nearest(shapely.Point(lon, lat))])
            return lines.project(self._shapes.lines, nearest, float(lon), float(lat))[0]

        cure = "give a larger radius_m, or @lon,lat in degrees"
        if point.heading is not None and (self._near(point.lon, point.lat, radius)[1][0] <= radius).any():
            cure = "the roads there run the other way; check the heading"
        elif abs(point.lon) <= 90 and distance(point.lat, point.lon) < distance(point.lon, point.lat) / 20:
            cure = f"longitude comes first: did you mean {Point(point.lat, point.lon)}?"
        return f"the point {point} has no suitable road within {radius:,.0f} m; {cure}"


@allocating
def _best_places(
    links: Ints, distance: Floats, handicap: Floats, radius: float, tail: Ints, head: Ints
) -> tuple[float, Ints]:
    """The least score, and which of the links run through the place that has it, either way."""
    score = np.where(distance > radius, np.inf, distance + handicap)
    if not len(links):
        return np.inf, links
    chosen = score.argmin()
    start, end = tail[links[chosen]], head[links[chosen]]
    same_road = ((tail[links] == start) & (head[links] == end)) | ((tail[links] == end) & (head[links] == start))
    return score[chosen], np.flatnonzero(
        same_road & (np.abs(distance - distance[chosen]) < _SAME_PLACE_METRES) & (score < np.inf)
    )


def _is_inside(place: float, spans: Floats) -> bool:
    """Whether a fraction of a link has no open road on either side."""
    sides = np.clip((place - 1e-5, place + 1e-5), 0, 1)[:, None]
    return bool(((spans[:, 0] <= sides) & (sides <= spans[:, 1])).any(axis=1).all())


def _misfit(heading: float, bearing: Floats) -> Floats:
    angle = np.abs((bearing - heading + 180) % 360 - 180)
    return np.where(angle > _CONTRARY_DEGREES, np.inf, _ASKEW * (angle > _ASKEW_DEGREES) + angle / 100)


def _boxes(shapes: lines.Lines, rows: Ints) -> np.ndarray:
    """Each line's box, as its diagonal."""
    drawn = np.flatnonzero(np.diff(shapes.first))
    if not len(drawn):
        return np.empty(0, object)
    points, places = np.column_stack((shapes.lon, shapes.lat)), drawn.searchsorted(rows)
    corners = [extreme.reduceat(points, shapes.first[drawn])[places] for extreme in (np.minimum, np.maximum)]
    return np.asarray(shapely.linestrings(np.stack(corners, axis=1)))


def _connections(topology: Topology) -> tuple[Bools, Bools]:
    """By link: whether it leads to the connected network, and whether that leads to it."""
    graph, link_count = topology.graph, len(topology.link_vertex)
    part = components.strong_components(graph)
    sizes = np.bincount(part, weights=graph.through)
    core = (sizes >= min(sizes.max(), _LARGE_PART))[part]
    leaves, enters = components.reaching(graph, core), components.reached_from(graph, core)
    is_link = topology.arc_link != NONE
    is_reached = np.bincount(topology.arc_link[is_link & enters[graph.tail]], minlength=link_count) > 0
    leads_on = leaves[topology.link_vertex]
    if sizes.max() < 2 or 2 * (leads_on & is_reached).sum() < len(np.unique(topology.arc_link[is_link])):
        return np.ones_like(leads_on), np.ones_like(leads_on)  # as on a one-way corridor, no part is the main one
    return leads_on, is_reached
