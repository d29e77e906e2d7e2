"""The outlook from measurements: the kind of day, the delay in each area, each link's slow drift, and the score.

It is worked out an hour at a time, from that hour's rows and the half hour's before, so it does not depend on when
or in which order they came.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from tdroute.forecast import scoring
from tdroute.forecast.live import STEP_SECONDS
from tdroute.forecast.models import LinkModels
from tdroute.forecast.suspects import is_unusual
from tdroute.model.arrays import Bytes, Floats, Ints, Observations
from tdroute.model.clock.times import DAY
from tdroute.solver.costs.layer_costs import below_live
from tdroute.solver.costs.layers import ORDINARY, Outlook, Period, Typical
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.runtime.compiled import allocating

HOUR = 3600
WINDOW_SECONDS = 1800
STATE_LIFE_SECONDS, LEVEL_LIFE_SECONDS = 900, DAY  # how long each stands if no later one is stored
AREA_PRIOR_READINGS = 10
_WINDOW, _STEPS = WINDOW_SECONDS // STEP_SECONDS, (HOUR + WINDOW_SECONDS) // STEP_SECONDS
_MOST_RATIO = 4
_ORDINARY_SHARE = 0.01  # of the measured time; a typical delay well below this says little about the day
_LEAST_LINKS = 3
_DAY_DEAD_ZONE, _MOST_DAY_FACTOR = 0.15, 1.3
_LEVEL_DEAD_ZONE, _LEAST_HOURS = 0.05, 10


def packed(shares: Floats) -> Bytes:
    """A byte each: the percentage of the expected time, and 0 for NaN."""
    return np.asarray(np.nan_to_num(np.rint(100 + 100 * shares).clip(1, 255)), np.uint8)


def unpacked(percentages: Bytes) -> Floats:
    return np.where(percentages == 0, 0, percentages / 100 - 1)


@dataclass(frozen=True)
class State:
    at: float
    day_factor: float
    areas: Bytes
    lean: float


@dataclass(frozen=True)
class Drift:
    """By column, in the hour up to `at` and in the day up to it. `levels` is empty if no link has one."""

    at: float
    hour: Bytes
    levels: Bytes


def outlook_of(state: State | None, drift_at: float, levels: Bytes) -> Outlook:
    outlook = ORDINARY._replace(levels_at=drift_at, levels=unpacked(levels)) if len(levels) else ORDINARY
    if state is None:
        return outlook
    return outlook._replace(at=state.at, day_factor=state.day_factor, areas=unpacked(state.areas), lean=state.lean)


@dataclass
class Survey:
    link_models: LinkModels
    typical: Typical
    borrowing: float
    alpha: float
    hours: dict[float, Bytes] = field(default_factory=dict)  # the last day's drifts

    def hour(self, start: float, rows: Observations, period: Period) -> tuple[list[State], Drift]:
        """`rows` are those after `start - WINDOW_SECONDS` and up to the hour's end, and `period` covers them."""
        begin = start - WINDOW_SECONDS
        link_models = self.link_models
        kept, typical = _believed(rows.link, rows.observed_at, rows.travel_time, self.typical, period, link_models)
        column = rows.link[kept]
        step = np.ceil((rows.observed_at[kept] - begin) / STEP_SECONDS).astype(np.int64) - 1
        measured = rows.travel_time[kept].clip(typical / _MOST_RATIO, typical * _MOST_RATIO)
        floor = link_models.floor[column]
        delay = np.maximum(typical - floor, 0)
        factors = _day_factors(column, step, (measured - floor) * (delay > 0), delay, typical)
        excess = measured / (typical + (factors[step] - 1) * delay) - 1
        readings = np.vstack((rows.observed_at[kept], measured, typical))
        leans = scoring.leans(column, step, readings, factors, link_models, self.alpha)
        has_rows = _recent(np.bincount(step, minlength=_STEPS)) > 0
        states = [
            State(begin + (number + 1) * STEP_SECONDS, factors[number].item(), areas, leans[number].item())
            for number, areas in enumerate(self._areas(column, step, excess))
            if number >= _WINDOW and has_rows[number]
        ]
        return states, self._drift(start + HOUR, column[step >= _WINDOW], excess[step >= _WINDOW])

    def _areas(self, column: Ints, step: Ints, excess: Floats) -> Iterator[Bytes]:
        count = int(self.link_models.area.max()) + 1
        if not self.borrowing:
            return iter(np.empty((_STEPS, 0), np.uint8))
        cell = step * count + self.link_models.area[column]
        sums = _recent(np.bincount(cell, excess, _STEPS * count).reshape(_STEPS, -1))
        counts = _recent(np.bincount(cell, minlength=_STEPS * count).reshape(_STEPS, -1))
        return iter(packed(self.borrowing * area_shares(sums, counts)))

    def _drift(self, end: float, column: Ints, excess: Floats) -> Drift:
        sums = np.bincount(column, excess, len(self.link_models.floor))
        counts = np.bincount(column, minlength=len(sums))
        hour = packed(np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))
        self.hours = {at: each for at, each in self.hours.items() if at > end - DAY} | {end: hour}
        day = np.array(list(self.hours.values()))
        hours = np.count_nonzero(day, axis=0)
        mean = (day.sum(axis=0, dtype=np.uint16) / 100 - hours) / (hours + 3)
        # A link that is seldom measured has no weights of its own, and its mean would be mostly noise.
        is_known = (hours >= _LEAST_HOURS) & (self.link_models.weight_row > 0)
        levels = np.where(is_known, np.sign(mean) * np.maximum(np.abs(mean) - _LEVEL_DEAD_ZONE, 0), 0)
        return Drift(end, hour, packed(levels) if np.abs(levels).max() >= 0.005 else np.empty(0, np.uint8))


