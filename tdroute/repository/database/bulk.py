"""Many rows at once: frames in by COPY, and arrays out as one binary value."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from psycopg import sql

from tdroute.model.arrays import NO_LOAD, NO_OBSERVATIONS, Ints, Load, Observations, offsets, ranges
from tdroute.model.forks import require_unforked
from tdroute.repository.database.planner import forget_plans, hash_joins
from tdroute.repository.database.server import Connection

_ROWS_PER_WRITE = 20_000


def copy_in(connection: Connection, table: str, frame: pl.DataFrame) -> None:
    """Append `frame` to the columns of the same names."""
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(
        sql.Identifier(*table.split(".")), sql.SQL(", ").join(map(sql.Identifier, frame.columns))
    )
    arrays = [_array_text(name, kind) for name, kind in frame.schema.items() if isinstance(kind, pl.List)]
    forget_plans(connection)
    with connection.cursor().copy(statement) as copy:
        for rows in frame.iter_slices(_ROWS_PER_WRITE):
            copy.write(rows.with_columns(arrays).write_csv(include_header=False, quote_style="non_numeric"))


def copy_out(connection: Connection, query: sql.Composable, schema: dict[str, Any]) -> pl.DataFrame:
    require_unforked()
    text = bytearray()
    statement = sql.SQL("COPY ({}) TO STDOUT (FORMAT csv, HEADER)").format(query)
    with hash_joins(connection), connection.cursor().copy(statement) as copy:
        for row in copy:
            text += row
    readable = {name: pl.String if kind in (pl.Boolean, pl.List) else kind for name, kind in schema.items()}
    frame = pl.read_csv(bytes(text), has_header=False, skip_rows=1, schema=readable, raise_if_empty=False)
    return frame.with_columns(_parsed(name, kind) for name, kind in schema.items() if readable[name] != kind)


def _parsed(name: str, kind: Any) -> pl.Expr:
    """A boolean, or an array of numbers, from PostgreSQL's text."""
    if kind == pl.Boolean:
        return pl.col(name) == "t"
    return pl.col(name).str.strip_chars("{}").str.split(",").cast(kind)


def array_literal(values: pl.Series) -> str:
    require_unforked()
    column = values.implode()
    return str(column.to_frame().select(_array_text(column.name, pl.List(values.dtype))).item())


def _array_text(name: str, kind: pl.List) -> pl.Expr:
    items = pl.col(name).cast(pl.List(pl.String))
    if kind.inner == pl.String:
        escaped = pl.element().str.replace_all(r'([\\"])', r"\$1")
        items = items.list.eval(('"' + escaped + '"').fill_null("NULL"))
    return ("{" + items.list.join(",") + "}").alias(name)


def instant(seconds: pl.Expr) -> pl.Expr:
    return (seconds * 1_000_000).round().cast(pl.Int64).cast(pl.Datetime("us", "UTC"))


def fields(packed: bytes | None, kinds: str) -> list[NDArray[Any]]:
    """Read a `string_agg` of `int4send`, `int8send` and `float8send` values into 64-bit columns."""
    rows = np.frombuffer(packed or b"", [(f"f{index}", ">" + kind) for index, kind in enumerate(kinds.split())])
    return [rows[f"f{index}"].astype(kind[0] + "8") for index, kind in enumerate(kinds.split())]


def array_elements(packed: bytes | None, counts: Ints, kind: str) -> NDArray[Any]:
    """Read a `string_agg` of `array_send` values, none of them empty."""
    element = np.dtype(">" + kind)
    words = np.frombuffer(packed or b"", ">i4")
    stride = 1 + element.itemsize // 4  # each element follows its length, and five words head each array
    starts = stride * np.arange(counts.sum()) + 5 * np.repeat(np.arange(1, len(counts) + 1), counts) + 1
    values = words[starts] if stride == 2 else np.stack((words[starts], words[starts + 1]), 1, dtype=">i4")
    return values.view(element).ravel().astype(kind)


def observations(packed: bytes | None) -> Observations:
    """Rows of a position, an instant, a travel time and whether that was stated."""
    if not packed:
        return NO_OBSERVATIONS
    position, observed_at, travel_time, is_stated = fields(packed, "i4 f8 f8 i1")
    return Observations(position, observed_at, travel_time, is_stated > 0)


def booked_load(packed: bytes | None) -> Load:
    """As `tdroute._booked_load` packs it."""
    if not packed:
        return NO_LOAD
    end = 4 + 20 * int.from_bytes(packed[:4])
    ids, dates, counts = fields(packed[4:end], "i8 f8 i4")
    numbers = array_elements(packed[end:], 3 * counts, "i4").astype(np.int64)
    links = ranges(3 * offsets(counts)[:-1], counts)
    sizes = counts.repeat(counts)
    return Load(
        numbers[links], numbers[links + sizes], numbers[links + 2 * sizes], dates.repeat(counts), ids.repeat(counts)
    )
