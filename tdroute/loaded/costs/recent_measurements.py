"""The recent measurements of a loaded graph, fetched once and then topped up."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdroute.forecast.average import RollingAverage, memory
from tdroute.loaded.costs.reading_log import ReadingLog
from tdroute.loaded.reader import Reader
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import NO_OBSERVATIONS, Bools, Ints, Observations
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.traffic import history
from tdroute.solver.graph.adjacency import NONE

TICK = 1e-6  # the resolution of a timestamp
_READ_AHEAD_SECONDS = 60
_KEPT_LONGER_SECONDS = 600  # for a forecast that is a step behind
_ROWS_PER_LOAD = 4_000_000
_MOST_WAITING = 200_000


class Mark(NamedTuple):
    """Up to where a follower has taken in the rows, and as of which instant."""

    log: ReadingLog
    row: int
    as_of: float


class Recent:
    """Holds every row from `_start` up to `_end`. Their `link` is a column."""

    def __init__(self, reader: Reader, scope: Scope, roads: Roads, alpha: float, hidden: Bools | None) -> None:
        self._reader, self._scope, self._roads, self._alpha, self._hidden = reader, scope, roads, alpha, hidden
        self._log = ReadingLog(roads.column_count)
        self._waiting = NO_OBSERVATIONS
        self._start = self._end = -math.inf
        self._before: RollingAverage | None = None  # of the rows before `_start`
        self._changed_from = math.inf

    def __len__(self) -> int:
        return len(self._log)

    def notice(self, earliest: float, arrived: Observations) -> None:
        """These rows have been added, and unknown ones added or removed from `earliest` on."""
        self._changed_from = min(self._changed_from, earliest)
        if len(arrived):
            arrived = self._on_columns(arrived)
            self._waiting = self._waiting + arrived if len(self._waiting) else arrived
        if len(self._waiting) > _MOST_WAITING:
            self._changed_from = min(self._changed_from, self._waiting.observed_at.min())
            self._waiting = NO_OBSERVATIONS

    def cover(self, start: float, as_of: float) -> Mark:
        """Load the rows of a period."""
        self._take_in(as_of)
        continues = self._start <= start <= self._end
        if not (continues and as_of < self._end):
            self._load(self._end if continues else start, as_of + _READ_AHEAD_SECONDS, continues)
        if len(self._log) and self._start < start - 2 * _KEPT_LONGER_SECONDS:
            self._expire(start - _KEPT_LONGER_SECONDS)
        return Mark(self._log, self._log.end, as_of)

    def changed(self, before: Mark, now: Mark) -> Ints | None:
        """The columns whose rows differ between two marks, of which the second is the newest. None if any may."""
        if before.log is not now.log or before.row < now.log.first:
            return None
        low, high = sorted((before.as_of, now.as_of))
        if before.row == now.row and low >= now.log.latest:
            return NO_OBSERVATIONS.link
        columns = now.log.columns_since(before.row)
        if low < now.log.latest:
            columns = np.concatenate((columns, now.log.columns_within(low + TICK / 2, high + TICK / 2)))
        return columns if len(columns) < 2 else np.unique(columns)

    def measured_columns(self, start: float, end: float) -> Ints:
        if not len(self._log):
            return NO_OBSERVATIONS.link
        return np.flatnonzero(np.bincount(self._log.columns_within(start - TICK / 2, end + TICK / 2)))

    def by_column(self, columns: Ints, start: float, as_of: float) -> tuple[Observations, Ints]:
        """The loaded rows of some columns, one column after another, and where each one's begin."""
        return self._log.by_column(columns, start - TICK / 2, as_of + TICK / 2)

    def between(self, start: float, end: float) -> Observations:
        self._take_in(end)
        if self._start <= start and end <= self._end:
            rows = self.by_column(self.measured_columns(start, end), start, end - TICK)[0]
            return rows[np.argsort(rows.observed_at, kind="stable")]
        with self._reader() as connection:
            return self._on_columns(history.between(connection, self._scope, start, end, end - start))

    def average_before(self) -> RollingAverage:
        """Each column's rolling average of all rows before those that are held. A change makes a new object."""
        if self._before is None:
            before = RollingAverage.empty(self._roads.column_count)
            if self._start > -math.inf:
                count, positions = memory(self._alpha), len(self._roads.column_at_position)
                step = _ROWS_PER_LOAD // count
                for low in range(0, positions, step):
                    with self._reader() as connection:
                        rows = history.latest(connection, self._scope, self._start, count, low, low + step)
                    before.add(self._on_columns(rows), self._alpha)
            self._before = before
        return self._before

    def averages(self, columns: Ints, as_of: float) -> RollingAverage:
        """Of some columns, in their order, as of that instant."""
        before, (rows, first) = self.average_before(), self.by_column(columns, self._start, as_of)
        average = RollingAverage(before.total[columns], before.weight[columns])
        average.add(replace(rows, link=np.repeat(np.arange(len(columns)), np.diff(first))), self._alpha)
        return average

    def _on_columns(self, rows: Observations) -> Observations:
        rows = replace(rows, link=self._roads.columns_at(rows.link))
        if self._scope.subnetwork:
            rows = rows[rows.link != NONE]
        return rows if self._hidden is None else rows[~self._hidden[rows.link]]

    def _take_in(self, as_of: float) -> None:
        if len(arrived := self._waiting):
            self._waiting, instants = NO_OBSERVATIONS, arrived.observed_at
            horizon = min(self._end, as_of + _KEPT_LONGER_SECONDS)
            if instants.min() < self._start:
                self._before = None
            if instants.max() >= horizon:  # a row from the far future would keep all later arrivals from expiring
                self._changed_from = min(self._changed_from, instants[instants >= horizon].min())
            if instants.min() < self._start or instants.max() >= horizon:
                arrived = arrived.within(self._start, horizon - TICK)
            self._log.add(arrived)
        if self._changed_from < self._end:
            self._end = self._changed_from
            self._log.delete_from(max(self._changed_from - TICK / 2, -1e18))
        self._changed_from = math.inf

    def _expire(self, start: float) -> None:
        if self._before:
            expired = self.by_column(self.measured_columns(self._start, start), self._start, start - TICK)[0]
            self._before = self._before.after(expired, self._alpha)
        self._start = start
        self._log.expire(start - TICK / 2)

    def _load(self, start: float, end: float, continues: bool) -> None:
        with self._reader() as connection:
            previous, following = history.neighbours(connection, self._scope.network_id, start)
            rows = NO_OBSERVATIONS
            if following < end:
                rows = history.between(connection, self._scope, start, end)
                following = history.neighbours(connection, self._scope.network_id, end)[1]
        if not continues:
            self._start, self._log, self._before = previous + TICK, ReadingLog(self._roads.column_count), None
        if len(rows):
            self._log.add(self._on_columns(rows))
        self._end = following
