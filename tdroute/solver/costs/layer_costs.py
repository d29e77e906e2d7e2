"""A link's cost at a slice boundary, worked out from its layers when a search comes to it.

Nothing here is held by slice and link, so memory follows the links that have curves or measurements.
`tdroute.link_cost` applies the same formulas in SQL, and a test compares the two.
"""

import math

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Floats, Floats32, Index, Ints
from tdroute.solver.costs.layers import (
    AGES,
    AREA,
    AVERAGE,
    BOOKED_SECONDS,
    BUSY_MS,
    CLEARS_AT,
    CURRENT,
    DAY_SECONDS,
    DOUBT,
    END_BOOKED,
    EXPECTED,
    FACTOR,
    FADE_SECONDS,
    FIRST_BOOKED,
    FIRST_KNOT,
    FIRST_VALUE,
    FLAT,
    FREE_FLOW,
    GUESSED,
    KNOWN,
    LAST_AGE,
    LAST_KNOT,
    LEAD,
    LEAD_WEIGHT,
    LEVEL_SECONDS,
    LOAD_SECONDS,
    LOOK_AHEAD_SECONDS,
    MINUTE,
    MOST_GROWTH,
    OBSERVED_AT,
    PERIOD,
    PREVIOUS,
    SHAPE,
    STRIDE,
    TOTAL,
    WEIGHT,
    WEIGHT_ROW,
    Layers,
    Live,
    Outlook,
    Period,
    Typical,
)
from tdroute.solver.runtime.compiled import allocating, inlined, inner, kernel

_LEAD_SECONDS, _AREA_SECONDS = 1800, 3600
_DAY = 86_400


@inlined
def knot_before(typical: Typical, curve: int, second: float) -> int:
    """`second` is of the curve's period."""
    low, high = typical.curves[curve, FIRST_KNOT], typical.curves[curve, LAST_KNOT]
    evenly = low + 1 + int(second * (high - low - 1) / typical.curves[curve, PERIOD])
    if evenly < high and typical.knots[evenly] <= second < typical.knots[evenly + 1]:
        return evenly  # type: ignore[no-any-return]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if typical.knots[middle] <= second else (low, middle)
    return low  # type: ignore[no-any-return]


@inlined
def value_at(typical: Typical, curve: int, knot: int) -> float:
    first, stride = typical.curves[curve, FIRST_VALUE], typical.curves[curve, STRIDE]
    return np.float64(typical.values[np.uint64(first + (knot - typical.curves[curve, FIRST_KNOT]) * stride)])


@inlined
def on_curve(typical: Typical, curve: int, second: float) -> float:
    knot = knot_before(typical, curve, second)
    value, start = value_at(typical, curve, knot), typical.knots[knot]
    rise = value_at(typical, curve, knot + 1) - value
    return np.float64(np.float32(value + rise * (second - start) / (typical.knots[knot + 1] - start)))


@inlined
def _without_curve(typical: Typical, period: Period, column: Index, shape: int, boundary: int) -> float:
    if shape == FLAT:
        return np.float64(typical.columns[column, FREE_FLOW])
    return np.float64(typical.columns[column, FACTOR] * period.week[np.uint32(boundary - period.first), -1 - shape])


@inlined
def _with_curve(typical: Typical, period: Period, curve: int, boundary: int) -> float:
    second = int(period.week[np.uint32(boundary - period.first), 0])
    return on_curve(typical, curve, float(second % _DAY if typical.curves[curve, PERIOD] == _DAY else second))


@inlined
def _last_dated(period: Period, column: Index) -> int:
    """The newest forecast of this column, or else of the nearest lower one."""
    low, high = -1, len(period.dated)
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if period.dated[middle, 0] <= column else (low, middle)
    return low


@inner
def _dated(period: Period, column: Index, boundary: int) -> float:
    """NaN where no forecast holds."""
    forecast = _last_dated(period, column)
    points = period.dated_points
    time = boundary * period.slice_seconds
    while forecast >= 0 and period.dated[forecast, 0] == column:
        low, high = period.dated[forecast, 1], period.dated[forecast, 2]
        if points[high, 0] == time:
            return points[high, 1]  # type: ignore[no-any-return]
        if points[low, 0] <= time < points[high, 0]:
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if points[middle, 0] <= time else (low, middle)
            rise = (points[high, 1] - points[low, 1]) * (time - points[low, 0]) / (points[high, 0] - points[low, 0])
            return np.float64(np.float32(points[low, 1] + rise))
        forecast -= 1
    return math.nan


@inlined
def below_live(typical: Typical, period: Period, column: Index, boundary: int) -> float:
    """Free flow, the typical week and dated forecasts."""
    dated = _dated(period, column, boundary) if len(period.dated) else math.nan
    if not math.isnan(dated):
        return dated
    shape = int(typical.columns[column, SHAPE])
    if shape < 0:
        return _without_curve(typical, period, column, shape, boundary)
    return _with_curve(typical, period, shape, boundary)


