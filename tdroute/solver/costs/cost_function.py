"""The cost function c(t) of every arc, and its inverse.

Costs are by column, one for each link. An arc takes a `Steps` entry: a delay, then a share of a column. A column's cost
comes from its `Layers` when it is needed. Work that visits every link has them all `tabulated` first.

Only some slices are loaded. In any other slice an arc is taken to cost nothing, so a search that
strays there ends with a label inside that slice. A final label in a loaded slice is therefore exact,
and any other names the slice to load before searching again.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tdroute.model.arrays import Bools, Floats, Floats32, Index, Indices, Ints, Ints32
from tdroute.solver.costs.layer_costs import across_slice, is_measured
from tdroute.solver.costs.layers import NO_TURNS, Layers
from tdroute.solver.runtime.compiled import allocating, brief, inlined, inner, kernel

UNLOADED = -1
MOMENT = 0.001  # the resolution of answers, and how far before a closure the last vehicle enters
Span = tuple[float, float]  # two fractions of a link
ANYWHERE: Span = (0.0, 1.0)


class Steps(NamedTuple):
    """Each waits `delay` seconds, as for a turn, and then drives `share` of the link in `column`.

    A step that is known to begin at a fraction of its link has a `start`, so that a closure beside it does not stop it.
    """

    column: Indices
    share: Floats
    delay: Floats
    start: Floats  # empty if no step has one

    @classmethod
    def of(cls, column: ArrayLike, share: ArrayLike, delay: ArrayLike, start: ArrayLike = math.nan) -> "Steps":
        shares = np.array(share, np.float64)
        return cls(
            np.array(column, np.uint32), shares, np.array(delay, np.float64), np.full(len(shares), start, np.float64)
        )

    @classmethod
    def joined(cls, *parts: "Steps") -> "Steps":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, indices: Ints | Indices) -> "Steps":
        if not len(self.column):  # OWN_COLUMNS
            return Steps.of(indices, np.ones(len(indices)), np.zeros(len(indices)))
        start = self.start[indices] if len(self.start) else np.full(len(indices), math.nan)
        return Steps(self.column[indices], self.share[indices], self.delay[indices], start)


OWN_COLUMNS = Steps.of([], [], [])  # every arc is the whole column of its own number


class Costs(NamedTuple):
    start: float
    slice_seconds: float
    row_of_slice: Ints32  # the row of a slice's first boundary; the next row holds its second
    boundaries: Ints  # by row, in slices since 1970
    table: Floats32  # [row, column]; it has no rows where the layers give the costs
    irregular: Bools  # the column has an incident or breaks FIFO, so interpolation is not enough
    incident_column: Ints  # ascending
    incident_start: Floats
    incident_end: Floats
    incident_cost: Floats
    incident_patience: Floats
    incident_span: Floats
    waiting: bool
    regular: bool  # no column is irregular
    steps: Steps  # by arc, without the turns that the layers estimate
    layers: Layers

    @property
    def fifo(self) -> bool:
        return self.waiting or self.regular

    def with_steps(self, steps: Steps) -> "Costs":
        """For other arcs than the network's. Their delays are complete."""
        return self._replace(steps=steps, layers=self.layers._replace(turn_seconds=NO_TURNS[0]))


@allocating
def seconds_at(costs: Costs, columns: Ints, time: float) -> Floats:
    """The cost of some columns at a loaded instant, before incidents and waiting."""
    row, fraction = locate(costs, time)
    seconds = np.empty(len(columns))
    for place, column in enumerate(columns):
        seconds[place] = interpolate(costs, np.uint32(column), row, fraction)
    return seconds


@inlined
def locate(costs: Costs, time: float) -> tuple[int, float]:
    """The table row of the slice around `time`, and how far into the slice it is."""
    position = (time - costs.start) / costs.slice_seconds
    if not 0 <= position < len(costs.row_of_slice):
        return UNLOADED, 0.0
    index = int(position)
    return costs.row_of_slice[np.uint32(index)], position - index


@kernel
def is_loaded(costs: Costs, time: float) -> bool:
    return locate(costs, time)[0] != UNLOADED


@kernel
def is_unbroken(costs: Costs, first: float, last: float) -> bool:
    """Whether every slice from one instant to the other is loaded."""
    slices = int((last - costs.start) / costs.slice_seconds) - int((first - costs.start) / costs.slice_seconds)
    low, high = locate(costs, first)[0], locate(costs, last)[0]
    return low != UNLOADED and high != UNLOADED and high - low == slices


