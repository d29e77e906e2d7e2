"""Putting `Costs` together from a table or from layers, and from incidents."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bools, Disruptions, Floats, Floats32, Ints
from tdroute.model.cores import thread_count
from tdroute.solver.costs import layer_costs
from tdroute.solver.costs.cost_function import ANYWHERE, MOMENT, OWN_COLUMNS, UNLOADED, Costs, Steps, cross
from tdroute.solver.costs.layers import NO_LAYERS
from tdroute.solver.runtime.compiled import allocating

_FOREVER = 1e12
_ROWS_AT_ONCE = 4


def closures_of(columns: Ints) -> Disruptions:
    """For good."""
    ever = np.full(len(columns), np.inf)
    return Disruptions(columns, -ever, ever, ever, ever, np.tile(ANYWHERE, (len(columns), 1)))


NO_DISRUPTIONS = closures_of(np.empty(0, np.int64))


def build_costs(
    boundaries: Ints, slice_seconds: float, table: Floats32, incidents: Disruptions, waiting: bool, steps: Steps
) -> Costs:
    """`boundaries` numbers the rows of `table` in slices since 1970."""
    irregular = breaks_fifo(boundaries, float(slice_seconds), table)
    costs = blank_costs(boundaries, slice_seconds, irregular, waiting, steps)._replace(table=table)
    return with_incidents(costs, incidents)


def blank_costs(boundaries: Ints, slice_seconds: float, irregular: Bools, waiting: bool, steps: Steps) -> Costs:
    """They still need a table or layers."""
    rows = np.flatnonzero(np.diff(boundaries) == 1)
    row_of_slice = np.full(boundaries[-1] - boundaries[0], UNLOADED, np.int32)
    row_of_slice[boundaries[rows] - boundaries[0]] = rows
    return Costs(
        start=float(boundaries[0] * slice_seconds),
        slice_seconds=float(slice_seconds),
        row_of_slice=row_of_slice,
        boundaries=boundaries,
        table=np.empty((0, len(irregular)), np.float32),
        irregular=irregular,
        incident_column=NO_DISRUPTIONS.link,
        incident_start=NO_DISRUPTIONS.start,
        incident_end=NO_DISRUPTIONS.end,
        incident_cost=NO_DISRUPTIONS.travel_time,
        incident_patience=NO_DISRUPTIONS.patience,
        incident_span=NO_DISRUPTIONS.span,
        waiting=waiting,
        regular=not irregular.any(),
        steps=steps,
        layers=NO_LAYERS,
    )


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
    end = costs.start + len(costs.row_of_slice) * costs.slice_seconds
    current = np.flatnonzero((incidents.end > costs.start) & (incidents.start < end))
    if not len(current):
        return costs
    current = current[np.argsort(incidents.link[current])]
    irregular = np.zeros(len(costs.irregular), np.bool_) if costs.regular else costs.irregular.copy()
    irregular[incidents.link[current]] = True
    return costs._replace(
        irregular=irregular,
        incident_column=incidents.link[current],
        incident_start=incidents.start[current],
        incident_end=incidents.end[current],
        incident_cost=incidents.travel_time[current],
        incident_patience=incidents.patience[current],
        incident_span=incidents.span[current],
        regular=False,
    )


def constant_costs(travel_times: Floats32 | Floats, steps: Steps = OWN_COLUMNS) -> Costs:
    """Costs that are the same at every instant. An infinite one closes its column."""
    row = np.minimum(travel_times, limits.LINK_SECONDS).astype(np.float32)
    costs = blank_costs(np.array([0, 1]), _FOREVER, np.zeros(len(row), np.bool_), True, steps)
    return costs._replace(start=-_FOREVER / 2, table=np.stack((row, row)))


def frozen_costs(constant: Costs, incidents: Disruptions, waiting: bool, time: float) -> Costs:
    """Constant costs that hold each incident's effect at `time` for good."""
    active = np.unique(incidents.link[(incidents.start <= time) & (time < incidents.end)])
    if not len(active):
        return constant
    disrupted = with_incidents(constant, incidents)._replace(waiting=waiting)
    seconds = np.minimum(_seconds_to_cross(disrupted, active, float(time)), limits.LINK_SECONDS)
    return with_incidents(constant, replace(closures_of(active), travel_time=seconds.astype(np.float32).astype(float)))


@allocating
def _seconds_to_cross(costs: Costs, columns: Ints, time: float) -> Floats:
    seconds = np.empty(len(columns))
    for place, column in enumerate(columns):
        seconds[place] = cross(costs, np.uint32(column), 1.0, time, ANYWHERE)[1] - time
    return seconds


def tabulated(costs: Costs) -> Costs:
    """The same costs with every cell in the table, every delay in the steps, and no layers."""
    count = len(costs.irregular)
    is_constant = costs.slice_seconds == _FOREVER
    table, steps = costs.table, costs.steps
    if len(costs.layers.typical.columns):
        cure = "use a subnetwork, a wider slice_seconds or a shorter period"
        limits.enforce(len(costs.boundaries) * count, limits.WINDOW_CELLS, "slices x links in memory", cure)
        table = _whole_table(costs)
        if len(costs.layers.turn_seconds):
            is_unmeasured = ~layer_costs.are_measured(costs.layers, np.arange(count))[costs.layers.turn_column]
            steps = steps._replace(delay=steps.delay + costs.layers.turn_seconds * is_unmeasured)
    if is_constant:  # its incidents hold for good
        row = table[0].copy()
        row[costs.incident_column] = costs.incident_cost
        return constant_costs(row, steps)
    return costs._replace(table=table, steps=steps, layers=NO_LAYERS)


def _whole_table(costs: Costs) -> Floats32:
    columns = np.arange(len(costs.irregular))
    table = np.empty((len(costs.boundaries), len(columns)), np.float32)

    def fill(row: int) -> None:
        rows = slice(row, row + _ROWS_AT_ONCE)
        table[rows] = layer_costs.table_of(costs.layers, costs.boundaries[rows], columns)

    with ThreadPoolExecutor(thread_count()) as pool:
        list(pool.map(fill, range(0, len(table), _ROWS_AT_ONCE)))
    return table


def by_arc(by_column: Floats32, steps: Steps) -> Floats32:
    """What each arc takes if the columns take these times."""
    if not len(steps.column):
        return by_column
    return (by_column[steps.column] * steps.share + steps.delay).astype(np.float32)
