"""The live states of the measured and the booked columns, in versions.

A change adds states and overwrites none, so a search never sees half an update and never waits for one.
"""

import numpy as np

from tdroute.model.arrays import Floats, Ints, offsets, ranges
from tdroute.solver.costs import layers
from tdroute.solver.costs.layers import NOT_LIVE, STATE_FIELDS, Live

_SPARE_ROWS = 4096
_BOOKED = slice(layers.FIRST_BOOKED, layers.END_BOOKED + 1)


class LiveStates:
    def __init__(self, column_count: int, blank: Live = NOT_LIVE) -> None:
        self._column_count = column_count
        self.view = blank._replace(end=1)
        self.version = 0  # how many changes have been noted
        self._booked_end = 0
        self._changed = np.empty(0, np.int64)  # the column of each

    def put(self, columns: Ints, states: Floats, booked: Floats = NOT_LIVE.booked) -> None:
        """`columns` has none twice, and their `states` refer to rows of `booked`. Earlier views do not change."""
        view = self.view
        if view.end + len(columns) > len(view.states) or self._booked_end + len(booked) > len(view.booked):
            view = self._compacted(len(columns), len(booked))
        if len(booked):
            view.booked[self._booked_end : self._booked_end + len(booked)] = booked
            states[:, _BOOKED] += self._booked_end
            self._booked_end += len(booked)
        end = view.end + len(columns)
        states[:, layers.PREVIOUS] = view.latest[columns]
        view.states[view.end : end] = states
        view.latest[columns] = np.arange(view.end, end)
        self.view = view._replace(end=end)

    def note_change(self, columns: Ints) -> None:
        """Of their measurements. The bounds know no queues, so a change of those alone needs no note."""
        if self.version + len(columns) > len(self._changed):
            self._changed = np.resize(self._changed, 2 * (self.version + len(columns)))
        self._changed[self.version : self.version + len(columns)] = columns
        self.version += len(columns)

    def changed_since(self, version: int) -> Ints:
        return self._changed[version : self.version]

    def _compacted(self, more_states: int, more_booked: int) -> Live:
        """New arrays, with the newest states alone and room for more."""
        view = self.view
        columns = np.flatnonzero(view.latest)
        end = len(columns) + 1
        latest = np.zeros(self._column_count, np.int32)
        latest[columns] = np.arange(1, end)
        states = np.empty((4 * (end + more_states) + _SPARE_ROWS, STATE_FIELDS))
        states[1:end] = view.states[view.latest[columns]]

        first, last = states[1:end, _BOOKED].T.astype(np.int64)
        kept, moved = view.booked[ranges(first, last - first)], offsets(last - first)
        states[1:end, layers.FIRST_BOOKED], states[1:end, layers.END_BOOKED] = moved[:-1], moved[1:]
        booked_rows = 4 * (len(kept) + more_booked) + 16 * _SPARE_ROWS if view.guided_share else 0
        booked = np.empty((booked_rows, 3))
        booked[: len(kept)] = kept
        self._booked_end = len(kept)
        return view._replace(latest=latest, states=states, end=end, booked=booked)
