"""Random travel times (the paper's section 4), on a grid of whole seconds.

A link's time depends on when it is entered and on nothing else: not on other links, nor on its own past.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bools, Floats, Floats32, Index, Ints
from tdroute.model.clock.times import DAY
from tdroute.solver.costs.cost_function import (
    UNLOADED,
    Costs,
    cross,
    incident_at,
    interpolate,
    is_too_long,
    locate,
    span_of,
    step_of,
)
from tdroute.solver.runtime.compiled import allocating, inlined, inner, kernel
from tdroute.solver.trees.whole_trees import BeyondWindow

CLOSED, NOT_LOADED = 0, -1
_LONGEST_SPREAD = 2_000_000


class Chances(NamedTuple):
    """Column `a` has the periods `first_period[a]:first_period[a + 1]`; with none, its time is certain."""

    first_period: Ints
    period_start: Floats  # second of the day
    first_outcome: Ints
    outcome: Floats
    probability: Floats
    is_factor: Bools  # the column's outcomes multiply its forecast
    most_outcomes: int
    utc_offset: float = 0.0
    clock_change: float = math.inf
    later_utc_offset: float = 0.0


@inner
def period_at(chances: Chances, column: Index, time: float) -> int:
    clock = (time + (chances.utc_offset if time < chances.clock_change else chances.later_utc_offset)) % DAY
    first, last = chances.first_period[column], chances.first_period[column + 1] - 1
    period = last
    while period >= first and chances.period_start[period] > clock:
        period -= 1
    return period if period >= first else last  # type: ignore[no-any-return]


@inlined
def _whole_seconds(wait: float, link_seconds: float, share: float) -> float:
    """A part of a link is rounded up, so that its share of the link's least time stays a lower bound."""
    if share == 1:
        return float(np.floor(wait + link_seconds + 0.5))
    return float(np.ceil(wait + share * np.floor(link_seconds + 0.5) - 1e-6))


@inner
def outcomes(costs: Costs, chances: Chances, arc: Index, time: float, exits: Floats, weights: Floats) -> int:
    """Fill in the possible exit times and their chances. Returns how many, or CLOSED, or NOT_LOADED.

    A vehicle waits for a closure to end where waiting is allowed, but never for a better distribution.
    """
    column, share, delay = step_of(costs.steps, arc)
    time, span = time + np.floor(delay + 0.5), span_of(costs.steps, arc)
    if share == 0 or chances.first_period[column] == chances.first_period[column + 1]:
        entry, leaving = cross(costs, column, share, time, span)
        if leaving - time > limits.TRIP_SECONDS:
            return CLOSED
        if locate(costs, entry)[0] == UNLOADED:
            exits[0] = entry
            return NOT_LOADED
        exits[0], weights[0] = time + _whole_seconds(entry - time, (leaving - entry) / (share or 1.0), share), 1
        return 1
    entry = time
    floor, _, until = incident_at(costs, column, entry, span)
    while floor == math.inf:
        if not costs.waiting or until - time > limits.TRIP_SECONDS or is_too_long(costs, column, entry, time, span):
            return CLOSED
        entry = until
        floor, _, until = incident_at(costs, column, entry, span)
    row, fraction = locate(costs, entry)
    if row == UNLOADED:
        exits[0] = entry
        return NOT_LOADED
    scale = interpolate(costs, column, row, fraction) if chances.is_factor[column] else 1.0
    period = period_at(chances, column, entry)
    first, count = chances.first_outcome[period], chances.first_outcome[period + 1] - chances.first_outcome[period]
    for index in range(count):
        exits[index] = time + _whole_seconds(entry - time, max(scale * chances.outcome[first + index], floor), share)
        weights[index] = chances.probability[first + index]
    return count  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Arrival:
    """A random arrival time: `probability[i]` is the chance of `first + i`."""

    first: float
    probability: Floats

    @classmethod
    def certain(cls, time: float) -> "Arrival":
        return cls(time, np.ones(1))

    def mean_since(self, start: float) -> float:
        return self.first - start + float((self.probability * np.arange(len(self.probability))).sum())

    def after(self, costs: Costs, chances: Chances, arcs: Ints) -> "Arrival | None":
        """The arrival at the end of `arcs`, or None if one of them may be closed."""
        status, first, probability = _carry(costs, chances, arcs, self.first, self.probability)
        if status == NOT_LOADED:
            raise BeyondWindow(first)
        cure = "check the distributions"
        limits.enforce(status, _LONGEST_SPREAD, "seconds between a trip's best and worst case", cure)
        return None if status == CLOSED else Arrival(first, probability)


@allocating
def _carry(costs: Costs, chances: Chances, arcs: Ints, first: float, probability: Floats) -> tuple[int, float, Floats]:
    """Returns the distribution's length or what went wrong, its first instant, and its chances."""
    exits, weights = np.empty(chances.most_outcomes), np.empty(chances.most_outcomes)
    for arc in arcs:
        low, high = math.inf, -math.inf
        for index in range(len(probability)):
            if probability[index] > 0:
                count = outcomes(costs, chances, arc, first + index, exits, weights)
                if count <= CLOSED:
                    return count, exits[0], probability
                low, high = min(low, exits[0]), max(high, exits[count - 1])  # outcomes ascend
        if high - low >= _LONGEST_SPREAD:
            return int(high - low) + 1, first, probability
        following = np.zeros(int(high - low + 0.5) + 1)
        for index in range(len(probability)):
            if probability[index] > 0:
                for outcome in range(outcomes(costs, chances, arc, first + index, exits, weights)):
                    following[int(exits[outcome] - low + 0.5)] += probability[index] * weights[outcome]
        first, probability = low, following
    return len(probability), first, probability


@kernel
def fill_least_times(costs: Costs, chances: Chances, start: float, step: int, table: Floats32) -> None:
    """Row `i` gets each column's least possible time between `start + i * step` and one step later.

    `step` divides the slice, and incidents, which only add time, are left out.
    """
    for index in range(len(table)):
        time = start + index * step
        row, fraction = locate(costs, time + step / 2)
        half = step / 2 / costs.slice_seconds
        for column in range(table.shape[1]):
            at_start = interpolate(costs, column, row, fraction - half)
            at_end = interpolate(costs, column, row, fraction + half)
            least = min(at_start, at_end)
            first, count = chances.first_period[column], chances.first_period[column + 1] - chances.first_period[column]
            if count:
                scale, period = least if chances.is_factor[column] else 1.0, period_at(chances, column, time)
                final, least = period_at(chances, column, time + step - 1e-3), math.inf
                while True:
                    least = min(least, scale * chances.outcome[chances.first_outcome[period]])
                    if period == final:
                        break
                    period = first + (period - first + 1) % count
            table[index, column] = np.floor(max(least + 0.5 - 1e-6, 0))
