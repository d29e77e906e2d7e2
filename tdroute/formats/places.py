"""A table's coordinates and lines, in degrees."""

import polars as pl

from tdroute.formats.cells import Cells
from tdroute.formats.geometry import in_degrees, line_text, parse_line
from tdroute.formats.projection import to_degrees, transformer

GEOMETRY = "wkt geom the_geom geom_way shape wkb_geometry"
ENDS = {
    "start_lon": "start_longitude start_long start_lng from_lon begin_lon x1",
    "start_lat": "start_latitude from_lat begin_lat y1",
    "end_lon": "end_longitude end_long end_lng to_lon x2",
    "end_lat": "end_latitude to_lat y2",
}


def coordinates(cells: Cells, x: str, y: str) -> tuple[pl.Series, pl.Series]:
    """Two columns in degrees, converted from --crs where that is given."""
    reading = cells.table.reading
    lon, lat = cells.numbers(x, -1e9, 1e9), cells.numbers(y, -1e9, 1e9)
    cells.refuse(lon.is_null() != lat.is_null(), f"give both {x} and {y}, or neither")
    if x in cells.table and reading.options.crs and not cells.table.is_layer:
        reading.applied.add("crs")
        if convert := transformer(reading.options.crs):
            degrees = convert(lon.to_numpy(), lat.to_numpy())
            lon, lat = (
                pl.Series(old.name, new).set(old.is_null(), None) for old, new in zip((lon, lat), degrees, strict=True)
            )
    cure = "check --crs" if reading.options.crs else "for projected coordinates, name their system with --crs"
    cells.refuse(lon.abs() > 180, f"{x} is {{{x}}}; it must be from -180 to 180, or {cure}")
    cells.refuse(lat.abs() > 90, f"{y} is {{{y}}}; it must be from -90 to 90, or {cure}")
    return lon, lat


def lines(cells: Cells, strict: bool = False) -> pl.Series:
    """The geometry column in degrees. A shape does not change a route, so an unusable one may be only noted."""
    reading, crs = cells.table.reading, None if cells.table.is_layer else cells.table.reading.options.crs
    project = to_degrees(crs) if crs and "geometry" in cells.table else list

    def normal(text: str) -> str | None:
        points = parse_line(text) or []
        if points and crs and not in_degrees(points):
            reading.applied.add("crs")
            points = project(points)
        return line_text(points) if points and in_degrees(points) else None

    found = cells.mapped("geometry", normal, pl.String)
    is_unusable = found.is_null() & ~cells.is_blank("geometry")
    if strict:
        cells.refuse(is_unusable, "geometry is {geometry}, not a WKT line in degrees; --crs converts other coordinates")
    elif is_unusable.any():
        reading.note(f"{cells.table.name}: left out geometry that is not a WKT line in degrees")
    return found


def lines_or_ends(cells: Cells) -> pl.Series:
    """A row that has only its ends gets the straight line between them."""
    ends = pl.DataFrame([*coordinates(cells, "start_lon", "start_lat"), *coordinates(cells, "end_lon", "end_lat")])
    straight = ends.select(pl.format("LINESTRING({} {},{} {})", *(pl.col(name).round(7) for name in ENDS))).to_series()
    return lines(cells, strict=True).fill_null(straight)
