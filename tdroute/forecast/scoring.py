"""How far the forecast leans towards current traffic, by which of the two has had the smaller errors lately."""

import math

import numpy as np

from tdroute.forecast.live import STEP_SECONDS, take_reading, weigh
from tdroute.forecast.models import LinkModels
from tdroute.model.arrays import Floats, Ints
from tdroute.solver.costs import layer_costs, layers
from tdroute.solver.costs.layers import DAY_SECONDS, NOT_LIVE, STATE_FIELDS, Live
from tdroute.solver.runtime.compiled import allocating

_AHEAD_SECONDS, _FARTHEST_SECONDS = 750, 1800  # from a forecast to the measurement that it is scored on
_SCORED_STEPS = 3600 // STEP_SECONDS
_SCORED_COLUMNS = 50_000
_PRIOR_SCORES = 30
_FORGIVEN_SHARE = 0.01  # of a measurement. In the quiet before a rush hour, both errors are slight and prove nothing.
_LEAST_RATIO, _FULL_RATIO = 1.05, 1.4  # of the two errors, at which leaning begins and is complete


def leans(
    column: Ints, step: Ints, readings: Floats, day_factors: Floats, link_models: LinkModels, alpha: float
) -> Floats:
    """By step, from 0 to 1. `readings` is [instant, seconds and typical seconds; row], in order of time."""
    sampled = np.flatnonzero(column % (len(link_models.floor) // _SCORED_COLUMNS + 1) == 0)
    rows = sampled[np.argsort(column[sampled], kind="stable")]
    live = NOT_LIVE._replace(states=np.zeros((1, STATE_FIELDS)), weights=link_models.weights)
    by_step = _errors(column[rows], step[rows], readings.take(rows, 1), day_factors, live, link_models, alpha)
    ours, current, count = (np.convolve(each, np.ones(_SCORED_STEPS))[: len(each)] for each in by_step)
    excess = ((ours + 1e-3) / (current + 1e-3)).clip(max=2 * _FULL_RATIO) - 1
    ratio = 1 + excess * count / (count + _PRIOR_SCORES)
    return np.asarray(((ratio - _LEAST_RATIO) / (_FULL_RATIO - _LEAST_RATIO)).clip(0, 1).round(3))


@allocating
def _errors(
    column: Ints, step: Ints, readings: Floats, day_factors: Floats, live: Live, link_models: LinkModels, alpha: float
) -> Floats:
    """[the forecast's error, that of current traffic, and how many were scored; step]. The rows are by column."""
    instants, seconds, typical = readings[0], readings[1], readings[2]
    totals, state, known = np.zeros((3, len(day_factors))), live.states[0], 0
    for row in range(len(column)):
        link = column[row]
        if row == 0 or link != column[row - 1]:
            state[:], known = 0, row
            state[layers.OBSERVED_AT] = -math.inf
        while instants[known] <= instants[row] - _AHEAD_SECONDS:
            delay = max(typical[known] - link_models.floor[link], 0.0)
            expected = typical[known] + (day_factors[step[known]] - 1) * delay
            take_reading(state, instants[known], seconds[known], expected, alpha)
            known += 1
        age = instants[row] - state[layers.OBSERVED_AT]
        if age > _FARTHEST_SECONDS:
            continue
        weigh(state, link_models, link)
        delay = max(typical[row] - link_models.floor[link], 0.0)
        expected = typical[row] + (day_factors[step[known - 1]] - 1) * delay * (1 - age / DAY_SECONDS)
        forecast = expected + layer_costs.excess_at(live, 0, expected, instants[row])
        totals[0, step[row]] += abs(forecast - seconds[row]) - _FORGIVEN_SHARE * seconds[row]
        totals[1, step[row]] += abs(state[layers.CURRENT] - seconds[row])
        totals[2, step[row]] += 1
    return totals
