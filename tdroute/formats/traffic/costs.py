"""costs.csv: points or periods, repeating or dated, to one curve per link."""

import math
from collections.abc import Iterable

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import DATED, TYPICAL, CostData, conform
from tdroute.formats.tables import durations, plausibility
from tdroute.formats.tables.cells import Cells, read_all, refuse
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import LINE, Table
from tdroute.formats.tables.times import date_and_time_parts, spellings, timestamp_column
from tdroute.model import limits
from tdroute.model.clock.times import DAY, WEEK
from tdroute.model.errors import InvalidInput

TIME = "time_of_day clock timestamp datetime at valid_at"
COLUMNS = Columns(
    {
        "link_id": durations.LINK_ID,
        "time": TIME,
        "start": "start_time from starts_at begin",
        "end": "end_time until to ends_at",
        "day": "weekday day_of_week dow days day_type",
        **date_and_time_parts.PARTS,
        "forecast": "",
        **durations.SYNONYMS,
    },
    ("link_id", "time|start|hour", durations.ANY),
)
_LONGEST_FORECAST = 20 * 365 * DAY


def known_links(cells: Cells, links: pl.DataFrame, column: str = "link_id") -> pl.DataFrame:
    """The row of `links` for each row of the batch, with its position as `link`."""
    ids = cells.ids(column).alias("link_id").to_frame()
    found = ids.join(links.with_row_index("link"), "link_id", "left", maintain_order="left")
    cells.refuse(found["link"].is_null(), f"the network has no link {{{column}}}; correct or remove the row")
    return found


def whole_links(cells: Cells, links: pl.DataFrame) -> pl.DataFrame:
    """As `known_links`, for costs. `links` has `part_of`."""
    found = known_links(cells, links)
    problem = "link {link_id} is a part of {part_of} and shares its costs; name that link"
    refuse(cells.table, found.with_columns(cells.rows[LINE]).drop_nulls("part_of"), problem)
    return found


def read_costs(source: Source, links: pl.DataFrame, slice_seconds: int, reading: Reading) -> CostData:
    """`links` has `link_id`, `travel_time`, `length_m` and `part_of`."""
    table = Table(source, COLUMNS, reading)
    sample = plausibility.AgainstFreeFlow()
    if "start" not in table:
        date_and_time_parts.find_times(table, "time")
    if "time" not in table and "end" not in table:
        raise InvalidInput(f"{table.name}: periods need an end column beside start; points need a time column")
    if "date" in table and "time" not in table:
        raise InvalidInput(f"{table.name}: put the date into start and end, as in 2026-03-04 07:55")
    lengths = links.select("link_id", "length_m", "part_of")
    rows = read_all(table, lambda cells: _convert(cells, lengths), limits.COST_ROWS)
    sample.add(rows["travel_time"].cast(pl.Float64), links["travel_time"].gather(rows["link"]))
    sample.check(table.name, next(iter(durations.present(table)), ""), reading)
    return build_curves(table, rows, links, slice_seconds)


def build_curves(table: Table, rows: pl.DataFrame, links: pl.DataFrame, slice_seconds: int) -> CostData:
    """`rows` has `link`, `dated`, `curve`, `start`, `days` (a bit per weekday), `travel_time` and maybe `end`."""
    times = pl.concat([rows[name].unique() for name in ("start", "end") if name in rows.columns])
    step = math.gcd(slice_seconds, int(np.gcd.reduce(times.to_numpy(), initial=0)))
    if step < slice_seconds:
        table.reading.note(f"narrowed the slice from {slice_seconds} s to {step} s to fit the costs' times")
    dated = rows.filter("dated")
    weekly = _spread_over_days(rows.filter(~pl.col("dated")))
    if "end" in rows.columns:
        typical = _repeating_periods(table, weekly, links["travel_time"], step)
        forecasts = _dated_periods(table, dated)
    else:
        typical = _distinct_points(table, weekly.with_columns(pl.col("start") % pl.col("period_seconds")))
        forecasts = _distinct_points(table, dated)
    offset = pl.col("start") - pl.col("start").min().over("link", "curve")
    refuse(table, forecasts.filter(offset > _LONGEST_FORECAST), "the forecast spans decades; check the year")
    typical = typical.group_by("link", maintain_order=True).agg(
        pl.col("period_seconds").first(), seconds="start", travel_times="travel_time"
    )
    forecasts = forecasts.group_by("link", "curve", maintain_order=True).agg(
        starts_at=pl.col("start").first(), seconds=pl.col("start") - pl.col("start").first(), travel_times="travel_time"
    )
    typical, forecasts = (f.with_columns(links["link_id"].gather(f["link"])) for f in (typical, forecasts))
    return CostData(step, conform(typical, TYPICAL), conform(forecasts, DATED))


