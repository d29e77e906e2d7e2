"""Bounds for A* that are prepared for the whole typical week.

Bounds that hold at every hour are weak in the rush hour, and a metric for each hour would be too large. But hours are
much alike from day to day. So a few metrics are chosen, each for the set of half hours that are at least as slow as
some period, such that trips at any time find a tight one.
"""

from dataclasses import dataclass

import numpy as np

from tdroute.forecast.layers import TypicalWeek
from tdroute.loaded.roads.link_hierarchy import LinkHierarchy
from tdroute.model.arrays import Bools, Floats, Floats32
from tdroute.model.clock.times import DAY, WEEK
from tdroute.solver.costs import layers, least_costs
from tdroute.solver.search.hierarchy import Metric

PART_SECONDS = 1800
_PARTS = WEEK // PART_SECONDS
_MOST_METRICS = 20
_TRIP_PARTS = (2, 3, 5, 8, 12)  # the lengths of the periods that the metrics are chosen for
_TOLERANCES = (0.002, 0.008, 0.03)  # by how much a half hour may undercut a period, and still share its metric
_LEAST_GAIN = 0.0005  # of the mean bound
_SAMPLED_COLUMNS = 400


@dataclass(frozen=True)
class WeekBounds:
    """The tightest metric comes first, and the last holds at all times."""

    metrics: list[Metric]
    holds: Bools  # [metric, half hour of the week]
    least_ever: Floats32  # by column

    @classmethod
    def of(cls, roads: LinkHierarchy, week: TypicalWeek) -> "WeekBounds":
        holds, metrics = _choose(_sample(week)), []
        for parts in holds:
            least = _least(week, parts)
            metrics.append(roads.metric(least))
        return cls(metrics, holds, least)


def least_ever(week: TypicalWeek) -> Floats32:
    return _least(week, np.ones(_PARTS, np.bool_))


def _least(week: TypicalWeek, parts: Bools) -> Floats32:
    """By column."""
    by_day = np.pad(parts.reshape(7, -1), ((0, 0), (1, 1))).astype(np.int8)
    days, edges = np.nonzero(np.diff(by_day))
    spans = (days * DAY + edges * PART_SECONDS).reshape(-1, 2).astype(np.float64)
    by_profile = np.minimum(week.profiles[:, :-1], week.profiles[:, 1:])[:, parts].min(axis=1).astype(np.float32)
    return least_costs.in_week(week.typical, spans, by_profile)


def _sample(week: TypicalWeek) -> Floats:
    """[half hour, column]: the least costs of some columns that vary, mostly from those with curves of their own."""
    shapes, random = week.typical.columns[:, layers.SHAPE], np.random.default_rng(0)
    kinds = (
        (np.flatnonzero(shapes >= 0), _SAMPLED_COLUMNS),
        (np.flatnonzero(shapes < layers.FLAT), _SAMPLED_COLUMNS // 4),
    )
    columns = np.concatenate([random.permutation(own)[:count] for own, count in kinds])
    edges = np.arange(_PARTS + 2 + layers.LOOK_AHEAD_SECONDS // PART_SECONDS)
    period = layers.Period(
        0, PART_SECONDS, week.with_profiles((edges * PART_SECONDS % WEEK).astype(np.float64)), *layers.NO_DATED
    )
    table = layers.table_of(layers.stacked(week.typical, period), edges[: _PARTS + 1], columns)
    return np.minimum(table[:-1], table[1:]) / np.maximum(table.mean(axis=0), 1e-3)  # type: ignore[no-any-return]


def _choose(least: Floats) -> Bools:
    """[metric, half hour]. Each is taken in turn for the most that it adds to the bounds of all periods."""
    periods = np.array(
        [(np.arange(_PARTS) - start) % _PARTS < length for start in range(0, _PARTS, 2) for length in _TRIP_PARTS]
    )
    sets = [np.ones(_PARTS, np.bool_)]
    for period in periods if least.size else ():
        own = least[period].min(axis=0)
        undercut = np.maximum(own - least, 0).sum(axis=1) / max(own.sum(), 1e-9)
        sets += [undercut <= tolerance for tolerance in _TOLERANCES]
    candidates = np.unique(sets, axis=0)[::-1]
    tightness = np.array([least[parts].min(axis=0).sum() for parts in candidates])
    covers = (~candidates).astype(np.float32) @ periods.T.astype(np.float32) == 0
    offers = tightness[:, None] * covers
    chosen, best = [0], offers[0]
    while len(chosen) < _MOST_METRICS:
        gains = np.maximum(offers - best, 0).sum(axis=1)
        if gains.max() <= _LEAST_GAIN * best.sum():
            break
        chosen.append(int(gains.argmax()))
        best = np.maximum(best, offers[chosen[-1]])
    return np.asarray(candidates[sorted(chosen, key=lambda each: (each == 0, -tightness[each]))])