@inlined
def _remaining(age: float, seconds: float) -> float:
    return min(max(1 - age / seconds, 0.0), 1.0)


@inlined
def on_the_day(typical: Typical, outlook: Outlook, column: Index, below: float, time: float) -> float:
    """A learned link's cost with the day factor and its level."""
    if outlook.day_factor != 1 and typical.floor[column] < below:
        below += (below - typical.floor[column]) * (outlook.day_factor - 1) * _remaining(time - outlook.at, DAY_SECONDS)
    if len(outlook.levels):
        below *= 1 + outlook.levels[column] * min(1.5 * _remaining(time - outlook.levels_at, LEVEL_SECONDS), 1.0)
    return below


@inlined
def newest_state(live: Live, column: Index) -> int:
    """0 if the column has none."""
    if not len(live.latest):
        return 0
    state = np.int64(live.latest[column])
    while state >= live.end:
        state = np.int64(live.states[state, PREVIOUS])
    return state  # type: ignore[return-value]


@inlined
def _has_measurement(live: Live, state: int) -> bool:
    return bool(state and live.states[state, OBSERVED_AT] > -math.inf)


@inlined
def state_of(live: Live, column: Index) -> int:
    """0 if the column has no measurement that counts."""
    state = newest_state(live, column)
    return state if _has_measurement(live, state) else 0


@inlined
def booked_rows(live: Live, state: int) -> tuple[int, int]:
    if state and len(live.booked):
        return int(live.states[state, FIRST_BOOKED]), int(live.states[state, END_BOOKED])
    return 0, 0


@inlined
def _last_booked(live: Live, state: int, time: float) -> tuple[int, int]:
    """The state's first row, and its last one up to an instant, which is before the first if there is none."""
    first, high = booked_rows(live, state)
    low = first - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if live.booked[middle, MINUTE] <= time else (low, middle)
    return first, low


@inlined
def with_bookings(live: Live, state: int, quiet: float, cost: float, time: float) -> float:
    """The booked vehicles' queue takes the place of their share of the typical delay.

    Few have booked a trip that is far ahead, so there the typical delay stays unless the queue is longer.
    """
    first, last = _last_booked(live, state, time)
    queue = max(live.booked[last, CLEARS_AT] - time, 0.0) if last >= first else 0.0
    change = live.guided_share * (queue - max(cost - quiet, 0.0))
    trust = min(2 * _remaining(time - live.start - FADE_SECONDS, BOOKED_SECONDS), 1.0)
    return cost + max(change, change * trust)


@inlined
def booked_load(live: Live, state: int, time: float) -> float:
    """All traffic as a share of the capacity in the minutes up to an instant, as the bookings foretell it."""
    first, row = _last_booked(live, state, time)
    busy_ms = 0.0
    while row >= first and live.booked[row, MINUTE] > time - LOAD_SECONDS:
        busy_ms += max(live.booked[row, BUSY_MS], 0.0)
        row -= 1
    return busy_ms / (1000 * LOAD_SECONDS * live.guided_share)


@kernel
def is_live(live: Live, column: int) -> bool:
    return state_of(live, column) > 0


@inlined
def is_measured(layers: Layers, column: Index) -> bool:
    """Whether its cost comes from data, and so already holds what the estimates stand for."""
    source = layers.typical.source[column]
    counts = source == KNOWN or (source == GUESSED and math.isnan(layers.live.frozen_at))
    return bool(counts or state_of(layers.live, column))


@inlined
def _weight(weights: Floats32, row: int, offset: int, age: float) -> float:
    """Linear between the learned ages, and down to nothing after the last."""
    before, weight = 0, np.float64(weights[row, offset])
    for index in range(len(AGES)):
        if age <= AGES[index]:
            return weight + (weights[row, offset + index] - weight) * (age - before) / (AGES[index] - before)  # type: ignore[no-any-return]
        before, weight = AGES[index], np.float64(weights[row, offset + index])
    return weight * _remaining(age - before, LAST_AGE - before)


@inlined
def excess_at(live: Live, state: int, cost: float, time: float) -> float:
    states = live.states
    age = max(time - states[state, OBSERVED_AT], 0.0)
    row = int(states[state, WEIGHT_ROW])
    weight = _remaining(age, FADE_SECONDS) ** 2
    trust = 1 - states[state, DOUBT]
    if row >= 0:
        learned = _weight(live.weights, row, 0, age)
        weight = learned + max(weight - learned, 0.0) * trust
        lead = _weight(live.weights, row, len(AGES), age)
    else:
        weight = weight * trust
        lead = states[state, LEAD_WEIGHT] * _remaining(age, _LEAD_SECONDS) ** 2
    growth = min((cost + 1) / (states[state, EXPECTED] + 1), MOST_GROWTH)
    return states[state, AVERAGE] * growth * weight + states[state, LEAD] * lead  # type: ignore[no-any-return]