def _convert(cells: Cells, links: pl.DataFrame) -> pl.DataFrame:
    cells = date_and_time_parts.joined(cells, "time")
    found = whole_links(cells, links)
    start, dated = _times(cells, "time" if "time" in cells.table else "start")
    rows = pl.DataFrame(
        {
            "link": found["link"],
            "start": start,
            "dated": dated,
            "days": _days(cells),
            "curve": cells.numbers("forecast").fill_null(0) * dated,
            "travel_time": durations.travel_times(cells, found["length_m"]).cast(pl.Float32),
        }
    )
    if "time" in cells.table:
        return rows
    end, end_dated = _times(cells, "end")
    cells.refuse(dated != end_dated, "start and end must both be clock times, or both timestamps")
    cells.refuse(dated & (end <= start), "end {end} is not after start {start}")
    cells.refuse((start == end) & (start > 0), "the period is empty; write 00:00 and 24:00 for a whole day")
    # People end the day's last period at 23:59, which is no reason to narrow the slice.
    return rows.with_columns(end=end.replace([DAY - 60, DAY - 1], DAY).zip_with(start < DAY - 60, end))


def _times(cells: Cells, column: str) -> tuple[pl.Series, pl.Series]:
    clock = cells.mapped(column, spellings.parse_clock, pl.Int64)
    dated = clock.is_null()
    if dated.any():
        stamps = cells.only_where(dated, column)
        is_number = stamps.rows[column].str.contains(r"^\d{1,5}$")  # seconds, minutes or a date?
        stamps.refuse(is_number, f"cannot read {column} {{{column}}}; write 07:30 or 2026-03-04T07:30")
        instants = timestamp_column.read(stamps, column, needs_clock=column == "time")
        clock = clock.fill_null(instants.round().cast(pl.Int64))
    cells.refuse(clock.is_null(), f"cannot read {column} {{{column}}}; write 07:30 or 2026-03-04T07:30")
    return clock, dated


def day_bits(days: Iterable[int]) -> int:
    return sum(1 << day for day in days)


def _days(cells: Cells) -> pl.Series:
    bits = cells.mapped("day", lambda text: day_bits(spellings.parse_days(text) or ()) or None, pl.UInt8)
    cells.refuse(
        bits.is_null() & ~cells.is_blank("day"),
        "day is {day}; write a name such as mon, a range such as mon-fri, or 1 (Monday) to 7 (Sunday)",
    )
    return bits


def _spread_over_days(rows: pl.DataFrame) -> pl.DataFrame:
    """Make `start` count from Monday on links that name days. Their other rows fill the other days."""
    is_weekly = pl.col("days").is_not_null().any().over("link")
    named = pl.col("days").fill_null(0).bitwise_or().over("link")
    if "end" in rows.columns:
        rows = rows.with_columns(length=(pl.col("end") - pl.col("start") - 1) % DAY + 1)
    weekly = rows.filter(is_weekly).with_columns(pl.col("days").fill_null(127 - named), period_seconds=pl.lit(WEEK))
    parts = [
        weekly.filter(pl.col("days") & (1 << day) > 0).with_columns(pl.col("start") + day * DAY) for day in range(7)
    ]
    return pl.concat([rows.filter(~is_weekly).with_columns(period_seconds=pl.lit(DAY)), *parts])


def _distinct_points(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.sort("link", "curve", "start", LINE)
    repeated = pl.all_horizontal(pl.col("link", "curve", "start").diff() == 0)
    refuse(
        table,
        rows.filter(repeated & (pl.col("travel_time").diff() != 0)),
        "the link already has another travel time at this time (24:00 is 00:00); keep one",
    )
    return rows.filter(~repeated.fill_null(False))


def _without_overlaps(table: Table, periods: pl.DataFrame) -> pl.DataFrame:
    periods = periods.unique(["link", "start", "end", "travel_time"], keep="first").sort("link", "start")
    overlaps = pl.col("start") < pl.col("end").shift().over("link")
    refuse(table, periods.filter(overlaps), "the period overlaps another of the same link; shorten one")
    return periods


def _repeating_periods(table: Table, rows: pl.DataFrame, free_flow: pl.Series, step: int) -> pl.DataFrame:
    """The boundaries on either side of each start and end, which is where the cost bends."""
    cycle = pl.col("period_seconds")
    rows = rows.with_columns(pl.col("start") % cycle).with_columns(end=pl.col("start") + pl.col("length"))
    wrapped = rows.filter(pl.col("end") > cycle).with_columns(pl.col("start", "end") - cycle)
    periods = _without_overlaps(table, pl.concat((rows, wrapped)))
    bends = [
        rows.select("link", cycle, start=(pl.col(edge) - before) % cycle)
        for edge in ("start", "end")
        for before in (0, step)
    ]
    points = pl.concat(bends).unique().sort("link", "start")
    points = points.join_asof(periods.drop("period_seconds"), on="start", by="link", check_sortedness=False)
    inside = pl.col("start") < pl.col("end")
    return points.with_columns(pl.when(inside).then("travel_time").otherwise(free_flow.gather(points["link"])))


def _dated_periods(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    """A flat curve per period, so that the layers below show between them. It suits any slice."""
    periods = _without_overlaps(table, rows).drop("curve").with_row_index("curve")
    last = periods.with_columns(start=pl.col("end") - 1)
    return pl.concat((periods, last)).unique(["curve", "start"]).sort("curve", "start")
