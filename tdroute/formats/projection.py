"""Projected coordinates to longitude and latitude."""

from collections.abc import Callable

from tdroute.formats.geometry import Point
from tdroute.model.errors import InvalidInput, missing_extra, quoted


def to_degrees(crs: str) -> Callable[[list[Point]], list[Point]]:
    if crs.upper().removeprefix("EPSG:") in ("4326", "WGS84", "WGS 84"):
        return lambda points: points
    try:
        import pyproj
    except ImportError as error:
        raise missing_extra(f"Converting coordinates from {quoted(crs)}", "geo", "pyproj", error) from None
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InvalidInput(f"unknown coordinate system {quoted(crs)}; give --crs an EPSG code") from None
    return lambda points: [(x, y) for x, y in transformer.itransform(points)] if points else []
