"""Keeping a feed's rows in a temporary file until all are read.

So no transaction is open while a file is read, and the history's partitions can be made before the first row is stored.
"""

import pickle
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import IO

import polars as pl

from tdroute.repository.database.bulk import instant

_MEMORY_BYTES = 32 << 20


@dataclass
class Spool:
    _file: IO[bytes]
    batch_count: int = 0
    row_count: int = 0
    rows_by_month: Counter[date] = field(default_factory=Counter)  # of those with an `observed_at`

    def add(self, rows: pl.DataFrame) -> None:
        pickle.dump(rows, self._file)
        self.batch_count += 1
        self.row_count += len(rows)
        if "observed_at" in rows.columns:
            month = instant(pl.col("observed_at")).dt.date().dt.month_start()
            self.rows_by_month.update(dict(rows.group_by(month).len().rows()))

    def batches(self) -> Iterator[pl.DataFrame]:
        self._file.seek(0)
        for _ in range(self.batch_count):
            yield pickle.load(self._file)


@contextmanager
def open_spool() -> Iterator[Spool]:
    with tempfile.SpooledTemporaryFile(_MEMORY_BYTES) as file:
        yield Spool(file)