def loaded_until(costs: Costs, time: float, backward: bool = False) -> float:
    """An instant in the first slice that is not loaded, going on or back from a loaded one."""
    index = int((time - costs.start) // costs.slice_seconds)
    onward = costs.row_of_slice[index::-1] if backward else costs.row_of_slice[index:]
    count = int(np.append(onward, UNLOADED).argmin())
    return costs.start + (index + 0.5 + (-count if backward else count)) * costs.slice_seconds


@inlined
def slice_ends(costs: Costs, column: Index, row: int) -> tuple[float, float]:
    """A column's cost at the start and at the end of a slice."""
    if len(costs.table):
        return np.float64(costs.table[np.uint32(row), column]), np.float64(costs.table[np.uint32(row + 1), column])
    return across_slice(costs.layers, column, costs.boundaries[np.uint32(row)])


@inlined
def interpolate(costs: Costs, column: Index, row: int, fraction: float) -> float:
    before, after = slice_ends(costs, column, row)
    return before + (after - before) * fraction


@inlined
def incidents_on(costs: Costs, column: Index) -> tuple[int, int]:
    """From which incident up to which."""
    if costs.regular or not costs.irregular[column]:
        return 0, 0
    first, high = 0, len(costs.incident_column)
    while first < high:
        middle = (first + high) >> 1
        first, high = (middle + 1, high) if costs.incident_column[middle] < column else (first, middle)
    while high < len(costs.incident_column) and costs.incident_column[high] == column:
        high += 1
    return first, high


@inlined
def _is_beside(costs: Costs, incident: int, span: Span) -> bool:
    return bool(span[0] > costs.incident_span[incident, 1] - 1e-6 or span[1] < costs.incident_span[incident, 0] + 1e-6)


@inlined
def span_from(start: float, share: float) -> Span:
    return ANYWHERE if math.isnan(start) else (start, start + share)


@inlined
def span_of(steps: Steps, index: Index) -> Span:
    return span_from(steps.start[index], steps.share[index]) if len(steps.start) else ANYWHERE


@kernel
def incident_at(costs: Costs, column: Index, time: float, span: Span) -> tuple[float, float, float]:
    """The least travel time that incidents impose at `time`, and from when until when that holds."""
    floor, since, until = 0.0, -math.inf, math.inf
    first, last = incidents_on(costs, column)
    for index in range(first, last):
        start, end = costs.incident_start[index], costs.incident_end[index]
        if _is_beside(costs, index, span):
            continue
        if time < start:
            until = min(until, start)
        elif time >= end:
            since = max(since, end)
        else:
            floor, since, until = max(floor, costs.incident_cost[index]), max(since, start), min(until, end)
    return floor, since, until


@inner
def is_too_long(costs: Costs, column: Index, time: float, arrival: float, span: Span) -> bool:
    """Whether a closure that holds at `time` ends too long after `arrival`, or starts too long before it."""
    first, last = incidents_on(costs, column)
    for index in range(first, last):
        start, end, patience = costs.incident_start[index], costs.incident_end[index], costs.incident_patience[index]
        is_long = (end - arrival if arrival <= time else arrival - start) > patience
        if start <= time < end and is_long and not _is_beside(costs, index, span):
            return True
    return False


@kernel
def cross(costs: Costs, column: Index, share: float, time: float, span: Span) -> tuple[float, float]:
    """When a vehicle that comes to a share of `column` at `time` enters it, and when it leaves.

    With waiting this is the FIFO closure, min over s >= t of s + c(s).
    """
    if share == 0:
        return time, time
    best_entry, best_exit, entry = time, math.inf, time
    while entry < best_exit:
        floor, _, until = incident_at(costs, column, entry, span)
        row, fraction = locate(costs, entry)
        if row == UNLOADED and (entry == time or floor < math.inf):
            return entry, entry
        following = until
        if floor < math.inf:
            before, after = slice_ends(costs, column, row)
            cost = before + (after - before) * fraction
            if entry + share * max(cost, floor) < best_exit - 1e-6:
                best_entry, best_exit = entry, entry + share * max(cost, floor)
            following = min(until, (entry // costs.slice_seconds + 1) * costs.slice_seconds)
            fall = (before - after) / costs.slice_seconds
            if cost > floor + MOMENT and fall > 1:  # the cost may drop to a slowdown's floor in this slice
                following = min(following, entry + max((cost - floor) / fall, 1e-6))
        elif is_too_long(costs, column, entry, time, span):
            break
        if costs.regular or not (costs.waiting and costs.irregular[column]):
            break
        entry = following
    return best_entry, best_exit


@inlined
def step_of(steps: Steps, arc: Index) -> tuple[np.uint32, float, float]:
    if len(steps.column):
        return steps.column[arc], steps.share[arc], steps.delay[arc]
    return np.uint32(arc), 1.0, 0.0


@inlined
def arc_step(costs: Costs, arc: Index) -> tuple[np.uint32, float, float]:
    """`step_of` an arc, with its turn."""
    column, share, delay = step_of(costs.steps, arc)
    turns = costs.layers.turn_seconds
    if len(turns) and turns[arc] and not is_measured(costs.layers, costs.layers.turn_column[arc]):
        delay += turns[arc]
    return column, share, delay


@brief
def steps_of(costs: Costs, arcs: Ints) -> Steps:
    count = len(arcs)
    steps = Steps(np.empty(count, np.uint32), np.empty(count), np.empty(count), np.full(count, math.nan))
    for row, arc in enumerate(arcs):
        steps.column[row], steps.share[row], steps.delay[row] = arc_step(costs, np.uint32(arc))
        if len(costs.steps.start):
            steps.start[row] = costs.steps.start[arc]
    return steps


def delays_of(costs: Costs, arcs: Ints) -> Floats:
    """As `steps_of` gives them, but quicker for a few arcs where no turn is estimated."""
    if len(costs.layers.turn_seconds):
        return steps_of(costs, arcs).delay
    return costs.steps.delay[arcs] if len(costs.steps.delay) else np.zeros(len(arcs))


@inlined
def take_arc(costs: Costs, arc: Index, time: float) -> tuple[float, float]:
    """`take` for an arc."""
    column, share, delay = arc_step(costs, arc)
    entry = time + delay if delay and is_loaded(costs, time) else time
    return cross(costs, column, share, entry, span_of(costs.steps, arc))


@kernel
def take(costs: Costs, steps: Steps, index: Index, time: float) -> tuple[float, float]:
    """When a step that begins at `time` enters its link, and when it ends."""
    column, share, delay = step_of(steps, index)
    entry = time + delay if delay and is_loaded(costs, time) else time
    return cross(costs, column, share, entry, span_of(steps, index))


@inlined
def exit_time(costs: Costs, arc: Index, time: float, row: int, fraction: float) -> float:
    """The end of an arc's step, with the slice already located, since all arcs out of a vertex share it."""
    if row == UNLOADED:
        return time
    column, share, delay = arc_step(costs, arc)
    fraction += delay / costs.slice_seconds
    if fraction >= 1 or (not costs.regular and costs.irregular[column]):
        return cross(costs, column, share, time + delay, span_of(costs.steps, arc))[1]
    return time + delay + share * interpolate(costs, column, row, fraction)


@kernel
def latest_entry(costs: Costs, column: Index, share: float, deadline: float, span: Span) -> float:
    """The last instant at which entering a share of `column` still leaves it by `deadline`."""
    upper = deadline
    while share and upper > -math.inf:
        row, fraction = locate(costs, upper)
        floor, since, _ = incident_at(costs, column, upper, span)
        if row == UNLOADED and (upper == deadline or floor < math.inf):
            return upper
        lower = since
        if floor < math.inf:
            lower = max(since, upper - fraction * costs.slice_seconds)
            before, after = slice_ends(costs, column, row)
            rise = after - before
            entry, slope = min(upper, deadline - share * floor), share * rise / costs.slice_seconds
            late = entry + share * (before + rise * fraction) + slope * (entry - upper) - deadline
            if late > 1e-6:
                entry = entry - late / (1 + slope) if slope > -1 else -math.inf
            if entry >= lower - MOMENT / 2 and (entry >= since or since == -math.inf):
                return entry
        elif is_too_long(costs, column, upper, deadline + MOMENT, span):
            return -math.inf
        upper = lower - MOMENT / 2
    return upper


@inner
def latest_start(costs: Costs, steps: Steps, index: Index, deadline: float) -> float:
    """The last instant at which a step can begin and still end by `deadline`."""
    column, share, delay = step_of(steps, index)
    entry = latest_entry(costs, column, share, deadline, span_of(steps, index))
    return entry - delay if delay and is_loaded(costs, entry) else entry


@inlined
def start_time(costs: Costs, arc: Index, deadline: float, row: int, fraction: float) -> float:
    """`latest_start` of an arc with the deadline's slice located. Most steps lie within that slice."""
    column, share, delay = arc_step(costs, arc)
    if row != UNLOADED and (costs.regular or not costs.irregular[column]):
        before, after = slice_ends(costs, column, row)
        growth = 1 + share * (after - before) / costs.slice_seconds
        seconds = share * (before + (after - before) * fraction) / growth
        if growth > 0 and seconds <= fraction * costs.slice_seconds:
            return deadline - seconds - delay
    entry = latest_entry(costs, column, share, deadline, span_of(costs.steps, arc))
    return entry - delay if delay and is_loaded(costs, entry) else entry


@kernel
def drive(costs: Costs, steps: Steps, depart: float, entries: Floats, exits: Floats) -> float:
    """Take all the steps from `depart`, noting when each enters its link and ends. Returns the arrival."""
    time = depart
    for index in range(len(steps.column)):
        entries[index], time = take(costs, steps, index, time)
        exits[index] = time
        if time == math.inf:
            break
    return time


def drive_through(costs: Costs, steps: Steps, depart: float) -> float:
    return drive(costs, steps, depart, np.empty(len(steps.column)), np.empty(len(steps.column)))
