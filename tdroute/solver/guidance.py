"""In-vehicle guidance: arrive-by trees for deadlines a step apart.

A vehicle follows the first tree that it is in time for, so it arrives within a step of the earliest.
"""

import math
from collections.abc import Iterator

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.solver import packing, search
from tdroute.solver.costs import MOMENT, Costs, constant_costs
from tdroute.solver.graph import NONE, Graph
from tdroute.solver.trees import Packed, require_loaded

_LONGEST_WAIT = 6 * 3600


def guidance_trees(
    graph: Graph, costs: Costs, slots: packing.Slots, roots: Ints, start: float, horizon: int, step: int
) -> Iterator[Packed]:
    """Trees for each root until every trip that leaves within the horizon has one."""
    state, end, limit = search.new_search(graph), start + horizon, start - MOMENT
    require_loaded(costs, limit)
    require_loaded(costs, end)
    is_lasting = (costs.incident_cost == math.inf) & (
        costs.incident_end > np.maximum(costs.incident_start, end) + _LONGEST_WAIT
    )
    is_shut = costs.table.min(axis=0) > limits.HORIZON_SECONDS
    for index, root in enumerate(roots.tolist()):
        known = None
        for layer in range((horizon + limits.HORIZON_SECONDS) // step):
            deadline = require_loaded(costs, start + layer * step)
            closures = np.flatnonzero(is_lasting & (costs.incident_start <= deadline))
            if len(closures) != known:
                known = len(closures)
                needed = _last_departures(graph, costs, state, root, start, end, closures, is_shut)
            search.latest_departures(graph, costs, state, root, NONE, deadline, limit)
            yield Packed(index, layer, packing.packed(state.labels, state.via, deadline, limit, slots), costs.fifo)
            if (state.labels >= needed).all():
                break


def _last_departures(
    graph: Graph,
    costs: Costs,
    state: search.Search,
    root: int,
    start: float,
    end: float,
    closures: Ints,
    is_shut: Bools,
) -> Floats:
    """Up to when each vertex needs guidance.

    One that lasting `closures` cut off is not waited for, but the last vehicles that get out are.
    """
    arcs = np.searchsorted(costs.first_incident, closures, side="right") - 1
    passable = np.where(is_shut, math.inf, 0)
    passable[arcs] = math.inf
    search.latest_departures(graph, constant_costs(passable), state, root, NONE, 0.0, -1.0)
    needed = np.where(state.labels == 0, end, -math.inf)
    for arc, closed_at in zip(arcs.tolist(), costs.incident_start[closures].tolist(), strict=True):
        head, floors = graph.head[arc], costs.incident_cost[costs.first_incident[arc] : costs.first_incident[arc + 1]]
        if closed_at > start and needed[head] >= end:
            longest = floors[floors < math.inf].max(initial=costs.table[:, arc].max())
            needed[head] = max(needed[head], closed_at + longest)
    return needed
