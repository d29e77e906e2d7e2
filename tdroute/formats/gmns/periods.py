"""link_tod.csv and time_set_definitions.csv: speeds by time of day, as the typical week."""

import re
from collections.abc import Mapping

import polars as pl

from tdroute.formats import moments
from tdroute.formats.cells import Cells, read_all, refuse, refuse_repeats
from tdroute.formats.costs import build_curves, day_bits, known_links
from tdroute.formats.gmns.config import Config
from tdroute.formats.gmns.uses import allows_cars
from tdroute.formats.network_data import CostData
from tdroute.formats.table import LINE, Columns, Reading, Source, Table
from tdroute.model import limits
from tdroute.model.times import DAY, WEEKDAYS

_NAMES = ("link_id", "time_day", "timeday_id", "free_speed", "allowed_uses")
_PERIODS = Columns(dict.fromkeys(_NAMES, ""), ("link_id", "time_day|timeday_id"))
_SET_NAMES = ("timeday_id", *WEEKDAYS, "start_time", "end_time")
_SETS = Columns(dict.fromkeys(_SET_NAMES, ""), _SET_NAMES)
_SPAN = pl.Struct({"days": pl.UInt8, "start": pl.Int64, "end": pl.Int64})
_CLOSED_SECONDS = 8 * DAY  # longer than any wait for the period's end

Span = dict[str, int]


def read_periods(
    files: Mapping[str, Source],
    links: pl.DataFrame,
    every_id: pl.DataFrame,
    config: Config,
    slice_seconds: int,
    reading: Reading,
) -> CostData:
    sets = _read_sets(files["time_set_definitions"], reading) if "time_set_definitions" in files else {}

    def convert(cells: Cells) -> pl.DataFrame:
        spans = cells.mapped("time_day", _parse_time_day, _SPAN)
        cells.refuse(spans.is_null() & ~cells.is_blank("time_day"), "time_day is {time_day}; write 01111100_0700_0900")
        spans = spans.fill_null(cells.mapped("timeday_id", sets.get, _SPAN))
        cells.refuse(spans.is_null(), "give a time_day, or a timeday_id that time_set_definitions.csv has")
        ids = known_links(cells, every_id)["link_id"]
        return spans.struct.unnest().with_columns(
            gmns_id=ids, speed=cells.numbers("free_speed"), is_open=allows_cars(cells)
        )

    table = Table(files["link_tod"], _PERIODS, reading)
    listed = read_all(table, convert, limits.COST_ROWS)
    rows = listed.filter(pl.col("days") > 0, pl.col("speed").is_not_null() | ~pl.col("is_open"))
    rows = rows.join(links.with_row_index("link").select("link", "gmns_id", "length_m"), "gmns_id")
    if skipped := len(listed) - rows[LINE].n_unique():
        reading.note(f"link_tod: skipped {skipped:,} rows for holidays alone or with no speed for cars")
    refuse(table, rows.filter(pl.col("start") == pl.col("end"), pl.col("start") > 0), "the period is empty")
    seconds = 3.6 * pl.col("length_m") / (pl.col("speed") * config.kmh_per_unit)
    is_open = pl.col("is_open") & (pl.col("speed") > 0)
    travel_time = pl.when(is_open).then(seconds.clip(0, _CLOSED_SECONDS)).otherwise(_CLOSED_SECONDS).cast(pl.Float32)
    rows = rows.select(LINE, "link", "days", "start", "end", travel_time=travel_time, dated=False, curve=0)
    return build_curves(table, rows, links, slice_seconds)


def _span(days: list[bool], start: int | None, end: int | None) -> Span | None:
    if start is None or end is None:
        return None
    bits = day_bits(day for day, is_in in enumerate(days) if is_in)
    return {"days": bits, "start": start, "end": DAY if end >= DAY - 60 else end}


def _parse_time_day(text: str) -> Span | None:
    found = re.fullmatch(r"([01]{7})[01]_(\d\d):?(\d\d)_(\d\d):?(\d\d)", text)
    if not found:
        return None
    start, end = (moments.parse_clock(f"{found[hour]}:{found[hour + 1]}") for hour in (2, 4))
    return _span([bit == "1" for bit in found[1][1:] + found[1][0]], start, end)  # GMNS starts on Sunday


def _read_sets(source: Source, reading: Reading) -> dict[str, Span | None]:
    def convert(cells: Cells) -> pl.DataFrame:
        clocks = [cells.mapped(name, moments.parse_clock, pl.Int64) for name in ("start_time", "end_time")]
        cells.refuse(clocks[0].is_null() | clocks[1].is_null(), "write start_time and end_time as 07:30")
        return pl.DataFrame([cells.ids("timeday_id"), *(cells.flags(day, False) for day in WEEKDAYS), *clocks])

    table = Table(source, _SETS, reading)
    rows = read_all(table, convert, limits.COST_ROWS)
    refuse_repeats(table, rows, ["timeday_id"], "timeday_id {timeday_id} is used twice; keep one row")
    return {name: _span(days, start, end) for name, *days, start, end, _ in rows.iter_rows()}
