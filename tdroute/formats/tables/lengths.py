"""The columns that can give a length."""

import polars as pl

from tdroute.formats.tables import units
from tdroute.formats.tables.cells import Cells
from tdroute.formats.tables.columns import plain
from tdroute.model.errors import quoted

SYNONYMS = {
    "length_m": "length_meters length_metres length distance_m meters metres distance",
    "length_km": "km",
    "length_mi": "length_miles miles",
    "length_ft": "length_feet",
}


def stated_unit(cells: Cells) -> str | None:
    """That of the first length column, unless it is only called length."""
    table = cells.table
    column = next((name for name in SYNONYMS if name in cells.table), None)
    if column != "length_m":
        return column and column.removeprefix("length_")
    is_bare = plain(table.heading(column)) in ("length", "distance")
    return table.reading.options.length_unit or cells.unit(column, units.LENGTHS) or (None if is_bare else "m")


def settle(cells: Cells, mapped_m: pl.Series) -> str | None:
    """The lengths' unit, if it is stated or the distances on the map prove it."""
    table = cells.table
    if "length_m" in table and not stated_unit(cells):
        if cells.cell_units("length_m", units.LENGTHS).is_not_null().any():
            return "m"
        if proven := units.proven_length(cells.numbers_or_null("length_m"), mapped_m):
            table.decided["unit of length_m"] = proven
            table.reading.note(
                f"{table.name}: {quoted(table.heading('length_m'))} is in {proven}, as the coordinates show"
            )
    return stated_unit(cells)


def metres(cells: Cells) -> pl.Series:
    """From the first length column that a row fills."""
    found = cells.measures("length_m", units.LENGTHS, stated_unit(cells) or "m")
    for unit in ("km", "mi", "ft"):
        found = found.fill_null(cells.measures(f"length_{unit}", units.LENGTHS, unit))
    return found.alias("length_m")


def speed_unit(length_unit: str | None) -> tuple[str, str] | None:
    """Whoever measures in miles or feet means miles per hour."""
    return ("mph", f"lengths are in {length_unit}") if length_unit in ("mi", "ft") else None
