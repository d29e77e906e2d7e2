"""Bounds for A* that are prepared for the whole typical week.

Bounds that hold at every hour are weak in the rush hour, and a metric for each hour would be too large. But hours are
much alike from day to day. So a few metrics are chosen, each for the set of half hours that are at least as slow as
some period, by the clock or in paced time, such that trips at any time find a tight one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdroute.forecast.layers import EVEN_PACE, TypicalWeek
from tdroute.loaded.roads.link_hierarchy import LinkHierarchy
from tdroute.model.arrays import Bools, Floats, Floats32
from tdroute.model.clock.times import DAY, WEEK
from tdroute.solver.costs import least_costs, pace
from tdroute.solver.search.hierarchy import Metric

PART_SECONDS = 1800
_PARTS = WEEK // PART_SECONDS
_ALL_PARTS = np.ones(_PARTS, np.bool_)
_STEPS_PER_PART = PART_SECONDS // pace.STEP_SECONDS
_MOST_METRICS = 12
_LONG_LINK = np.array([120], np.float32)  # its seconds; long trips spend most of their time on such links
_TRIP_PARTS = (2, 3, 5, 8, 12)  # the lengths of the periods that the metrics are chosen for
_TOLERANCES = (0.002, 0.008, 0.03)  # by how much a half hour may undercut a period, and still share its metric
_LEAST_GAIN = 0.0005  # of the mean bound


@dataclass(frozen=True)
class WeekBounds:
    """The last metric holds at all times, and is not paced."""

    metrics: list[Metric]
    holds: Bools  # [metric, half hour of the week]
    tightness: list[float]  # by metric: the sum of its costs on a sample of links
    least_ever: Floats32  # by column

    @classmethod
    def of(cls, roads: LinkHierarchy, week: TypicalWeek) -> "WeekBounds":
        chosen, metrics = _choose(week), []
        for each in chosen:
            least = _least(week, each.parts, week.pace if each.is_paced else EVEN_PACE)
            metrics.append(roads.metric(least, each.is_paced))
        return cls(metrics, np.array([each.parts for each in chosen]), [each.tightness for each in chosen], least)


class _Candidate(NamedTuple):
    parts: Bools
    is_paced: bool
    tightness: float


def least_ever(week: TypicalWeek) -> Floats32:
    return _least(week, _ALL_PARTS, EVEN_PACE)


def _least(week: TypicalWeek, parts: Bools, paces: Floats) -> Floats32:
    """By column, in paced time."""
    steps = np.flatnonzero(parts.repeat(_STEPS_PER_PART))
    ends, distinct = np.union1d(steps, steps + 1), steps
    if (week.typical.curves[:, 4] == DAY).all():  # then the other days mostly repeat the first
        alike = np.column_stack((steps * pace.STEP_SECONDS % DAY, paces[steps], paces[steps + 1]))
        distinct = steps[np.unique(alike, axis=0, return_index=True)[1]]
    by_profile = (week.profiles_at((ends * pace.STEP_SECONDS % WEEK).astype(float)) * paces[ends]).min(axis=1)
    least = least_costs.in_week(week.typical, distinct, paces, by_profile.astype(np.float32))
    return pace.allowing_for_fall(least, paces[steps], paces[steps + 1], pace.STEP_SECONDS)


def _candidates(sample: Floats, paces: Floats, periods: Bools) -> Iterator[_Candidate]:
    """The first holds at all times."""
    paced = sample * paces[:, None]
    least = np.minimum(paced[:-1], paced[1:]).reshape(_PARTS, _STEPS_PER_PART, -1).min(axis=1)  # [half hour, column]
    sets = [_ALL_PARTS]
    for period in periods:
        own = least[period].min(axis=0)
        undercut = np.maximum(own - least, 0).sum(axis=1) / max(own.sum(), 1e-9)
        sets += [undercut <= tolerance for tolerance in _TOLERANCES]
    distinct = {parts.tobytes(): parts for parts in sets}  # NumPy's unique is far slower on rows
    for _, parts in sorted(distinct.items(), reverse=True):
        steps = np.flatnonzero(parts.repeat(_STEPS_PER_PART))
        kept = pace.allowing_for_fall(_LONG_LINK, paces[steps], paces[steps + 1], pace.STEP_SECONDS) / _LONG_LINK
        yield _Candidate(parts, paces is not EVEN_PACE, float(least[parts].min(axis=0).sum() * kept.item()))


def _choose(week: TypicalWeek) -> list[_Candidate]:
    """Each is taken in turn for the most that it adds to the bounds of all periods. The last holds at all times."""
    sample = week.sample()
    if not sample.size:
        return [_Candidate(_ALL_PARTS, False, 0.0)]
    parts_since = [(np.arange(_PARTS) - start) % _PARTS for start in range(0, _PARTS, 2)]  # each full hour
    periods = np.array([since < length for since in parts_since for length in _TRIP_PARTS])
    candidates = list(_candidates(sample, EVEN_PACE, periods))
    if week.pace is not EVEN_PACE:
        candidates += _candidates(sample, week.pace, periods)
    parts, is_paced, tightness = map(np.array, zip(*candidates, strict=True))
    uncovered_parts = (~parts).astype(np.float32) @ periods.T.astype(np.float32)
    covers = uncovered_parts == 0
    mean_pace = periods @ week.pace[:-1].reshape(_PARTS, -1).mean(axis=1) / periods.sum(axis=1)
    offers = tightness[:, None] * covers / np.where(is_paced[:, None], mean_pace, 1)  # [candidate, period]
    chosen, best = [0], offers[0]
    while len(chosen) < _MOST_METRICS:
        gains = np.maximum(offers - best, 0).sum(axis=1)
        if gains.max() <= _LEAST_GAIN * best.sum():
            break
        chosen.append(int(gains.argmax()))
        best = np.maximum(best, offers[chosen[-1]])
    return [candidates[number] for number in reversed(chosen)]
