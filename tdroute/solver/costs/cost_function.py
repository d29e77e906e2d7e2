"""The cost function c(t) of every arc, and its inverse.

Costs are held by column, one for each link. An arc takes a `Steps` entry: a delay, then a share of a column.

Only some slices are loaded. In any other slice an arc is taken to cost nothing, so a search that
strays there ends with a label inside that slice. A final label in a loaded slice is therefore exact,
and any other names the slice to load before searching again.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tdroute.model import limits
from tdroute.model.arrays import Bools, Disruptions, Floats, Floats32, Index, Indices, Ints, Ints32
from tdroute.solver.runtime.compiled import allocating, inlined, kernel

UNLOADED = -1
MOMENT = 0.001  # the resolution of answers, and how far before a closure the last vehicle enters
_FOREVER = 1e12
Span = tuple[float, float]  # two fractions of a link
ANYWHERE: Span = (0.0, 1.0)


def closures_of(columns: Ints) -> Disruptions:
    """For good."""
    ever = np.full(len(columns), np.inf)
    return Disruptions(columns, -ever, ever, ever, ever, np.tile(ANYWHERE, (len(columns), 1)))


NO_DISRUPTIONS = closures_of(np.empty(0, np.int64))


class Steps(NamedTuple):
    """Each waits `delay` seconds, as for a turn, and then drives `share` of the link in `column`.

    A step that is known to begin at a fraction of its link has a `start`, so that a closure beside it does not stop it.
    """

    column: Indices
    share: Floats
    delay: Floats
    start: Floats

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
        return Steps(self.column[indices], self.share[indices], self.delay[indices], self.start[indices])


OWN_COLUMNS = Steps.of([], [], [])  # every arc is the whole column of its own number


class Costs(NamedTuple):
    start: float
    slice_seconds: float
    row_of_slice: Ints32  # the row of a slice's first boundary; the next row holds its second
    table: Floats32  # [boundary, column]
    irregular: Bools  # the column has an incident or breaks FIFO, so interpolation is not enough
    first_incident: Ints32
    incident_start: Floats
    incident_end: Floats
    incident_cost: Floats
    incident_patience: Floats
    incident_span: Floats
    waiting: bool
    regular: bool  # no column is irregular
    steps: Steps  # by arc

    @property
    def fifo(self) -> bool:
        return self.waiting or self.regular


def build_costs(
    boundaries: Ints, slice_seconds: float, table: Floats32, incidents: Disruptions | None, waiting: bool, steps: Steps
) -> Costs:
    """`boundaries` numbers the rows of `table` in slices since 1970."""
    rows = np.flatnonzero(np.diff(boundaries) == 1)
    row_of_slice = np.full(boundaries[-1] - boundaries[0], UNLOADED, np.int32)
    row_of_slice[boundaries[rows] - boundaries[0]] = rows
    irregular, none = breaks_fifo(boundaries, float(slice_seconds), table), NO_DISRUPTIONS
    no_incidents = (
        np.zeros(len(irregular) + 1, np.int32),
        none.start,
        none.end,
        none.travel_time,
        none.patience,
        none.span,
    )
    start = float(boundaries[0] * slice_seconds)
    costs = Costs(
        start, float(slice_seconds), row_of_slice, table, irregular, *no_incidents, waiting, not irregular.any(), steps
    )
    return with_incidents(costs, incidents) if incidents else costs


@allocating
def breaks_fifo(boundaries: Ints, slice_seconds: float, table: Floats32) -> Bools:
    """By column, whether its cost ever falls faster than time passes."""
    breaks, most = np.zeros(table.shape[1], np.bool_), np.float32(slice_seconds + MOMENT)
    for row in range(len(table) - 1):
        if boundaries[row + 1] == boundaries[row] + 1:
            for column in range(len(breaks)):
                breaks[column] |= table[row, column] - table[row + 1, column] > most
    return breaks


def with_incidents(costs: Costs, incidents: Disruptions) -> Costs:
    """`costs.irregular` has only the columns that break FIFO. `incidents.link` holds columns."""
    end, irregular = costs.start + len(costs.row_of_slice) * costs.slice_seconds, costs.irregular.copy()
    current = np.flatnonzero((incidents.end > costs.start) & (incidents.start < end))
    current = current[np.argsort(incidents.link[current])]
    irregular[incidents.link[current]] = True
    columns_each = np.diff(incidents.link[current], prepend=-1, append=len(irregular))
    return costs._replace(
        irregular=irregular,
        first_incident=np.repeat(np.arange(len(current) + 1, dtype=np.int32), columns_each),
        incident_start=incidents.start[current],
        incident_end=incidents.end[current],
        incident_cost=incidents.travel_time[current],
        incident_patience=incidents.patience[current],
        incident_span=incidents.span[current],
        regular=not irregular.any(),
    )


def constant_costs(
    travel_times: Floats32 | Floats,
    incidents: Disruptions = NO_DISRUPTIONS,
    waiting: bool = True,
    steps: Steps = OWN_COLUMNS,
) -> Costs:
    """Costs that are the same at every instant, but for incidents. An infinite one closes its column."""
    row = np.minimum(travel_times, limits.LINK_SECONDS).astype(np.float32)
    costs = build_costs(np.array([0, 1]), _FOREVER, np.stack((row, row)), incidents, waiting, steps)
    return costs._replace(start=-_FOREVER / 2)


def frozen_costs(travel_times: Floats, incidents: Disruptions, waiting: bool, time: float, steps: Steps) -> Costs:
    """Constant costs that hold each incident's effect at `time` for good."""
    active = np.unique(incidents.link[(incidents.start <= time) & (time < incidents.end)])
    if len(active):
        disrupted, travel_times = constant_costs(travel_times, incidents, waiting), travel_times.copy()
        travel_times[active] = [cross(disrupted, column, 1.0, time, ANYWHERE)[1] - time for column in active.tolist()]
    return constant_costs(travel_times, steps=steps)


