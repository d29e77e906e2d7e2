"""config.csv: a GMNS network's units and coordinate system."""

from dataclasses import dataclass

from tdroute.formats.cells import read_all
from tdroute.formats.table import Columns, Reading, Source, Table, is_path
from tdroute.model.errors import InvalidInput, quoted

_COLUMNS = Columns({"long_length": "", "speed": "", "crs": ""}, ("long_length|speed|crs",))
_LENGTHS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), "km"),
    **dict.fromkeys(("ft", "foot", "feet"), "ft"),
    **dict.fromkeys(("mi", "mile", "miles"), "mi"),
}
_KMH = {"mph": 1.609344, "mi/h": 1.609344, **dict.fromkeys(("kph", "kmh", "kmph", "km/h", "km/hr"), 1.0), "m/s": 3.6}


@dataclass(frozen=True)
class Config:
    length_unit: str | None
    kmh_per_unit: float
    crs: str | None


def read_config(source: Source | None, reading: Reading) -> Config:
    stated: dict[str, str | None] = {}
    path = source if is_path(source) else "the config table"
    if source is not None:
        rows = read_all(Table(source, _COLUMNS, reading), lambda cells: cells.rows, 1000)
        stated = rows.row(0, named=True) if len(rows) else {}
    length, speed = ((stated.get(name) or "").lower() for name in ("long_length", "speed"))
    if length and length not in _LENGTHS and not reading.options.length_unit:
        raise InvalidInput(f"{path}: long_length is {quoted(length)}; write mile or km, or say --length-unit")
    if speed and speed not in _KMH:
        raise InvalidInput(f"{path}: speed is {quoted(speed)}; write mph or kph")
    unit = reading.options.length_unit or _LENGTHS.get(length)
    if not speed:
        speed = "mph" if unit in ("mi", "ft") else "km/h"
        reading.note("no config.csv states the unit of speed; add one with a column speed to change it")
    reading.note(f"read speeds in {speed}")
    return Config(unit, _KMH[speed], reading.options.crs or stated.get("crs"))
