"""A table's instants. What is no instant by itself is read by the whole column, or refused."""

import re
import time
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo

import polars as pl

from tdroute.formats.tables.cells import Cells, batches
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.times import spellings, stated_zones
from tdroute.formats.tables.times.date_and_time_parts import PLAIN_NUMBER, distinct, joined
from tdroute.model.clock.times import DAY, to_seconds
from tdroute.model.errors import quoted

_MANY_ROWS = 1000
_WITH_DATES = {"observed_at", "time", "start", "end", "date", "starts_at", "ends_at", "depart_at", "arrive_at"}
_WITH_DATES |= {"opens_at", "closes_at"}
_BESIDE = "\x1f"  # between a timestamp and the zone of its row
_WITH_OFFSET = r"^(19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)$"  # needs no parser per row
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_2000, _SPREADSHEET_1970 = 36_526, 25_569


def start_of_run(table: Table, column: str) -> None:
    """--observed-at says from when a simulation's seconds count."""
    is_given = table.reading.options.observed_at is not None
    if is_given and next(batches(table)).rows[column].str.contains(PLAIN_NUMBER).all():
        table.reading.applied.add("observed_at")


def read(cells: Cells, column: str, needs_clock: bool = True) -> pl.Series:
    """Seconds since 1970, and null for what is unreadable."""
    table = cells.table
    text = cells.rows[column]
    reading = cells.table.reading
    if len(text) > _MANY_ROWS and text.str.contains(_WITH_OFFSET).all(ignore_nulls=False):
        exact = text.str.replace(" ", "T").str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="us", strict=False)
        if not exact.has_nulls():
            _say_zone(table, column, None)
            return exact.dt.epoch("us") / 1e6
    if "observed_at" in reading.applied and reading.options.observed_at is not None:
        table.usage.units[column] = f"s since {reading.options.observed_at}"
        return to_seconds(reading.options.observed_at, reading.file_zone) + cells.numbers_or_null(column)
    if needs_clock:
        _require_clock(cells, column)
    usual_zone = stated_zones.of_header(table, column)
    day_first = _day_first(cells, column)
    has_serials = text.str.contains(PLAIN_NUMBER).any() and _are_spreadsheet_dates(cells, column)
    used_zone = None
    if "timezone" in table and not reading.options.timezone:
        cells = cells.with_column(pl.col(column) + _BESIDE + cells.words("timezone").fill_null(""))

    def parse(cell: str) -> float | None:
        nonlocal used_zone
        text, _, own_zone = cell.partition(_BESIDE)
        if has_serials and re.match(PLAIN_NUMBER, text):
            days = min(float(text.replace(",", ".")), 1e6)
            text = str(_SPREADSHEET_EPOCH + timedelta(seconds=round(days * DAY)))
        zone = stated_zones.named(own_zone, reading.zone) if own_zone else usual_zone
        moment = spellings.parse_timestamp(text, zone or usual_zone, day_first)
        if moment is None or moment.tzinfo:
            return moment.timestamp() if moment else None
        if zone is None:
            reading.warn(
                f"{table.name}: the zone {quoted(own_zone)} is not known, so {usual_zone} held; see --timezone"
            )
            zone = usual_zone
        first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        if first != second:
            problem = "occur twice; they were read as the first" if first < second else "do not exist"
            reading.note(f"{table.name}: some times on {moment.date()} in {zone} {problem}")
        used_zone = zone
        return first

    instants = cells.mapped(column, parse, pl.Float64)
    if instants.null_count() < len(instants):
        _say_zone(table, column, used_zone)
    return instants


def _say_zone(table: Table, column: str, zone: tzinfo | None) -> None:
    idle = f"{table.name}: --timezone changed nothing, since the times state their own offset"
    if zone:
        table.usage.units[column] = str(zone)
        if idle in table.reading.notes:
            table.reading.notes.remove(idle)
    elif column not in table.usage.units and table.reading.options.timezone:
        table.reading.note(idle)


def _require_clock(cells: Cells, column: str) -> None:
    """Some programs leave out 00:00, so dates alone are refused only if no row has more."""
    table = cells.table
    is_date = cells.rows[column].str.contains(spellings.DATE_WITHOUT_CLOCK)
    if is_date.any() and is_date.all() and not table.decided.get("has clocks"):
        others = (
            joined(each, column).rows[column].str.contains(spellings.DATE_WITHOUT_CLOCK) for each in batches(table)
        )
        if all(dates.all() for dates in others):
            cells.refuse(
                is_date,
                f"{column} is {{{column}}}, a date without its time of day; "
                "add that, or name its column with --column hour=NAME",
            )
    table.decided["has clocks"] = True


def _are_spreadsheet_dates(cells: Cells, column: str) -> bool:
    """A spreadsheet counts days since 1900, and a simulation seconds since its start."""
    table = cells.table
    is_number = cells.rows[column].str.contains(PLAIN_NUMBER)
    if "serials" not in table.decided:
        texts = distinct(table, column, PLAIN_NUMBER)
        numbers = texts.str.replace(",", ".").cast(pl.Float64)
        first = _SPREADSHEET_1970 if texts.str.contains(r"[.,]\d{3,}[1-9]").any() else _SPREADSHEET_2000
        is_likely = numbers.is_between(first, _SPREADSHEET_1970 + time.time() / DAY + 730).all()
        table.decided["serials"] = is_likely and (numbers % 1 > 0).any()
    if table.decided["serials"]:
        table.reading.note(
            f"{table.name}: read the numbers in {quoted(table.heading(column))} as a spreadsheet's dates"
        )
    elif is_number.all():
        cure = "; if it counts seconds, say from when with --observed-at" if column == "observed_at" else ""
        cells.refuse(is_number, f"{column} is {{{column}}}, which is no instant. Write it as 2026-03-04T07:30{cure}")
    return bool(table.decided["serials"])


def _day_first(cells: Cells, column: str) -> bool:
    table = cells.table
    if table.reading.options.date_order:
        return table.reading.options.date_order == "dmy"
    dates = cells.rows[column].str.extract_groups(spellings.NUMERIC_DATE).struct.unnest()
    if dates["1"].is_null().all():
        return False
    if (dates["4"].str.len_chars() == 2).any():
        stands_still = dates["1"].drop_nulls().n_unique() == 1 and dates["4"].drop_nulls().n_unique() > 1
        cure = "write its year with four digits, or if the year is last, say --date-order dmy or mdy"
        cells.refuse(
            dates["4"].is_not_null() & stands_still, f"{column} {{{column}}} could start with the year; {cure}"
        )
        table.reading.note(f"{table.name}: read the last two digits of a date as its year")
    if "dates" not in table.decided:
        table.decided["dates"] = next(_date_order_evidence(table), None)
    if table.decided["dates"] is None:
        cells.refuse(
            dates["1"].str.strip_prefix("0") != dates["3"].str.strip_prefix("0"),
            f"{column} {{{column}}} could start with the day or the month; say --date-order dmy or mdy",
        )
    return bool(table.decided["dates"] == "dmy")


def _date_order_evidence(table: Table) -> Iterator[str]:
    for rows in table.batches():
        for column in table.columns.keys() & _WITH_DATES:
            dates = rows[column].str.extract_groups(spellings.NUMERIC_DATE).struct.unnest()
            if (dates["3"].cast(pl.Int32, strict=False) > 12).any():
                yield "mdy"
            if (dates["1"].cast(pl.Int32, strict=False) > 12).any() or (dates["2"] == ".").any():
                yield "dmy"
