"""The roads of the generated city, as lines in metres from its centre.

A motorway crosses the city and a ring road goes round it. Avenues lead out from the middle and bridge the river. Each
quarter between them has a grid of streets of its own.
"""

import itertools
import math
import random
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np
import shapely
from shapely import LineString, Polygon, affinity

from tdroute.model.arrays import Floats

RoadClass = Literal["motorway", "ring", "avenue", "street"]
RING_EAST, RING_NORTH = 6800, 4300
_OUTSKIRTS = 1.13  # avenues and suburbs reach this far, as a multiple of the ring
_RIVER_HALF_WIDTH = 170
_PARKS = ((-2500, 1750, 560), (3900, -2050, 620), (-4300, -1900, 430), (1150, 2850, 380))  # east, north and radius
_AVENUES = {"Station": 31, "Castle": 90, "College": 146, "Market": 212, "Harbour": 270, "Foundry": 334}  # by degrees
_TREES = "Alder Ash Beech Birch Cedar Chestnut Elm Hazel Holly Larch Laurel Linden Maple Oak Pine Poplar Rowan Willow"
_STREET_KINDS = "Street Road Lane Way Row Walk Terrace Grove Place Drive Gardens Crescent"


class Road(NamedTuple):
    name: str
    road_class: RoadClass
    line: LineString


def plan() -> list[Road]:
    river = _river()
    loops = [Road("Ring Road", "ring", _loop(1)), Road("Park Boulevard", "avenue", _loop(0.56))]
    banks = [
        Road(f"{side} Embankment", "avenue", LineString(shapely.get_coordinates(river.offset_curve(offset))))
        for side, offset in (("East", _RIVER_HALF_WIDTH), ("West", -_RIVER_HALF_WIDTH))
    ]
    avenues = [Road(f"{name} Avenue", "avenue", _avenue(degrees)) for name, degrees in _AVENUES.items()]
    main_roads = [*loops, *banks, *avenues, Road("Old Town Circle", "avenue", _loop(0.2))]
    return [Road("City Motorway", "motorway", _motorway()), *main_roads, *_streets(main_roads, river)]


def _outline(angles: Floats, scale: float | Floats) -> Floats:
    """Points on the ring road's uneven oval, or on a smaller or larger one like it."""
    radius = scale * (1 + 0.05 * np.sin(3 * angles + 1) + 0.025 * np.sin(5 * angles + 4 * scale))
    return np.column_stack((RING_EAST * radius * np.cos(angles), RING_NORTH * radius * np.sin(angles)))


def _loop(scale: float) -> LineString:
    points = _outline(np.linspace(math.pi, -math.pi, 240, endpoint=False), scale)
    return LineString([*points, points[0]])


def _avenue(degrees: float) -> LineString:
    scales = np.linspace(0, _OUTSKIRTS + 0.06, 60)
    bend = 0.07 * np.sin(5 * scales + degrees)
    return LineString(_outline(math.radians(degrees) + bend, scales))


def _motorway() -> LineString:
    east = np.linspace(-1.2 * RING_EAST, 1.2 * RING_EAST, 160)
    return LineString(np.column_stack((east, 430 * np.cos(east / 1900) + 0.02 * east)))


def _river() -> LineString:
    north = np.linspace(1.3 * RING_NORTH, -1.3 * RING_NORTH, 120)
    return LineString(np.column_stack((2350 + 520 * np.sin(north / 1150) + 0.16 * north, north)))


def _streets(main_roads: list[Road], river: LineString) -> Iterator[Road]:
    draw, names = random.Random(1990), _street_names()
    town = Polygon(_loop(_OUTSKIRTS))
    borders = shapely.union_all([town.exterior, *(road.line for road in main_roads)])
    parks = shapely.union_all([shapely.Point(east, north).buffer(radius) for east, north, radius in _PARKS])
    quarters = sorted(shapely.get_parts(shapely.polygonize([borders])), key=lambda quarter: quarter.bounds)
    for quarter in quarters:
        is_water = river.distance(quarter.representative_point()) < _RIVER_HALF_WIDTH
        if is_water or not town.contains(quarter.representative_point()):
            continue
        # Streets reach a little past their quarter, so that they surely meet the roads around it.
        built_up = quarter.buffer(1).difference(parks)
        for line in _grid(quarter, draw):
            pieces = [piece for piece in shapely.get_parts(line.intersection(built_up)) if piece.length > 120]
            name = next(names)
            yield from (Road(name, "street", piece) for piece in pieces)


def _grid(quarter: Polygon, draw: random.Random) -> Iterable[LineString]:
    """Gently curved streets that face the city's centre. Blocks grow towards the outskirts."""
    middle = quarter.centroid
    remoteness = math.hypot(middle.x / RING_EAST, middle.y / RING_NORTH)
    facing = math.degrees(math.atan2(middle.y / RING_NORTH**2, middle.x / RING_EAST**2)) + draw.uniform(-12, 12)
    reach = quarter.length / 4
    sway = 70 * remoteness**2
    wavelength = draw.uniform(350, 600)
    along = np.arange(-reach, reach, 60)
    for turn, block in ((0, 150 + 130 * remoteness), (90, 170 + 190 * remoteness)):
        across = -reach
        while (across := across + block * draw.uniform(0.75, 1.25)) < reach:
            line = LineString(np.column_stack((along, across + sway * np.sin(along / wavelength + across / 900))))
            yield affinity.translate(affinity.rotate(line, facing + turn, (0, 0)), middle.x, middle.y)


def _street_names() -> Iterator[str]:
    return itertools.cycle(f"{tree} {kind}" for kind in _STREET_KINDS.split() for tree in _TREES.split())
