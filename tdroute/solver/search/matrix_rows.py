"""A matrix's rows, each read off one tree."""

from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.graph.adjacency import Graph
from tdroute.solver.runtime.compiled import allocating
from tdroute.solver.search.labelling import Goal, Search, Seeds, label_correcting
from tdroute.solver.search.path_steps import Ways, seeds_of
from tdroute.solver.trees.partial_links import add_up, best_ways


class Near(NamedTuple):
    """The places that trees grow from. Place `i` has the ways `first[i]:first[i + 1]`."""

    ways: Ways
    first: Ints
    metres: Floats  # by way


class Far(NamedTuple):
    """The places at which trees are read."""

    goal: Goal
    first: Ints
    metres: Floats
    arc_metres: Floats  # empty if no lengths are wanted


@allocating
def read_row(
    graph: Graph, costs: Costs, state: Search, seeds: Seeds, seed_metres: Floats, far: Far, limit: float, backward: bool
) -> tuple[Floats, Floats]:
    """The label and the metres of each far place."""
    labels, ways = best_ways(graph, costs, state, far.goal, far.first, limit, backward)
    metres = np.full(len(labels), np.inf)
    if len(far.arc_metres):
        add_up(graph, state, seeds, far.goal, ways, seed_metres, far.arc_metres, far.metres, backward, metres)
    return labels, metres


@allocating
def fill_rows(
    graph: Graph,
    costs: Costs,
    state: Search,
    near: Near,
    far: Far,
    rows: Ints,
    period: tuple[float, float],
    bucket_seconds: float,
    cells: Floats,
) -> None:
    """The usual case in one call: forwards under FIFO. `cells` is [label and metres, near place, far place].

    A row that the buckets cannot do is left as it is.
    """
    depart, limit = period
    for row in rows:
        own = slice(near.first[row], near.first[row + 1])
        seeds = seeds_of(graph, costs, near.ways[own], np.full(own.stop - own.start, depart), False)
        if label_correcting(graph, costs, state, seeds, limit, bucket_seconds):
            labels, metres = read_row(graph, costs, state, seeds, near.metres[own], far, limit, False)
            for column in range(len(labels)):
                cells[0, row, column], cells[1, row, column] = labels[column], metres[column]
