"""Loopless paths in order of arrival: Yen's method with Lawler's partition. It is exact under FIFO."""

import heapq
from collections.abc import Iterator
from itertools import count

import numpy as np

from tdroute.model.arrays import Bools, Ints
from tdroute.solver import search
from tdroute.solver.costs import Costs, drive
from tdroute.solver.graph import Graph
from tdroute.solver.trees import require_loaded


def paths_by_arrival(
    graph: Graph,
    costs: Costs,
    source: int,
    target: int,
    depart: float,
    limit: float,
    never: Bools,
) -> Iterator[tuple[float, Ints]]:
    """Each path's arrival and arcs, for those that arrive before `limit` and take no arc marked `never`."""
    state, tie_breaker = search.new_search(graph), count()
    # A candidate is the best path that shares `fixed` arcs with an earlier one and then avoids `avoided`.
    candidates: list[tuple[float, int, Ints, int, list[int]]] = []

    def propose(prefix: Ints, start: int, time: float, banned: Bools, avoided: list[int]) -> None:
        banned[avoided] = True
        search.label_setting(graph, costs, state, start, target, time, limit, search.NO_LANDMARKS, banned)
        if state.labels[target] < limit:
            arrival = require_loaded(costs, state.labels[target])
            arcs = np.concatenate((prefix, search.path_to(graph, state, target)))
            heapq.heappush(candidates, (arrival, next(tie_breaker), arcs, len(prefix), avoided))

    propose(np.empty(0, np.int64), source, depart, never.copy(), [])
    while candidates:
        arrival, _, arcs, fixed, avoided = heapq.heappop(candidates)
        yield arrival, arcs
        times, banned = np.full(len(arcs) + 1, depart), never.copy()
        drive(costs, arcs, depart, np.empty(len(arcs)), times[1:])
        for index, arc in enumerate(arcs.tolist()):
            vertex = int(graph.tail[arc])
            banned[graph.in_arcs[graph.first_in[vertex] : graph.first_in[vertex + 1]]] = True
            if index >= fixed:
                propose(arcs[:index], vertex, times[index], banned, [*avoided, arc] if index == fixed else [arc])
