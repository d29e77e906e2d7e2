"""The layers below live traffic, merged into a row per slice boundary."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress

import numpy as np

from tdroute.loaded.costs.windows import KEPT_CELLS, Extent
from tdroute.model.arrays import Floats32, Ints
from tdroute.model.errors import TdrouteError
from tdroute.repository.database.server import Connection

Reader = Callable[[], AbstractContextManager[Connection]]
Rows = Callable[[Ints], Floats32]  # consecutive boundaries to a new array, [boundary, column]
_LARGE_COLUMNS = 200_000
_AHEAD_SECONDS, _AHEAD_CELLS = 2 * 3600, 70_000_000
_SPARE_SECONDS = 2 * 3600  # room beside a window for the slices that live measurements look back on
_LOOK_EVERY_SECONDS, _LONGEST_REACH_SECONDS = 5, 6 * 3600


class Outdated(Exception):
    """The network or its costs changed between two loads that belong together."""


class RowCache:
    """Keeps recently used rows, so that a cycle loads only the boundaries that it has not seen."""

    def __init__(self, load: Rows, extent: Extent, lock: threading.RLock) -> None:
        self._load, self._extent, self._lock = load, extent, lock
        self._next_look = time.monotonic() + _LOOK_EVERY_SECONDS
        self._asked_for = -1  # the last boundary that was wanted
        self._rows: dict[int, Floats32] = {}
        is_large = extent.column_count > _LARGE_COLUMNS
        self._ahead = (
            min(_AHEAD_SECONDS // extent.slice_seconds, _AHEAD_CELLS // extent.column_count) if is_large else 0
        )
        self._capacity = min(KEPT_CELLS // extent.column_count, 100_000)

    def look_ahead(self, now: float) -> None:
        """In a process that goes on asking, load the hours after those in use, beside the questions."""
        # The first load also fills cached properties. Their locks and the network's would be taken in either order.
        if time.monotonic() < self._next_look or not self._rows:
            return
        self._next_look, step = time.monotonic() + _LOOK_EVERY_SECONDS, self._extent.slice_seconds
        with self._lock:
            first = int(now // step)
            last = min(max(self._asked_for, first), first + _LONGEST_REACH_SECONDS // step) + 2 * self._extent.grain
            missing = [boundary for boundary in range(first, last + 1) if boundary not in self._rows]
        if missing:
            run = np.arange(missing[0], last + 1 + -last % self._extent.grain)
            threading.Thread(target=self._load_early, args=(run,), name="tdroute-look-ahead", daemon=True).start()

    def _load_early(self, run: Ints) -> None:
        with suppress(Outdated, TdrouteError):  # the question that needs them will say what is wrong
            rows = dict(zip(run.tolist(), map(np.copy, self._load(run)), strict=True))
            with self._lock:
                self._capacity = max(
                    self._capacity, len(self._rows) + len(rows) if len(self._rows) < 4 * len(rows) else 0
                )
                self._rows |= rows

    def table(self, boundaries: Ints, columns: Ints | None = None) -> Floats32:
        """A new array, [boundary, column], of all columns or of some."""
        self._extent.enforce_size((len(boundaries) - 1) // self._extent.grain)
        wanted = boundaries.tolist()
        if columns is not None and all(boundary in self._rows for boundary in wanted):
            return np.array([self._rows[boundary][columns] for boundary in wanted])
        self._asked_for = wanted[-1]
        self._capacity = max(self._capacity, len(wanted) + self._ahead + _SPARE_SECONDS // self._extent.slice_seconds)
        missing = np.array([boundary for boundary in wanted if boundary not in self._rows], np.int64)
        for run in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if len(missing) else []:
            # A load costs much the same for one row as for hours of them, so read ahead.
            run = np.arange(run[0], run[-1] + 1 + -run[-1] % self._extent.grain + self._ahead)
            self._rows.update(zip(run.tolist(), map(np.copy, self._load(run)), strict=True))
        for boundary in [*range(wanted[-1] + 1, wanted[-1] + 1 + self._ahead), *wanted]:
            if boundary in self._rows:
                self._rows[boundary] = self._rows.pop(boundary)
        while len(self._rows) > self._capacity:
            del self._rows[next(iter(self._rows))]
        return np.stack([self._rows[boundary][slice(None) if columns is None else columns] for boundary in wanted])
