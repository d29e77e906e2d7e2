"""The live layer of each kind of driver, kept up to date at the price of the columns that change."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tdroute.forecast import live, queues
from tdroute.loaded.costs.booked_load import BookedLoad, Cursor, counts
from tdroute.loaded.costs.cost_source import CostSource
from tdroute.loaded.costs.live_states import LiveStates
from tdroute.loaded.costs.period_bounds import ALWAYS, PeriodBounds, Span
from tdroute.loaded.costs.recent_measurements import Mark, Recent
from tdroute.model.arrays import NO_LOAD, Floats32, Ints, Load
from tdroute.solver.costs import layers, least_costs
from tdroute.solver.costs.layers import Layers, Live, Outlook

_ROWS_AT_ONCE = 30_000  # while the lock is held
_LONGEST_STEP_SECONDS = 2 * live.STEP_SECONDS  # that a forecast is used for


class Forecast:
    """The anticipatory driver's, within one step of the outlook. Moving within that step is a change like any other.

    It starts with no measurements, which is also the forecast of a network that has none.
    """

    def __init__(
        self, source: CostSource, outlook: Outlook, start: float, lock: threading.RLock, load: BookedLoad | None = None
    ) -> None:
        self._source, self.outlook, self.start, self._lock, self._load = source, outlook, start, lock, load
        self._week = source.week
        self._column_count = len(self._week.typical.columns)
        share = float(source.guided_share) if load else 0.0
        blank = layers.NOT_LIVE._replace(weights=self._week.link_models.weights, start=start, guided_share=share)
        self._states = LiveStates(self._column_count, blank)
        self._mark: Mark | None = None
        self._cursor: Cursor | None = None
        self._last_measured_at = -math.inf
        self.bounds = PeriodBounds(_LeastCosts(source, outlook, self._states), self._column_count, lock)

    @property
    def is_typical(self) -> bool:
        return not self.version and self.outlook.is_ordinary and not self._load

    @property
    def version(self) -> int:
        return self._states.version

    @property
    def live(self) -> Live:
        return self._states.view

    @property
    def typical_from(self) -> float:
        """From when on no cost is below the typical week's."""
        outlook, end = self.outlook, self._last_measured_at + layers.LAST_AGE
        if not outlook.is_ordinary:
            end = max(end, outlook.at + layers.DAY_SECONDS, outlook.levels_at + layers.LEVEL_SECONDS)
        if self._load:
            end = max(end, self.start + layers.FADE_SECONDS + layers.BOOKED_SECONDS)
        return end + self._source.slice_seconds

    def fill(self, recent: Recent, as_of: float) -> None:
        """Take in all bookings and measurements. Called without the lock, it holds that only for moments."""
        if self._load:
            with self._lock:
                load, self._cursor = self._load.as_of(self.start, as_of)
            self._add_load(load)
        with self._lock:
            self._mark = recent.cover(self.start, as_of)
            columns = recent.measured_columns(self.start, as_of)
        for some in np.array_split(columns, len(recent) // _ROWS_AT_ONCE + 1):
            self._measure(recent, some, as_of)

    def move_to(self, recent: Recent, as_of: float) -> bool:
        """Returns False if it has to be made again."""
        mark, load = recent.cover(self.start, as_of), NO_LOAD
        columns = recent.changed(self._mark, mark) if self._mark else None
        if columns is None:
            return False
        if self._load and self._cursor:
            if (moved := self._load.since(self._cursor, self.start, as_of)) is None:
                return False
            load, self._cursor = moved
        if len(load):
            self._add_load(load)
            # A measurement's excess is over the queue that was expected at its time.
            is_past = 60 * load.minute <= self._last_measured_at + self._source.slice_seconds
            columns = np.union1d(columns, load.link[is_past]) if is_past.any() else columns
        self._measure(recent, columns, as_of)
        self._mark = mark
        return True

    def without(self, load: Load) -> Live:
        """A view of the states with some load taken off, for the vehicles that have booked it. No other changes."""
        if self._cursor is None:
            return self.live
        load = load[counts(load, self.start, self._cursor.as_of)]
        self._add_load(-load)
        view = self.live
        self._add_load(load)
        return view

    def _add_load(self, load: Load) -> None:
        if len(load):
            columns = np.unique(load.link)
            own = queues.states_with(self.live, columns, load)
            self._states.put(columns, own.states[1:], own.booked)

    def _measure(self, recent: Recent, columns: Ints, as_of: float) -> None:
        if not len(columns):
            return
        with self._lock:
            rows, first = recent.by_column(columns, self.start, as_of)
            past = self._source.period(self.start, self.start + layers.FADE_SECONDS + _LONGEST_STEP_SECONDS)
        own = queues.states_with(self.live, columns, NO_LOAD)
        stack = layers.stacked(self._week.typical, past, self.outlook, own)
        live.add_measurements(columns, rows, first, stack, self._week.link_models, self._source.alpha)
        self._last_measured_at = max(self._last_measured_at, own.states[1:, layers.OBSERVED_AT].max())
        self._states.put(columns, own.states[1:], own.booked)
        self._states.note_change(columns)

    def stacked(self, period: layers.Period, view: Live | None = None) -> Layers:
        return layers.stacked(self._week.typical, period, self.outlook, view or self.live, self._source.turns)


@dataclass(frozen=True)
class _LeastCosts:
    """What a forecast's bounds are made of. If they referred to the forecast, old ones would wait for the collector."""

    source: CostSource
    outlook: Outlook
    states: LiveStates

    @property
    def version(self) -> int:
        return self.states.version

    def changed_since(self, version: int) -> Ints:
        return self.states.changed_since(version)

    def least_costs(self, span: Span) -> Callable[[Ints], Floats32] | None:
        source, view = self.source, self.states.view
        if span == ALWAYS:
            if source.has_dated:
                return None
            stack = layers.stacked(source.week.typical, layers.NO_LAYERS.period, self.outlook, view, source.turns)
            least_ever = source.least_ever
            return lambda columns: least_costs.at_any_time(stack, columns, least_ever)
        without_queues = view._replace(booked=layers.NOT_LIVE.booked)
        stack = layers.stacked(source.week.typical, source.period(*span), self.outlook, without_queues, source.turns)
        first, last = (int(end // source.slice_seconds) for end in span)
        return lambda columns: least_costs.in_period(stack, columns, first, last)


class Averages:
    """The quasi-dynamic driver's: each column's rolling average, however old its last measurement is."""

    def __init__(self, recent: Recent, column_count: int) -> None:
        self._recent, self._column_count = recent, column_count
        self._states = LiveStates(column_count)
        self._mark: Mark | None = None
        self._before: object = None

    def as_of(self, as_of: float) -> Live:
        recent = self._recent
        mark, before = recent.cover(live.lookback_start(as_of), as_of), recent.average_before()
        columns = recent.changed(self._mark, mark) if self._mark and before is self._before else None
        if columns is None:
            self._states = LiveStates(self._column_count)
            columns = np.union1d(np.flatnonzero(before.weight < 1), recent.measured_columns(-math.inf, as_of))
        if len(columns):
            average, states = recent.averages(columns, as_of), np.zeros((len(columns), layers.STATE_FIELDS))
            states[:, layers.TOTAL], states[:, layers.WEIGHT] = average.total, average.weight
            states[:, layers.OBSERVED_AT] = np.where(average.weight < 1, as_of, -math.inf)
            self._states.put(columns, states)
        self._mark, self._before = mark, before
        return self._states.view
