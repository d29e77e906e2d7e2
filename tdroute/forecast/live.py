"""Live costs: the layers below, adjusted to the day, and each link's measurements fading into that.

A column's cost depends only on its own measurements and on the outlook, so any columns can be forecast alone.
`tdroute.link_cost` applies the same formulas to one link, and a test compares the two.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdroute.forecast.models import AGES, NONE, LinkModels, Outlook
from tdroute.forecast.suspects import judge
from tdroute.model.arrays import Bools, Floats, Floats32, Ints, Observations
from tdroute.solver.runtime.compiled import allocating, inlined, kernel

STEP_SECONDS = 300  # of everything that concerns the whole network
FADE_SECONDS = 5400
MOST_GROWTH = 2.0  # a delay grows with the cost below it, but a quiet hour's must not explode at the peak
_LEAD_SECONDS, _LAST_AGE = 1800, 7200
_DAY_SECONDS, _AREA_SECONDS, _LEVEL_SECONDS = 6 * 3600, 3600, 36 * 3600  # until each has faded out
_LOOK_AHEAD_SECONDS = 4 * 3600
_NOISE_SHARE = 0.3

Below = Callable[[Ints], Floats32]  # slice boundaries to a new array, [boundary, place]


def lookback_start(as_of: float) -> float:
    """The oldest measurement that a forecast uses. It moves in steps, so that forecasts can be kept."""
    return float((as_of - FADE_SECONDS) // STEP_SECONDS * STEP_SECONDS)


class Residuals(NamedTuple):
    """By place: the rolling average of measured minus expected, the last measurement's distance from it, and that
    measurement's circumstances. A stated speed is believed outright."""

    average: Floats
    lead: Floats
    observed_at: Floats  # minus infinity if there is none
    expected: Floats
    is_stated: Bools

    @classmethod
    def none(cls, count: int) -> "Residuals":
        return cls(np.zeros(count), np.zeros(count), np.full(count, -np.inf), np.zeros(count), np.zeros(count, bool))


