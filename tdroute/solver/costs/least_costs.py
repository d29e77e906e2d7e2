"""The least that columns cost within some period, for the bounds of A*."""

import math

import numpy as np

from tdroute.model.arrays import Floats, Floats32, Ints
from tdroute.solver.costs import layers as fields
from tdroute.solver.costs.layers import Layers, Typical, across_slice, knot_before, on_curve, state_of, value_at
from tdroute.solver.runtime.compiled import allocating, inlined


@allocating
def in_period(layers: Layers, columns: Ints, first: int, last: int) -> Floats32:
    """From one boundary to another."""
    least = np.full(len(columns), np.inf, np.float32)
    for boundary in range(first, last + 1, 2):
        for place, column in enumerate(columns):
            least[place] = min(least[place], min(across_slice(layers, np.uint32(column), min(boundary, last - 1))))
    return least


@inlined
def _on_part_of_curve(typical: Typical, curve: int, start: float, end: float) -> float:
    least = min(on_curve(typical, curve, start), on_curve(typical, curve, end - 1e-6))
    for knot in range(knot_before(typical, curve, start) + 1, knot_before(typical, curve, end - 1e-6) + 1):
        least = min(least, value_at(typical, curve, knot))
    return least


@allocating
def in_week(typical: Typical, spans: Floats, least_of_profile: Floats32) -> Floats32:
    """By column, in the typical week. `spans` is [span; first and last second], and none passes a midnight."""
    least = np.empty(len(typical.columns), np.float32)
    for column in range(len(least)):
        shape = int(typical.columns[column, fields.SHAPE])
        if shape == fields.FLAT:
            least[column] = typical.columns[column, fields.FREE_FLOW]
        elif shape < 0:
            least[column] = typical.columns[column, fields.FACTOR] * least_of_profile[-2 - shape]
        else:
            least[column] = math.inf
            for span in range(len(spans)):
                start = spans[span, 0] % typical.curves[shape, 4]
                end = start + spans[span, 1] - spans[span, 0]
                least[column] = min(least[column], _on_part_of_curve(typical, shape, start, end))
    return least


@allocating
def at_any_time(layers: Layers, columns: Ints, least_in_week: Floats32) -> Floats32:
    """Under the outlook and the live states, where there is no dated forecast. Each layer is taken at its lowest."""
    typical, outlook, live = layers.typical, layers.outlook, layers.live
    least = np.empty(len(columns), np.float32)
    for place, column in enumerate(columns):
        cost: float = np.float64(least_in_week[column])
        if outlook.day_factor < 1 and typical.floor[column] < cost:
            cost += (cost - typical.floor[column]) * (outlook.day_factor - 1)
        if len(outlook.levels):
            cost *= 1 + min(outlook.levels[column], 0.0)
        state, area = state_of(live, np.uint32(column)), int(typical.columns[column, fields.AREA])
        if state:
            cost = _with_measurements(layers, state, cost)
        elif len(outlook.areas) and area >= 0:
            cost *= 1 + min(outlook.areas[area], 0.0)
        least[place] = cost
    return least


@inlined
def _with_measurements(layers: Layers, state: int, cost: float) -> float:
    """What a measured column can fall to, if it would otherwise cost `cost` or more."""
    states, weights, ages = layers.live.states, layers.live.weights, len(fields.AGES)
    average, lead = states[state, fields.AVERAGE], states[state, fields.LEAD]
    row = int(states[state, fields.WEIGHT_ROW])
    by_average, by_lead = min(average, 0.0), min(lead * states[state, fields.LEAD_WEIGHT], 0.0)
    for age in range(ages if row >= 0 else 0):
        by_average = min(by_average, average * weights[row, age])
        by_lead = min(by_lead, lead * weights[row, ages + age])
    # The excess grows with the cost below it up to a cap, so the sum is least at one of these two costs.
    capped_from = max(fields.MOST_GROWTH * (states[state, fields.EXPECTED] + 1) - 1, cost)
    growth = min((cost + 1) / (states[state, fields.EXPECTED] + 1), fields.MOST_GROWTH)
    return max(min(cost + by_average * growth, capped_from + by_average * fields.MOST_GROWTH) + by_lead, 0.0)  # type: ignore[no-any-return]
