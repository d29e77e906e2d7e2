"""settings.csv: one row with the settings that a folder's costs are meant for."""

from pathlib import Path
from typing import Any

import polars as pl

from tdroute.formats.tables.cells import Cells, read_all
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading
from tdroute.formats.tables.table import LINE, Table
from tdroute.model.definitions import Settings
from tdroute.model.errors import InvalidInput

_SETTINGS = ("timezone", "waiting", "slice_seconds", "alpha", "driving_side", "holidays")
_RARE = ("guided_share", "max_gap_seconds", "stop_after_seconds")
_COLUMNS = Columns(dict.fromkeys(_SETTINGS + _RARE, ""), ("|".join(_SETTINGS + _RARE),))


def table_of(settings: Settings) -> pl.DataFrame:
    """The rare ones are left out while they have their defaults."""
    changed = [name for name in _RARE if getattr(settings, name) != getattr(Settings(), name)]
    return pl.DataFrame([{name: getattr(settings, name) for name in (*_SETTINGS, *changed)}])


def read_settings(path: Path, reading: Reading) -> dict[str, Any]:
    def convert(cells: Cells) -> pl.DataFrame:
        texts = map(cells.text, ("timezone", "waiting", "driving_side", "holidays"))
        numbers = map(cells.numbers, ("slice_seconds", "alpha", *_RARE))
        return pl.DataFrame([*texts, *numbers])

    table = Table(path, _COLUMNS, reading)
    rows = read_all(table, convert, 1000)
    if len(rows) != 1:
        raise InvalidInput(f"{path}: expected one row below the header, but found {len(rows)}")
    stated = {name: value for name, value in rows.drop(LINE).row(0, named=True).items() if value is not None}
    try:
        settings = Settings(**stated)
    except InvalidInput as error:
        raise InvalidInput(f"{table.where(rows[LINE][0])}: {error}") from None
    if "slice_seconds" in stated:
        stated["slice_seconds"] = int(settings.slice_seconds)
    return stated
