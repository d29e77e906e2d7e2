"""Lines on the map, as flat arrays."""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.solver.geometry.longitudes import unwrapped
from tdroute.solver.runtime.compiled import allocating, kernel

METRES_PER_DEGREE = 6_371_008.8 * math.pi / 180


class Lines(NamedTuple):
    """Line `i` has the points `first[i]:first[i + 1]`: none, or two or more."""

    first: Ints
    lon: Floats
    lat: Floats
    along: Floats  # metres from the line's start


@kernel
def point_at(lines: Lines, line: int, fraction: float) -> tuple[int, float, float]:
    """The point at or before a fraction of the line, and the longitude and latitude there."""
    point, last = lines.first[line], lines.first[line + 1] - 1
    metres = fraction * lines.along[last]
    while point < last and lines.along[point + 1] <= metres:
        point += 1
    if point == last:
        return point, lines.lon[last], lines.lat[last]
    part = (metres - lines.along[point]) / (lines.along[point + 1] - lines.along[point])
    lon, lat = lines.lon[point], lines.lat[point]
    east, north = unwrapped(lines.lon[point + 1], lon) - lon, lines.lat[point + 1] - lat
    return point, unwrapped(lon + part * east, 0.0), lat + part * north


@allocating
def cut(lines: Lines, chosen: Ints, starts: Floats, ends: Floats) -> tuple[Floats, Ints]:
    """The [point, lon and lat] of a stretch of each chosen line, and where each stretch's points begin."""
    points = np.empty(((lines.first[chosen + 1] - lines.first[chosen]).sum() + len(chosen), 2))
    first, count = np.zeros(len(chosen) + 1, np.int64), 0
    for index, line in enumerate(chosen):
        before, points[count, 0], points[count, 1] = point_at(lines, line, starts[index])
        last, lon, lat = point_at(lines, line, ends[index])
        for point in range(before + 1, last + 1):
            if point < last or (lines.lon[point], lines.lat[point]) != (lon, lat):
                count += 1
                points[count, 0], points[count, 1] = lines.lon[point], lines.lat[point]
        points[count + 1, 0], points[count + 1, 1] = lon, lat
        count = first[index + 1] = count + 2
    return points[:count], first


@allocating
def bearings(lines: Lines, starts: Floats, ends: Floats) -> Floats:
    """Degrees from north, from one fraction of each line to another. NaN for a line without points."""
    degrees = np.full(len(starts), np.nan)
    for line in range(len(starts)):
        if lines.first[line] < lines.first[line + 1]:
            _, lon, lat = point_at(lines, line, starts[line])
            _, other_lon, other_lat = point_at(lines, line, ends[line])
            east = (unwrapped(other_lon, lon) - lon) * math.cos(math.radians(lat))
            degrees[line] = math.degrees(math.atan2(east, other_lat - lat))
    return degrees


@kernel
def project(lines: Lines, line: int, lon: float, lat: float) -> tuple[float, float, float]:
    """The nearest place on a line: its distance in metres, its fraction of the line, and the bearing there."""
    stretch, last = math.cos(math.radians(lat)), lines.first[line + 1] - 1
    least, metres, heading_east, heading_north = math.inf, 0.0, 0.0, 1.0
    for point in range(lines.first[line], last):
        start = lines.lon[point]
        x, y = (unwrapped(lon, start) - start) * stretch, lat - lines.lat[point]
        east = (unwrapped(lines.lon[point + 1], start) - start) * stretch
        north = lines.lat[point + 1] - lines.lat[point]
        part = min(max((x * east + y * north) / max(east * east + north * north, 1e-30), 0.0), 1.0)
        squared = (x - part * east) ** 2 + (y - part * north) ** 2
        if squared < least:
            least, heading_east, heading_north = squared, east, north
            metres = lines.along[point] * (1 - part) + lines.along[point + 1] * part
    bearing = math.degrees(math.atan2(heading_east, heading_north))
    return math.sqrt(least) * METRES_PER_DEGREE, metres / lines.along[last] if metres else 0.0, bearing


@allocating
def project_each(lines: Lines, chosen: Ints, lon: float, lat: float) -> Floats:
    """[distance, fraction and bearing; chosen line]"""
    found = np.empty((3, len(chosen)))
    for index, line in enumerate(chosen):
        found[0, index], found[1, index], found[2, index] = project(lines, line, lon, lat)
    return found
