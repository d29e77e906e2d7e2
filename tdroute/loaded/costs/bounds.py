"""Choosing the lower bounds for one search, among those of the typical week and those of the moment."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tdroute.loaded.costs.period_bounds import ALWAYS, PeriodBounds, Span
from tdroute.loaded.costs.week_bounds import PART_SECONDS, WeekBounds
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.clock.times import DAY, WEEK
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.costs.layers import PACE
from tdroute.solver.search.hierarchy import NO_BOUNDS, Metric

_PERIOD_STARTS = 900
_PERIOD_LENGTHS = (1800, 2700, 3600, 5400, 7200, 10_800, 16_200, 24_300, 36_000, 54_000)
_MARGIN = 1.1  # on how long a trip is expected to take
_LONG_TRIP_SECONDS = 2700  # a search for it takes as long as making a metric


class Bound(NamedTuple):
    metric: Metric
    seconds: float  # for how long from the search's instant it holds


UNBOUNDED = Bound(NO_BOUNDS, math.inf)


class Bounds:
    """Of some costs. The plain kind has one metric that always holds, or none."""

    def __init__(self, metric: Metric = NO_BOUNDS) -> None:
        self._metric = metric

    @property
    def rough(self) -> Metric:
        """For guessing how long a trip takes, where that matters to `choices`."""
        return NO_BOUNDS

    def choices(self, time: float, seconds: float, backward: bool = False) -> Iterator[Bound]:
        """For a trip of so many `rough` seconds: the tightest first, and each for longer. The last holds for good."""
        yield Bound(self._metric, math.inf)


@dataclass
class FreeFlowBounds(Bounds):
    roads: Roads

    def choices(self, time: float, seconds: float, backward: bool = False) -> Iterator[Bound]:
        yield Bound(self.roads.free_flow_metric, math.inf)


class WeekCover:
    """For how long each of the week's metrics holds, within the slices of one window."""

    def __init__(self, week: WeekBounds, costs: Costs) -> None:
        period = costs.layers.period
        self._week, self._start, self._step = week, period.first * period.slice_seconds, period.slice_seconds
        seconds = period.week[:, 0].astype(np.int64)
        at_boundary = week.holds[:, seconds // PART_SECONDS]
        # Where the clocks change or a holiday begins, the pace jumps.
        self._holds = at_boundary[:, :-1] & at_boundary[:, 1:] & (np.diff(seconds) % WEEK == self._step)
        self._paces = period.pace[:, PACE]
        self._ranked: dict[tuple[int, int, bool], list[tuple[Metric, int]]] = {}

    def choices(self, time: float, seconds: float, backward: bool) -> Iterator[Bound]:
        index, into = divmod(time - self._start, self._step)
        length = int(min(seconds * _MARGIN, DAY) // self._step) + 1
        key = int(index), length, backward
        if key not in self._ranked:
            self._ranked[key] = self._rank(*key) if 0 <= index < self._holds.shape[1] else []
        passed = self._step - into if backward else into  # of the first slice
        for metric, slices in self._ranked[key]:
            span = slices * self._step - passed
            if span > seconds:
                yield Bound(metric, span)
                seconds = span
        yield Bound(self._week.metrics[-1], math.inf)

    def _rank(self, index: int, length: int, backward: bool) -> list[tuple[Metric, int]]:
        """For a trip of so many slices from one on: the tightest metrics first, each with the slices it holds in."""
        onward = slice(index, None, -1 if backward else 1)
        slices = np.logical_and.accumulate(self._holds[:, onward], axis=1).sum(axis=1).tolist()
        metrics, mean_pace = self._week.metrics, self._paces[onward][:length].mean()
        tightness = np.divide(self._week.tightness, [mean_pace if metric.is_paced else 1 for metric in metrics])
        order = np.argsort(-tightness).tolist()
        return [(metrics[number], slices[number]) for number in order if tightness[number] > tightness[-1]]


@dataclass
class ForecastBounds(Bounds):
    """Of the anticipatory costs in one `version`. They are the typical week's from `typical_from` on."""

    roads: Roads
    week: WeekBounds | None
    cover: WeekCover | None
    typical_from: float
    periods: PeriodBounds
    version: int
    lock: threading.RLock = field(repr=False)

    @property
    def rough(self) -> Metric:
        if self.week and len(self.week.metrics) == 1 and self.cover and self.typical_from == -math.inf:
            return NO_BOUNDS
        return self.week.metrics[-1] if self.week else self.roads.free_flow_metric

    def choices(self, time: float, seconds: float, backward: bool = False) -> Iterator[Bound]:
        if self.cover and (self.typical_from == -math.inf or (not backward and time >= self.typical_from)):
            yield from self.cover.choices(time, seconds, backward)
            return
        if (hierarchy := self.roads.hierarchy) is None:
            yield UNBOUNDED
            return
        with self.lock:
            seconds = seconds * self.roads.stretch_factors.over_rough * _MARGIN
            first, last = (time - seconds, time) if backward else (time, time + seconds)
            if wanted := _period_of(first, last, backward):
                self.periods.ask_for(hierarchy, wanted)
            spans = [span for span in self.periods.covering(first, last, self.version) if span != ALWAYS]
        for span in spans:
            reach = time - span[0] if backward else span[1] - time
            with self.lock:
                metric = self.periods.metric(span) if reach > seconds else None
            if metric:
                yield Bound(metric, reach)
                seconds = reach
        with self.lock:
            self.periods.ask_for(hierarchy, ALWAYS, urgent=seconds > _LONG_TRIP_SECONDS)
            is_valid = ALWAYS in self.periods.covering(first, last, self.version)
            metric = self.periods.metric(ALWAYS) if is_valid else None
        yield Bound(metric, math.inf) if metric else UNBOUNDED


def _period_of(first: float, last: float, backward: bool) -> Span | None:
    """The shortest of the usual periods that has both instants."""
    start = first // _PERIOD_STARTS * _PERIOD_STARTS
    end = -(-last // _PERIOD_STARTS) * _PERIOD_STARTS  # rounded up
    length = next((each for each in _PERIOD_LENGTHS if each >= end - start), None)
    if length is None:
        return None
    return (end - length, end) if backward else (start, start + length)


def moved_on(span: Span, now: float) -> Span:
    """The period that trips of the same length will ask for from now on."""
    late = max(now // _PERIOD_STARTS * _PERIOD_STARTS - span[0], 0)
    return span if span == ALWAYS else (span[0] + late, span[1] + late)
