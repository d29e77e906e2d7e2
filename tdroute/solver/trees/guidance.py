"""In-vehicle guidance: arrive-by trees for deadlines a step apart.

A vehicle follows the first tree that it is in time for, so it arrives within a step of the earliest.
One that may not wait can also be too early for a tree, so there each tree comes with its first departures.
"""

import math
from collections.abc import Iterator

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bools, Floats, Ints, Ints32
from tdroute.solver.costs.building import constant_costs
from tdroute.solver.costs.cost_function import MOMENT, Costs, incidents_on, latest_start, step_of
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.graph.topology import Topology
from tdroute.solver.runtime.compiled import allocating
from tdroute.solver.search import labelling, search_state
from tdroute.solver.search.search_state import Search, Seeds
from tdroute.solver.trees import packing
from tdroute.solver.trees.whole_trees import Packed, require_loaded, root_vertices

_LONGEST_WAIT = 6 * 3600
_MOST_CUTOFFS = 3


def guidance_trees(
    topology: Topology, costs: Costs, slots: packing.Slots, roots: Ints, start: float, horizon: int, step: int
) -> Iterator[Packed]:
    """Trees for each root until every trip that leaves within the horizon has one."""
    graph = topology.graph
    state = search_state.new_search(graph)
    limit = start - MOMENT
    require_loaded(costs, limit)
    require_loaded(costs, start + horizon)
    scenarios = [] if costs.waiting else _closure_scenarios(costs, start)
    for index, node in enumerate(roots.tolist()):
        root = root_vertices(topology, node)
        if not scenarios:
            for layer, deadline in _grow_each_step(graph, costs, state, root, start, horizon, step):
                yield Packed(index, layer, packing.packed(state.labels, state.via, deadline, limit, slots), costs.fifo)
        for number, scenario in enumerate(scenarios):
            for layer, _ in _grow_each_step(graph, scenario, state, root, start, horizon, step):
                pair = layer * len(scenarios) + number
                # Rounded up, the last moment before a closure would be its first.
                last = np.where(state.labels == limit, limit, state.labels - 0.4 * MOMENT)
                first = _first_departures(graph, costs, state.labels, state.via, start - 1, limit)
                for offset, times in ((1, last), (2, first)):
                    entries = packing.packed(times, state.via, start - 1, limit, slots)
                    yield Packed(index, -2 * pair - offset, entries, False)


def _grow_each_step(
    graph: Graph, costs: Costs, state: Search, root: Ints, start: float, horizon: int, step: int
) -> Iterator[tuple[int, float]]:
    """Each step's number and deadline, with its tree in `state`."""
    end = start + horizon
    closure_count = None
    waited_until = np.maximum(costs.incident_start, end) + _LONGEST_WAIT
    is_lasting = (costs.incident_cost == math.inf) & (costs.incident_end > waited_until)
    is_shut = costs.table.min(axis=0) > limits.HORIZON_SECONDS
    for layer in range((horizon + limits.HORIZON_SECONDS) // step):
        deadline = require_loaded(costs, start + layer * step)
        closures = np.flatnonzero(is_lasting & (costs.incident_start <= deadline))
        if len(closures) != closure_count:
            closure_count = len(closures)
            needed = _last_departures(graph, costs, state, root, start, end, closures, is_shut)
        labelling.backward_tree(graph, costs, state, Seeds.at(root, deadline), start - MOMENT)
        yield layer, deadline
        if (state.labels >= needed).all():
            break


def _closure_scenarios(costs: Costs, start: float) -> list[Costs]:
    """The true costs, and costs in which the closures that end after some instant never end. None if no closure ends.

    A tree on the true costs waits for a closure where that is faster. The others hold the ways round it.
    """
    is_closure = costs.incident_cost == math.inf
    reopenings = np.unique(costs.incident_end[is_closure & (costs.incident_end > start)])
    cutoffs = [start, *reopenings[reopenings < math.inf]][:-1][:_MOST_CUTOFFS]
    if not cutoffs:
        return []
    scenarios = [costs]
    for cutoff in cutoffs:
        never_ends = is_closure & (costs.incident_end > cutoff)
        scenarios.append(costs._replace(incident_end=np.where(never_ends, math.inf, costs.incident_end)))
    return scenarios


@allocating
def _first_departures(graph: Graph, costs: Costs, last: Floats, via: Ints32, always: float, limit: float) -> Floats:
    """From when on a vehicle can leave each vertex along the tree without coming to a closure before its end."""
    first, pending = np.full(len(last), math.nan), np.empty(len(last), np.int64)
    for start in range(len(last)):
        vertex, count = np.int64(start), 0
        while math.isnan(first[vertex]) and last[vertex] != limit and via[vertex] != NONE:
            pending[count], vertex = vertex, np.int64(graph.head[via[vertex]])
            count += 1
        if math.isnan(first[vertex]):
            first[vertex] = limit if last[vertex] == limit else always
        for vertex in pending[:count][::-1]:
            arc, time = np.int64(via[vertex]), always
            if first[graph.head[arc]] > always:
                time = max(time, latest_start(costs, costs.steps, arc, first[graph.head[arc]]) + MOMENT)
            column, _, delay = step_of(costs.steps, arc)
            low, high = incidents_on(costs, column)
            for index in range(low, high):
                if costs.incident_cost[index] == math.inf and costs.incident_end[index] <= last[vertex] + delay:
                    time = max(time, costs.incident_end[index] - delay)
            first[vertex] = time if time > always + 1 else always
    return first


def _last_departures(
    graph: Graph,
    costs: Costs,
    state: Search,
    root: Ints,
    start: float,
    end: float,
    closures: Ints,
    is_shut: Bools,
) -> Floats:
    """Up to when each vertex needs guidance.

    One that lasting `closures` cut off is not waited for, but the last vehicles that get out are.
    """
    columns = costs.incident_column[closures]
    column_of_arc = costs.steps.at(np.arange(len(graph.head))).column
    passable = np.where(is_shut, math.inf, 0)
    passable[columns] = math.inf
    open_roads = constant_costs(passable[column_of_arc])
    labelling.backward_tree(graph, open_roads, state, Seeds.at(root, 0.0), -1.0)
    needed = np.where(state.labels == 0, end, -math.inf)
    for column, closed_at in zip(columns.tolist(), costs.incident_start[closures].tolist(), strict=True):
        if closed_at > start:
            floors = costs.incident_cost[costs.incident_column == column]
            longest = floors[floors < math.inf].max(initial=costs.table[:, column].max())
            heads = graph.head[column_of_arc == column]
            heads = heads[needed[heads] >= end]
            needed[heads] = np.maximum(needed[heads], closed_at + longest)
    return needed
