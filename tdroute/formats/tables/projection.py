"""Projected coordinates to longitude and latitude."""

from collections.abc import Callable
from functools import cache
from typing import Any

from tdroute.formats.tables.wkt import Point
from tdroute.model.errors import InvalidInput, missing_extra, quoted


@cache
def transformer(crs: str) -> Callable[[Any, Any], Any] | None:
    """From arrays of x and y to those of longitude and latitude. None if they are that already."""
    if crs.upper().removeprefix("EPSG:") in ("4326", "4979", "OGC:CRS84", "WGS84", "WGS 84"):
        return None
    try:
        import pyproj
    except ImportError as error:
        raise missing_extra(f"Converting coordinates from {quoted(crs)}", "geo", "pyproj", error) from None
    try:
        return pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InvalidInput(f"unknown coordinate system {quoted(crs)}; give --crs an EPSG code") from None


def to_degrees(crs: str) -> Callable[[list[Point]], list[Point]]:
    convert = transformer(crs)

    def project(points: list[Point]) -> list[Point]:
        if not (points and convert):
            return points
        x, y = zip(*points, strict=True)
        return list(zip(*convert(x, y), strict=True))

    return project
