"""Cooke and Halsey's search of the time-expanded network (equation 1), for vehicles that may not wait.

A state is a vertex and an arrival time. The generalized search's arrival bounds it from above, as the
paper proposes, and the arrival with waiting bounds it from below. A state is dropped when not even a
vehicle that may wait could get from it to the target by the deadline.
"""

import math
from dataclasses import dataclass

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Floats, Ints
from tdroute.solver.costs.cost_function import MOMENT, Costs, exit_time, locate
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime import heap
from tdroute.solver.runtime.compiled import allocating
from tdroute.solver.search import labelling, search_state
from tdroute.solver.search.search_state import Seeds

STEP_SECONDS = 1.0
_SAME_INSTANT = 1e-5
_UNMERGED_STATES = 200_000
_FOUND, _EXHAUSTED, _OVERFLOWED = range(3)


@dataclass(frozen=True)
class Pass:
    """`arcs` is None if nothing arrives by the deadline. `is_complete` says that no states were merged."""

    arcs: Ints | None
    arrival: float
    is_complete: bool


def search_until(graph: Graph, costs: Costs, source: int, target: int, depart: float, deadline: float) -> Pass:
    """The earliest arrival up to `deadline`. The costs must be loaded until then.

    Every distinct arrival time is a state of its own while there are few. Beyond that, of the arrivals
    at a vertex within one time step only the first goes on.
    """
    state = search_state.new_search(graph)
    patient = costs._replace(waiting=True)
    labelling.backward_tree(graph, patient, state, Seeds.at(target, deadline), depart - 1)
    latest = state.labels + 2 * MOMENT
    outcome, arcs, arrival, _ = _expand(graph, costs, source, target, depart, latest, _SAME_INSTANT, _UNMERGED_STATES)
    merged = False
    if outcome == _OVERFLOWED:
        labelling.forward_tree(graph, patient, state, Seeds.at(source, depart), deadline + 1)
        earliest = state.labels
        steps = np.floor((latest - earliest) / STEP_SECONDS) + 2
        states = int((steps * np.diff(graph.first_out))[latest >= earliest].sum()) + 1
        cure = "allow waiting, use a subnetwork, or take the upper bound of --algorithm dijkstra"
        limits.enforce(states, limits.SEARCH_STATES, "states of the time-expanded search", cure)
        outcome, arcs, arrival, merged = _expand(graph, costs, source, target, depart, latest, STEP_SECONDS, states)
    return Pass(arcs if outcome == _FOUND else None, arrival, not merged and outcome != _OVERFLOWED)


@allocating
def _expand(
    graph: Graph, costs: Costs, source: int, target: int, depart: float, latest: Floats, step: float, most: int
) -> tuple[int, Ints, float, bool]:
    keys, items = np.empty(most + 2), np.empty(most + 2, np.uint32)
    parent, via = np.empty(most, np.int32), np.empty(most, np.int32)
    last_expanded = np.full(len(latest), -1e12)
    parent[0] = via[0] = NONE
    size, used, merged = heap.push(keys, items, 0, depart, 0), 1, False
    while size:
        time, state = keys[1], np.int64(items[1])
        size = heap.pop(keys, items, size)
        vertex = source if state == 0 else np.int64(graph.head[via[state]])
        if vertex == target:
            arcs = []
            while state:
                arcs.append(np.int64(via[state]))
                state = np.int64(parent[state])
            return _FOUND, np.array(arcs[::-1], np.int64), time, merged
        # States come in order of time, so the last one at this vertex is the only one to compare with.
        if time - last_expanded[vertex] < _SAME_INSTANT:
            continue
        if math.floor(time / step) == math.floor(last_expanded[vertex] / step):
            merged = True
            continue
        last_expanded[vertex] = time
        row, fraction = locate(costs, time)
        for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            head, arrival = graph.head[arc], exit_time(costs, np.uint32(arc), time, row, fraction)
            if arrival <= latest[head] and (graph.through[head] or head == target):
                if used == most:
                    return _OVERFLOWED, np.empty(0, np.int64), math.inf, merged
                parent[used], via[used] = state, arc
                size = heap.push(keys, items, size, arrival, used)
                used += 1
    return _EXHAUSTED, np.empty(0, np.int64), math.inf, merged
