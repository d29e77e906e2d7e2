"""Readings that are kept out of forecasts: those of a stuck sensor, and lone wild ones.

`tdroute._judged` applies the same rules in SQL, and a test compares the two.
"""

import math

import numpy as np

from tdroute.model.arrays import Bools, Floats
from tdroute.solver.runtime.compiled import inlined, kernel

_STUCK_SECONDS, _STUCK_READINGS = 2700, 5
_RANGE_FACTOR = 4
_LEAST_VARYING = 30


@inlined
def _is_far(reading: float, other: float) -> bool:
    """The margins allow for a red light on a short link."""
    return reading > 4 * other + 60 or reading < other / 4 - 5


@kernel
def is_unusual(reading: float, usual: float) -> bool:
    return reading > 2 * usual or reading < usual / 2


@kernel
def judge(
    instants: Floats, readings: Floats, free_flow: float, usual: float, low: float, high: float, is_suspect: Bools
) -> None:
    """Mark one link's readings, which are in order of time."""
    count = len(readings)
    normal = free_flow if math.isnan(usual) else usual
    run_start = 0
    for index in range(count):
        reading, is_last = readings[index], index == count - 1
        is_lone = index == 0 or _is_far(reading, readings[index - 1])
        if is_last:
            is_suspect[index] = is_lone and (reading < low or reading > high)
        else:
            is_suspect[index] = is_lone and _is_far(reading, readings[index + 1]) and _is_far(reading, normal)
        if is_last or readings[index + 1] != reading:
            repeats = index - run_start + 1
            is_long = repeats >= _STUCK_READINGS and instants[index] - instants[run_start] >= _STUCK_SECONDS
            if is_long and is_unusual(reading, usual):
                for repeat in range(run_start, index + 1):
                    is_suspect[repeat] = True
            run_start = index + 1


def usual_reading(readings: Floats) -> float:
    """The median of those that repeat no neighbour. NaN if repeats are normal for this link."""
    changes = np.diff(readings, prepend=np.nan, append=np.nan) != 0
    single = readings[changes[:-1] & changes[1:]]
    return float(np.median(single)) if len(single) >= _LEAST_VARYING else math.nan


def never_moves(instants: Floats, readings: Floats) -> bool:
    is_long = len(readings) >= _STUCK_READINGS and instants[-1] - instants[0] >= _STUCK_SECONDS
    return bool(is_long and (readings == readings[0]).all())


def believable_range(readings: Floats) -> tuple[float, float]:
    ordered, tail = np.sort(readings), len(readings) // 100
    return float(ordered[tail] / _RANGE_FACTOR), float(ordered[-1 - tail] * _RANGE_FACTOR)
