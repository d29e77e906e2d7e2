"""The generated city as a network: its roads cut at their junctions."""

import itertools
import math
import random
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import polars as pl
import shapely
from shapely.ops import substring

from tdroute.evaluation.demo import roads
from tdroute.evaluation.demo.roads import RING_EAST, RING_NORTH, Road, RoadClass
from tdroute.formats.tables.wkt import line_text
from tdroute.model.arrays import Floats
from tdroute.solver.geometry.lines import METRES_PER_DEGREE

ORIGIN, DESTINATION = "west", "east"
SPEED_KMH: dict[RoadClass, int] = {"motorway": 100, "ring": 80, "avenue": 50, "street": 30}
_CENTRE = (0.08, 0.06)  # by the equator, far from any real road
_SAME_JUNCTION_METRES = 22
_MOTORWAY_LINK_METRES = 700
_STREETS_PER_RING_EXIT = 3


@dataclass(frozen=True, eq=False)
class Link:
    from_node: str
    to_node: str
    name: str
    road_class: RoadClass
    line: shapely.LineString  # in metres from the centre

    @property
    def link_id(self) -> str:
        return f"{self.from_node}-{self.to_node}"

    @cached_property
    def free_flow(self) -> float:
        return round(self.line.length * 3.6 / SPEED_KMH[self.road_class], 1)

    @cached_property
    def points(self) -> Floats:
        return in_degrees(shapely.get_coordinates(self.line))

    def reversed(self) -> "Link":
        return replace(self, from_node=self.to_node, to_node=self.from_node, line=self.line.reverse())


class City(NamedTuple):
    nodes: dict[str, Floats]  # longitude and latitude
    zones: list[str]
    stretches: list[Link]  # each is driven both ways

    @property
    def links(self) -> list[Link]:
        return [link for stretch in self.stretches for link in (stretch, stretch.reversed())]

    def tables(self) -> dict[str, pl.DataFrame]:
        nodes = [(node, *place.tolist(), node in self.zones) for node, place in self.nodes.items()]
        links = [
            {
                "link_id": link.link_id,
                "from_node": link.from_node,
                "to_node": link.to_node,
                "name": link.name,
                "road_class": link.road_class,
                "travel_time": link.free_flow,
                "length_m": round(link.line.length, 1),
                "geometry": line_text(link.points.tolist()),
            }
            for link in self.links
        ]
        return {
            "nodes": pl.DataFrame(nodes, ["node_id", "lon", "lat", "zone"], orient="row"),
            "links": pl.DataFrame(links),
        }


def in_degrees(metres: Floats) -> Floats:
    degrees: Floats = (metres / METRES_PER_DEGREE + _CENTRE).round(6)
    return degrees


class _Junctions:
    """Numbers the places where roads meet. Places that are very near each other get one number."""

    def __init__(self) -> None:
        self.places = np.empty((0, 2))

    def number(self, point: shapely.Point) -> int:
        place = shapely.get_coordinates(point)
        near = np.flatnonzero(np.hypot(*(self.places - place).T) < _SAME_JUNCTION_METRES)
        if len(near):
            return int(near[0])
        self.places = np.concatenate((self.places, place))
        return len(self.places) - 1

    def nearest(self, numbers: list[int], east: float, north: float) -> int:
        return numbers[np.argmin(np.hypot(*(self.places[numbers] - (east, north)).T))]


Stops = list[tuple[float, int]]  # a road's junctions, each with its metres along the road


