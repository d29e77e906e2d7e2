"""The queues that booked vehicles will form, minute by minute.

Each booked vehicle stands for `1 / guided_share` vehicles in all, and each of those takes up the link's capacity for a
moment. What does not get through in its minute waits for the next.
"""

import math

import numpy as np

from tdroute.model.arrays import Floats, Ints, Load
from tdroute.solver.costs import layers
from tdroute.solver.costs.layer_costs import booked_rows, newest_state
from tdroute.solver.costs.layers import BUSY_MS, CLEARS_AT, MINUTE, STATE_FIELDS, Live
from tdroute.solver.runtime.compiled import brief, inlined


def states_with(live: Live, columns: Ints, load: Load) -> Live:
    """A new state for each of the columns after a first, blank one. Each is a copy, with the `load` added.

    The columns are in order, and the load is on some of them.
    """
    states, booked = _merged(live, columns, load.link, load.minute, load.busy_ms, np.lexsort((load.minute, load.link)))
    return live._replace(states=states, booked=booked)


@brief
def _merged(live: Live, columns: Ints, links: Ints, minutes: Ints, busy_ms: Ints, order: Ints) -> tuple[Floats, Floats]:
    states, room = np.zeros((len(columns) + 1, STATE_FIELDS)), len(order)
    for column in columns:
        row, end = booked_rows(live, newest_state(live, np.uint32(column)))
        room += end - row
    booked, count, taken = np.empty((room, 3)), 0, 0
    for place, column in enumerate(columns):
        state = newest_state(live, np.uint32(column))
        (row, end), first = booked_rows(live, state), count
        states[place + 1, layers.OBSERVED_AT] = -math.inf
        for field in range(STATE_FIELDS if state else 0):
            states[place + 1, field] = live.states[state, field]
        while True:
            old = live.booked[row, MINUTE] if row < end else math.inf
            new = 60.0 * minutes[order[taken]] if taken < len(order) and links[order[taken]] == column else math.inf
            if min(old, new) == math.inf:
                break
            if old <= new:
                count, row = _add(booked, first, count, old, live.booked[row, BUSY_MS]), row + 1
            else:
                count, taken = _add(booked, first, count, new, float(busy_ms[order[taken]])), taken + 1
        _queue(booked, first, count, live.guided_share)
        states[place + 1, layers.FIRST_BOOKED], states[place + 1, layers.END_BOOKED] = first, count
    return states, booked[:count]


@inlined
def _add(booked: Floats, first: int, count: int, minute: float, busy_ms: float) -> int:
    """To the last row if it is of that minute, else as a new one. Returns how many rows there are then."""
    if count == first or booked[count - 1, MINUTE] != minute:
        booked[count, MINUTE], booked[count, BUSY_MS], count = minute, 0.0, count + 1
    booked[count - 1, BUSY_MS] += busy_ms
    return count if booked[count - 1, BUSY_MS] else count - 1


@inlined
def _queue(booked: Floats, first: int, end: int, guided_share: float) -> None:
    clears_at = -math.inf
    for row in range(first, end):
        clears_at = max(clears_at, booked[row, MINUTE] - 60) + max(booked[row, BUSY_MS], 0.0) / 1000 / guided_share
        booked[row, CLEARS_AT] = clears_at
