"""A fleet's export: positions or trips, in one table or in a file for each vehicle."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import polars as pl

from tdroute.formats.tables.columns import plain
from tdroute.formats.tables.files import contents
from tdroute.formats.tables.reading import Reading, Source, is_path
from tdroute.formats.tables.table import MissingColumns, Table
from tdroute.formats.traffic import position_logs, positions, recorded_trips
from tdroute.formats.traffic.measurements import Unusable
from tdroute.model.errors import InvalidInput

_OTHER_LAYOUTS = {
    "polyline": "it has a row for each trip, with its points in a polyline, as Porto's taxi data has. Save a row for "
    "each point, with vehicle_id, observed_at, lon and lat; Porto's points are 15 s apart",
    "pulocationid": "it gives taxi zones and no coordinates. Join each zone's centre to it as from_lon, from_lat, "
    "to_lon and to_lat",
}
_SHOWN_TABLES = 3


def read(source: Source, unusable: Unusable, reading: Reading) -> Iterator[pl.DataFrame]:
    """Batches of `POSITIONS` or of `RECORDED_TRIPS`. Of several files, one that is neither is named and left out."""
    parts = list(_parts(source, reading))
    problems = list[str]()
    count = 0
    for part in parts:
        try:
            table = _table_of(part(), reading)
        except InvalidInput as problem:
            if len(parts) == 1:
                raise
            problems.append(str(problem))
            continue
        reader = recorded_trips.read if "depart_at" in table else positions.read
        yield from reader(table, unusable)
        count += 1
        if count > _SHOWN_TABLES:
            reading.usages.pop(table.name, None)
    if not count:
        raise InvalidInput(f"none of the {len(parts)} tables in {source} fits. {''.join(problems[:1])}".strip())
    unusable.add("unreadable file", len(problems), problems)
    if count > _SHOWN_TABLES:
        reading.note(f"read {count:,} tables in all")


def are_trips(rows: pl.DataFrame) -> bool:
    return "depart_at" in rows


def _parts(source: Source, reading: Reading) -> Iterator[Callable[[], contents.Content]]:
    path = contents.resolve(source, reading)[0] if is_path(source) else None
    if path:
        reading.folders.append(reading.shown(path))
    if path and path.is_dir():
        for file in sorted(path.rglob("*")):
            is_hidden = any(name.startswith(".") for name in file.relative_to(path).parts)
            if file.is_file() and not is_hidden and file.suffix.lower() not in contents.BESIDE_A_SHAPEFILE:
                yield partial(_only_table, file, reading)
    elif path and (log := position_logs.read(path, reading)):
        yield lambda: log
    else:
        yield from contents.parts_of(source, reading).values()


def _only_table(file: Path, reading: Reading) -> contents.Content:
    content: contents.Content | None = position_logs.read(file, reading)
    if content is None:
        first, *others = contents.parts_of(file, reading).values()
        if others:
            raise InvalidInput(f"{reading.shown(file)}: it holds several tables; give it by itself")
        content = first()
    reading.opened.clear()  # or all the files would stay in memory
    return content


def _table_of(content: contents.Content, reading: Reading) -> Table:
    try:
        return Table(content, positions.COLUMNS, reading)
    except MissingColumns as as_positions:
        try:
            return Table(content, recorded_trips.COLUMNS, reading)
        except MissingColumns as as_trips:
            headings = set(map(plain, (*as_positions.header, *as_trips.header)))
            if layouts := headings & _OTHER_LAYOUTS.keys():
                raise InvalidInput(f"{content.name}: {_OTHER_LAYOUTS[min(layouts)]}") from None
            raise (as_trips if len(as_trips.missing) <= len(as_positions.missing) else as_positions) from None
