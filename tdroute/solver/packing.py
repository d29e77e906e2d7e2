"""The stored form of a tree, format 1.

An entry per vertex: the trip's milliseconds as a big-endian uint32 (all ones: not reached), then the
slot, also big-endian. The slot says which of the vertex's arcs leads towards the root, counting from
1; it is 0 at the root. It takes one byte, or three where a vertex has more than 255 arcs.
"""

from dataclasses import dataclass

import numpy as np

from tdroute.model.arrays import Bytes, Floats, Indices, Ints32
from tdroute.solver.compiled import inlined, kernel
from tdroute.solver.graph import NONE, Graph

FORMAT_VERSION = 1
UNREACHED = 0xFFFFFFFF


@dataclass(frozen=True)
class Slots:
    """Vertex `v` has the arcs `arcs[first[v]:first[v + 1]]`, in slot order."""

    first: Indices
    arcs: Indices
    slot_of_arc: Indices
    entry_bytes: int


def slots_of(graph: Graph, backward: bool) -> Slots:
    numbers = np.arange(len(graph.head), dtype=np.uint32)
    first, arcs, owner = (
        (graph.first_out, numbers, graph.tail) if backward else (graph.first_in, graph.in_arcs, graph.head)
    )
    slot_of_arc = np.empty_like(numbers)
    slot_of_arc[arcs] = numbers - first[owner[arcs]] + 1
    return Slots(first, arcs, slot_of_arc, 5 if slot_of_arc.max(initial=0) < 256 else 7)


@inlined
def put_entry(packed: Bytes, vertex: int, entry_bytes: int, milliseconds: int, slot: int) -> None:
    at = np.uint64(vertex * entry_bytes)
    for byte in range(4):
        packed[at + np.uint64(byte)] = milliseconds >> (24 - 8 * byte)
    if entry_bytes > 5:
        packed[at + np.uint64(4)], packed[at + np.uint64(5)] = slot >> 16, slot >> 8
    packed[at + np.uint64(entry_bytes - 1)] = slot


def packed(labels: Floats, via: Ints32, root_time: float, limit: float, slots: Slots) -> Bytes:
    entries = np.empty(len(labels) * slots.entry_bytes, np.uint8)
    _pack(labels, via, root_time, limit, slots.slot_of_arc, entries)
    return entries


@kernel
def _pack(labels: Floats, via: Ints32, root_time: float, limit: float, slot_of_arc: Indices, packed: Bytes) -> None:
    entry_bytes = len(packed) // len(labels)
    for vertex in range(len(labels)):
        milliseconds, slot = UNREACHED, 0
        if labels[vertex] != limit:
            milliseconds = int(abs(labels[vertex] - root_time) * 1000 + 0.5)
            slot = 0 if via[vertex] == NONE else int(slot_of_arc[np.uint32(via[vertex])])
        put_entry(packed, vertex, entry_bytes, milliseconds, slot)
