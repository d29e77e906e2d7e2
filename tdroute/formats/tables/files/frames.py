"""Frames and Parquet files as text, so that they are checked exactly as CSV files are."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from tdroute.formats.tables.columns import Key
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted


@dataclass(frozen=True)
class Rows:
    """A table that is no text file."""

    name: str
    frame: pl.LazyFrame
    is_layer: bool = False  # of lines
    key: Key | None = None

    @classmethod
    def of_frame(cls, frame: Any) -> "Rows":
        return cls("the table", (frame if isinstance(frame, pl.DataFrame) else _from_pandas(frame)).lazy())

    @classmethod
    def of_parquet(cls, path: Path, name: str) -> "Rows":
        rows = cls(name, pl.scan_parquet(path.resolve(), glob=False))
        with rows._explained():
            cells = rows.frame.select(pl.len()).collect().item() * len(rows.header)
        limits.enforce(cells, limits.FILE_BYTES // 2, f"{name}: cells", "split the file")
        return rows

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InvalidInput(f"{self.name}: cannot read it ({str(error).splitlines()[0]}); save it again") from None

    @property
    def header(self) -> list[str]:
        return self.frame.collect_schema().names()

    def batches(self, places: Sequence[int], size: int) -> Iterator[list[pl.Series]]:
        """The text of some columns. There is at least one batch."""
        first = 0
        chosen = self.frame.select(pl.nth(place).alias(str(number)) for number, place in enumerate(places))
        while True:
            with self._explained():
                batch = chosen.slice(first, size).collect()
            yield [_as_text(column) for column in batch.iter_columns()]
            if len(batch) < size:
                return
            first += size


def _from_pandas(frame: Any) -> pl.DataFrame:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for name, column in frame.loc[:, ~frame.columns.duplicated()].items():
        values = column.astype(object).where(column.notna(), None).tolist()
        columns.append(text_column(str(name), values))
    return pl.DataFrame(columns)


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Binary:  # a geometry
        return column.bin.encode("hex")
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Duration):
        return text_column(column.name, column.to_list())
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if column.dtype.is_float() else text


def text_column(name: str, values: Sequence[object]) -> pl.Series:
    # A whole float is an id that a missing value elsewhere in its column turned into a float.
    texts = [
        None if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)
        for value in values
    ]
    try:
        return pl.Series(name, texts, pl.String)
    except UnicodeEncodeError:
        raise InvalidInput(f"the column {quoted(name)} holds text that is not Unicode; decode it first") from None