@cache
def generate() -> City:
    plan, junctions = roads.plan(), _Junctions()
    stops = _stops_along(plan, junctions)
    motorway = [number for _, number in stops[0]]
    ring = [number for _, number in stops[1]]
    exits = [number for number in motorway if number in ring]
    zones = {
        exits[0]: ORIGIN,
        exits[-1]: DESTINATION,
        junctions.nearest(ring, 0, RING_NORTH): "north",
        junctions.nearest(ring, 0, -RING_NORTH): "south",
        junctions.nearest(motorway, 0, 0): "centre",
    }
    names = {number: f"n{number + 1}" for number in range(len(junctions.places))}
    names |= _counted_from(exits[0], ring, "f", 0) | _counted_from(exits[0], motorway, "e", 1) | zones
    stretches: dict[frozenset[int], Link] = {}
    for road, own in zip(plan, stops, strict=True):
        for (start, tail), (end, head) in itertools.pairwise(own):
            if tail != head:
                bends = shapely.get_coordinates(substring(road.line, start, end).simplify(2))[1:-1]
                line = shapely.LineString([junctions.places[tail], *bends, junctions.places[head]])
                stretch = Link(names[tail], names[head], road.name, road.road_class, line)
                stretches.setdefault(frozenset((tail, head)), stretch)
    kept = _reached_from(ORIGIN, _thinned(list(stretches.values())))
    used = {node for stretch in kept for node in (stretch.from_node, stretch.to_node)}
    nodes = {name: in_degrees(junctions.places[number]) for number, name in names.items() if name in used}
    return City(nodes, list(zones.values()), kept)


def _stops_along(plan: list[Road], junctions: _Junctions) -> list[Stops]:
    stops: list[Stops] = [[] for _ in plan]

    def add(index: int, point: shapely.Point) -> None:
        stops[index].append((plan[index].line.project(point), junctions.number(point)))

    lines = [road.line for road in plan]
    for one, other in sorted(shapely.STRtree(lines).query(lines, "intersects").T.tolist()):
        if one < other and _have_a_junction(plan[one], plan[other], other):
            for point in shapely.get_parts(lines[one].intersection(lines[other])):
                add(one, point)
                add(other, point)
    # Short links let a queue grow along the motorway.
    for metres in np.arange(0, lines[0].length, _MOTORWAY_LINK_METRES):
        if all(abs(metres - junction) > _MOTORWAY_LINK_METRES / 3 for junction, _ in stops[0]):
            add(0, lines[0].interpolate(metres))
    for index, road in enumerate(plan):
        for end in (0, road.line.length):
            add(index, road.line.interpolate(end))
        if road.line.is_closed:
            stops[index].append((road.line.length, junctions.number(road.line.interpolate(0))))
    return [sorted(own) for own in stops]


def _have_a_junction(greater: Road, lesser: Road, index: int) -> bool:
    """Streets pass under the motorway, and most of them end short of the ring road."""
    if lesser.road_class != "street":
        return True
    if greater.road_class == "ring":
        return index % _STREETS_PER_RING_EXIT == 0
    return greater.road_class != "motorway"


def _counted_from(first: int, numbers: list[int], letter: str, start: int) -> dict[int, str]:
    once = list(dict.fromkeys(numbers))
    in_order = once[once.index(first) :] + once[: once.index(first)]
    return {number: f"{letter}{count}" for count, number in enumerate(in_order, start)}


def _thinned(stretches: list[Link]) -> list[Link]:
    """Real grids have gaps and dead ends, and more of them towards the outskirts."""
    draw = random.Random(0)

    def is_missing(stretch: Link) -> bool:
        remoteness = math.hypot(stretch.line.centroid.x / RING_EAST, stretch.line.centroid.y / RING_NORTH)
        return stretch.road_class == "street" and draw.random() < 0.05 + 0.13 * remoteness**4

    return [stretch for stretch in stretches if not is_missing(stretch)]


def _reached_from(node: str, stretches: list[Link]) -> list[Link]:
    neighbours = defaultdict(list)
    for stretch in stretches:
        neighbours[stretch.from_node].append(stretch.to_node)
        neighbours[stretch.to_node].append(stretch.from_node)
    reached, waiting = {node}, [node]
    while waiting:
        new = set(neighbours[waiting.pop()]) - reached
        reached |= new
        waiting += new
    return [stretch for stretch in stretches if stretch.from_node in reached]
