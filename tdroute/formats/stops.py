"""A table of a round's stops."""

import warnings

import polars as pl

from tdroute.formats.tables import units
from tdroute.formats.tables.cells import Cells, no_numbers, read_all
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import LINE, Table
from tdroute.formats.tables.times import spellings, timestamp_column
from tdroute.model import limits
from tdroute.model.clock.times import DAY, Instant, clock_text, to_datetime
from tdroute.model.errors import InvalidInput, TdrouteWarning, listed
from tdroute.model.places import Point, Stop

_COLUMNS = Columns(
    {
        "stop_id": "order_id order id name",
        "lon": "longitude lng long x",
        "lat": "latitude y",
        "node": "node_id",
        "seconds": "stop_seconds service service_time service_s duration",
        "minutes": "service_minutes service_min stop_minutes",
        "opens_at": "opens open earliest window_start time_window_start tw_start ready_time start_time from",
        "closes_at": "closes close latest window_end time_window_end tw_end due_time end_time until to",
        "curb": "kerb",
    },
    ("lon|node", "lat|node"),
)


def read_stops(source: Source, reading: Reading) -> list[Stop]:
    table, stops = Table(source, _COLUMNS, reading), []
    for row in read_all(table, _convert, limits.PATHS).iter_rows(named=True):
        try:
            place = row["node"] or Point(row["lon"], row["lat"], curb=row["curb"])
            opens_at = _instant(row["opens_at"], row["opens_at clock"], reading)
            closes_at = _instant(row["closes_at"], row["closes_at clock"], reading)
            stops.append(Stop(place, row["seconds"], opens_at, closes_at, row["stop_id"]))
        except InvalidInput as error:
            raise InvalidInput(f"{table.where(row[LINE])}: {error}") from None
    if table.usage.ignored:
        cure = "a window's columns are called opens_at and closes_at"
        warnings.warn(f"{table.name}: ignored the columns {listed(table.usage.ignored, 30)}; {cure}", TdrouteWarning, 3)
    return stops


def _convert(cells: Cells) -> pl.DataFrame:
    node = cells.words("node")
    lon = cells.numbers("lon", -180, 180)
    lat = cells.numbers("lat", -180, 180)
    cells.refuse(node.is_null() & (lon.is_null() | lat.is_null()), "a stop needs its lon and lat, or a node")
    seconds = cells.measures("seconds", units.TIMES, cells.unit("seconds", units.TIMES) or "s")
    seconds = seconds.fill_null(cells.measures("minutes", units.TIMES, "min")).fill_null(0)
    columns = [cells.words("stop_id"), node, lon, lat, seconds.alias("seconds"), cells.flags("curb", False)]
    for name in ("opens_at", "closes_at"):
        clock = cells.mapped(name, spellings.parse_clock, pl.Int64)
        instants = no_numbers(len(cells.rows))
        is_dated = clock.is_null() & ~cells.is_blank(name)
        if is_dated.any():
            instants = timestamp_column.read(cells.only_where(is_dated, name), name)
            cells.refuse(is_dated & instants.is_null(), f"{name} is {{{name}}}; write 09:30 or 2026-03-04T09:30")
        columns += [instants.alias(name), clock.alias(f"{name} clock")]
    return pl.DataFrame(columns)


def _instant(seconds: float | None, clock: int | None, reading: Reading) -> Instant | None:
    if clock is not None:
        return clock_text(min(clock, DAY - 1))
    return None if seconds is None else to_datetime(seconds, reading.zone)
