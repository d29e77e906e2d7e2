"""A table's instants. What is no instant by itself is read by the whole column, or refused."""

import re
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from tdroute.formats import moments
from tdroute.formats.cells import Cells, batches
from tdroute.formats.table import Table
from tdroute.model.errors import quoted
from tdroute.model.times import DAY, to_seconds

PARTS = {"date": "day_date", "hour": "hr hour_of_day", "minute": "minute_of_hour"}
_MANY_ROWS = 1000
_WITH_OFFSET = r"^(19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)$"  # needs no parser per row
_PLAIN_NUMBER = r"^\d{1,7}([.,]\d+)?$"
_CLOCK = r"(\d{1,2})(?:[:.]?(\d\d))?(?::\d\d)?"
_RANGE = rf"^(.*?[ T])?({_CLOCK})( ?[-\u2013] ?| to ){_CLOCK}$"
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_2000, _SPREADSHEET_1970 = 36_526, 25_569


def find_times(table: Table, column: str) -> None:
    """Let the column stand for a date, or a date and an hour, where a table has only those."""
    if column not in table and (part := next((name for name in ("date", "hour") if name in table), None)):
        table.columns[column] = table.columns[part]
    if "hour" not in table:
        table.pass_over("minute")


def joined(cells: Cells, column: str) -> Cells:
    """The batch with whole timestamps in a column: dates, hours and clock times together, and bins by their start."""
    table, rows, text = cells.table, cells.rows, pl.col(column)
    if column not in table:
        return cells
    if "hour" in table:
        minute = pl.col("minute").fill_null("0").str.zfill(2) if "minute" in table else pl.lit("00")
        clock = pl.when(pl.col("hour").str.contains(r"^\d{1,2}$")).then(pl.col("hour") + ":" + minute).otherwise("hour")
        is_date = text.str.contains(moments.DATE_ALONE)
        date = text.str.extract(moments.DATE_ALONE, 1)
        clock = clock.fill_null("?")  # a row without its hour must not become midnight
        rows = rows.with_columns(
            pl.when(text == pl.col("hour"))
            .then(clock)
            .when(is_date)
            .then(date + " " + clock)
            .otherwise(text)
            .alias(column)
        )
    if "date" in table and table.columns["date"] != table.columns[column]:
        if rows[column].str.contains(_PLAIN_NUMBER).any() and not _are_dotted_clocks(table, column):
            rows = rows.with_columns(_numeric_clocks(Cells(table, rows), column))
        date = pl.col("date").str.extract(moments.DATE_ALONE, 1).fill_null(pl.col("date"))
        is_clock = text.str.contains(r"(?i)^\d{1,2}(:\d\d|\.\d\d( |$)|h\d\d| ?[ap]m|(\d\d)? ?[-\u2013] ?\d{1,4}$)")
        rows = rows.with_columns(pl.when(is_clock).then(date + " " + text).fill_null(text).alias(column))
    if rows[column].str.contains(_RANGE).any() and _are_bins(Cells(table, rows), column):
        table.reading.note(
            f"{table.name}: read {quoted(table.heading(column))} as periods, and dated each by its start"
        )
        start = text.str.replace(_RANGE, "${1}${3}:${4}").str.replace(r":$", ":00")
        rows = rows.with_columns(start.alias(column))
    return Cells(table, rows)


def _distinct(table: Table, column: str, pattern: str) -> pl.Series:
    """The whole column's texts of some form, each once."""
    return pl.concat(
        rows[column].filter(rows[column].str.contains(pattern)).unique() for rows in table.batches()
    ).unique()


def _are_dotted_clocks(table: Table, column: str) -> bool:
    """07.30 is half past seven, unless the column also has 7.75, or has only a spreadsheet's shares of a day."""
    if "dotted clocks" not in table.decided:
        texts = _distinct(table, column, _PLAIN_NUMBER)
        are_clocks = texts.str.contains(r"^([01]?\d|2[0-3])\.[0-5]\d$").all()
        table.decided["dotted clocks"] = are_clocks and not texts.str.starts_with("0.").all()
    return bool(table.decided["dotted clocks"])


def _numeric_clocks(cells: Cells, column: str) -> pl.Series:
    """Beside a date, 830 or 083000 is a clock time only if no number in the column could be a count of something."""
    table, text = cells.table, cells.rows[column]
    if "clock digits" not in table.decided:
        texts = _distinct(table, column, _PLAIN_NUMBER)
        numbers = texts.str.replace(",", ".").cast(pl.Float64)
        is_padded = texts.str.contains(r"^0\d\d").any()
        digits = 6 if texts.str.len_chars().max() > 4 else 4  # type: ignore[operator]
        is_clock = texts.str.zfill(digits).str.contains(r"^([01]\d|2[0-3])([0-5]\d){1,2}$").all()
        is_proven = is_padded or (numbers > (DAY if digits == 6 else DAY / 60)).any()
        table.decided["clock digits"] = (
            digits if is_clock and is_proven else 0 if (numbers < 1).all() and (numbers > 0).any() else None
        )
    if (digits := table.decided["clock digits"]) is None:
        cure = f"write clock times as 08:30, or if it is the hour, say --column hour={table.heading(column)}"
        cells.refuse(
            text.str.contains(_PLAIN_NUMBER),
            f"{column} is {{{column}}}, which could be several times of day; {_literal(cure)}",
        )

    def clock(number: str) -> str:
        if not re.match(_PLAIN_NUMBER, number):
            return number
        if not digits:  # a spreadsheet's share of the day
            return str(timedelta(seconds=round(float(number.replace(",", ".")) * DAY)))
        return ":".join(re.findall("..", number.zfill(digits)))

    return cells.mapped(column, clock, pl.String)


