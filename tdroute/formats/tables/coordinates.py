"""A table's coordinates and lines, in degrees."""

import re

import polars as pl

from tdroute.formats.tables.cells import Cells
from tdroute.formats.tables.projection import to_degrees, transformer
from tdroute.formats.tables.reading import Reading
from tdroute.formats.tables.wkt import in_degrees, is_in_pieces, line_text, parse_line

GEOMETRY = "wkt geom the_geom geom_way shape wkb_geometry"
ENDS = {
    "start_lon": "start_longitude start_long start_lng from_lon begin_lon x1",
    "start_lat": "start_latitude from_lat begin_lat y1",
    "end_lon": "end_longitude end_long end_lng to_lon x2",
    "end_lat": "end_latitude to_lat y2",
}


def coordinates(cells: Cells, x: str, y: str) -> tuple[pl.Series, pl.Series]:
    """Two columns in degrees, converted from --crs where that is given."""
    lon, lat = cells.numbers(x, -1e9, 1e9), cells.numbers(y, -1e9, 1e9)
    cells.refuse(lon.is_null() != lat.is_null(), f"give both {x} and {y}, or neither")
    if x in cells.table and not cells.table.is_layer:
        lon, lat = converted(lon, lat, cells.table.reading)
    has_crs = cells.table.reading.options.crs
    cure = "check --crs" if has_crs else "for projected coordinates, name their system with --crs"
    cells.refuse(lon.abs() > 180, f"{x} is {{{x}}}; it must be from -180 to 180, or {cure}")
    cells.refuse(lat.abs() > 90, f"{y} is {{{y}}}; it must be from -90 to 90, or {cure}")
    return lon, lat


def converted(x: pl.Series, y: pl.Series, reading: Reading) -> tuple[pl.Series, pl.Series]:
    """From --crs to degrees, where that is given."""
    if reading.options.crs:
        reading.applied.add("crs")
        if convert := transformer(reading.options.crs):
            lon, lat = convert(x.to_numpy(), y.to_numpy())
            return pl.Series(x.name, lon).set(x.is_null(), None), pl.Series(y.name, lat).set(y.is_null(), None)
    return x, y


def lines(cells: Cells, strict: bool = False) -> pl.Series:
    """The geometry column in degrees. A shape does not change a route, so an unusable one may be only noted."""
    table, reading = cells.table, cells.table.reading
    given_crs = None if table.is_layer else reading.options.crs

    def normal(text: str) -> str | None:
        points = parse_line(text) or []
        stated = re.match(r"(?i)SRID=([1-9]\d*);", text)
        if points and not in_degrees(points) and (crs := given_crs or (stated and stated[1])):
            reading.applied.add("crs")
            points = to_degrees(crs)(points)
        if points and is_in_pieces(text):
            reading.warn(f"{table.name}: some lines come in pieces that do not meet; the gaps count as road")
        return line_text(points) if points and in_degrees(points) else None

    found = cells.mapped("geometry", normal, pl.String)
    is_unusable = found.is_null() & ~has_no_geometry(cells)
    if strict:
        cure = "put the longitude first, or name the coordinates' system with --crs"
        cells.refuse(is_unusable, f"geometry is {{geometry}}, not a WKT line in degrees; {cure}")
    elif is_unusable.any():
        reading.note(f"{table.name}: left out geometry that is not a WKT line in degrees")
    return found


def has_no_geometry(cells: Cells) -> pl.Series:
    return cells.is_blank("geometry") | cells.text("geometry").str.to_uppercase().str.ends_with(" EMPTY")


def lines_or_ends(cells: Cells) -> pl.Series:
    """A row that has only its ends gets the straight line between them."""
    ends = pl.DataFrame([*coordinates(cells, "start_lon", "start_lat"), *coordinates(cells, "end_lon", "end_lat")])
    straight = ends.select(pl.format("LINESTRING({} {},{} {})", *(pl.col(name).round(7) for name in ENDS))).to_series()
    return lines(cells, strict=True).fill_null(straight)
