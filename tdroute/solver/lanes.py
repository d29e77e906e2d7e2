"""Theorem 5 for several neighbouring roots at once, each in a lane of a vector.

Their trees look much alike, so one scan of a vertex serves most lanes. Times are whole ticks since the
departure. A tree that runs past the loaded costs or the range of ticks is left to the plain search.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdroute.model import limits
from tdroute.model.arrays import Bytes, Indices, Ints, Ints32
from tdroute.solver import vectors as v
from tdroute.solver.compiled import kernel
from tdroute.solver.costs import Costs, locate, traverse
from tdroute.solver.graph import NONE, Graph
from tdroute.solver.packing import UNREACHED, put_entry
from tdroute.solver.vectors import LANES

_TICKS_PER_MILLISECOND = 32
_TICKS = 1000 * _TICKS_PER_MILLISECOND
_LAST_TICK = 2**30 - 2**10  # nine hours; two such times still add up in 32 bits
_NEVER = 2**31 - 1
_BUCKETS = 4096
_PACKED_TOGETHER = 128  # vertices whose labels stay in the cache for all lanes
_SCANS_PER_TREE = 0.45  # per vertex; beyond this the plain search is faster
_SLOW_SECONDS = 1e6


class Sweep(NamedTuple):
    """The state of one sweep, allocated once and used again."""

    labels: Ints32  # [vertex, lane]
    slots: Bytes  # [vertex, lane]
    changed: NDArray[np.uint16]  # per vertex, a bit for each lane that improved since its last scan
    queued_in: Ints32  # per vertex, its earliest bucket
    buckets: Ints32
    following: Ints32
    items: Indices
    scratch: Ints32


def new_sweep(graph: Graph) -> Sweep:
    vertices, entries = len(graph.through), len(graph.head) + LANES
    return Sweep(
        v.aligned_rows(vertices),
        np.empty((vertices, LANES), np.uint8),
        np.empty(vertices, np.uint16),
        np.empty(vertices, np.int32),
        np.empty(_BUCKETS, np.int32),
        np.empty(entries, np.int32),
        np.empty(entries, np.uint32),
        np.empty((1, LANES), np.int32),
    )


@kernel
def _last_tick(costs: Costs, depart: float) -> int:
    """Up to which tick the costs are loaded without a gap."""
    index = int((depart - costs.start) // costs.slice_seconds)
    while 0 <= index < len(costs.row_of_slice) and costs.row_of_slice[index] >= 0:
        index += 1
    seconds = costs.start + index * costs.slice_seconds - depart if index >= 0 else 0.0
    return int(max(min(seconds * _TICKS - 1, _LAST_TICK), 0))


@kernel
def _traverse_each(costs: Costs, arc: int, depart: float, times: Ints32, lanes: int) -> None:
    for lane in range(LANES):
        if lanes >> lane & 1:
            seconds = traverse(costs, arc, depart + times[0, lane] / _TICKS)[1] - depart
            times[0, lane] = _NEVER if seconds >= limits.TRIP_SECONDS else int(min(seconds * _TICKS + 0.5, _LAST_TICK))


@kernel
def _clear(state: Sweep) -> None:
    for vertex in range(len(state.changed)):
        v.store(state.labels, vertex, v.maximum(v.load(state.labels, vertex), _NEVER))
        state.changed[vertex], state.queued_in[vertex] = 0, _NEVER
    for bucket in range(_BUCKETS):
        state.buckets[bucket] = NONE


@kernel
def sweep(
    graph: Graph, costs: Costs, state: Sweep, slot_of_arc: Indices, roots: Ints, depart: float, bucket_seconds: float
) -> bool:
    """Grow the trees of up to `LANES` roots under FIFO. Returns False if they lie too far apart to gain."""
    labels, changed, buckets, following = state.labels, state.changed, state.buckets, state.following
    table, end = costs.table, _last_tick(costs, depart)
    _clear(state)
    for lane in range(len(roots)):
        labels[roots[lane], lane], state.slots[roots[lane], lane] = 0, 0
    first_row, fraction = locate(costs, depart)
    varies = costs.slice_seconds * _TICKS < _LAST_TICK
    slice_ticks = int(costs.slice_seconds * _TICKS) if varies else _LAST_TICK
    phase = int(fraction * slice_ticks) if varies else 0
    per_tick, per_bucket = 1 / slice_ticks, 1 / (bucket_seconds * _TICKS)
    scans_left = int(_SCANS_PER_TREE * len(roots) * len(changed)) + _BUCKETS
    started = queued = current = used = 0
    free = NONE
    while started < len(roots) or queued:
        if started < len(roots):  # a zone is left only in its own lane
            vertex, lanes = roots[started], 1 << started
            started += 1
        else:
            entry = buckets[current & (_BUCKETS - 1)]
            if entry == NONE:
                current += 1
                continue
            buckets[current & (_BUCKETS - 1)] = following[np.uint32(entry)]
            following[np.uint32(entry)], free = free, entry
            queued -= 1
            vertex = np.int64(state.items[np.uint32(entry)])
            lanes = int(changed[np.uint32(vertex)])
            changed[np.uint32(vertex)], state.queued_in[np.uint32(vertex)] = 0, _NEVER
        times = v.load(labels, vertex)
        lanes &= v.to_bits(v.less(times, end))
        if not lanes:
            continue
        scans_left -= 1
        if not scans_left:
            return False
        active = v.to_mask(np.uint16(lanes))
        low = int((v.smallest(v.where(active, times, _NEVER)) + phase) * per_tick)
        count = int((v.largest(v.where(active, times, 0)) + phase) * per_tick) - low + 1
        # A lane's cost is that at boundary `low` plus the rises that it has passed, so nothing is gathered.
        place = v.multiply(v.to_floats(v.add(times, phase - low * slice_ticks)), per_tick)
        first_part, row = v.minimum(place, 1), np.uint32(first_row + low)
        for index in range(graph.first_out[np.uint32(vertex)], graph.first_out[np.uint32(vertex + 1)]):
            arc = np.uint32(index)
            head, before, after = graph.head[arc], table[row, arc], table[np.uint32(row + 1), arc]
            if before > _SLOW_SECONDS or (not costs.regular and costs.irregular[arc]):
                v.store(state.scratch, 0, times)
                _traverse_each(costs, index, depart, state.scratch, lanes)
                arrival = v.load(state.scratch, 0)
            else:
                seconds = v.add(v.multiply(first_part, after - before), before)
                for later in range(1, count):
                    before, after = after, table[np.uint32(row + later + 1), arc]
                    part = v.maximum(v.minimum(v.add(place, -later), 1), 0)
                    seconds = v.add(seconds, v.multiply(part, after - before))
                ticks = v.maximum(v.minimum(v.add(v.multiply(seconds, _TICKS), 0.5), _LAST_TICK), 0)
                arrival = v.add(times, v.to_ints(ticks))
            arrival, known = v.where(active, arrival, _NEVER), v.load(labels, head)
            better = v.less(arrival, known)
            if not v.to_bits(better):
                continue
            best = v.minimum(arrival, known)
            v.store(labels, head, best)
            v.store(state.slots, head, v.where(better, slot_of_arc[arc], v.load(state.slots, head)))
            if not graph.through[head]:
                continue
            changed[head] |= v.to_bits(better)
            # Queued by the first lane, corrections cascade; by the improved one, each lane is scanned
            # alone. A quarter of the way between them took the fewest scans: 1.3 a vertex on Chicago.
            first = v.smallest(best)
            key = first + (v.smallest(v.where(better, best, _NEVER)) - first >> 2)
            ahead = max(min(int(key * per_bucket), current + _BUCKETS - 1), current)
            if ahead < state.queued_in[head]:
                if free != NONE:
                    entry, free = free, following[np.uint32(free)]
                elif used < len(following):
                    entry, used = used, used + 1
                else:
                    return False
                bucket = ahead & (_BUCKETS - 1)
                state.items[np.uint32(entry)], following[np.uint32(entry)] = head, buckets[bucket]
                buckets[bucket], state.queued_in[head] = entry, ahead
                queued += 1
    return True


@kernel
def pack(costs: Costs, state: Sweep, depart: float, packed: Bytes) -> int:
    """Fill a row of `packed` per lane, with 5-byte entries. Returns a bit for each lane that is not exact."""
    end, inexact, vertices = _last_tick(costs, depart), 0, len(state.changed)
    for start in range(0, vertices, _PACKED_TOGETHER):
        for lane in range(len(packed)):
            entries = packed[lane]
            for vertex in range(start, min(start + _PACKED_TOGETHER, vertices)):
                ticks, slot = state.labels[np.uint32(vertex), lane], state.slots[np.uint32(vertex), lane]
                milliseconds = (ticks + _TICKS_PER_MILLISECOND // 2) // _TICKS_PER_MILLISECOND
                if ticks >= end:
                    milliseconds, slot, inexact = UNREACHED, 0, inexact | (ticks != _NEVER) << lane
                put_entry(entries, vertex, 5, milliseconds, slot)
    return inexact
