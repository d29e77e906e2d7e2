"""Candidates for routes that really differ from the fastest one.

A plateau is a stretch that lies both in the tree from the source and in the tree to the target. The route through a
long one is the fastest way to use it, and has no needless detour.
"""

from collections.abc import Iterator

import numpy as np

from tdroute.model.arrays import Floats, Ints, Ints32
from tdroute.solver.costs.building import constant_costs
from tdroute.solver.costs.cost_function import Costs, take_arc
from tdroute.solver.graph.adjacency import Graph
from tdroute.solver.runtime.compiled import allocating
from tdroute.solver.search import labelling, search_state
from tdroute.solver.search.search_state import Seeds
from tdroute.solver.trees.whole_trees import require_exact

_LEAST_PLATEAU = 0.1  # of the fastest route's time


def paths_by_merit(graph: Graph, costs: Costs, source: int, target: int, depart: float, limit: float) -> Iterator[Ints]:
    """The arcs of paths that may arrive before `limit`: short ones with long plateaus first."""
    forward, backward = search_state.new_search(graph), search_state.new_search(graph)
    labelling.forward_tree(graph, costs, forward, Seeds.at(source, depart), limit)
    require_exact(costs, forward.labels, depart, limit)
    # Each arc is priced at the earliest time that it can be reached, which is near enough to rank by.
    seconds = _seconds_at(graph, costs, forward.labels, limit)
    labelling.backward_tree(graph, constant_costs(seconds), backward, Seeds.at(target, limit), depart - 1)

    spare = backward.labels[graph.head] - seconds - forward.labels[graph.tail]
    leaves_tree = backward.via[graph.tail] != np.arange(len(seconds))
    passes = (graph.through[graph.tail] | (graph.tail == source)) & (graph.through[graph.head] | (graph.head == target))
    arcs = np.flatnonzero((spare >= 0) & leaves_tree & passes & (graph.tail != target))
    heads = graph.head[arcs].astype(np.int64)
    plateau = seconds[arcs] + _plateaus_from(graph, forward.via, backward.via, seconds, heads)
    is_long = plateau >= _LEAST_PLATEAU * (forward.labels[target] - depart)
    merit = 2 * spare[arcs] + plateau
    best_first = np.argsort(-merit[is_long], kind="stable")
    for arc in arcs[is_long][best_first].tolist():
        before = search_state.path_to(graph, forward, int(graph.tail[arc]))
        count = search_state.trace(graph.head, backward.via, int(graph.head[arc]), backward.items)
        yield np.concatenate((before, [arc], backward.items[:count]))


@allocating
def _seconds_at(graph: Graph, costs: Costs, labels: Floats, limit: float) -> Floats:
    seconds = np.full(len(graph.head), np.inf)
    for arc in range(len(seconds)):
        time = labels[graph.tail[arc]]
        if time < limit:
            seconds[arc] = take_arc(costs, np.uint32(arc), time)[1] - time
    return seconds


@allocating
def _plateaus_from(graph: Graph, forward: Ints32, backward: Ints32, seconds: Floats, starts: Ints) -> Floats:
    lengths = np.zeros(len(starts))
    for index in range(len(starts)):
        arc = backward[starts[index]]
        while arc >= 0 and forward[graph.head[arc]] == arc:
            lengths[index] += seconds[arc]
            arc = backward[graph.head[arc]]
    return lengths
