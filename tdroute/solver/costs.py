"""The cost function c(t) of every arc, and its inverse.

Only some slices are loaded. In any other slice an arc is taken to cost nothing, so a search that
strays there ends with a label inside that slice. A final label in a loaded slice is therefore exact,
and any other names the slice to load before searching again.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bools, Disruptions, Floats, Floats32, Index, Ints, Ints32, offsets
from tdroute.solver.compiled import inlined, kernel

UNLOADED = -1
MOMENT = 0.001  # the resolution of answers, and how far before a closure the last vehicle enters
_FOREVER = 1e12
NO_DISRUPTIONS = Disruptions(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0))


class Costs(NamedTuple):
    start: float
    slice_seconds: float
    row_of_slice: Ints32  # the row of a slice's first boundary; the next row holds its second
    table: Floats32  # [boundary, arc]
    irregular: Bools  # the arc has an incident or breaks FIFO, so interpolation is not enough
    first_incident: Ints32
    incident_start: Floats
    incident_end: Floats
    incident_cost: Floats
    waiting: bool
    regular: bool  # no arc is irregular

    @property
    def fifo(self) -> bool:
        return self.waiting or self.regular


def build_costs(
    boundaries: Ints, slice_seconds: float, table: Floats32, incidents: Disruptions, waiting: bool
) -> Costs:
    """`boundaries` numbers the rows of `table` in slices since 1970. `incidents.link` holds arcs."""
    rows = np.flatnonzero(np.diff(boundaries) == 1)
    row_of_slice = np.full(boundaries[-1] - boundaries[0], UNLOADED, np.int32)
    row_of_slice[boundaries[rows] - boundaries[0]] = rows
    irregular = np.zeros(table.shape[1], np.bool_)
    for row in rows:
        irregular |= table[row] - table[row + 1] > slice_seconds + MOMENT
    start, end = float(boundaries[0] * slice_seconds), float(boundaries[-1] * slice_seconds)
    current = np.flatnonzero((incidents.end > start) & (incidents.start < end))
    current = current[np.argsort(incidents.link[current])]
    irregular[incidents.link[current]] = True
    return Costs(
        start,
        float(slice_seconds),
        row_of_slice,
        table,
        irregular,
        offsets(np.bincount(incidents.link[current], minlength=len(irregular))).astype(np.int32),
        incidents.start[current],
        incidents.end[current],
        incidents.travel_time[current],
        waiting,
        not irregular.any(),
    )


def constant_costs(
    travel_times: Floats32 | Floats, incidents: Disruptions = NO_DISRUPTIONS, waiting: bool = True
) -> Costs:
    """Costs that are the same at every instant, but for incidents. An infinite one closes its arc."""
    row = np.minimum(travel_times, limits.LINK_SECONDS).astype(np.float32)
    costs = build_costs(np.array([0, 1]), _FOREVER, np.stack((row, row)), incidents, waiting)
    return costs._replace(start=-_FOREVER / 2)


def frozen_costs(travel_times: Floats, incidents: Disruptions, waiting: bool, time: float) -> Costs:
    """Constant costs that hold each incident's effect at `time` for good."""
    active = np.unique(incidents.link[(incidents.start <= time) & (time < incidents.end)])
    if len(active):
        disrupted, travel_times = constant_costs(travel_times, incidents, waiting), travel_times.copy()
        travel_times[active] = [traverse(disrupted, arc, time)[1] - time for arc in active.tolist()]
    return constant_costs(travel_times)


def table_at(costs: Costs, time: float) -> Floats:
    """Every arc's cost at a loaded instant, before incidents and waiting."""
    row, fraction = locate(costs, time)
    before = costs.table[row].astype(np.float64)
    return np.asarray(before + (costs.table[row + 1] - before) * fraction)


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


@inlined
def interpolate(costs: Costs, arc: Index, row: int, fraction: float) -> float:
    before = np.float64(costs.table[np.uint32(row), arc])
    return before + (costs.table[np.uint32(row + 1), arc] - before) * fraction  # type: ignore[no-any-return]


