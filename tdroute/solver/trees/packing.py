"""The stored form of a tree.

An entry per vertex: the trip's milliseconds as a big-endian uint32 (all ones: not reached), then the
slot, also big-endian. The slot says which of the vertex's arcs leads towards the root, counting from
1; it is 0 at the root. It takes one byte, or three where a vertex has more than 255 arcs.

That is format 1. Format 2 is for trees that leave their root, where a node has several vertices. It has no entries
for the vertices that only start trips. A slot counts the arcs into all of a node's vertices, so an entry tells whose
it is, and the node's earliest arrival is moved to its first place.
"""

from dataclasses import dataclass

import numpy as np

from tdroute.model.arrays import Bytes, Floats, Indices, Ints, Ints32, offsets
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.graph.topology import Topology
from tdroute.solver.runtime.compiled import inlined, kernel

UNREACHED = 0xFFFFFFFF


@dataclass(frozen=True)
class Slots:
    """How one graph's trees in one direction are packed."""

    format_version: int
    first: Indices  # vertex `v` has the arcs `arcs[first[v]:first[v + 1]]`, in slot order
    arcs: Indices
    slot_of_arc: Indices
    entry_bytes: int
    entry_count: int
    contests: Ints  # [first vertex, number of arrivals] of the nodes whose earliest arrival is moved


def slots_of(topology: Topology, backward: bool) -> Slots:
    graph, count = topology.graph, len(topology.vertex_node)
    numbers = np.arange(len(graph.head), dtype=np.uint32)
    if backward:
        first, arcs, owner = graph.first_out, numbers, graph.tail
    else:
        first, arcs, owner = graph.first_in, graph.in_arcs, graph.head
    version, contests = 1, np.empty((0, 2), np.int64)
    if not (backward or topology.is_plain):
        version, count = 2, topology.reached_count
        owner = topology.first_vertex[topology.vertex_node[owner]].astype(np.uint32)
        first = offsets(np.bincount(owner, minlength=count)).astype(np.uint32)
        contests = np.column_stack((topology.first_vertex, topology.arrival_count))[topology.arrival_count > 1]
        contests = contests[np.argsort(contests[:, 0])]
    slot_of_arc = np.empty_like(numbers)
    slot_of_arc[arcs] = numbers - first[owner[arcs]] + 1
    entry_bytes = 5 if slot_of_arc.max(initial=0) < 256 else 7
    return Slots(version, first, arcs, slot_of_arc, entry_bytes, count, contests)


@inlined
def put_entry(packed: Bytes, vertex: int, entry_bytes: int, milliseconds: int, slot: int) -> None:
    at = np.uint64(vertex * entry_bytes)
    for byte in range(4):
        packed[at + np.uint64(byte)] = milliseconds >> (24 - 8 * byte)
    if entry_bytes > 5:
        packed[at + np.uint64(4)], packed[at + np.uint64(5)] = slot >> 16, slot >> 8
    packed[at + np.uint64(entry_bytes - 1)] = slot


def packed(labels: Floats, via: Ints32, root_time: float, limit: float, slots: Slots) -> Bytes:
    """In format 2 this reorders `labels` and `via`."""
    entries = np.empty(slots.entry_count * slots.entry_bytes, np.uint8)
    _put_earliest_first(labels, via, slots.contests)
    _pack(labels[: slots.entry_count], via, root_time, limit, slots.slot_of_arc, entries)
    return entries


def mark_root(entries: Bytes, vertex: int, slots: Slots) -> Bytes:
    """In format 2 the vertex that the tree grew from has no entry, so its node's first one stands for it."""
    entries[vertex * slots.entry_bytes : (vertex + 1) * slots.entry_bytes] = 0
    return entries


@kernel
def _put_earliest_first(labels: Floats, via: Ints32, contests: Ints) -> None:
    for node in range(len(contests)):
        first = contests[node, 0]
        for other in range(first + 1, first + contests[node, 1]):
            if labels[other] < labels[first]:
                labels[first], labels[other] = labels[other], labels[first]
                via[first], via[other] = via[other], via[first]


@kernel
def _pack(labels: Floats, via: Ints32, root_time: float, limit: float, slot_of_arc: Indices, packed: Bytes) -> None:
    entry_bytes = len(packed) // len(labels)
    for vertex in range(len(labels)):
        milliseconds, slot = UNREACHED, 0
        if labels[vertex] != limit:
            milliseconds = int(abs(labels[vertex] - root_time) * 1000 + 0.5)
            slot = 0 if via[vertex] == NONE else int(slot_of_arc[np.uint32(via[vertex])])
        put_entry(packed, vertex, entry_bytes, milliseconds, slot)
