"""Joining the columns that make up a timestamp: a date, a clock time or a period, an hour, AM or PM."""

import re
from datetime import datetime, timedelta

import polars as pl

from tdroute.formats.tables.cells import Cells
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.times import spellings
from tdroute.model.clock.times import DAY
from tdroute.model.errors import quoted

PARTS = {
    "date": "day_date report_date",
    "hour": "hr hour_of_day",
    "minute": "minute_of_hour",
    "clock": "time time_of_day time_period_ending",
    "am_pm": "meridiem",
    "timezone": "tz utc_offset",
}
PLAIN_NUMBER = r"^\d{1,7}([.,]\d+)?$"
_CLOCK = r"(\d{1,2})(?:[:.]?(\d\d))?(?::\d\d)?"
_RANGE = rf"^(.*?[ T])?({_CLOCK})( ?[-\u2013] ?| to ){_CLOCK}$"
_STARTS_AS_A_CLOCK = r"(?i)^\d{1,2}(:\d\d|\.\d\d( |$)|h\d\d| ?[ap]m|(\d\d)? ?[-\u2013] ?\d{1,4}( ?[ap]m)?$)"


def find_times(table: Table, column: str) -> None:
    """Let the column stand for a date, or a date and an hour, where a table has only those."""
    if column not in table and (part := next((name for name in ("date", "hour") if name in table), None)):
        table.columns[column] = table.columns[part]
    if "hour" not in table:
        table.pass_over("minute")


def joined(cells: Cells, column: str) -> Cells:
    """The batch with whole timestamps in a column. A period is dated by its start."""
    if column in cells.table:
        for step in (_with_clock, _with_hour, _with_date, _with_half_of_day, _with_starts_of_periods):
            cells = cells.with_column(step(cells, column).alias(column))
    return cells


def _with_clock(cells: Cells, column: str) -> pl.Expr:
    """A column of nothing but midnights is one of dates, if there are clock times beside it."""
    table, text = cells.table, pl.col(column)
    if "clock" in table and "completes dates" not in table.decided:
        are_dates = cells.rows[column].str.contains(spellings.DATE_ALONE).all()
        table.decided["completes dates"] = are_dates and cells.rows["clock"].str.contains(r"^\d{1,2}:\d\d").all()
    if not table.decided.get("completes dates"):
        table.pass_over("clock")
        return text
    return (text.str.extract(spellings.DATE_ALONE, 1) + " " + pl.col("clock").fill_null("?")).fill_null(text)


def _with_hour(cells: Cells, column: str) -> pl.Expr:
    text, hour = pl.col(column), pl.col("hour")
    if "hour" not in cells.table:
        return text
    minute = pl.col("minute").fill_null("0").str.zfill(2) if "minute" in cells.table else pl.lit("00")
    clock = pl.when(hour.str.contains(r"^\d{1,2}$")).then(hour + ":" + minute).otherwise(hour)
    clock = clock.fill_null("?")  # a row without its hour must not become midnight
    dated = text.str.extract(spellings.DATE_ALONE, 1) + " " + clock
    return pl.when(text == hour).then(clock).otherwise(dated.fill_null(text))


def _with_date(cells: Cells, column: str) -> pl.Expr:
    table, text = cells.table, pl.col(column)
    if "date" not in table or table.columns["date"] == table.columns[column]:
        return text
    if cells.rows[column].str.contains(PLAIN_NUMBER).any() and not _are_dotted_clocks(table, column):
        text = pl.lit(_numeric_clocks(cells, column))
    date = pl.col("date").str.extract(spellings.DATE_ALONE, 1).fill_null(pl.col("date"))
    return pl.when(text.str.contains(_STARTS_AS_A_CLOCK)).then(date + " " + text).fill_null(text)


def _with_half_of_day(cells: Cells, column: str) -> pl.Expr:
    text = pl.col(column)
    if "am_pm" not in cells.table:
        return text
    lacks_it = text.str.contains(r"(^|[ T])(0?[1-9]|1[0-2]):\d\d(:\d\d)?$")
    is_given = pl.col("am_pm").str.contains("(?i)^[ap]m$")
    return pl.when(lacks_it & is_given).then(text + " " + pl.col("am_pm")).otherwise(text)


