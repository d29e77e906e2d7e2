"""Link shapes, kept as WKT line strings in degrees."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
import shapely

from tdroute.model.arrays import Floats, Ints
from tdroute.solver.geometry.longitudes import unwrapped_points

Point = tuple[float, float]
_SEVERAL_PARTS = r"\)\s*,\s*\("
_EARTH_RADIUS_M = 6_371_008.8


def parse_shape(text: str) -> shapely.Geometry | None:
    """Of WKT, WKB in hexadecimal or GeoJSON. None if it is none of these, or has a curve."""
    if text.startswith("{"):
        return shapely.from_geojson(text, on_invalid="ignore")
    parse = shapely.from_wkb if text.startswith("0") else shapely.from_wkt
    try:
        shape = parse(text, on_invalid="ignore")
        if isinstance(shape, shapely.GeometryCollection):
            shapely.get_parts(shapely.get_parts(shape))  # a curve among its members raises only now
    except NotImplementedError:
        return None
    return shape


def parse_line(text: str) -> list[Point] | None:
    """The x and y of a LINESTRING, or of a MULTILINESTRING's parts in order. It is WKT, or WKB in hexadecimal."""
    if re.fullmatch(r"0[01](?:[0-9A-Fa-f]{2})+", text):
        text = str(parse_shape(text))
    found = re.fullmatch(r"(?is)(?:SRID=\d+;)?\s*(?:MULTI)?LINESTRING\s*Z?M?\s*\((.*)\)", _merged(text))
    if not found:
        return None
    try:
        rows = [point.split() for point in re.sub(r"[()]", " ", found[1]).split(",")]
        points = [(float(row[0]), float(row[1])) for row in rows]
    except (ValueError, IndexError):
        return None
    return points if len(points) > 1 else None


def _merged(text: str) -> str:
    """A MULTILINESTRING's parts may be listed in any order."""
    shape = parse_shape(text.rpartition(";")[2]) if re.search(_SEVERAL_PARTS, text) else None
    if not shape:
        return text
    # GeoJSON cuts a line at 180°, so that its parts end on opposite sides of the map.
    west, _, east, _ = shapely.bounds(shape)
    is_cut = (west, east) == (-180, 180)
    shape = shapely.transform(shape, lambda points: unwrapped_points(points, 180.0)) if is_cut else shape
    merged = shapely.line_merge(shape, directed=True)
    merged = shapely.transform(merged, lambda points: unwrapped_points(points, 0.0)) if is_cut else merged
    return merged.wkt if isinstance(merged, shapely.LineString) else text


def is_in_pieces(text: str) -> bool:
    """Whether a line has parts that do not meet."""
    return bool(re.search(_SEVERAL_PARTS, _merged(text)))


def line_text(points: Iterable[Sequence[float]]) -> str:
    return f"LINESTRING({','.join(f'{round(x, 7)} {round(y, 7)}' for x, y in points)})"


def in_degrees(points: Iterable[Point]) -> bool:
    return all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)


def distances_m(lon: Floats | float, lat: Floats | float, other_lon: Floats, other_lat: Floats) -> Floats:
    """Great-circle distances, by the haversine formula."""
    east, north = np.radians(other_lon - lon), np.radians(other_lat - lat)
    squared = np.sin(north / 2) ** 2 + np.cos(np.radians(lat)) * np.cos(np.radians(other_lat)) * np.sin(east / 2) ** 2
    return np.asarray(2 * _EARTH_RADIUS_M * np.arcsin(np.sqrt(np.clip(squared, 0, 1))))


def segment_lengths_m(points: Sequence[Point]) -> Floats:
    lon, lat = np.array(points).T
    return distances_m(lon[:-1], lat[:-1], lon[1:], lat[1:])


def points_of(lines: pl.Series) -> tuple[Floats, Ints]:
    """The [point, lon and lat] of stored lines, and the row of each point."""
    points, rows = shapely.get_coordinates(shapely.from_wkt(lines.to_numpy()), return_index=True)
    return points, rows.astype(np.int64)


def lengths_m(lines: pl.Series) -> pl.Series:
    points, rows = points_of(lines)
    steps = distances_m(*points[:-1].T, *points[1:].T) * (rows[1:] == rows[:-1])
    return pl.Series("length_m", np.bincount(rows[1:], steps, len(lines)), pl.Float64).set(lines.is_null(), None)


def reversed_lines(lines: pl.Expr) -> pl.Expr:
    points = lines.str.strip_prefix("LINESTRING(").str.strip_suffix(")").str.split(",")
    return "LINESTRING(" + points.list.reverse().list.join(",") + ")"


def nodes_at_ends(links: pl.DataFrame) -> pl.DataFrame:
    """Each node where most of its links' lines begin or end."""
    drawn = links.drop_nulls("geometry")
    patterns = {"from_node": r"\(([^ ]+) ([^,]+),", "to_node": r",([^ ]+) ([^,]+)\)$"}
    ends = pl.concat(
        drawn.select(
            node_id=end,
            lon=pl.col("geometry").str.extract(pattern, 1),
            lat=pl.col("geometry").str.extract(pattern, 2),
            row=pl.int_range(pl.len()),
        )
        for end, pattern in patterns.items()
    )
    votes = ends.sort("row", maintain_order=True).group_by("node_id", "lon", "lat", maintain_order=True).len()
    winners = votes.filter(pl.col("len") == pl.col("len").max().over("node_id"))
    winners = winners.unique("node_id", keep="first", maintain_order=True)
    return winners.select("node_id", pl.col("lon", "lat").cast(pl.Float64))
