"""When a row of link_tod.csv or movement_tod.csv holds: `time_day`, or a row of time_set_definitions.csv."""

import re
from collections.abc import Mapping

import polars as pl

from tdroute.formats.tables.cells import Cells, read_all, refuse_repeats
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.times import spellings
from tdroute.formats.traffic.costs import day_bits
from tdroute.model import limits
from tdroute.model.clock.times import DAY, WEEKDAYS

_SET_NAMES = ("timeday_id", *WEEKDAYS, "start_time", "end_time")
_SETS = Columns(dict.fromkeys(_SET_NAMES, ""), _SET_NAMES)
_SPAN = pl.Struct({"days": pl.UInt8, "start": pl.Int64, "end": pl.Int64})

Span = dict[str, int]
Sets = Mapping[str, Span | None]


def spans(cells: Cells, sets: Sets) -> pl.DataFrame:
    """`days`, a bit for each from Monday; `start` and `end` in seconds of the day; and the same as `hours`."""
    found = cells.mapped("time_day", _parse_time_day, _SPAN)
    cells.refuse(found.is_null() & ~cells.is_blank("time_day"), "time_day is {time_day}; write 01111100_0700_0900")
    found = found.fill_null(cells.mapped("timeday_id", sets.get, _SPAN))
    cells.refuse(found.is_null(), "give a time_day, or a timeday_id that time_set_definitions.csv has")
    rows = found.struct.unnest()
    cells.refuse((rows["start"] == rows["end"]) & (rows["start"] > 0) & (rows["days"] > 0), "the period is empty")
    return rows.with_columns(hours=pl.Series([_hours(*row) for row in rows.iter_rows()], dtype=pl.String))


def _hours(days: int, start: int, end: int) -> str | None:
    names = ",".join(name[:2].title() for day, name in enumerate(WEEKDAYS) if days >> day & 1)
    first, last = (f"{seconds // 3600:02}:{seconds // 60 % 60:02}" for seconds in (start, end or DAY))
    return f"{names} {first}-{last}" if days else None


def _span(days: list[bool], start: int | None, end: int | None) -> Span | None:
    if start is None or end is None:
        return None
    bits = day_bits(day for day, is_in in enumerate(days) if is_in)
    return {"days": bits, "start": start, "end": DAY if end >= DAY - 60 else end}


def _parse_time_day(text: str) -> Span | None:
    found = re.fullmatch(r"([01]{7})[01]_(\d\d):?(\d\d)_(\d\d):?(\d\d)", text)
    if not found:
        return None
    start, end = (spellings.parse_clock(f"{found[hour]}:{found[hour + 1]}") for hour in (2, 4))
    return _span([bit == "1" for bit in found[1][1:] + found[1][0]], start, end)  # GMNS starts on Sunday


def read_sets(source: Source | None, reading: Reading) -> Sets:
    def convert(cells: Cells) -> pl.DataFrame:
        clocks = [cells.mapped(name, spellings.parse_clock, pl.Int64) for name in ("start_time", "end_time")]
        cells.refuse(clocks[0].is_null() | clocks[1].is_null(), "write start_time and end_time as 07:30")
        return pl.DataFrame([cells.ids("timeday_id"), *(cells.flags(day, False) for day in WEEKDAYS), *clocks])

    if source is None:
        return {}
    table = Table(source, _SETS, reading)
    rows = read_all(table, convert, limits.COST_ROWS)
    refuse_repeats(table, rows, ["timeday_id"], "timeday_id {timeday_id} is used twice; keep one row")
    return {name: _span(days, start, end) for name, *days, start, end, _ in rows.iter_rows()}
