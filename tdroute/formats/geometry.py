"""Link shapes, kept as WKT line strings in degrees."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from tdroute.formats.cells import Cells
from tdroute.model.arrays import Floats

Point = tuple[float, float]
_EARTH_RADIUS_M = 6_371_008.8


def parse_line(text: str) -> list[Point] | None:
    """The x and y of a LINESTRING, or of a MULTILINESTRING's parts in order."""
    found = re.fullmatch(r"(?is)(?:SRID=\d+;)?\s*(?:MULTI)?LINESTRING\s*Z?M?\s*\((.*)\)", text)
    if not found:
        return None
    try:
        rows = [point.split() for point in re.sub(r"[()]", " ", found[1]).split(",")]
        points = [(float(row[0]), float(row[1])) for row in rows]
    except (ValueError, IndexError):
        return None
    return points if len(points) > 1 else None


def line_text(points: Iterable[Sequence[float]]) -> str:
    return f"LINESTRING({','.join(f'{round(x, 7)} {round(y, 7)}' for x, y in points)})"


def in_degrees(points: Iterable[Point]) -> bool:
    return all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)


def normal_line(text: str) -> str | None:
    """The line as it is stored. None unless it is a WKT line in degrees."""
    points = parse_line(text)
    return line_text(points) if points and in_degrees(points) else None


def checked_lines(cells: Cells) -> pl.Series:
    """The geometry column. A shape does not change a route, so an unusable one is only noted."""

    lines = cells.mapped("geometry", normal_line, pl.String)
    if (lines.is_null() & ~cells.is_blank("geometry")).any():
        cells.table.reading.note(f"{cells.table.name}: left out geometry that is not a WKT line in degrees")
    return lines


def distances_m(lon: Floats | float, lat: Floats | float, other_lon: Floats, other_lat: Floats) -> Floats:
    """Great-circle distances, by the haversine formula."""
    east, north = np.radians(other_lon - lon), np.radians(other_lat - lat)
    squared = np.sin(north / 2) ** 2 + np.cos(np.radians(lat)) * np.cos(np.radians(other_lat)) * np.sin(east / 2) ** 2
    return np.asarray(2 * _EARTH_RADIUS_M * np.arcsin(np.sqrt(np.clip(squared, 0, 1))))


def segment_lengths_m(points: Sequence[Point]) -> Floats:
    lon, lat = np.array(points).T
    return distances_m(lon[:-1], lat[:-1], lon[1:], lat[1:])
