"""Link shapes, kept as WKT line strings in degrees."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from tdroute.formats.cells import Cells

Point = tuple[float, float]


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


def checked_lines(cells: Cells) -> pl.Series:
    """The geometry column. A shape does not change a route, so an unusable one is only noted."""

    def normal(text: str) -> str | None:
        points = parse_line(text)
        return line_text(points) if points and in_degrees(points) else None

    lines = cells.mapped("geometry", normal, pl.String)
    if (lines.is_null() & ~cells.is_blank("geometry")).any():
        cells.table.reading.note(f"{cells.table.name}: left out geometry that is not a WKT line in degrees")
    return lines
