"""The recent measurements of a loaded graph, fetched once and then topped up."""

import math
from dataclasses import replace

import numpy as np

from tdroute.forecast import live
from tdroute.forecast.average import RollingAverage, memory
from tdroute.loaded.base_costs import Reader
from tdroute.loaded.roads import Roads
from tdroute.model.arrays import Bools, Ints, Observations
from tdroute.repository import history
from tdroute.repository.subnetworks import Scope

_NO_ROWS = Observations(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, np.bool_))
TICK = 1e-6  # the resolution of a timestamp
_READ_AHEAD_SECONDS = 60
_ROWS_PER_LOAD = 4_000_000


class Recent:
    """Holds every row from `_start` up to `_end`. Their `link` is a column."""

    def __init__(self, reader: Reader, scope: Scope, roads: Roads, alpha: float, hidden: Bools | None) -> None:
        self._reader, self._scope, self._roads, self._alpha, self._hidden = reader, scope, roads, alpha, hidden
        self._rows = _NO_ROWS
        self._start = self._end = -math.inf
        self._before: RollingAverage | None = None  # of the rows before `_start`
        self._changed_from = math.inf
        self.edition = 0  # differs whenever the same lookback and count of rows might mean other rows

    def notice(self, earliest: float) -> None:
        """Rows have been added or removed, from `earliest` on."""
        self._changed_from = min(self._changed_from, earliest)

    def lookback(self, as_of: float) -> Observations:
        """The rows that a forecast as of that instant uses."""
        start = live.lookback_start(as_of)
        self._cover(start, as_of)
        return self._rows[self._count_before(start) : self._count_before(as_of + TICK / 2)]

    def by_column(self, columns: Ints, as_of: float) -> tuple[Observations, Ints]:
        """The lookback's rows of some columns, one column after another, and where each one's begin."""
        rows = self.lookback(as_of)
        rows = rows[np.isin(rows.link, columns)]
        rows = rows[np.argsort(rows.link, kind="stable")]
        return rows, np.append(rows.link.searchsorted(columns), len(rows))

    def between(self, start: float, end: float) -> Observations:
        if self._start <= start and end <= min(self._end, self._changed_from):
            return self._rows[self._count_before(start - TICK / 2) : self._count_before(end - TICK / 2)]
        with self._reader() as connection:
            return self._on_columns(history.between(connection, self._scope, start, end, end - start))

    def average(self, as_of: float) -> RollingAverage:
        """Each column's rolling average as of that instant, however old its last measurement is."""
        self._cover(live.lookback_start(as_of), as_of)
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
        return self._before.after(self._rows[: self._count_before(as_of + TICK / 2)], self._alpha)

    def _count_before(self, instant: float) -> int:
        return int(self._rows.observed_at.searchsorted(instant))

    def _on_columns(self, rows: Observations) -> Observations:
        rows = replace(rows, link=self._roads.column_at_position[rows.link])
        return rows if self._hidden is None else rows[~self._hidden[rows.link]]

    def _cover(self, start: float, as_of: float) -> None:
        if self._changed_from < self._end:
            self._end, self._rows = self._changed_from, self._rows[: self._count_before(self._changed_from)]
            self.edition += 1
        self._changed_from = math.inf
        if self._start <= start and as_of < self._end:
            return
        continues = self._start <= start <= self._end
        load_from, end = self._end if continues else start, as_of + _READ_AHEAD_SECONDS
        with self._reader() as connection:
            previous, following = history.neighbours(connection, self._scope.network_id, load_from)
            rows = _NO_ROWS
            if following < end:
                rows = history.between(connection, self._scope, load_from, end)
                following = history.neighbours(connection, self._scope.network_id, end)[1]
        rows = self._on_columns(rows)
        if continues:
            expired = self._count_before(start)
            if expired:
                self._before = self._before and self._before.after(self._rows[:expired], self._alpha)
                self._start = start
            self._rows = self._rows[expired:] + rows
        else:
            self._start, self._rows, self._before = previous + TICK, rows, None
        self._end = following
