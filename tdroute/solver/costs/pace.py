"""The pace of traffic, which keeps the bounds of A* tight through a rush hour.

A link's least cost during a long trip is that of its quietest moment, and so far too low for the rest. But most links
slow down together. The *pace* is a common link's speed as a share of its best, and *paced time* runs at that rate. In
paced time a link costs much the same at any hour. Any pace gives exact answers, and a fitting one gives them sooner.
"""

import numpy as np

from tdroute.model.arrays import Floats, Floats32
from tdroute.solver.costs.layers import PACE, PACED_TIME, Period
from tdroute.solver.runtime.compiled import inlined, kernel

STEP_SECONDS = 600  # between the points of a week's pace


def at_boundaries(weekly: Floats, week_seconds: Floats, slice_seconds: int) -> Floats:
    """As `Period.pace` has it."""
    pace = np.interp(week_seconds, np.arange(len(weekly)) * STEP_SECONDS, weekly)
    by_slice = (pace[:-1] + pace[1:]) / 2 * slice_seconds
    return np.column_stack((pace, np.append(0, by_slice.cumsum())))


def allowing_for_fall(least: Floats32, before: Floats, after: Floats, step: int) -> Floats32:
    """The least paced time on each link, from the least of its cost times the pace at its entry.

    The pace goes from `before` to `after` in steps of so many seconds, and may fall while a vehicle is on the link.
    """
    slowest, fastest = min(before.min(), after.min()), max(before.max(), after.max())
    fall = max((before - after).max(), 0) / step
    share = np.maximum(1 - fall * least / (2 * slowest**2), slowest / fastest)
    return np.asarray(least * share * (1 - 1e-6), np.float32)  # the margin is for float32's rounding


@inlined
def paced_time(period: Period, time: float) -> float:
    """Since the period's start. Outside the period the pace is 1."""
    position, last = time / period.slice_seconds - period.first, len(period.pace) - 1
    if position < 0:
        return position * period.slice_seconds
    if position >= last:
        return period.pace[last, PACED_TIME] + (position - last) * period.slice_seconds  # type: ignore[no-any-return]
    boundary = np.uint32(position)
    part, pace = position - boundary, period.pace[boundary, PACE]
    mean = pace + (period.pace[np.uint32(boundary + 1), PACE] - pace) * part / 2
    return period.pace[boundary, PACED_TIME] + mean * part * period.slice_seconds  # type: ignore[no-any-return]


@kernel
def seconds_for(period: Period, time: float, paced_seconds: float, sign: int) -> float:
    """About how long it takes until so much paced time has passed, going on or back from an instant."""
    start, seconds = paced_time(period, time), paced_seconds
    for _ in range(4 if 0 < paced_seconds < np.inf else 0):
        seconds *= paced_seconds / max(abs(paced_time(period, time + sign * seconds) - start), 1e-3)
    return seconds
