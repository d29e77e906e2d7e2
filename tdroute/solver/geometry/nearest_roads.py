"""The roads near a point, and the best place on them."""

import math

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.solver.geometry.lines import METRES_PER_DEGREE, Lines, project
from tdroute.solver.geometry.rtree import Boxes, overlapping
from tdroute.solver.runtime.compiled import allocating, brief, inner_allocating

_SAME_PLACE_METRES = 0.05
_ASKEW_DEGREES = 45
_ASKEW_METRES = 30  # how much farther away a road counts that runs askew to the heading


@inner_allocating
def _around(boxes: Boxes, lon: float, lat: float, metres: float) -> Ints:
    north = metres / METRES_PER_DEGREE
    east = north / max(math.cos(math.radians(lat)), 1e-6)
    return overlapping(boxes, lon - east, lat - north, lon + east, lat + north)


@allocating
def near_each(boxes: Boxes, lon: Floats, lat: Floats, metres: Floats) -> tuple[Ints, Ints]:
    """Where each point's items begin, and the items whose box is that near it."""
    first = np.zeros(len(lon) + 1, np.int64)
    for point in range(len(lon)):
        first[point + 1] = first[point] + len(_around(boxes, lon[point], lat[point], metres[point]))
    items = np.empty(first[-1], np.int64)
    for point in range(len(lon)):
        for index, item in enumerate(_around(boxes, lon[point], lat[point], metres[point])):
            items[first[point] + index] = item
    return first, items


@brief
def places_near(boxes: Boxes, lines: Lines, lon: float, lat: float, metres: float) -> tuple[Ints, Floats]:
    """The lines that may be so near, and [distance, fraction and bearing; line] of the nearest place on each."""
    links = _around(boxes, lon, lat, metres + _SAME_PLACE_METRES)
    places = np.empty((3, len(links)))
    for index, link in enumerate(links):
        places[0, index], places[1, index], places[2, index] = project(lines, link, lon, lat)
    return links, places


@brief
def any_among(links: Ints, link_column: Ints, ordered: Ints) -> bool:
    for link in links:
        index = np.searchsorted(ordered, link_column[link])
        if index < len(ordered) and ordered[index] == link_column[link]:
            return True
    return False


@brief
def best_places(
    links: Ints, places: Floats, handicap: Floats, heading: tuple[float, float], radius: float, tail: Ints, head: Ints
) -> tuple[float, Ints]:
    """The least score, and which of the links run through the place that has it, either way, in their order.

    `heading` is a direction or NaN, and by how many degrees a road may differ from it.
    """
    distance, scores, best, chosen = places[0], np.empty(len(links)), math.inf, 0
    for index in range(len(links)):
        angle = 0.0 if math.isnan(heading[0]) else abs((places[2, index] - heading[0] + 180) % 360 - 180)
        misfit = _ASKEW_METRES * (angle > _ASKEW_DEGREES) + angle / 100
        is_out = distance[index] > radius or angle > heading[1]
        scores[index] = math.inf if is_out else distance[index] + (handicap[index] + misfit)
        if scores[index] < best or (scores[index] == best and links[index] < links[chosen]):
            best, chosen = scores[index], index
    there, count = np.empty(len(links), np.int64), 0
    for index, link in enumerate(links):
        start, end = tail[links[chosen]], head[links[chosen]]
        is_same_road = (tail[link] == start and head[link] == end) or (tail[link] == end and head[link] == start)
        if is_same_road and abs(distance[index] - distance[chosen]) < _SAME_PLACE_METRES and scores[index] < math.inf:
            slot, count = count, count + 1
            while slot and links[there[slot - 1]] > link:
                there[slot], slot = there[slot - 1], slot - 1
            there[slot] = index
    return best, there[:count]
