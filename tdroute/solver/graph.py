"""A road network as flat arrays.

Users know nodes and links; searches know vertices and arcs. Each link is exactly one arc. A junction
with turn rules becomes a vertex per link end, an origin vertex and a destination vertex, joined by
constant-cost arcs for the allowed turns, so no search needs to know about turns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bools, Floats, Floats32, Indices, Ints, offsets
from tdroute.solver.compiled import allocating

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


class Turns(NamedTuple):
    from_link: Ints
    to_link: Ints
    penalty: Floats  # infinite where the turn is forbidden


@dataclass(frozen=True)
class Topology:
    """A graph, and how it maps to the network's nodes and links."""

    graph: Graph
    free_flow: Floats32
    arc_link: Ints  # NONE on an arc inside a junction
    link_arc: Ints
    vertex_node: Ints
    origin_vertex: Ints
    destination_vertex: Ints


def build_topology(through: Bools, tail: Ints, head: Ints, free_flow: Floats, turns: Turns) -> Topology:
    node_count, link_count = len(through), len(tail)
    split = np.zeros(node_count, np.bool_)
    split[head[turns.from_link]] = True
    split &= through
    junctions, entering, leaving = np.flatnonzero(split), np.flatnonzero(split[head]), np.flatnonzero(split[tail])

    vertex_node = np.concatenate((np.arange(node_count), junctions, head[entering], tail[leaving]))
    first = offsets(np.array([node_count, len(junctions), len(entering), len(leaving)]))
    destination, link_head, link_tail = np.arange(node_count), head.copy(), tail.copy()
    destination[junctions] = np.arange(first[1], first[2])
    link_head[entering] = np.arange(first[2], first[3])
    link_tail[leaving] = np.arange(first[3], first[4])

    from_link, to_link, penalty = _allowed_turns(entering, leaving, tail, head, turns)
    tails = np.concatenate((link_tail, link_head[from_link], tail[leaving], link_head[entering], junctions))
    heads = np.concatenate(
        (link_head, link_tail[to_link], link_tail[leaving], destination[head[entering]], destination[junctions])
    )
    costs = np.zeros(len(tails), np.float32)
    costs[: link_count + len(penalty)] = np.concatenate((free_flow, penalty))

    vertex_order = np.argsort(_locality_rank(node_count, tail, head)[vertex_node], kind="stable")
    number = np.argsort(vertex_order)
    arc_order = np.argsort(number[tails], kind="stable")
    vertex_node = vertex_node[vertex_order]
    return Topology(
        graph=_graph(number[tails][arc_order], number[heads][arc_order], through[vertex_node]),
        free_flow=costs[arc_order],
        arc_link=np.where(arc_order < link_count, arc_order, NONE),
        link_arc=np.argsort(arc_order)[:link_count],
        vertex_node=vertex_node,
        origin_vertex=number[:node_count],
        destination_vertex=number[destination],
    )


def _graph(tail: Ints, head: Ints, through: Bools) -> Graph:
    first_out, first_in = (offsets(np.bincount(end, minlength=len(through))) for end in (tail, head))
    in_arcs = np.argsort(head, kind="stable")
    a, b, c, d, e = (array.astype(np.uint32) for array in (first_out, head, tail, first_in, in_arcs))
    return Graph(a, b, c, d, e, through)


def _allowed_turns(entering: Ints, leaving: Ints, tail: Ints, head: Ints, rules: Turns) -> Turns:
    """Every pair of links that meet at a split junction, less the forbidden ones."""
    leaving = leaving[np.argsort(tail[leaving], kind="stable")]
    start = np.searchsorted(tail[leaving], head[entering])
    count = np.searchsorted(tail[leaving], head[entering], side="right") - start
    limits.enforce(count.sum(), limits.TURN_ARCS, "turns at junctions with rules", "use a subnetwork")
    from_link = np.repeat(entering, count)
    to_link = leaving[np.arange(count.sum()) + np.repeat(start - offsets(count)[:-1], count)]
    penalty = np.zeros(len(from_link))
    _, turn, rule = np.intersect1d(
        from_link * len(tail) + to_link, rules.from_link * len(tail) + rules.to_link, return_indices=True
    )
    penalty[turn] = rules.penalty[rule]
    allowed = np.isfinite(penalty)
    return Turns(from_link[allowed], to_link[allowed], penalty[allowed])


def _locality_rank(node_count: int, tail: Ints, head: Ints) -> Ints:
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