def area_shares(sums: Floats, counts: Floats) -> Floats:
    """[step, area]: the mean excess, leaning on the whole network's where an area has few readings."""
    overall = sums.sum(axis=1, keepdims=True) / (counts.sum(axis=1, keepdims=True) + AREA_PRIOR_READINGS)
    return np.asarray((sums + AREA_PRIOR_READINGS * overall) / (counts + AREA_PRIOR_READINGS))


def _recent(by_step: np.ndarray) -> Floats:
    """The sums over the window that ends with each step."""
    return np.array([by_step[max(last + 1 - _WINDOW, 0) : last + 1].sum(axis=0) for last in range(_STEPS)], np.float64)


def _day_factors(column: Ints, step: Ints, shown: Floats, delay: Floats, typical: Floats) -> Floats:
    seen, usual, total = (_recent(np.bincount(step, each, _STEPS)) for each in (shown, delay, typical))
    prior = _ORDINARY_SHARE * total + 1e-9
    away = ((seen + prior) / (usual + prior)).clip(0, _MOST_DAY_FACTOR) - 1
    # Small differences are ignored, and large ones count in full.
    away = np.sign(away) * np.minimum(2 * np.maximum(np.abs(away) - _DAY_DEAD_ZONE, 0), np.abs(away))
    return np.asarray((1 + away * _has_enough_links(column, step)).round(3))


@allocating
def _has_enough_links(column: Ints, step: Ints) -> Floats:
    enough, seen = np.zeros(_STEPS), np.full((_STEPS, _LEAST_LINKS), NONE)
    for row in range(len(column)):
        for last in range(step[row], min(step[row] + _WINDOW, _STEPS)):
            for slot in range(0 if enough[last] else _LEAST_LINKS):
                if seen[last, slot] in (NONE, column[row]):
                    seen[last, slot], enough[last] = column[row], slot == _LEAST_LINKS - 1
                    break
    return enough


@allocating
def _believed(
    columns: Ints, instants: Floats, readings: Floats, week: Typical, period: Period, link_models: LinkModels
) -> tuple[Ints, Floats]:
    """The rows of learned links that need no later one to be believed, and the typical time of each."""
    kept, typical, count = np.empty(len(columns), np.int64), np.empty(len(columns)), 0
    before = np.zeros(len(link_models.floor))
    for row, column in enumerate(columns):
        is_stuck = readings[row] == before[column] and is_unusual(readings[row], link_models.usual[column])
        before[column] = readings[row]
        position = instants[row] / period.slice_seconds
        opening = below_live(week, period, np.uint32(column), int(position // 1))
        rise = np.float32(below_live(week, period, np.uint32(column), int(position // 1) + 1) - opening)
        kept[count], typical[count] = row, opening + rise * (position % 1)
        is_in_range = link_models.low[column] <= readings[row] <= link_models.high[column]
        count += is_in_range and not is_stuck and typical[count] > 0 and link_models.floor[column] > 0
    return kept[:count], typical[:count]
