"""Loopless paths in order of arrival: Yen's method with Lawler's partition. It is exact under FIFO."""

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from tdroute.model.arrays import Bools, Indices, Ints
from tdroute.solver.costs.cost_function import Costs, drive
from tdroute.solver.graph.adjacency import Graph
from tdroute.solver.search import labelling, search_state
from tdroute.solver.search.hierarchy import NO_BOUNDS
from tdroute.solver.search.search_state import Goal, Seeds
from tdroute.solver.trees.whole_trees import require_loaded


def paths_by_arrival(
    graph: Graph,
    costs: Costs,
    source: int,
    target: int,
    depart: float,
    limit: float,
    never: Bools,
    direct_turns: bool = False,
) -> Iterator[tuple[float, Ints]]:
    """Each path's arrival and arcs, for those that arrive before `limit` and take no arc marked `never`.

    Where each vertex is a link, `direct_turns` leaves out paths that loop to a link they could have turned into.
    """
    state = search_state.new_search(graph)
    goal = Goal.at(target)
    tie_breaker = count()
    # A candidate is the best path that shares `fixed` arcs with an earlier one and then avoids `avoided`.
    candidates: list[tuple[float, int, Ints, int, list[int]]] = []

    def propose(prefix: Ints, start: int, time: float, banned: Bools, avoided: list[int]) -> None:
        banned[avoided] = True
        seeds = Seeds.at(start, time)
        arrival, _ = labelling.label_setting(graph, costs, state, seeds, goal, limit, NO_BOUNDS, banned)
        if arrival < limit:
            require_loaded(costs, arrival)
            arcs = np.concatenate((prefix, search_state.path_to(graph, state, target)))
            heapq.heappush(candidates, (arrival, next(tie_breaker), arcs, len(prefix), avoided))

    propose(np.empty(0, np.int64), source, depart, never.copy(), [])
    while candidates:
        arrival, _, arcs, fixed, avoided = heapq.heappop(candidates)
        yield arrival, arcs
        times, banned = np.full(len(arcs) + 1, depart), never.copy()
        drive(costs, costs.steps.at(arcs), depart, np.empty(len(arcs)), times[1:])
        for index, arc in enumerate(arcs.tolist()):
            vertex = int(graph.tail[arc])
            banned[_arcs_into(graph, vertex)] = True
            if direct_turns:
                for turn in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
                    others = _arcs_into(graph, graph.head[turn])
                    banned[others[graph.tail[others] != vertex]] = True
            if index >= fixed:
                propose(arcs[:index], vertex, times[index], banned, [*avoided, arc] if index == fixed else [arc])


def _arcs_into(graph: Graph, vertex: int) -> Indices:
    return graph.in_arcs[graph.first_in[vertex] : graph.first_in[vertex + 1]]
