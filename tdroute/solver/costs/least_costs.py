"""The least that columns cost within some period, for the bounds of A*."""

import math

import numpy as np

from tdroute.model.arrays import Floats, Floats32, Ints
from tdroute.solver.costs import layers as fields
from tdroute.solver.costs import pace
from tdroute.solver.costs.layer_costs import across_slice, knot_before, on_curve, state_of, value_at
from tdroute.solver.costs.layers import Layers, Typical
from tdroute.solver.runtime.compiled import allocating, inlined


def in_period(layers: Layers, columns: Ints, first: int, last: int) -> Floats32:
    """In paced time, from one boundary to another."""
    period = layers.period
    paces = period.pace[first - period.first : last + 1 - period.first, fields.PACE]
    least = _at_boundaries(layers, columns, first, last)
    return pace.allowing_for_fall(least, paces[:-1], paces[1:], period.slice_seconds)


@allocating
def _at_boundaries(layers: Layers, columns: Ints, first: int, last: int) -> Floats32:
    least = np.full(len(columns), np.inf, np.float32)
    for pair in range(first, last + 1, 2):
        boundary = min(pair, last - 1)
        paces = layers.period.pace[boundary - layers.period.first :, fields.PACE]
        for place, column in enumerate(columns):
            opening, closing = across_slice(layers, np.uint32(column), boundary)
            least[place] = min(least[place], opening * paces[0], closing * paces[1])
    return least


@inlined
def _on_curve_in_step(typical: Typical, curve: int, start: float, before: float, after: float) -> float:
    """Of its cost times the pace, which goes from `before` to `after`. Between two knots that is least at an end."""
    end, rise = start + pace.STEP_SECONDS - 1e-6, (after - before) / pace.STEP_SECONDS
    least = min(on_curve(typical, curve, start) * before, on_curve(typical, curve, end) * after)
    knot = knot_before(typical, curve, start) + 1
    while typical.knots[knot] <= end:
        least = min(least, value_at(typical, curve, knot) * (before + rise * (typical.knots[knot] - start)))
        knot += 1
    return least


@allocating
def in_week(typical: Typical, steps: Ints, paces: Floats, least_of_profile: Floats32) -> Floats32:
    """By column, its typical cost times the week's `paces`, within some of the steps between those."""
    by_curve, slowest = np.full(len(typical.curves), np.inf), math.inf
    for step in steps:
        slowest = min(slowest, paces[step], paces[step + 1])
        for curve in range(len(by_curve)):
            start = float(step * pace.STEP_SECONDS % typical.curves[curve, fields.PERIOD])
            in_step = _on_curve_in_step(typical, curve, start, paces[step], paces[step + 1])
            by_curve[curve] = min(by_curve[curve], in_step)
    least = np.empty(len(typical.columns), np.float32)
    for column in range(len(least)):
        shape = int(typical.columns[column, fields.SHAPE])
        if shape == fields.FLAT:
            least[column] = typical.columns[column, fields.FREE_FLOW] * slowest
        elif shape < 0:
            least[column] = typical.columns[column, fields.FACTOR] * least_of_profile[-2 - shape]
        else:
            least[column] = by_curve[shape]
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
        cost -= live.guided_share * max(cost - typical.quiet[column], 0.0)
        state, area = state_of(live, np.uint32(column)), int(typical.columns[column, fields.AREA])
        if state:
            cost = _with_measurements(layers, state, cost)
            cost = min(cost, live.states[state, fields.CURRENT]) if outlook.lean else cost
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
