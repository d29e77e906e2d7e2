"""Text cells to ids, numbers, flags and instants, with errors that name the file and line."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from zoneinfo import ZoneInfo

import polars as pl

from tdroute.formats import moments
from tdroute.formats.table import LINE, OVERFULL, Table
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted

FORMULA_GUARD = r"^'('*[=+\-@])"  # exports put an apostrophe before what a spreadsheet would run
_NO_VALUE = ["na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n"]
_SPREADSHEET_ERRORS = ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"]
_DURATION = r"^(?:(\d+) days?,? )?(\d+):(\d\d):(\d\d(?:\.\d+)?)$"  # as spreadsheets and timedeltas show it
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), False),
}
_MANY_ROWS = 1000
_WITH_OFFSET = r"^(19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)$"  # needs no parser per row
_EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_WRITTEN_WITH = {
    ".": r"^[+-]?(\d*|[1-9]\d{0,2}([, '\u2019\u00a0\u202f]\d{3})+)(\.\d*)?([eE][+-]?\d+)?$",
    ",": r"^[+-]?(\d*|[1-9]\d{0,2}([. '\u2019\u00a0\u202f]\d{3})+)(,\d*)?([eE][+-]?\d+)?$",
}


def refuse(table: Table, rows: pl.DataFrame, problem: str) -> None:
    """Raise for the first of `rows`, if any. `problem` names their columns in braces."""
    if rows.is_empty():
        return
    row = rows.sort(LINE).row(0, named=True)
    others = f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
    raise InvalidInput(describe(table, row, problem) + others)


def describe(table: Table, row: Mapping[str, Any], problem: str) -> str:
    shown = {name: quoted("" if value is None else value) for name, value in row.items()}
    return f"{table.where(row[LINE])}: {problem.format_map(shown)}"


def refuse_repeats(table: Table, rows: pl.DataFrame, key: list[str], problem: str) -> None:
    refuse(table, rows.filter(~pl.struct(key).is_first_distinct()), problem)


def read_all(table: Table, convert: Callable[["Cells"], pl.DataFrame], most: int) -> pl.DataFrame:
    """Convert a whole table, batch by batch. `convert` keeps the rows, and the line numbers are added."""
    parts, count = [], 0
    for cells in batches(table):
        cells.refuse(pl.col(OVERFULL), "more cells than the header has; quote any cell that holds the separator")
        count += len(cells.rows)
        limits.enforce(count, most, f"{table.name}: rows", "split the network")
        parts.append(convert(cells).with_columns(cells.rows[LINE]))
    return pl.concat(parts)


def batches(table: Table) -> Iterator["Cells"]:
    return (Cells(table, rows) for rows in table.batches())


class Cells:
    """One batch of a table. A column that the table lacks reads as all null."""

    def __init__(self, table: Table, rows: pl.DataFrame) -> None:
        self.table, self.rows = table, rows

    def refuse(self, bad: pl.Expr | pl.Series, problem: str) -> None:
        refuse(self.table, self.rows.filter(bad), problem)

    def with_date_in(self, column: str) -> "Cells":
        """The same batch, with a separate date put before the column's clock times."""
        if "date" not in self.table:
            return self
        clock = pl.col(column)
        joined = pl.when(clock.str.contains(r"^\d{1,2}(:\d\d|\.\d\d( |$))")).then(pl.col("date") + " " + clock)
        return Cells(self.table, self.rows.with_columns(joined.fill_null(clock).alias(column)))

    def _raw(self, column: str) -> pl.Series:
        if column in self.table:
            return self.rows[column]
        return pl.Series(column, dtype=pl.String).extend_constant(None, len(self.rows))

    def text(self, column: str) -> pl.Series:
        return self._raw(column).str.replace(FORMULA_GUARD, "$1").str.replace(r'^="([^"]+)"$', "$1")

    def ids(self, column: str) -> pl.Series:
        ids = self.text(column)
        self.refuse(ids.is_null(), f"{column} is empty; fill it in or remove the row")
        self.refuse(ids.is_in(_SPREADSHEET_ERRORS), f"{column} is {{{column}}}, a spreadsheet's error; correct it")
        self.refuse(
            (ids.str.len_bytes() > limits.ID_BYTES) | ids.str.contains("\0", literal=True),
            f"{column} {{{column}}} is not 1 to {limits.ID_BYTES} bytes of text; shorten it",
        )
        return ids

    def is_blank(self, column: str) -> pl.Series:
        raw = self._raw(column)
        return raw.is_null() | raw.str.to_lowercase().is_in(_NO_VALUE)

    def flags(self, column: str, default: bool) -> pl.Series:
        flags = self._raw(column).str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
        self.refuse(flags.is_null() & ~self.is_blank(column), f"{column} is {{{column}}}; write true or false")
        return flags.fill_null(default)

    def numbers(
        self, column: str, low: float = 0, high: float = limits.LINK_SECONDS, required: bool = False
    ) -> pl.Series:
        values = self.numbers_or_null(column)
        if values.has_nulls():
            bad = values.is_null() if required else values.is_null() & ~self.is_blank(column)
            self.refuse(bad, f"{column} is {{{column}}}, which is not a number")
        self.refuse(
            (values < low) | (values > high), f"{column} is {{{column}}}; it must be from {low:,.0f} to {high:,.0f}"
        )
        return values

    def numbers_or_null(self, column: str) -> pl.Series:
        mark: str | None = self.table.reading.options.decimal
        text = self._raw(column)
        values = text.cast(pl.Float64, strict=False)
        needs_a_look = mark == "," or values.null_count() > text.null_count() or self.table.delimiter in (";", "\t")
        if needs_a_look:
            text = text.str.replace("\u2212", "-")
            with_point, with_comma = (_read_with(text, option) for option in ".,")
            if mark is None and (unclear := text.str.contains(_EITHER_MARK)).any():
                mark = self._decimal_mark(column, unclear)
            first, second = (with_comma, with_point) if mark == "," else (with_point, with_comma)
            values = first.fill_null(second)
            if column == "travel_time" and not self.table.reading.options.time_unit:
                days, hours, minutes, seconds = (
                    text.str.extract_groups(_DURATION).struct.unnest().cast(pl.Float64, strict=False)
                )
                values = values.fill_null(((days.fill_null(0) * 24 + hours) * 60 + minutes) * 60 + seconds)
        return values.set(~values.is_finite().fill_null(True), None)

    def _decimal_mark(self, column: str, unclear: pl.Series) -> str:
        """Settle 1.234 and 1,234 by the table's other numbers, else by its separator."""
        table = self.table
        if "decimal" not in table.decided:
            table.decided["decimal"] = _decimal_evidence(table) if table.delimiter else None
        usual = "," if table.delimiter == ";" else "."
        if table.decided["decimal"] is None:
            self.refuse(
                unclear & ~self.rows[column].str.contains(usual, literal=True),
                f"{column} {{{column}}} could hold a decimal or a thousands mark; say --decimal . or --decimal ,",
            )
        return table.decided["decimal"] or usual

    def mapped(self, column: str, parse: Callable[[str], Any], dtype: Any) -> pl.Series:
        """Parse each distinct text once."""
        text = self._raw(column)
        distinct = text.drop_nulls().unique()
        parsed = pl.DataFrame([distinct.alias("text"), pl.Series(column, [parse(t) for t in distinct], dtype)])
        return text.alias("text").to_frame().join(parsed, "text", "left", maintain_order="left")[column]

    def instants_or_null(self, column: str) -> pl.Series:
        """Seconds since 1970."""
        reading = self.table.reading
        zone, heading = reading.file_zone, self.table.header[self.table.columns[column]]
        if not reading.options.timezone and re.search(r"(?i)utc(?! ?[+-])", heading):
            zone = ZoneInfo("UTC")
            reading.note(f"read {quoted(heading)} in UTC; --timezone changes that")
        day_first = self._day_first(column)

        def parse(text: str) -> float | None:
            moment = moments.parse_timestamp(text, zone, day_first)
            if moment is None or moment.tzinfo:
                return moment.timestamp() if moment else None
            first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
            if first != second:
                problem = "occur twice; they were read as the first" if first < second else "do not exist"
                reading.note(f"{self.table.name}: some times on {moment.date()} in {zone.key} {problem}")
            return first

        text = self._raw(column)
        if len(text) > _MANY_ROWS and text.str.contains(_WITH_OFFSET).all(ignore_nulls=False):
            exact = text.str.replace(" ", "T").str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="us", strict=False)
            if not exact.has_nulls():
                return exact.dt.epoch("us") / 1e6
        return self.mapped(column, parse, pl.Float64)

    def _day_first(self, column: str) -> bool:
        table = self.table
        if table.reading.options.date_order:
            return table.reading.options.date_order == "dmy"
        dates = self._raw(column).str.extract_groups(moments.NUMERIC_DATE).struct.unnest()
        if dates["1"].is_null().all():
            return False
        if (dates["4"].str.len_chars() == 2).any():
            table.reading.note(f"{table.name}: read the last two digits of a date as its year")
        if "dates" not in table.decided:
            table.decided["dates"] = _date_order_evidence(table)
        if table.decided["dates"] is None:
            self.refuse(
                dates["1"].str.strip_prefix("0") != dates["3"].str.strip_prefix("0"),
                f"{column} {{{column}}} could start with the day or the month; say --date-order dmy or mdy",
            )
        return table.decided["dates"] == "dmy"


def _read_with(text: pl.Series, mark: str) -> pl.Series:
    digits = text.str.replace_all(rf"[^\deE+\-{mark}]", "").str.replace(",", ".")
    return digits.cast(pl.Float64, strict=False).set(~text.str.contains(_WRITTEN_WITH[mark]).fill_null(False), None)


def _decimal_evidence(table: Table) -> str | None:
    measures = [name for name in table.columns if not re.search(r"_id$|_node$|_link$|^name$|^day$", name)]
    for rows in table.batches():
        for column in measures:
            point, comma = (rows[column].str.contains(_WRITTEN_WITH[mark]) for mark in ".,")
            if (comma & ~point).any():
                return ","
            if (point & ~comma).any():
                return "."
    return None


def _date_order_evidence(table: Table) -> str | None:
    for rows in table.batches():
        for column in table.columns.keys() & {"observed_at", "time", "start", "end", "date"}:
            dates = rows[column].str.extract_groups(moments.NUMERIC_DATE).struct.unnest()
            if (dates["3"].cast(pl.Int32, strict=False) > 12).any():
                return "mdy"
            if (dates["1"].cast(pl.Int32, strict=False) > 12).any() or (dates["2"] == ".").any():
                return "dmy"
    return None
