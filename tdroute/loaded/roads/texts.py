"""Ids and names by row, as flat arrays. A million Python strings take seconds to make, and cannot be shared."""

from bisect import bisect_left
from functools import cached_property
from typing import Any, overload

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tdroute.model.arrays import Bools, Bytes, Ints, offsets
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.runtime.compiled import brief

_MOST_AS_OBJECTS = 50_000  # so few distinct texts are quicker as strings


class Texts:
    """It is indexed like an array of strings and None. Each distinct text is held once, in sorted order."""

    def __init__(self, texts: pl.Series) -> None:
        distinct = texts.drop_nulls().unique().sort()
        self._code = (texts.rank("dense").cast(pl.Int32) - 1).fill_null(NONE).to_numpy(writable=True)
        # PostgreSQL's text has no NUL, so that can end each.
        self._utf8 = np.frombuffer(bytearray((distinct + "\0").str.join().item(), "utf-8"), np.uint8)
        self._first = offsets(distinct.str.len_bytes().to_numpy() + 1)
        self._row = np.empty(len(distinct) + 1, np.int32)
        self._row[self._code] = np.arange(len(texts))
        self._is_few = len(distinct) <= _MOST_AS_OBJECTS

    def __len__(self) -> int:
        return len(self._code)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_objects", "_rows")}

    @overload
    def __getitem__(self, rows: Ints | Bools) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, rows: int | np.integer) -> Any: ...
    def __getitem__(self, rows: Any) -> Any:
        codes = self._code[rows]
        if self._is_few:
            return self._objects[codes]
        if not isinstance(codes, np.ndarray):
            return None if codes == NONE else self._text(codes).decode()
        found = np.array(_joined(self._utf8, self._first, codes).tobytes().decode().split("\0")[:-1], object)
        found[codes == NONE] = None
        return found

    def row_of(self, text: str) -> int | None:
        """One of the rows that have it."""
        if self._is_few:
            return self._rows.get(text)
        wanted, count = text.encode(errors="replace"), len(self._first) - 1
        code = bisect_left(range(count), wanted, key=self._text)
        return self._row.item(code) if code < count and self._text(code) == wanted else None

    def series(self, rows: Ints | None = None) -> pl.Series:
        if rows is not None:
            return pl.Series(self[rows].tolist(), dtype=pl.String)
        return self.distinct().gather(pl.Series(self._code).replace(NONE, None))

    def distinct(self) -> pl.Series:
        return pl.Series([self._utf8.tobytes().decode()]).str.split("\0").explode().head(len(self._first) - 1)

    def mapped(self, by_distinct: pl.Series, blank: Any) -> NDArray[Any]:
        """By row, a value for each of the `distinct` texts."""
        return np.asarray(np.append(by_distinct.to_numpy(), blank)[self._code])

    def _text(self, code: Any) -> bytes:
        return self._utf8[self._first.item(code) : self._first.item(code + 1) - 1].tobytes()

    @cached_property
    def _objects(self) -> NDArray[Any]:
        return np.array([*self._utf8.tobytes().decode().split("\0")[:-1], None], object)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return dict(zip(self._objects[:-1].tolist(), self._row[:-1].tolist(), strict=True))


@brief
def _joined(utf8: Bytes, first: Ints, codes: NDArray[np.int32]) -> Bytes:
    size = 0
    for code in codes:
        size += 1 if code == NONE else first[code + 1] - first[code]
    joined, size = np.zeros(size, np.uint8), 0
    for code in codes:
        for index in range(0 if code == NONE else first[code], 0 if code == NONE else first[code + 1] - 1):
            joined[size], size = utf8[index], size + 1
        size += 1
    return joined