@kernel
def incident_at(costs: Costs, arc: Index, time: float) -> tuple[float, float, float]:
    """The least travel time that incidents impose at `time`, and from when until when that holds."""
    floor, since, until = 0.0, -math.inf, math.inf
    for index in range(costs.first_incident[arc], costs.first_incident[arc + 1]):
        start, end = costs.incident_start[index], costs.incident_end[index]
        if time < start:
            until = min(until, start)
        elif time >= end:
            since = max(since, end)
        else:
            floor, since, until = max(floor, costs.incident_cost[index]), max(since, start), min(until, end)
    return floor, since, until


@kernel
def traverse(costs: Costs, arc: Index, time: float) -> tuple[float, float]:
    """When a vehicle that reaches `arc` at `time` enters it, and when it leaves.

    With waiting this is the FIFO closure, min over s >= t of s + c(s).
    """
    best_entry, best_exit, entry = time, math.inf, time
    while entry < best_exit:
        floor, _, until = incident_at(costs, arc, entry)
        row, fraction = locate(costs, entry)
        if row == UNLOADED and (entry == time or floor < math.inf):
            return entry, entry
        following = until
        if floor < math.inf:
            cost = interpolate(costs, arc, row, fraction)
            if entry + max(cost, floor) < best_exit - 1e-6:
                best_entry, best_exit = entry, entry + max(cost, floor)
            following = min(until, (entry // costs.slice_seconds + 1) * costs.slice_seconds)
            fall = (costs.table[row, arc] - costs.table[row + 1, arc]) / costs.slice_seconds
            if cost > floor + MOMENT and fall > 1:  # the cost may drop to a slowdown's floor in this slice
                following = min(following, entry + max((cost - floor) / fall, 1e-6))
        if not (costs.waiting and costs.irregular[arc]):
            break
        entry = following
    return best_entry, best_exit


@inlined
def exit_time(costs: Costs, arc: Index, time: float, row: int, fraction: float) -> float:
    """`traverse`, with the slice already located, since all arcs out of a vertex share it."""
    if row == UNLOADED:
        return time
    if not costs.regular and costs.irregular[arc]:
        return traverse(costs, arc, time)[1]
    return time + interpolate(costs, arc, row, fraction)


@kernel
def latest_entry(costs: Costs, arc: Index, deadline: float) -> float:
    """The last instant at which entering `arc` still leaves it by `deadline`."""
    upper = deadline
    while upper > -math.inf:
        row, fraction = locate(costs, upper)
        floor, since, _ = incident_at(costs, arc, upper)
        if row == UNLOADED and (upper == deadline or floor < math.inf):
            return upper
        lower = since
        if floor < math.inf:
            lower = max(since, upper - fraction * costs.slice_seconds)
            slope = (np.float64(costs.table[row + 1, arc]) - costs.table[row, arc]) / costs.slice_seconds
            entry = min(upper, deadline - floor)
            late = entry + interpolate(costs, arc, row, fraction) + slope * (entry - upper) - deadline
            if late > 1e-6:
                entry = entry - late / (1 + slope) if slope > -1 else -math.inf
            if entry >= lower - MOMENT / 2 and (entry >= since or since == -math.inf):
                return entry
        upper = lower - MOMENT / 2
    return -math.inf


@kernel
def drive(costs: Costs, arcs: Ints, depart: float, entries: Floats, exits: Floats) -> float:
    """Follow `arcs` from `depart`, noting when each is entered and left. Returns the arrival."""
    time = depart
    for index in range(len(arcs)):
        entries[index], time = traverse(costs, arcs[index], time)
        exits[index] = time
        if time == math.inf:
            break
    return time


def drive_through(costs: Costs, arcs: Ints, depart: float) -> float:
    return drive(costs, arcs, depart, np.empty(len(arcs)), np.empty(len(arcs)))
