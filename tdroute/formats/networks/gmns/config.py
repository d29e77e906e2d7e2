"""config.csv: a GMNS network's units and coordinate system."""

from dataclasses import dataclass

import polars as pl

from tdroute.formats.tables import units
from tdroute.formats.tables.cells import read_all
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source, is_path
from tdroute.formats.tables.table import Table
from tdroute.model.errors import InvalidInput, quoted

_COLUMNS = Columns({"long_length": "", "speed": "", "crs": ""}, ("long_length|speed|crs",))
_LENGTHS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), "km"),
    **dict.fromkeys(("ft", "foot", "feet"), "ft"),
    **dict.fromkeys(("mi", "mile", "miles"), "mi"),
}


@dataclass(frozen=True)
class Config:
    length_unit: str | None
    speed_unit: str | None
    crs: str | None


def read_config(source: Source | None, reading: Reading) -> Config:
    stated: dict[str, str | None] = {}
    path = source if is_path(source) else "the config table"
    if source is not None:
        rows = read_all(
            Table(source, _COLUMNS, reading), lambda cells: pl.DataFrame(map(cells.words, _COLUMNS.synonyms)), 1000
        )
        stated = rows.row(0, named=True) if len(rows) else {}
    length, speed = ((stated.get(name) or "").lower() for name in ("long_length", "speed"))
    if length and length not in _LENGTHS and not reading.options.length_unit:
        raise InvalidInput(f"{path}: long_length is {quoted(length)}; write mile or km, or say --length-unit")
    if speed and units.named(speed) not in units.SPEEDS:
        raise InvalidInput(f"{path}: speed is {quoted(speed)}; write mph or kph")
    return Config(
        reading.options.length_unit or _LENGTHS.get(length),
        units.named(speed),
        reading.options.crs or stated.get("crs"),
    )