@inlined
def _forecast(layers: Layers, column: Index, state: int, below: float, boundary: int) -> float:
    time, outlook, live = boundary * layers.period.slice_seconds, layers.outlook, layers.live
    if time + layers.period.slice_seconds <= live.start:
        return below
    cost = on_the_day(layers.typical, outlook, column, below, time)
    if live.guided_share:
        cost = with_bookings(live, state, layers.typical.quiet[column], cost, time)
    if _has_measurement(live, state):
        cost = max(cost + excess_at(live, state, cost, time), 0.0)
        if outlook.lean and not math.isnan(layers.typical.floor[column]):
            lasting = min(2 * _remaining(time - live.states[state, OBSERVED_AT], LAST_AGE), 1.0)
            cost += (live.states[state, CURRENT] - cost) * outlook.lean * (1 - live.guided_share) * lasting
        return cost
    area = int(layers.typical.columns[column, AREA])
    if len(outlook.areas) and area >= 0:
        cost *= 1 + outlook.areas[area] * _remaining(time - outlook.at, _AREA_SECONDS)
    return cost


@inlined
def _frozen(layers: Layers, column: Index, state: int) -> float:
    typical, period, states = layers.typical, layers.period, layers.live.states
    cost = np.float64(typical.columns[column, FREE_FLOW])
    if typical.source[column] == KNOWN:  # the paper's driver knows nothing of a link that nobody has reported on
        position = layers.live.frozen_at / period.slice_seconds
        boundary, cost = math.floor(position), np.float64(0)
        for later in range(2):
            cost += below_live(typical, period, column, boundary + later) * (1 - abs(position - boundary - later))
    if state:
        cost = states[state, TOTAL] + states[state, WEIGHT] * cost
    return np.float64(np.float32(min(cost, limits.LINK_SECONDS)))


@inner
def _all_layers(layers: Layers, column: Index, boundary: int) -> tuple[float, float]:
    """No cost may fall faster than time passes unless the one below does, so later boundaries can lower these two."""
    live, state, step = layers.live, newest_state(layers.live, column), layers.period.slice_seconds
    if not math.isnan(live.frozen_at):
        cost = _frozen(layers, column, state_of(live, column))
        return cost, cost
    opening = below = first_fall = allowance = 0.0
    closing, later = math.inf, 0
    while later < 2 or (allowance + step < closing and later * step <= LOOK_AHEAD_SECONDS):
        earlier, below = below, below_live(layers.typical, layers.period, column, boundary + later)
        cost = _forecast(layers, column, state, below, boundary + later) if state or not layers.is_plain else below
        if live.steering and state:
            load = booked_load(live, state, (boundary + later) * step)
            cost += live.steering * layers.typical.quiet[column] * load**2
        if later == 0:
            opening = cost
        elif later == 1:
            first_fall, closing = max(step, earlier - below), cost
        else:
            allowance += max(step, earlier - below)
            closing = min(closing, cost + allowance)
        later += 1
    return np.float64(np.float32(min(opening, closing + first_fall))), np.float64(np.float32(closing))


@inlined
def across_slice(layers: Layers, column: Index, boundary: int) -> tuple[float, float]:
    """A column's cost at a boundary and at the next."""
    typical, period, latest = layers.typical, layers.period, layers.live.latest
    shape = int(typical.columns[column, SHAPE])
    if not layers.is_plain or (len(latest) and latest[column]):
        return _all_layers(layers, np.uint32(column), boundary)
    if shape >= 0:
        return _with_curve(typical, period, shape, boundary), _with_curve(typical, period, shape, boundary + 1)
    return (
        _without_curve(typical, period, column, shape, boundary),
        _without_curve(typical, period, column, shape, boundary + 1),
    )


@allocating
def table_of(layers: Layers, boundaries: Ints, columns: Ints) -> Floats32:
    """[boundary, one of the columns]"""
    table, row = np.empty((len(boundaries), len(columns)), np.float32), 0
    while row < len(boundaries):
        is_pair = row + 1 < len(boundaries) and boundaries[row + 1] == boundaries[row] + 1
        for place, column in enumerate(columns):
            table[row, place], after = across_slice(layers, np.uint32(column), boundaries[row])
            if is_pair:
                table[row + 1, place] = after
        row += 1 + is_pair
    return table


@allocating
def are_measured(layers: Layers, columns: Ints) -> np.ndarray:
    found = np.empty(len(columns), np.bool_)
    for place, column in enumerate(columns):
        found[place] = is_measured(layers, column)
    return found


@allocating
def loads_at(live: Live, columns: Ints, time: float) -> Floats:
    loads = np.empty(len(columns))
    for place, column in enumerate(columns):
        loads[place] = booked_load(live, newest_state(live, np.uint32(column)), time)
    return loads