@dataclass(frozen=True)
class Forecaster:
    """Forecasts some `columns`. A place is an index into those."""

    link_models: LinkModels
    outlook: Outlook
    start: float  # of the lookback; before it, costs are the layers below
    slice_seconds: int
    columns: Ints
    below: Below

    def residuals(self, rows: Observations, first: Ints, alpha: float) -> Residuals:
        """Place `i` has `rows[first[i]:first[i + 1]]`, in order of time."""
        found = Residuals.none(len(self.columns))
        if len(rows):
            low, high = (
                int(instant // self.slice_seconds) for instant in (rows.observed_at.min(), rows.observed_at.max())
            )
            table, readings = self.below(np.arange(low, high + 2)), (rows.observed_at, rows.travel_time, rows.is_stated)
            _smooth(
                *readings,
                first,
                self.columns,
                table,
                low,
                self.slice_seconds,
                alpha,
                self.link_models,
                self.outlook,
                found,
            )
        return found

    def costs(self, boundaries: Ints, live: Residuals) -> Floats32:
        """[boundary, place]"""
        step, outlook = self.slice_seconds, self.outlook
        is_touched, end = live.observed_at > -np.inf, live.observed_at.max() + _LAST_AGE
        if not outlook.is_ordinary:
            is_touched |= ~np.isnan(self.link_models.floor[self.columns])
            end = max(end, outlook.at + _DAY_SECONDS, outlook.levels_at + _LEVEL_SECONDS)
        touched, parts = np.flatnonzero(is_touched), []
        for run in np.split(boundaries, np.flatnonzero(np.diff(boundaries) > 1) + 1):
            table = self.below(run)
            if run[0] * step < end and run[-1] * step >= self.start - _LOOK_AHEAD_SECONDS:
                later = self._beyond(int(run[-1]), table[-1:].copy(), end, touched, live)
                _apply(table, run[0], step, self.start, touched, self.columns, live, self.link_models, outlook, later)
            parts.append(table)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _beyond(self, last: int, row: Floats32, end: float, touched: Ints, live: Residuals) -> Floats:
        """[cost and the cost below, place] at the boundary after `last`, where later drops can lower earlier costs."""
        step, later = self.slice_seconds, np.full((2, len(self.columns)), np.inf)
        common = step, self.start, touched, self.columns, live, self.link_models, self.outlook
        _apply(row, last, *common, later)
        ahead = min(later[0, touched].max(initial=0), end + step - last * step, _LOOK_AHEAD_SECONDS) // step
        later[:] = np.inf
        if ahead >= 1:
            _apply(self.below(np.arange(last + 1, last + int(ahead) + 1)), last + 1, *common, later)
        return later


@inlined
def _remaining(age: float, seconds: float) -> float:
    return min(max(1 - age / seconds, 0.0), 1.0)


@inlined
def on_the_day(below: float, time: float, column: int, link_models: LinkModels, outlook: Outlook) -> float:
    """A learned link's cost with the day factor and its level."""
    floor = link_models.floor[column]
    if floor < below:
        below += (below - floor) * (outlook.day_factor - 1) * _remaining(time - outlook.at, _DAY_SECONDS)
    if len(outlook.levels):
        below *= 1 + outlook.levels[column] * min(1.5 * _remaining(time - outlook.levels_at, _LEVEL_SECONDS), 1.0)
    return below


@allocating
def _smooth(
    instants: Floats,
    readings: Floats,
    is_stated: Bools,
    first: Ints,
    columns: Ints,
    table: Floats32,
    low: int,
    step: int,
    alpha: float,
    link_models: LinkModels,
    outlook: Outlook,
    found: Residuals,
) -> None:
    is_suspect = np.empty(len(instants), np.bool_)
    for place, column in enumerate(columns):
        if first[place] == first[place + 1]:
            continue
        own, limits = slice(first[place], first[place + 1]), (link_models.low[column], link_models.high[column])
        judge(
            instants[own],
            readings[own],
            link_models.free_flow[column],
            link_models.usual[column],
            *limits,
            is_suspect[own],
        )
        for row in range(first[place], first[place + 1]):
            if is_suspect[row] and not is_stated[row]:
                continue
            boundary = math.floor(instants[row] / step)
            before = on_the_day(np.float64(table[boundary - low, place]), boundary * step, column, link_models, outlook)
            after = on_the_day(
                np.float64(table[boundary - low + 1, place]), (boundary + 1) * step, column, link_models, outlook
            )
            expected = before + (after - before) * (instants[row] / step - boundary)
            found.average[place] += (1.0 if is_stated[row] else alpha) * (
                readings[row] - expected - found.average[place]
            )
            found.lead[place], found.expected[place] = readings[row] - expected - found.average[place], expected
            found.observed_at[place], found.is_stated[place] = instants[row], is_stated[row]


@inlined
def _weight(weights: Floats32, row: int, offset: int, age: float) -> float:
    """Linear between the learned ages, and down to nothing after the last."""
    before, weight = 0, np.float64(weights[row, offset])
    for index in range(len(AGES)):
        if age <= AGES[index]:
            return weight + (weights[row, offset + index] - weight) * (age - before) / (AGES[index] - before)  # type: ignore[no-any-return]
        before, weight = AGES[index], np.float64(weights[row, offset + index])
    return weight * _remaining(age - before, _LAST_AGE - before)


@inlined
def _excess(cost: float, time: float, place: int, column: int, live: Residuals, link_models: LinkModels) -> float:
    age, average, row = max(time - live.observed_at[place], 0.0), live.average[place], link_models.weight_row[column]
    weight, lead = _remaining(age, FADE_SECONDS) ** 2, 0.0
    if row != NONE and not live.is_stated[place]:
        learned, doubt = _weight(link_models.weights, row, 0, age), 1 / (1 + (average / link_models.noise[column]) ** 4)
        weight, lead = (
            learned + max(weight - learned, 0.0) * (1 - doubt),
            _weight(link_models.weights, row, len(AGES), age),
        )
    elif not live.is_stated[place] and (link_models.average_weight[column] < 1 or link_models.lead_weight[column]):
        doubt = 1 / (1 + (average / (_NOISE_SHARE * (live.expected[place] + 1))) ** 2)
        weight *= 1 - (1 - link_models.average_weight[column]) * doubt
        lead = link_models.lead_weight[column] * _remaining(age, _LEAD_SECONDS) ** 2
    growth = min((cost + 1) / (live.expected[place] + 1), MOST_GROWTH)
    return average * growth * weight + live.lead[place] * lead  # type: ignore[no-any-return]


@kernel
def _apply(
    table: Floats32,
    first: int,
    step: int,
    start: float,
    touched: Ints,
    columns: Ints,
    live: Residuals,
    link_models: LinkModels,
    outlook: Outlook,
    later: Floats,
) -> None:
    """From the last row to the first, since no cost may fall faster than time passes unless the one below does."""
    for row in range(len(table) - 1, -1, -1):
        time = (first + row) * step
        for place in touched:
            column, below = columns[place], float(np.float64(table[row, place]))
            cost = below
            if time + step > start:
                cost = on_the_day(below, time, column, link_models, outlook)
                if live.observed_at[place] > -math.inf:
                    cost = max(cost + _excess(cost, time, place, column, live, link_models), 0.0)
                elif len(outlook.areas) and link_models.area[column] != NONE:
                    cost *= 1 + outlook.areas[link_models.area[column]] * _remaining(time - outlook.at, _AREA_SECONDS)
            cost = min(cost, later[0, place] + max(step, below - later[1, place]))
            table[row, place], later[0, place], later[1, place] = cost, cost, below
