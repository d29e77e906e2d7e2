"""Text cells to ids, numbers, flags and instants, with errors that name the file and line."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import polars as pl

from tdroute.formats.tables import units
from tdroute.formats.tables.table import LINE, OVERFULL, Table
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted

FORMULA_GUARD = r"^'('*[=+\-@])"  # exports put an apostrophe before what a spreadsheet would run
_NO_VALUE = ["na", "n/a", "#n/a", "nan", "null", "none", "-", "\\n"]
_SPREADSHEET_ERRORS = ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"]
_DURATION = r"^(?:(\d+) days?,? )?(\d+):(\d\d?):(\d\d?(?:\.\d+)?)$"  # as spreadsheets and timedeltas show it
_IN_WORDS = {
    r"^(\d\d?):([0-5]\d(?:\.\d+)?)$": "0:${1}:${2}",
    r"^(\d+) ?(?:h|hrs?|hours?) (\d\d?) ?min(?:ute)?s?$": "${1}:${2}:00",
    r"^(\d\d?) ?min(?:ute)?s? (\d\d?) ?s(?:ecs?|econds?)?$": "0:${1}:${2}",
}
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), False),
}
_WITH_UNIT = r"^(.*\d)\s*([A-Za-z/]+)\.?$"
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
        cells.refuse_long_rows()
        count += len(cells.rows)
        limits.enforce(count, most, f"{table.name}: rows", "split the network")
        parts.append(convert(cells).with_columns(cells.rows[LINE]))
    return pl.concat(parts)


def batches(table: Table) -> Iterator["Cells"]:
    return (Cells(table, rows) for rows in table.batches())


def no_numbers(count: int) -> pl.Series:
    return pl.Series(dtype=pl.Float64).extend_constant(None, count)


class Cells:
    """One batch of a table. A column that the table lacks reads as all null."""

    def __init__(self, table: Table, rows: pl.DataFrame) -> None:
        self.table, self.rows = table, rows

    def refuse(self, bad: pl.Expr | pl.Series, problem: str) -> None:
        refuse(self.table, self.rows.filter(bad), problem)

    def refuse_long_rows(self) -> None:
        self.refuse(pl.col(OVERFULL), "more cells than the header has; quote any cell that holds the separator")

    def with_column(self, column: pl.Expr | pl.Series) -> "Cells":
        return Cells(self.table, self.rows.with_columns(column))

    def only_where(self, is_kept: pl.Series, column: str) -> "Cells":
        """With that column's other cells emptied."""
        return self.with_column(pl.when(is_kept).then(pl.col(column)).alias(column))

    def _raw(self, column: str) -> pl.Series:
        if column in self.table:
            return self.rows[column]
        return pl.Series(column, dtype=pl.String).extend_constant(None, len(self.rows))

    def text(self, column: str) -> pl.Series:
        if column not in self.table:
            return self._raw(column)
        return self._raw(column).str.replace(FORMULA_GUARD, "$1").str.replace(r'^="([^"]+)"$', "$1")

    def words(self, column: str) -> pl.Series:
        """Like `text`, but null for the ways of writing that there is no value."""
        return self.text(column).set(self.is_blank(column), None)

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

    def numbers_or_null(self, column: str, lenient: bool = False) -> pl.Series:
        """Unless `lenient`, it refuses a number whose mark could be for decimals or for thousands."""
        mark: str | None = self.table.reading.options.decimal
        text = self._raw(column)
        values = text.cast(pl.Float64, strict=False)
        needs_a_look = mark == "," or values.null_count() > text.null_count() or self.table.delimiter in (";", "\t")
        if needs_a_look:
            text = text.str.replace("\u2212", "-")
            with_point, with_comma = (_read_with(text, option) for option in ".,")
            if mark is None and (unclear := text.str.contains(_EITHER_MARK)).any():
                mark = self._decimal_mark(column, unclear & (not lenient))
            first, second = (with_comma, with_point) if mark == "," else (with_point, with_comma)
            values = first.fill_null(second)
            if column in ("travel_time", "cost", "duration", "seconds"):
                values = values.fill_null(_clock_seconds(text))
        return values.set(~values.is_finite().fill_null(True), None)

    def unit(self, column: str, sizes: Mapping[str, float]) -> str | None:
        """The one that the header, a row of units or a look at the numbers has given to a column."""
        unit: str | None = self.table.decided.get(f"unit of {column}")
        return unit if unit in sizes else None

    def cell_units(self, column: str, sizes: Mapping[str, float]) -> pl.Series:
        """The size of the unit that each cell names, as in 6500 m."""
        words = {word: sizes[unit] for word, unit in units.WORDS.items() if unit in sizes}
        found = self._raw(column).str.extract(_WITH_UNIT, 2).str.to_lowercase()
        return found.replace_strict(words, default=None, return_dtype=pl.Float64)

    def measures(self, column: str, sizes: Mapping[str, float], unit: str, strict: bool = True) -> pl.Series:
        """In metres, seconds or metres a second. `unit` holds for the cells that name none."""
        if column not in self.table:
            return self._raw(column).cast(pl.Float64)
        cells = self
        size = pl.Series([sizes[unit]])
        text = self.rows[column]
        if text.cast(pl.Float64, strict=False).null_count() > text.null_count():
            if unit == "h":
                text = text.str.replace(r"^\d+:\d\d$", "${0}:00")
            for pattern, as_clock in _IN_WORDS.items():
                text = text.str.replace(pattern, as_clock)
            own = self.with_column(text).cell_units(column, sizes)
            cells = self.with_column(text.zip_with(own.is_null(), text.str.extract(_WITH_UNIT, 1)))
            is_clock = text.str.contains(_DURATION)
            size = own.fill_null(is_clock.replace_strict({True: 1.0}, default=sizes[unit], return_dtype=pl.Float64))
            if own.null_count() == text.null_count():
                unit = "the unit that each cell names"
        self.table.usage.units[column] = unit
        return (cells.numbers(column) if strict else cells.numbers_or_null(column)) * size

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
        return str(table.decided["decimal"] or usual)

    def mapped(self, column: str, parse: Callable[[str], Any], dtype: Any) -> pl.Series:
        """Parse each distinct text once."""
        text = self._raw(column)
        distinct = text.drop_nulls().unique()
        parsed = pl.DataFrame([distinct.alias("text"), pl.Series(column, [parse(t) for t in distinct], dtype)])
        return text.alias("text").to_frame().join(parsed, "text", "left", maintain_order="left")[column]


def _clock_seconds(text: pl.Series) -> pl.Series:
    days, hours, minutes, seconds = text.str.extract_groups(_DURATION).struct.unnest().cast(pl.Float64, strict=False)
    return ((days.fill_null(0) * 24 + hours) * 60 + minutes) * 60 + seconds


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
