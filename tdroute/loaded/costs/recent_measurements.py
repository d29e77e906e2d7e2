"""The recent measurements of a loaded graph, fetched once and then topped up."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from tdroute.forecast import live
from tdroute.forecast.average import RollingAverage, memory
from tdroute.loaded.costs.base_costs import Reader
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import NO_OBSERVATIONS, Bools, Ints, Observations, ranges
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.traffic import history
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.runtime.compiled import allocating

Follower = Literal["forecast", "average"]
TICK = 1e-6  # the resolution of a timestamp
_READ_AHEAD_SECONDS = 60
_ROWS_PER_LOAD = 4_000_000
_MOST_WAITING, _MOST_LOOSE = 200_000, 8192


class Recent:
    """Holds every row from `_start` up to `_end`. Their `link` is a column.

    Most are in `_rows`, in order of time. New ones lie `_loose` beside them until sorting them in is worth it.
    """

    def __init__(self, reader: Reader, scope: Scope, roads: Roads, alpha: float, hidden: Bools | None) -> None:
        self._reader, self._scope, self._roads, self._alpha, self._hidden = reader, scope, roads, alpha, hidden
        self._rows = self._loose = self._waiting = NO_OBSERVATIONS
        self._index: tuple[Ints, Ints] | None = None
        self._start = self._end = -math.inf
        self._latest = -math.inf  # no row held is later
        self._before: RollingAverage | None = None  # of the rows before `_start`
        self._changed_from = math.inf
        self._changed: dict[Follower, list[Ints]] = {}  # the columns since each last asked; a missing one gets any
        self._average: tuple[float, RollingAverage] | None = None

    def notice(self, earliest: float, arrived: Observations) -> None:
        """These rows have been added, and unknown ones added or removed from `earliest` on."""
        self._changed_from = min(self._changed_from, earliest)
        if len(arrived):
            self._waiting += self._on_columns(arrived)
        if len(self._waiting) > _MOST_WAITING:
            self._changed_from = min(self._changed_from, self._waiting.observed_at.min())
            self._waiting = NO_OBSERVATIONS

    def has_any(self, as_of: float) -> bool:
        """Load the rows that a forecast as of that instant uses, and say whether there are some."""
        start = live.lookback_start(as_of)
        self._cover(start, as_of)
        if self._latest <= as_of:
            return self._latest >= start
        return self._count_before(start) < self._count_until(as_of) or bool(len(self._loose.within(start, as_of)))

    def changes(self, follower: Follower, was_as_of: float, as_of: float) -> Ints | None:
        """The columns whose rows differ from when this was last called, as of another instant. None if any may."""
        changed, self._changed[follower] = self._changed.get(follower), []
        if changed is None:
            return None
        low, high = sorted((was_as_of, as_of))
        if low < self._latest:
            changed.append(self._rows.link[self._count_until(low) : self._count_until(high)])
            changed.append(self._loose.within(low + TICK, high).link)
        if not changed or not any(map(len, changed)):
            return NO_OBSERVATIONS.link
        columns = np.concatenate(changed)
        return np.flatnonzero(np.bincount(columns)) if len(columns) > _MOST_LOOSE else np.unique(columns)

    def by_column(self, columns: Ints, as_of: float, start: float | None = None) -> tuple[Observations, Ints]:
        """The loaded rows of some columns, one column after another, and where each one's begin.

        They are from `start` on, or from that of the lookback.
        """
        start = live.lookback_start(as_of) if start is None else start
        if len(columns) > _MOST_LOOSE:
            self._sort_in()
        first, order = self._index = self._index or _group(self._rows.link, self._roads.column_count)
        chosen = order[ranges(first[columns], first[columns + 1] - first[columns])]
        rows = self._rows[chosen[(chosen >= self._count_before(start)) & (chosen < self._count_until(as_of))]]
        if len(self._loose):
            rows += self._loose[_are_among(self._loose.link, columns)].within(start, as_of)
            rows = rows[np.lexsort((rows.travel_time, rows.observed_at, rows.link))].without_repeats()
        return rows, np.append(rows.link.searchsorted(columns), len(rows))

    def between(self, start: float, end: float) -> Observations:
        self._take_in()
        if self._start <= start and end <= self._end:
            self._sort_in()
            return self._rows[self._count_before(start - TICK / 2) : self._count_before(end - TICK / 2)]
        with self._reader() as connection:
            return self._on_columns(history.between(connection, self._scope, start, end, end - start))

    def average(self, as_of: float) -> RollingAverage:
        """Each column's rolling average as of that instant, however old its last measurement is. Do not keep it."""
        self._cover(live.lookback_start(as_of), as_of)
        was_as_of, average = self._average or (as_of, None)
        columns, self._average = self.changes("average", was_as_of, as_of), None
        if average and self._before and columns is not None and was_as_of >= self._start:
            average.total[columns], average.weight[columns] = self._before.total[columns], self._before.weight[columns]
            average.add(self.by_column(columns, as_of, self._start)[0], self._alpha)
        else:
            self._sort_in()
            average = self._average_before().after(self._rows[: self._count_until(as_of)], self._alpha)
        self._average = as_of, average
        return average

    def _average_before(self) -> RollingAverage:
        if self._before is None:
            before = RollingAverage.empty(self._roads.column_count)
            if self._start > -math.inf:
                count, positions = memory(self._alpha), len(self._roads.column_at_position)
                step = _ROWS_PER_LOAD // count
                for low in range(0, positions, step):
                    with self._reader() as connection:
                        rows = history.latest(connection, self._scope, self._start, count, low, low + step)
                    before = before.after(self._on_columns(rows), self._alpha)
            self._before = before
        return self._before

    def _count_before(self, instant: float) -> int:
        return int(self._rows.observed_at.searchsorted(instant))

    def _count_until(self, instant: float) -> int:
        return self._count_before(instant + TICK / 2)

    def _on_columns(self, rows: Observations) -> Observations:
        rows = replace(rows, link=self._roads.columns_at(rows.link))
        if self._scope.subnetwork:
            rows = rows[rows.link != NONE]
        return rows if self._hidden is None else rows[~self._hidden[rows.link]]

    def _hold(self, rows: Observations) -> None:
        self._rows, self._index = rows, None
        self._latest = float(max(each.observed_at.max(initial=-math.inf) for each in (rows[-1:], self._loose)))

    def _add_loose(self, rows: Observations) -> None:
        self._loose += rows
        self._latest = float(rows.observed_at.max(initial=self._latest))
        self._mark(rows)

    def _mark(self, rows: Observations) -> None:
        for follower, changed in list(self._changed.items()):
            changed.append(rows.link.copy())  # a view would keep all the old rows for a follower that never asks again
            if len(changed) > _MOST_LOOSE or len(rows) > _MOST_WAITING:
                del self._changed[follower]

    def _sort_in(self) -> None:
        if len(self._loose):
            kept = self._count_before(self._loose.observed_at.min())
            late, self._loose = self._rows[kept:] + self._loose, NO_OBSERVATIONS
            late = late[np.lexsort((late.link, late.travel_time, late.observed_at))]
            self._hold(self._rows[:kept] + late.without_repeats())

    def _take_in(self) -> None:
        if len(arrived := self._waiting):
            if arrived.observed_at.min() < self._start:
                self._before = None
            arrived, self._waiting = arrived.within(self._start, self._end - TICK), NO_OBSERVATIONS
            self._add_loose(arrived)
        if self._changed_from < self._end or len(self._loose) > _MOST_LOOSE + len(self._rows) // 200:
            self._sort_in()
        if self._changed_from < self._end:
            self._end, kept = self._changed_from, self._count_before(self._changed_from)
            self._mark(self._rows[kept:])
            self._hold(self._rows[:kept])
        self._changed_from = math.inf

    def _cover(self, start: float, as_of: float) -> None:
        self._take_in()
        continues = self._start <= start <= self._end
        if not (continues and as_of < self._end):
            self._load(self._end if continues else start, as_of + _READ_AHEAD_SECONDS, continues)
        if len(self._rows) and self._rows.observed_at.item(len(self._rows) // 4) < start:
            self._sort_in()
            expired = self._count_before(start)
            self._before = self._before and self._before.after(self._rows[:expired], self._alpha)
            self._start = start
            self._hold(self._rows[expired:])

    def _load(self, start: float, end: float, continues: bool) -> None:
        with self._reader() as connection:
            previous, following = history.neighbours(connection, self._scope.network_id, start)
            rows = NO_OBSERVATIONS
            if following < end:
                rows = history.between(connection, self._scope, start, end)
                following = history.neighbours(connection, self._scope.network_id, end)[1]
        rows, self._end = self._on_columns(rows), following
        if not continues:
            self._start, self._loose, self._before, self._changed = previous + TICK, NO_OBSERVATIONS, None, {}
            self._hold(rows)
        elif len(rows) > _MOST_LOOSE:
            self._sort_in()
            self._hold(self._rows + rows)  # they are in order, and later than all the others
            self._mark(rows)
        elif len(rows):
            self._add_loose(rows)


@allocating
def _group(columns: Ints, count: int) -> tuple[Ints, Ints]:
    """Column `i` has the rows `order[first[i]:first[i + 1]]`."""
    first, order = np.zeros(count + 2, np.int64), np.empty(len(columns), np.int64)
    for column in columns:
        first[column + 2] += 1
    first = first.cumsum()
    for row, column in enumerate(columns):
        order[first[column + 1]] = row
        first[column + 1] += 1
    return first[:-1], order


@allocating
def _are_among(values: Ints, ordered: Ints) -> Bools:
    maybe = np.zeros(4096, np.bool_)  # saves most of the binary searches
    maybe[ordered & 4095] = True
    return np.array(
        [
            maybe[value & 4095] and ordered[min(np.searchsorted(ordered, value), len(ordered) - 1)] == value
            for value in values
        ]
    )
