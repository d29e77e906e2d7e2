"""Tables of measurements. Unusable rows are counted by cause instead of stopping the load."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, Protocol

import polars as pl

from tdroute.formats.tables import durations, lengths, plausibility, units
from tdroute.formats.tables.cells import Cells, batches, describe
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.files.frames import text_column
from tdroute.formats.tables.reading import Reading, Source, is_frame, is_path
from tdroute.formats.tables.table import OVERFULL, Table
from tdroute.formats.tables.times import date_and_time_parts, timestamp_column
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted

OBSERVED_AT = (
    "measurement_tstamp timestamp/datetime/date_time/measured_at observed time observed_at_utc timestamp_utc "
    "datetime_utc time_utc utc_timestamp time_gmt gmt_time interval_begin interval_start last_updated data_as_of "
    "timestamp_ms"
)
_PAIR = {"from_osm_node": "osm_start_node_id osm_from_node", "to_osm_node": "osm_end_node_id osm_to_node"}
COLUMNS = Columns(
    {
        "link_id": durations.LINK_ID,
        "observed_at": OBSERVED_AT,
        **date_and_time_parts.PARTS,
        **durations.SYNONYMS,
        **_PAIR,
        "length": "",
    },
    ("link_id|from_osm_node", "link_id|to_osm_node", "observed_at|date", durations.ANY),
)
_EXAMPLES = 3
Check = tuple[str, pl.Series, str]  # a cause, the rows that have it, and what to show of them

KNOWN = {
    "link_id": pl.String,
    "length_m": pl.Float64,
    "travel_time": pl.Float64,
    "part_of": pl.String,
    "share": pl.Float64,
    "is_segment": pl.Boolean,
}


class Names(Protocol):
    """Looks up what exists, as frames of `KNOWN`."""

    def of_ids(self, ids: list[str], segments_first: bool) -> pl.DataFrame: ...

    def of_pairs(self) -> pl.DataFrame: ...


def pair_id(from_node: pl.Expr, to_node: pl.Expr) -> pl.Expr:
    """A pair of OSM nodes as a segment's id."""
    return from_node.str.strip_suffix(".0") + ">" + to_node.str.strip_suffix(".0")


class Unusable:
    """The tally of rows left out. When `strict`, the first one refuses the whole table."""

    def __init__(self, strict: bool) -> None:
        self.counts: dict[str, int] = {}
        self.examples: dict[str, list[str]] = {}
        self._strict = strict

    def add(self, cause: str, count: int, examples: Iterable[str]) -> None:
        if not count:
            return
        first = list(islice(examples, _EXAMPLES))
        if self._strict:
            raise InvalidInput(f"{first[0]} ({cause}); nothing was loaded, as the load is strict")
        self.counts[cause] = self.counts.get(cause, 0) + count
        self.examples[cause] = (self.examples.get(cause, []) + first)[:_EXAMPLES]

    def sift(self, cells: Cells, checks: Iterable[Check]) -> pl.Series:
        """Which rows pass all the checks."""
        usable = pl.repeat(True, len(cells.rows), eager=True)
        for cause, affected, shown in checks:
            bad = usable & affected.fill_null(False)
            if count := int(bad.sum()):
                rows = cells.rows.filter(bad).head(_EXAMPLES).iter_rows(named=True)
                self.add(cause, count, (describe(cells.table, row, shown) for row in rows))
                usable &= ~bad
        return usable


def row_check(cells: Cells) -> Check:
    return "too many cells", cells.rows[OVERFULL], "the row is longer than the header"


def _value_checks(values: pl.Series, shown: str) -> list[Check]:
    return [("not a number", values.is_null(), shown), ("zero", values == 0, shown), ("negative", values < 0, shown)]