def _are_bins(cells: Cells, column: str) -> bool:
    """07:00-08:00 is a period, or a time at eight hours behind UTC."""
    table = cells.table
    if "bins" not in table.decided:
        found = cells.rows[column].unique().str.extract_groups(_RANGE).struct.unnest().drop_nulls("2")
        start, end = (
            found[hour].cast(pl.Int64) * 60 + found[minute].cast(pl.Int64).fill_null(0) for hour, minute in ("34", "67")
        )
        widths, ends = ((end - start) % (24 * 60)).unique(), end.unique()
        is_offset = (found["5"] == "-").all() and len(ends) <= 2 and (ends <= 12 * 60).all() and (ends % 30 == 0).all()
        is_regular = (
            len(widths) == 1 and 0 < widths[0] <= 60 and found["1"].str.ends_with("T").fill_null(False).not_().all()
        )
        seasons = (datetime(2026, month, 1, tzinfo=table.reading.file_zone).utcoffset() for month in (1, 7))
        is_own_offset = ends.is_in([-(offset or timedelta()) // timedelta(minutes=1) for offset in seasons]).all()
        table.decided["bins"] = not is_offset or (is_regular and not is_own_offset)
    return bool(table.decided["bins"])


def start_of_run(table: Table, column: str) -> None:
    """--observed-at says from when a simulation's seconds count."""
    if (
        table.reading.options.observed_at is not None
        and next(batches(table)).rows[column].str.contains(_PLAIN_NUMBER).all()
    ):
        table.reading.applied.add("observed_at")


def read(cells: Cells, column: str, needs_clock: bool = True) -> pl.Series:
    """Seconds since 1970, and null for what is unreadable."""
    table, text, reading = cells.table, cells.rows[column], cells.table.reading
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
    zone = reading.file_zone
    heading = table.heading(column)
    day_first = _day_first(cells, column)
    used_zone = False
    if not reading.options.timezone and re.search(r"(?i)(utc|gmt|zulu)(?! ?[+-])", heading):
        zone = ZoneInfo("UTC")
        reading.note(f"read {quoted(heading)} in UTC; --timezone changes that")
    has_serials = text.str.contains(_PLAIN_NUMBER).any() and _are_spreadsheet_dates(cells, column)

    def parse(text: str) -> float | None:
        nonlocal used_zone
        if has_serials and re.match(_PLAIN_NUMBER, text):
            text = str(_SPREADSHEET_EPOCH + timedelta(seconds=round(min(float(text.replace(",", ".")), 1e6) * DAY)))
        moment = moments.parse_timestamp(text, zone, day_first)
        if moment is None or moment.tzinfo:
            return moment.timestamp() if moment else None
        first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
        if first != second:
            problem = "occur twice; they were read as the first" if first < second else "do not exist"
            reading.note(f"{table.name}: some times on {moment.date()} in {zone.key} {problem}")
        used_zone = True
        return first

    instants = cells.mapped(column, parse, pl.Float64)
    if instants.null_count() < len(instants):
        _say_zone(table, column, zone if used_zone else None)
    return instants


def _say_zone(table: Table, column: str, zone: ZoneInfo | None) -> None:
    idle = f"{table.name}: --timezone changed nothing, since the times state their own offset"
    if zone:
        table.usage.units[column] = zone.key
        if idle in table.reading.notes:
            table.reading.notes.remove(idle)
    elif column not in table.usage.units and table.reading.options.timezone:
        table.reading.note(idle)


def _require_clock(cells: Cells, column: str) -> None:
    """Some programs leave out 00:00, so dates alone are refused only if no row has more."""
    table, is_date = cells.table, cells.rows[column].str.contains(moments.DATE_WITHOUT_CLOCK)
    if is_date.any() and is_date.all() and not table.decided.get("has clocks"):
        others = (joined(each, column).rows[column].str.contains(moments.DATE_WITHOUT_CLOCK) for each in batches(table))
        if all(dates.all() for dates in others):
            cells.refuse(
                is_date,
                f"{column} is {{{column}}}, a date without its time of day; "
                "add that, or name its column with --column hour=NAME",
            )
    table.decided["has clocks"] = True


def _are_spreadsheet_dates(cells: Cells, column: str) -> bool:
    """A spreadsheet counts days since 1900, and a simulation seconds since its start."""
    table, is_number = cells.table, cells.rows[column].str.contains(_PLAIN_NUMBER)
    if "serials" not in table.decided:
        texts = _distinct(table, column, _PLAIN_NUMBER)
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
    dates = cells.rows[column].str.extract_groups(moments.NUMERIC_DATE).struct.unnest()
    if dates["1"].is_null().all():
        return False
    if (dates["4"].str.len_chars() == 2).any():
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
        for column in table.columns.keys() & {"observed_at", "time", "start", "end", "date"}:
            dates = rows[column].str.extract_groups(moments.NUMERIC_DATE).struct.unnest()
            if (dates["3"].cast(pl.Int32, strict=False) > 12).any():
                yield "mdy"
            if (dates["1"].cast(pl.Int32, strict=False) > 12).any() or (dates["2"] == ".").any():
                yield "dmy"


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
