"""A directed graph as flat arrays."""

from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Indices, Ints, grouped, offsets
from tdroute.solver.runtime.compiled import allocating

NONE = -1
_NEIGHBOURHOOD = 256


class Graph(NamedTuple):
    """Arcs `first_out[v]:first_out[v + 1]` leave `v`; `in_arcs[first_in[v]:first_in[v + 1]]` enter it."""

    first_out: Indices
    head: Indices
    tail: Indices
    first_in: Indices
    in_arcs: Indices
    through: Bools


def build_graph(tail: Ints, head: Ints, through: Bools) -> Graph:
    """`tail` is in ascending order."""
    first_out = offsets(np.bincount(tail, minlength=len(through)))
    first_in, in_arcs = grouped(head, len(through))
    return Graph(
        first_out.astype(np.uint32),
        head.astype(np.uint32),
        tail.astype(np.uint32),
        first_in.astype(np.uint32),
        in_arcs.astype(np.uint32),
        through,
    )


def locality_rank(node_count: int, tail: Ints, head: Ints) -> Ints:
    """Number nodes so that neighbours share cache lines and stored tree chunks."""
    first, order = grouped(np.concatenate((tail, head)), node_count)
    neighbours = np.concatenate((head, tail))[order]
    return _grow_neighbourhoods(first, neighbours)


@allocating
def _grow_neighbourhoods(first: Ints, neighbours: Ints) -> Ints:
    """Breadth-first patches, each seeded at the rim of the one before."""
    node_count = len(first) - 1
    rank = np.full(node_count, NONE, np.int64)
    order = np.empty(node_count, np.int64)
    seeds = np.empty(len(neighbours) + node_count, np.int64)
    for node in range(node_count):
        seeds[node] = node_count - 1 - node
    ranked, pending = 0, node_count
    while pending:
        pending -= 1
        if rank[seeds[pending]] != NONE:
            continue
        patch_start = scanned = ranked
        rank[seeds[pending]], order[ranked] = ranked, seeds[pending]
        ranked += 1
        while scanned < ranked:
            for index in range(first[order[scanned]], first[order[scanned] + 1]):
                node = neighbours[index]
                if rank[node] != NONE:
                    continue
                if ranked - patch_start < _NEIGHBOURHOOD:
                    rank[node], order[ranked] = ranked, node
                    ranked += 1
                else:
                    seeds[pending] = node
                    pending += 1
            scanned += 1
    return rank
