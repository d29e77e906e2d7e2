"""A directed graph as flat arrays."""

from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Indices, Ints, offsets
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
    first_out, first_in = (offsets(np.bincount(end, minlength=len(through))) for end in (tail, head))
    in_arcs = np.argsort(head, kind="stable")
    a, b, c, d, e = (array.astype(np.uint32) for array in (first_out, head, tail, first_in, in_arcs))
    return Graph(a, b, c, d, e, through)


def locality_rank(node_count: int, tail: Ints, head: Ints) -> Ints:
    """Number nodes so that neighbours share cache lines and stored tree chunks."""
    ends = np.concatenate((tail, head))
    neighbours = np.concatenate((head, tail))[np.argsort(ends, kind="stable")]
    return _grow_neighbourhoods(offsets(np.bincount(ends, minlength=node_count)), neighbours)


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