def _with_starts_of_periods(cells: Cells, column: str) -> pl.Expr:
    table, texts = cells.table, cells.rows[column]
    if texts.str.contains(spellings.TWELVE_HOUR_PERIOD).any():
        starts = cells.mapped(column, spellings.start_of_period, pl.String)
    elif texts.str.contains(_RANGE).any() and _are_bins(cells, column):
        starts = texts.str.replace(_RANGE, "${1}${3}:${4}").str.replace(r":$", ":00")
    else:
        return pl.col(column)
    table.reading.note(f"{table.name}: read {quoted(table.heading(column))} as periods, and dated each by its start")
    return pl.lit(starts)


def distinct(table: Table, column: str, pattern: str) -> pl.Series:
    """The whole column's texts of some form, each once."""
    return pl.concat(
        rows[column].filter(rows[column].str.contains(pattern)).unique() for rows in table.batches()
    ).unique()


def _are_dotted_clocks(table: Table, column: str) -> bool:
    """07.30 is half past seven, unless the column also has 7.75, or has only a spreadsheet's shares of a day."""
    if "dotted clocks" not in table.decided:
        texts = distinct(table, column, PLAIN_NUMBER)
        are_clocks = texts.str.contains(r"^([01]?\d|2[0-3])\.[0-5]\d$").all()
        table.decided["dotted clocks"] = are_clocks and not texts.str.starts_with("0.").all()
    return bool(table.decided["dotted clocks"])


def _numeric_clocks(cells: Cells, column: str) -> pl.Series:
    """Beside a date, 830 or 083000 is a clock time only if no number in the column could be a count of something."""
    table, text = cells.table, cells.rows[column]
    if "clock digits" not in table.decided:
        texts = distinct(table, column, PLAIN_NUMBER)
        numbers = texts.str.replace(",", ".").cast(pl.Float64)
        is_padded = texts.str.contains(r"^0\d\d").any()
        digits = 6 if texts.str.len_chars().max() > 4 else 4  # type: ignore[operator]
        is_clock = texts.str.zfill(digits).str.contains(r"^([01]\d|2[0-3])([0-5]\d){1,2}$").all()
        is_proven = is_padded or (numbers > (DAY if digits == 6 else DAY / 60)).any()
        if is_clock and is_proven:
            table.decided["clock digits"] = digits
        else:
            are_shares_of_a_day = (numbers < 1).all() and (numbers > 0).any()
            table.decided["clock digits"] = 0 if are_shares_of_a_day else None
    if (digits := table.decided["clock digits"]) is None:
        cure = f"write clock times as 08:30, or if it is the hour, say --column hour={table.heading(column)}"
        cells.refuse(
            text.str.contains(PLAIN_NUMBER),
            f"{column} is {{{column}}}, which could be several times of day; {_literal(cure)}",
        )

    def clock(number: str) -> str:
        if not re.match(PLAIN_NUMBER, number):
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
        start, end = _minutes(found["3"], found["4"]), _minutes(found["6"], found["7"])
        widths = ((end - start) % (24 * 60)).unique()
        ends = end.unique()
        is_offset = (found["5"] == "-").all() and len(ends) <= 2 and (ends <= 12 * 60).all() and (ends % 30 == 0).all()
        is_iso = found["1"].str.ends_with("T").fill_null(False).any()
        is_regular = len(widths) == 1 and 0 < widths[0] <= 60 and not is_iso
        seasons = (datetime(2026, month, 1, tzinfo=table.reading.file_zone).utcoffset() for month in (1, 7))
        is_own_offset = ends.is_in([-(offset or timedelta()) // timedelta(minutes=1) for offset in seasons]).all()
        table.decided["bins"] = not is_offset or (is_regular and not is_own_offset)
    return bool(table.decided["bins"])


def _minutes(hour: pl.Series, minute: pl.Series) -> pl.Series:
    return hour.cast(pl.Int64) * 60 + minute.cast(pl.Int64).fill_null(0)


def _literal(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
