"""A good order of one vehicle's stops, by simulated annealing on matrices for several instants.

Place 0 is the start, the last place is the end, and those between are the stops.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Floats32, Ints
from tdroute.solver.runtime.compiled import allocating, inlined, inner

_DRIVING_WEIGHT = 0.05  # of rounds that end together, the one that drives less wins
_HOTTEST, _COLDEST = 0.5, 0.005  # as shares of a usual leg
_LATE_WEIGHTS = 0.5, 200.0  # at first and at last
_LONGEST_MOVED = 3


class Problem(NamedTuple):
    """Times are seconds since the departure."""

    legs: Floats32  # [from, to, instant], with at least two instants
    step_seconds: float  # between the instants
    seconds: Floats  # by place
    opens_at: Floats
    closes_at: Floats


@inner
def _drive(problem: Problem, order: Ints, first: int, before: Floats, after: Floats) -> None:
    """From the place before `first` on. Each place in the order has its departure, the lateness and the driving."""
    time, late, driven = before[3 * first - 3], before[3 * first - 2], before[3 * first - 1]
    last_instant = problem.legs.shape[2] - 1
    for index in range(first, len(order)):
        place, at = order[index], min(time / problem.step_seconds, last_instant - 1e-9)
        instant = int(at)
        leg = problem.legs[order[index - 1], place, instant]
        seconds = leg + (at - instant) * (problem.legs[order[index - 1], place, instant + 1] - leg)
        late += max(time + seconds - problem.closes_at[place], 0.0)
        time, driven = max(time + seconds, problem.opens_at[place]) + problem.seconds[place], driven + seconds
        after[3 * index], after[3 * index + 1], after[3 * index + 2] = time, late, driven


@inlined
def _cost(schedule: Floats, late_weight: float) -> float:
    return float(schedule[-3] + late_weight * schedule[-2] + _DRIVING_WEIGHT * schedule[-1])


@inner
def _change(order: Ints, changed: Ints, first: int, last: int, kind: int) -> None:
    """Between two indices: reverse the stops, swap the outer two, or move a few from one end to the other."""
    size, shift = last - first + 1, (kind - 1) // 2 * (1 if kind % 2 else -1)
    if kind == 0:
        for index in range(size):
            changed[first + index] = order[last - index]
    elif shift % size == 0:
        changed[first], changed[last] = order[last], order[first]
    else:
        shift %= size
        for index in range(size):
            changed[first + index] = order[first + index + shift - (size if index + shift >= size else 0)]


@inner
def _added_driving(problem: Problem, order: Ints, changed: Ints, first: int, last: int, time: float) -> float:
    """Roughly, on the matrix of one instant. It takes a tenth of the time of driving the round."""
    instant, added = min(int(time / problem.step_seconds + 0.5), problem.legs.shape[2] - 1), 0.0
    for index in range(first, last + 2):
        added += problem.legs[changed[index - 1], changed[index], instant]
        added -= problem.legs[order[index - 1], order[index], instant]
    return added


@allocating
def anneal(problem: Problem, start: Ints, tries: int) -> tuple[Ints, float]:
    """The order with the least lateness and then the earliest end that it finds, and that end. It is repeatable."""
    np.random.seed(0)
    order, changed, best, stops = start.copy(), start.copy(), start.copy(), len(start) - 2
    schedule, trial = np.zeros(3 * len(order)), np.zeros(3 * len(order))
    _drive(problem, order, 1, schedule, schedule)
    least, end = _cost(schedule, 1e6), schedule[-3]
    usual_leg, heat, late_weight = np.median(problem.legs[:, :, 0]) + 1.0, 0.0, 0.0
    has_waits, margin = problem.opens_at.max() > 0, usual_leg / 5
    for number in range(tries if stops > 1 else 0):
        if number % 256 == 0:
            heat = usual_leg * _HOTTEST * (_COLDEST / _HOTTEST) ** (number / tries)
            late_weight = _LATE_WEIGHTS[0] * (_LATE_WEIGHTS[1] / _LATE_WEIGHTS[0]) ** (number / tries)
        draw = int(np.random.random() * stops * (stops - 1) * (2 * _LONGEST_MOVED + 3))
        one, other = 1 + draw % stops, 1 + draw // stops % (stops - 1)
        first, last = (one, other + 1) if other >= one else (other, one)
        _change(order, changed, first, last, draw // (stops * (stops - 1)))
        allowed, rise = -heat * math.log(1 - np.random.random()), math.inf
        # With no stop late and none to wait for, nothing can make up for much more driving.
        is_plain = not has_waits and schedule[-2] == 0
        if (
            not is_plain
            or _added_driving(problem, order, changed, first, last, schedule[3 * first]) < 2 * allowed + margin
        ):
            _drive(problem, changed, first, schedule, trial)
            rise = _cost(trial, late_weight) - _cost(schedule, late_weight)
        if rise <= allowed:
            _copy(changed, order, first, last + 1)
            _copy(trial, schedule, 3 * first, len(trial))
            if _cost(schedule, 1e6) < least:
                least, end = _cost(schedule, 1e6), schedule[-3]
                _copy(order, best, 0, len(order))
        else:
            _copy(order, changed, first, last + 1)
    return best, end


@inlined
def _copy(source: Ints | Floats, target: Ints | Floats, start: int, end: int) -> None:
    for index in range(start, end):
        target[index] = source[index]