def by_arc(by_column: Floats32, steps: Steps) -> Floats32:
    """What each arc takes if the columns take these times."""
    if not len(steps.column):
        return by_column
    return (by_column[steps.column] * steps.share + steps.delay).astype(np.float32)


def table_at(costs: Costs, time: float) -> Floats:
    """Every column's cost at a loaded instant, before incidents and waiting."""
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
def interpolate(costs: Costs, column: Index, row: int, fraction: float) -> float:
    before = np.float64(costs.table[np.uint32(row), column])
    return before + (costs.table[np.uint32(row + 1), column] - before) * fraction  # type: ignore[no-any-return]


@inlined
def _is_beside(costs: Costs, incident: int, span: Span) -> bool:
    return bool(span[0] > costs.incident_span[incident, 1] - 1e-6 or span[1] < costs.incident_span[incident, 0] + 1e-6)


@inlined
def span_from(start: float, share: float) -> Span:
    return ANYWHERE if math.isnan(start) else (start, start + share)


@inlined
def span_of(steps: Steps, index: Index) -> Span:
    return span_from(steps.start[index], steps.share[index]) if len(steps.column) else ANYWHERE


@kernel
def incident_at(costs: Costs, column: Index, time: float, span: Span) -> tuple[float, float, float]:
    """The least travel time that incidents impose at `time`, and from when until when that holds."""
    floor, since, until = 0.0, -math.inf, math.inf
    for index in range(costs.first_incident[column], costs.first_incident[column + 1]):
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


@kernel
def is_too_long(costs: Costs, column: Index, time: float, arrival: float, span: Span) -> bool:
    """Whether a closure that holds at `time` ends too long after `arrival`, or starts too long before it."""
    for index in range(costs.first_incident[column], costs.first_incident[column + 1]):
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
            cost = interpolate(costs, column, row, fraction)
            if entry + share * max(cost, floor) < best_exit - 1e-6:
                best_entry, best_exit = entry, entry + share * max(cost, floor)
            following = min(until, (entry // costs.slice_seconds + 1) * costs.slice_seconds)
            fall = (costs.table[row, column] - costs.table[row + 1, column]) / costs.slice_seconds
            if cost > floor + MOMENT and fall > 1:  # the cost may drop to a slowdown's floor in this slice
                following = min(following, entry + max((cost - floor) / fall, 1e-6))
        elif is_too_long(costs, column, entry, time, span):
            break
        if not (costs.waiting and costs.irregular[column]):
            break
        entry = following
    return best_entry, best_exit


@inlined
def step_of(steps: Steps, arc: Index) -> tuple[np.uint32, float, float]:
    if len(steps.column):
        return steps.column[arc], steps.share[arc], steps.delay[arc]
    return np.uint32(arc), 1.0, 0.0


@kernel
def take(costs: Costs, steps: Steps, index: Index, time: float) -> tuple[float, float]:
    """When a step that begins at `time` enters its link, and when it ends."""
    column, share, delay = step_of(steps, index)
    return cross(
        costs, column, share, time + delay if delay and is_loaded(costs, time) else time, span_of(steps, index)
    )


@inlined
def exit_time(costs: Costs, arc: Index, time: float, row: int, fraction: float) -> float:
    """The end of an arc's step, with the slice already located, since all arcs out of a vertex share it."""
    if row == UNLOADED:
        return time
    column, share, delay = step_of(costs.steps, arc)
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
            rise = np.float64(costs.table[row + 1, column]) - costs.table[row, column]
            entry, slope = min(upper, deadline - share * floor), share * rise / costs.slice_seconds
            late = entry + share * interpolate(costs, column, row, fraction) + slope * (entry - upper) - deadline
            if late > 1e-6:
                entry = entry - late / (1 + slope) if slope > -1 else -math.inf
            if entry >= lower - MOMENT / 2 and (entry >= since or since == -math.inf):
                return entry
        elif is_too_long(costs, column, upper, deadline + MOMENT, span):
            return -math.inf
        upper = lower - MOMENT / 2
    return upper


@kernel
def latest_start(costs: Costs, steps: Steps, index: Index, deadline: float) -> float:
    """The last instant at which a step can begin and still end by `deadline`."""
    column, share, delay = step_of(steps, index)
    entry = latest_entry(costs, column, share, deadline, span_of(steps, index))
    return entry - delay if delay and is_loaded(costs, entry) else entry


@inlined
def start_time(costs: Costs, arc: Index, deadline: float, row: int, fraction: float) -> float:
    """`latest_start` of an arc with the deadline's slice located. Most steps lie within that slice."""
    column, share, delay = step_of(costs.steps, arc)
    if row != UNLOADED and (costs.regular or not costs.irregular[column]):
        rise = np.float64(costs.table[np.uint32(row + 1), column]) - costs.table[np.uint32(row), column]
        growth = 1 + share * rise / costs.slice_seconds
        seconds = share * interpolate(costs, column, row, fraction) / growth
        if growth > 0 and seconds <= fraction * costs.slice_seconds:
            return deadline - seconds - delay  # type: ignore[no-any-return]
    return latest_start(costs, costs.steps, arc, deadline)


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
