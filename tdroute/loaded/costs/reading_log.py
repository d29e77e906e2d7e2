"""Measurements in their order of arrival, in a ring, with each column's chained together.

Adding a row, and finding a column's rows, takes the same time however many are held.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Floats, Ints, Ints32, Observations
from tdroute.solver.runtime.compiled import allocating, brief

_FIRST_CAPACITY = 4096
_BLOCK_BITS = 8
_DELETED = -math.inf


class _Ring(NamedTuple):
    """Rows are numbered from 1 on. Row `n` is at `n` modulo the capacity, which is a power of two."""

    column: Ints32
    observed_at: Floats
    travel_time: Floats
    is_stated: Bools
    rows_back: Ints32  # to the same column's row before
    block_latest: Floats  # no row of a block was observed later
    newest: Ints  # by column, its last row

    @classmethod
    def new(cls, capacity: int, newest: Ints) -> "_Ring":
        kinds = np.int32, np.float64, np.float64, np.bool_, np.int32
        return cls(*(np.empty(capacity, kind) for kind in kinds), np.empty(capacity >> _BLOCK_BITS), newest)  # type: ignore[call-arg,arg-type]


class ReadingLog:
    """It holds the rows from `first` up to `end`. A row may be there twice."""

    def __init__(self, column_count: int) -> None:
        self._ring = _Ring.new(_FIRST_CAPACITY, np.zeros(column_count, np.int64))
        self.first = self.end = 1
        self.latest = -math.inf  # no row is later

    def __len__(self) -> int:
        return self.end - self.first

    def add(self, rows: Observations) -> None:
        capacity, needed = len(self._ring.column), len(self) + len(rows) + (2 << _BLOCK_BITS)
        if needed > capacity:
            larger = _Ring.new(1 << needed.bit_length(), self._ring.newest)
            _move(self._ring, larger, self.first, self.end)
            self._ring = larger
        latest = _append(
            self._ring, self.first, self.end, rows.link, rows.observed_at, rows.travel_time, rows.is_stated
        )
        self.end, self.latest = self.end + len(rows), max(self.latest, latest)

    def delete_from(self, instant: float) -> None:
        """Each column that loses rows gets a deleted one more, so that `columns_since` names it."""
        columns = np.unique(_columns_within(self._ring, self.first, self.end, instant, math.inf, True))
        self.add(Observations(columns, np.full(len(columns), _DELETED), np.zeros(len(columns)), columns < 0))

    def expire(self, instant: float) -> None:
        """Let go of the rows that came first, as far as all of them are earlier."""
        self.first = _first_from(self._ring, self.first, self.end, instant)

    def columns_since(self, row: int) -> Ints:
        return self._ring.column[np.arange(row, self.end) % len(self._ring.column)].astype(np.int64)

    def columns_within(self, start: float, end: float) -> Ints:
        """That of each row from one instant up to another."""
        return _columns_within(self._ring, self.first, self.end, max(start, -1e18), end, False)

    def by_column(self, columns: Ints, start: float, end: float) -> tuple[Observations, Ints]:
        """Their rows from one instant up to another, each once and in order of time, and where each column's begin."""
        link, observed_at, travel_time, is_stated, first = _gather(
            self._ring, self.first, columns, max(start, -1e18), end
        )
        return Observations(link, observed_at, travel_time, is_stated), first


@brief
def _append(
    ring: _Ring, first: int, end: int, columns: Ints, instants: Floats, seconds: Floats, is_stated: Bools
) -> float:
    latest = -math.inf
    for index, column in enumerate(columns):
        row = end + index
        at = row & (len(ring.column) - 1)
        ring.column[at], ring.observed_at[at], ring.travel_time[at] = column, instants[index], seconds[index]
        ring.is_stated[at], ring.rows_back[at] = is_stated[index], row - max(ring.newest[column], first - 1)
        ring.newest[column], latest = row, max(latest, instants[index])
        _note_in_block(ring, row, first)
    return latest


@brief
def _note_in_block(ring: _Ring, row: int, first: int) -> None:
    at = row & (len(ring.column) - 1)
    is_new = row == first or at >> _BLOCK_BITS << _BLOCK_BITS == at
    before = -math.inf if is_new else ring.block_latest[at >> _BLOCK_BITS]
    ring.block_latest[at >> _BLOCK_BITS] = max(before, ring.observed_at[at])


@allocating
def _move(ring: _Ring, larger: _Ring, first: int, end: int) -> None:
    for row in range(first, end):
        old, new = row & (len(ring.column) - 1), row & (len(larger.column) - 1)
        larger.column[new], larger.observed_at[new] = ring.column[old], ring.observed_at[old]
        larger.travel_time[new], larger.is_stated[new] = ring.travel_time[old], ring.is_stated[old]
        larger.rows_back[new] = ring.rows_back[old]
        larger.block_latest[new >> _BLOCK_BITS] = ring.block_latest[old >> _BLOCK_BITS]


@brief
def _first_from(ring: _Ring, first: int, end: int, instant: float) -> int:
    while first < end and ring.observed_at[first & (len(ring.column) - 1)] < instant:
        first += 1
    return first


@allocating
def _columns_within(ring: _Ring, first: int, end: int, start: float, stop: float, delete: bool) -> Ints:
    found, mask = [np.int64(0)][:0], len(ring.column) - 1
    for block in range(first >> _BLOCK_BITS, ((end - 1) >> _BLOCK_BITS) + 1):
        if ring.block_latest[block & (mask >> _BLOCK_BITS)] < start:
            continue
        for row in range(max(block << _BLOCK_BITS, first), min((block + 1) << _BLOCK_BITS, end)):
            if start <= ring.observed_at[row & mask] < stop:
                found.append(np.int64(ring.column[row & mask]))
                if delete:
                    ring.observed_at[row & mask] = _DELETED
    return np.array(found, np.int64)


@allocating
def _gather(
    ring: _Ring, oldest: int, columns: Ints, start: float, end: float
) -> tuple[Ints, Floats, Floats, Bools, Ints]:
    places, first, mask = [np.int64(0)][:0], np.zeros(len(columns) + 1, np.int64), len(ring.column) - 1
    for index, column in enumerate(columns):
        row = ring.newest[column]
        while row >= oldest:
            if start <= ring.observed_at[row & mask] < end:
                places.append(row & mask)
                _sort_last(ring, places, first[index])
            row -= ring.rows_back[row & mask]
        first[index + 1] = len(places)
    count = len(places)
    link, instants = np.empty(count, np.int64), np.empty(count)
    seconds, is_stated = np.empty(count), np.empty(count, np.bool_)
    for index, column in enumerate(columns):
        for row in range(first[index], first[index + 1]):
            at = places[first[index] + first[index + 1] - 1 - row]
            link[row], instants[row] = column, ring.observed_at[at]
            seconds[row], is_stated[row] = ring.travel_time[at], ring.is_stated[at]
    return link, instants, seconds, is_stated, first


@brief
def _sort_last(ring: _Ring, places: list[np.int64], start: int) -> None:
    """Move the last place to where it belongs among those from `start` on, latest first, or drop it if it repeats one.

    Rows mostly arrive in order, so it mostly stays.
    """
    at, slot = places[-1], len(places) - 1
    own = ring.observed_at[at], ring.travel_time[at]
    while slot > start and (ring.observed_at[places[slot - 1]], ring.travel_time[places[slot - 1]]) < own:
        slot -= 1
    if slot > start and (ring.observed_at[places[slot - 1]], ring.travel_time[places[slot - 1]]) == own:
        places.pop()
    elif slot < len(places) - 1:
        places.insert(slot, places.pop())