def read_measurements(source: Source, names: Names, unusable: Unusable, reading: Reading) -> Iterator[pl.DataFrame]:
    """Batches of `link_id`, `observed_at` in seconds since 1970, `travel_time`, and whether the id `is_segment`."""
    table = _open(source if is_path(source) or is_frame(source) else _frame_of(source), reading)
    heading = table.heading("link_id") if "link_id" in table else ""
    segments_first = bool(re.search("(?i)seg|tmc", heading))
    known = pl.DataFrame(schema=KNOWN)
    sample = plausibility.AgainstFreeFlow()
    has_pairs = _PAIR.keys() <= table.columns.keys()
    names_links = re.match("(?i)link", heading) or "link_id" in reading.options.columns
    by_pairs = has_pairs and not names_links and (len(names.of_pairs()) > 0 or not heading)
    if by_pairs:
        known = names.of_pairs()
    for cells in batches(table):
        if by_pairs:
            cells = cells.with_column(pair_id(*map(pl.col, _PAIR)).alias("link_id"))
            ids = cells.rows["link_id"]
        else:
            ids = cells.text("link_id")
            new = ids.filter(~ids.is_in(known["link_id"].implode())).unique()
            if len(new):
                known = pl.concat((known, names.of_ids([link for link in new if "\0" not in link], segments_first)))
        found = ids.to_frame().join(known.with_columns(is_known=True), "link_id", "left", maintain_order="left")
        cells = date_and_time_parts.joined(cells, "observed_at")
        observed_at = timestamp_column.read(cells, "observed_at")
        durations.settle(cells, found["length_m"], speed_unit=partial(_speed_unit, cells, found["length_m"]))
        column, values, seconds = _best_values(cells, found["length_m"])
        sample.add(seconds, found["travel_time"])
        # A part of a link stands for the whole.
        ids, seconds = found["part_of"].fill_null(ids), seconds / found["share"].fill_null(1)
        shown = f"{column} is {{{column}}}"
        usable = unusable.sift(
            cells,
            [
                row_check(cells),
                ("unknown link", found["is_known"].is_null(), "link_id is {link_id}"),
                ("unreadable time", observed_at.is_null(), "observed_at is {observed_at}"),
                *_value_checks(values, shown),
                ("no length for a speed", seconds.fill_null(0) <= 0, "link {link_id} has no length_m"),
                ("impossible speed", _is_impossible(column, values), shown),
                ("too large", seconds > limits.LINK_SECONDS, shown),
            ],
        )
        rows = pl.DataFrame({"link_id": ids, "observed_at": observed_at, "travel_time": seconds})
        yield rows.with_columns(found["is_segment"].fill_null(False)).filter(usable)
    sample.check(table.name, next(iter(durations.present(table)), ""), reading)
    table.pass_over("length")


def _is_impossible(column: str, values: pl.Series) -> pl.Series:
    """Sensors write 255 or 999 when they have no reading."""
    return (3.6 * values > plausibility.FASTEST_KMH) & durations.is_speed(column)


def _speed_unit(cells: Cells, length_m: pl.Series) -> tuple[str, str] | None:
    if any(name.strip().lower() == "tmc_code" for name in cells.table.header):
        return "mph", "NPMRDS gives it"
    return lengths.speed_unit(units.proven_length(cells.numbers_or_null("length"), length_m))


def _best_values(cells: Cells, length_m: pl.Series) -> tuple[str, pl.Series, pl.Series]:
    """The first duration column's name, and each row's value and seconds from the first one it fills."""
    first, *others = durations.present(cells.table) or ["travel_time"]

    def read(column: str) -> tuple[pl.Series, pl.Series]:
        values = durations.values(cells, column, strict=False)
        return values, length_m / values if durations.is_speed(column) else values

    values, seconds = read(first)
    blank = cells.is_blank(first)
    for column in others:
        other_values, other_seconds = read(column)
        values = other_values.zip_with(blank, values)
        seconds = other_seconds.zip_with(blank, seconds)
        blank &= cells.is_blank(column)
    return first, values, seconds


def _open(source: Source, reading: Reading) -> Table:
    table = Table(source, COLUMNS, reading)
    date_and_time_parts.find_times(table, "observed_at")
    timestamp_column.start_of_run(table, "observed_at")
    reading.require_options_used("a table of measurements", ("time_unit",))
    return table


def _frame_of(rows: Any) -> pl.DataFrame:
    columns: tuple[list[object], ...] = ([], [], [])
    if not isinstance(rows, Iterable):
        raise InvalidInput(f"expected measurements as rows, a frame or a file's path, not {type(rows).__name__}")
    for number, row in enumerate(rows, 1):
        if not isinstance(row, tuple | list) or len(row) != len(columns):
            raise InvalidInput(f"row {number} is {quoted(row)}; give a list of (link, instant, seconds)")
        for column, value in zip(columns, row, strict=True):
            column.append(value)
    return pl.DataFrame(map(text_column, ("link_id", "observed_at", "travel_time"), columns))
