"""Cutting shapes at 180°, as GeoJSON asks, so that no map draws them the long way round."""

from itertools import pairwise
from math import copysign
from typing import Any

import shapely
from shapely.affinity import translate

from tdroute.formats.tables.wkt import Point
from tdroute.solver.geometry.longitudes import unwrapped


def cut_line(line: list[Point]) -> list[list[Point]]:
    parts = [line[:1]]
    for (lon, lat), (next_lon, next_lat) in pairwise(line):
        if abs(next_lon - lon) > 180:
            edge = copysign(180, lon)
            east = unwrapped(next_lon, lon) - lon
            edge_lat = round(lat + (next_lat - lat) * (edge - lon) / east, 7) if east else lat
            parts[-1].append((edge, edge_lat))
            parts.append([(-edge, edge_lat)])
        parts[-1].append((next_lon, next_lat))
    return [part for part in parts if len(set(part)) > 1] or parts[:1]


def cut_area(area: Any) -> Any:
    """Of a Shapely area, what reaches past 180° east or west goes to the other side of the map."""
    world = shapely.box(-180, -90, 180, 90)
    if area.is_empty or world.covers(area.envelope):
        return area
    parts = shapely.get_parts([translate(area, turn).intersection(world) for turn in (-360, 0, 360)])
    return shapely.union_all([part for part in parts if part.area])
