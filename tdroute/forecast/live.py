"""What each link's recent measurements say, as the states from which `solver/costs/layer_costs.py` forecasts.

A column's state depends only on its own measurements and on the outlook, so any columns can be worked out alone.
"""

import math

import numpy as np

from tdroute.forecast import fading
from tdroute.forecast.models import LinkModels
from tdroute.forecast.suspects import judge
from tdroute.model.arrays import Bools, Floats, Ints, Observations
from tdroute.solver.costs import layer_costs, layers
from tdroute.solver.costs.layer_costs import below_live, on_the_day
from tdroute.solver.costs.layers import FADE_SECONDS, Layers
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.runtime.compiled import allocating, inlined

STEP_SECONDS = 300  # of everything that concerns the whole network
_NOISE_SHARE = 0.3


def lookback_start(as_of: float) -> float:
    """The oldest measurement that a forecast uses. It moves in steps, so that forecasts can be kept."""
    return float((as_of - FADE_SECONDS) // STEP_SECONDS * STEP_SECONDS)


def add_measurements(
    columns: Ints, rows: Observations, first: Ints, own: Layers, link_models: LinkModels, alpha: float
) -> None:
    """Fill in the measurements' part of `own.live`, which has a state for each of the columns after its first.

    Column `i` has `rows[first[i]:first[i + 1]]`, in order of time and within the layers' period.
    """
    _smooth(columns, rows.observed_at, rows.travel_time, rows.is_stated, first, own, link_models, alpha)


@allocating
def _smooth(
    columns: Ints,
    instants: Floats,
    readings: Floats,
    is_stated: Bools,
    first: Ints,
    stack: Layers,
    link_models: LinkModels,
    alpha: float,
) -> None:
    is_suspect, past = np.empty(len(instants), np.bool_), stack.period
    step = past.slice_seconds
    for place, column in enumerate(columns):
        state, own = stack.live.states[place + 1], slice(first[place], first[place + 1])
        usual, low, high = link_models.usual[column], link_models.low[column], link_models.high[column]
        judge(instants[own], readings[own], link_models.free_flow[column], usual, low, high, is_suspect[own])
        state[: layers.FIRST_BOOKED] = 0
        state[layers.OBSERVED_AT] = -math.inf
        is_believed_outright = False
        boundary, before, after = past.first - 1, 0.0, 0.0
        for row in range(first[place], first[place + 1]):
            if is_suspect[row] and not is_stated[row]:
                continue
            if boundary != math.floor(instants[row] / step):
                boundary = math.floor(instants[row] / step)
                before = _expected(stack, column, place + 1, boundary)
                after = _expected(stack, column, place + 1, boundary + 1)
            expected = before + (after - before) * (instants[row] / step - boundary)
            is_believed_outright = is_stated[row]
            take_reading(state, instants[row], readings[row], expected, 1.0 if is_believed_outright else alpha)
        if stack.live.guided_share:  # or a longer queue could give a shorter time
            state[layers.AVERAGE] = max(state[layers.AVERAGE], -(state[layers.EXPECTED] + 1) / fading.MOST_WEIGHT)
        state[layers.WEIGHT_ROW] = NONE
        if not is_believed_outright:
            weigh(state, link_models, column)
            # The weights were learned against the typical week. What bookings fail to explain lasts longer.
            state[layers.DOUBT] *= max(1 - stack.live.guided_share / layers.TELLING_SHARE, 0.0)


@inlined
def take_reading(state: Floats, instant: float, reading: float, expected: float, alpha: float) -> None:
    is_first = state[layers.OBSERVED_AT] == -math.inf
    excess = reading - expected
    state[layers.CURRENT] += (1.0 if is_first else alpha) * (reading - state[layers.CURRENT])
    state[layers.AVERAGE] += alpha * (excess - state[layers.AVERAGE])
    state[layers.LEAD], state[layers.EXPECTED] = excess - state[layers.AVERAGE], expected
    state[layers.OBSERVED_AT] = instant


@inlined
def _expected(stack: Layers, column: int, state: int, boundary: int) -> float:
    typical, time = stack.typical, boundary * stack.period.slice_seconds
    below = below_live(typical, stack.period, np.uint32(column), boundary)
    cost = on_the_day(typical, stack.outlook, np.uint32(column), below, time)
    if not stack.live.guided_share:
        return cost
    return layer_costs.with_bookings(stack.live, state, typical.quiet[column], cost, time)


@inlined
def weigh(state: Floats, link_models: LinkModels, column: int) -> None:
    """An excess within the link's noise is doubted."""
    average = state[layers.AVERAGE]
    if link_models.weight_row[column] != NONE:
        state[layers.WEIGHT_ROW] = link_models.weight_row[column]
        state[layers.DOUBT] = 1 / (1 + (average / link_models.noise[column]) ** 4)
    else:
        doubt = 1 / (1 + (average / (_NOISE_SHARE * (state[layers.EXPECTED] + 1))) ** 2)
        state[layers.DOUBT] = (1 - link_models.average_weight[column]) * doubt
        state[layers.LEAD_WEIGHT] = link_models.lead_weight[column]
