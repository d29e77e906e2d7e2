"""The live states of the measured columns, in versions.

A change adds states and overwrites none, so a search never sees half an update and never waits for one.
"""

import math

import numpy as np

from tdroute.model.arrays import Floats, Floats32, Ints
from tdroute.solver.costs import layers
from tdroute.solver.costs.layers import NOT_LIVE, STATE_FIELDS, Live

_SPARE_STATES = 4096


class LiveStates:
    def __init__(
        self, column_count: int, weights: Floats32 = NOT_LIVE.weights, start: float = 0.0, frozen_at: float = math.nan
    ) -> None:
        self._column_count = column_count
        self.view = NOT_LIVE._replace(end=1, weights=weights, start=start, frozen_at=frozen_at)
        self.version = 0
        self._changed = np.empty(0, np.int64)  # the column of each state that was ever put

    def put(self, columns: Ints, states: Floats) -> None:
        """`columns` has none twice. Views from before stay as they were."""
        view = self.view
        if view.end + len(columns) > len(view.states):
            view = self._compacted(len(columns))
        end = view.end + len(columns)
        states[:, layers.PREVIOUS] = view.latest[columns]
        view.states[view.end : end] = states
        view.latest[columns] = np.arange(view.end, end)
        if self.version + len(columns) > len(self._changed):
            self._changed = np.resize(self._changed, 2 * (self.version + len(columns)))
        self._changed[self.version : self.version + len(columns)] = columns
        self.view, self.version = view._replace(end=end), self.version + len(columns)

    def changed_since(self, version: int) -> Ints:
        return self._changed[version : self.version]

    def _compacted(self, more: int) -> Live:
        """New arrays, with the newest states alone and room for more."""
        view = self.view
        columns = np.flatnonzero(view.latest)
        latest, end = np.zeros(self._column_count, np.int32), len(columns) + 1
        states = np.empty((4 * (end + more) + _SPARE_STATES, STATE_FIELDS))
        latest[columns], states[1:end] = np.arange(1, end), view.states[view.latest[columns]]
        return Live(latest, states, end, view.weights, view.start, view.frozen_at)
