"""Free flow, the typical week and dated forecasts, merged into a row per slice boundary."""

from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from tdroute.forecast import layers
from tdroute.model.arrays import Curves, Floats, Floats32, Ints
from tdroute.model.definitions import Settings
from tdroute.repository import costs
from tdroute.repository.server import Connection
from tdroute.repository.subnetworks import Scope
from tdroute.service.roads import Roads
from tdroute.service.windows import KEPT_CELLS, Extent

Reader = Callable[[], AbstractContextManager[Connection]]
_POINTS_PER_LOAD = 12_000_000
_SPARE_SECONDS = 3 * 3600  # room beside a window for the slices that live measurements look back on


class BaseCosts:
    """Keeps recently used rows, so that a cycle loads only the boundaries that it has not seen."""

    def __init__(self, reader: Reader, scope: Scope, roads: Roads, settings: Settings, extent: Extent) -> None:
        self._reader, self._scope, self._roads, self._settings, self._extent = reader, scope, roads, settings, extent
        self._rows: dict[int, Floats32] = {}
        self._capacity = min(KEPT_CELLS // extent.arc_count, 100_000)

    def table(self, boundaries: Ints) -> Floats32:
        """A new array, [boundary, arc]."""
        wanted = boundaries.tolist()
        self._capacity = max(self._capacity, len(wanted) + _SPARE_SECONDS // self._settings.slice_seconds)
        missing = np.array([boundary for boundary in wanted if boundary not in self._rows], np.int64)
        for run in np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if len(missing) else []:
            self._rows.update(zip(run.tolist(), map(np.copy, self._load(run)), strict=True))
        for boundary in wanted:
            self._rows[boundary] = self._rows.pop(boundary)
        while len(self._rows) > self._capacity:
            del self._rows[next(iter(self._rows))]
        return np.stack([self._rows[boundary] for boundary in wanted])

    def _load(self, boundaries: Ints) -> Floats32:
        instants = boundaries * self._settings.slice_seconds
        table = np.tile(self._roads.topology.free_flow, (len(instants), 1))
        positions = len(self._roads.arc_at_position)
        with self._reader() as connection:
            for rows, times in layers.local_days(instants, self._settings.zone):
                first, last, step = int(times.min()), int(times.max()), _POINTS_PER_LOAD // (len(rows) + 2)
                for low in range(0, positions, step):
                    self._paint(
                        table, rows, times, costs.load_typical(connection, self._scope, first, last, low, low + step)
                    )
            dated = costs.load_dated(connection, self._scope, int(instants[0]), int(instants[-1]))
        self._paint(table, np.arange(len(instants)), instants.astype(np.float64), dated)
        return table

    def _paint(self, table: Floats32, rows: Ints, times: Floats, curves: Curves) -> None:
        layers.paint(table, rows, times, curves, self._roads.arc_at_position)
        longest = float(curves.travel_time.max(initial=0))
        self._extent.longest_cost = max(self._extent.longest_cost, longest)
