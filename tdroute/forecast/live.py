"""What each link's recent measurements say, as the states from which `solver/costs/layers.py` forecasts it.

A column's state depends only on its own measurements and on the outlook, so any columns can be worked out alone.
"""

import math

import numpy as np

from tdroute.forecast.models import NONE, LinkModels
from tdroute.forecast.suspects import judge
from tdroute.model.arrays import Bools, Floats, Ints, Observations
from tdroute.solver.costs import layers
from tdroute.solver.costs.layers import FADE_SECONDS, STATE_FIELDS, Outlook, Period, Typical, below_live, on_the_day
from tdroute.solver.runtime.compiled import allocating, inlined

STEP_SECONDS = 300  # of everything that concerns the whole network
_NOISE_SHARE = 0.3


def lookback_start(as_of: float) -> float:
    """The oldest measurement that a forecast uses. It moves in steps, so that forecasts can be kept."""
    return float((as_of - FADE_SECONDS) // STEP_SECONDS * STEP_SECONDS)


def states_of(
    columns: Ints,
    rows: Observations,
    first: Ints,
    typical: Typical,
    past: Period,
    outlook: Outlook,
    link_models: LinkModels,
    alpha: float,
) -> Floats:
    """[column, field]. Column `i` has `rows[first[i]:first[i + 1]]`, in order of time and within `past`."""
    readings = rows.observed_at, rows.travel_time, rows.is_stated
    return _smooth(columns, *readings, first, typical, past, outlook, link_models, alpha)


@allocating
def _smooth(
    columns: Ints,
    instants: Floats,
    readings: Floats,
    is_stated: Bools,
    first: Ints,
    typical: Typical,
    past: Period,
    outlook: Outlook,
    link_models: LinkModels,
    alpha: float,
) -> Floats:
    states, is_suspect = np.zeros((len(columns), STATE_FIELDS)), np.empty(len(instants), np.bool_)
    step = past.slice_seconds
    for place, column in enumerate(columns):
        state, own = states[place], slice(first[place], first[place + 1])
        usual, low, high = link_models.usual[column], link_models.low[column], link_models.high[column]
        judge(instants[own], readings[own], link_models.free_flow[column], usual, low, high, is_suspect[own])
        state[layers.OBSERVED_AT], is_believed_outright = -math.inf, False
        boundary, before, after = past.first - 1, 0.0, 0.0
        for row in range(first[place], first[place + 1]):
            if is_suspect[row] and not is_stated[row]:
                continue
            if boundary != math.floor(instants[row] / step):
                boundary = math.floor(instants[row] / step)
                before = _expected(typical, past, outlook, column, boundary)
                after = _expected(typical, past, outlook, column, boundary + 1)
            expected = before + (after - before) * (instants[row] / step - boundary)
            is_believed_outright = is_stated[row]
            excess = readings[row] - expected
            state[layers.AVERAGE] += (1.0 if is_believed_outright else alpha) * (excess - state[layers.AVERAGE])
            state[layers.LEAD], state[layers.EXPECTED] = excess - state[layers.AVERAGE], expected
            state[layers.OBSERVED_AT] = instants[row]
        state[layers.WEIGHT_ROW] = NONE
        if not is_believed_outright:
            _weigh(state, link_models, column)
    return states


@inlined
def _expected(typical: Typical, past: Period, outlook: Outlook, column: int, boundary: int) -> float:
    below = below_live(typical, past, np.uint32(column), boundary)
    return on_the_day(typical, outlook, np.uint32(column), below, boundary * past.slice_seconds)


@inlined
def _weigh(state: Floats, link_models: LinkModels, column: int) -> None:
    """An excess within the link's noise is doubted."""
    average = state[layers.AVERAGE]
    if link_models.weight_row[column] != NONE:
        state[layers.WEIGHT_ROW] = link_models.weight_row[column]
        state[layers.DOUBT] = 1 / (1 + (average / link_models.noise[column]) ** 4)
    else:
        doubt = 1 / (1 + (average / (_NOISE_SHARE * (state[layers.EXPECTED] + 1))) ** 2)
        state[layers.DOUBT] = (1 - link_models.average_weight[column]) * doubt
        state[layers.LEAD_WEIGHT] = link_models.lead_weight[column]
