"""Label correcting (theorem 5) for several neighbouring roots at once, each in a lane of a vector.

Their trees look much alike, so one scan of a vertex serves most lanes. Times are whole ticks since the
departure. A tree that runs past the loaded costs or the range of ticks is left to the plain search.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdroute.model import limits
from tdroute.model.arrays import Bytes, Floats32, Index, Indices, Ints, Ints32
from tdroute.solver.costs.cost_function import Costs, locate, step_of, take_arc
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime import vectors as v
from tdroute.solver.runtime.compiled import inlined, inner, kernel
from tdroute.solver.runtime.vectors import LANES, Vector
from tdroute.solver.trees.packing import UNREACHED, put_entry

_TICKS_PER_MILLISECOND = 32
_TICKS = 1000 * _TICKS_PER_MILLISECOND
_LAST_TICK = 2**30 - 2**10  # nine hours; two such times still add up in 32 bits
_NEVER = 2**31 - 1
_BUCKETS = 4096
_RING = _BUCKETS - 1  # the mask that wraps a bucket's number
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


class _Clock(NamedTuple):
    """How ticks since the departure fall into the slices of the cost table."""

    first_row: int
    slice_ticks: int
    phase: int  # the ticks from the first slice's start to the departure
    slices_per_tick: float


def new_sweep(graph: Graph) -> Sweep:
    vertices, entries = len(graph.through), len(graph.head) + LANES
    return Sweep(
        labels=v.aligned_rows(vertices),
        slots=np.empty((vertices, LANES), np.uint8),
        changed=np.empty(vertices, np.uint16),
        queued_in=np.empty(vertices, np.int32),
        buckets=np.empty(_BUCKETS, np.int32),
        following=np.empty(entries, np.int32),
        items=np.empty(entries, np.uint32),
        scratch=np.empty((1, LANES), np.int32),
    )


@inner
def _last_tick(costs: Costs, depart: float) -> int:
    """Up to which tick the costs are loaded without a gap."""
    index = int((depart - costs.start) // costs.slice_seconds)
    while 0 <= index < len(costs.row_of_slice) and costs.row_of_slice[index] >= 0:
        index += 1
    seconds = costs.start + index * costs.slice_seconds - depart if index >= 0 else 0.0
    return int(max(min(seconds * _TICKS - 1, _LAST_TICK), 0))


@inner
def _traverse_each(costs: Costs, arc: int, depart: float, times: Ints32, lanes: int) -> None:
    for lane in range(LANES):
        if lanes >> lane & 1:
            seconds = take_arc(costs, np.uint32(arc), depart + times[0, lane] / _TICKS)[1] - depart
            times[0, lane] = _NEVER if seconds >= limits.TRIP_SECONDS else int(min(seconds * _TICKS + 0.5, _LAST_TICK))


@inner
def _start(state: Sweep, roots: Ints) -> None:
    for vertex in range(len(state.changed)):
        v.store(state.labels, vertex, v.maximum(v.load(state.labels, vertex), _NEVER))
        state.changed[vertex], state.queued_in[vertex] = 0, _NEVER
    for bucket in range(_BUCKETS):
        state.buckets[bucket] = NONE
    for lane in range(len(roots)):
        state.labels[roots[lane], lane], state.slots[roots[lane], lane] = 0, 0


@inlined
def _clock_of(costs: Costs, depart: float) -> _Clock:
    first_row, fraction = locate(costs, depart)
    varies = costs.slice_seconds * _TICKS < _LAST_TICK
    slice_ticks = int(costs.slice_seconds * _TICKS) if varies else _LAST_TICK
    return _Clock(first_row, slice_ticks, int(fraction * slice_ticks) if varies else 0, 1 / slice_ticks)


@inlined
def _slice_of(clock: _Clock, ticks: int) -> int:
    return int((ticks + clock.phase) * clock.slices_per_tick)


@inlined
def _ticks_on(table: Floats32, column: Index, share: float, row: np.uint32, count: int, place: Vector) -> Vector:
    """`place` is each lane's among `count` slices from `row` on.

    A lane's cost is that at the first boundary plus the rises that it has passed, so nothing is gathered.
    """
    before, after = table[row, column], table[np.uint32(row + 1), column]
    seconds = v.add(v.multiply(v.minimum(place, 1), after - before), before)
    for later in range(1, count):
        before, after = after, table[np.uint32(row + later + 1), column]
        part = v.maximum(v.minimum(v.add(place, -later), 1), 0)
        seconds = v.add(seconds, v.multiply(part, after - before))
    return v.to_ints(v.maximum(v.minimum(v.add(v.multiply(seconds, share * _TICKS), 0.5), _LAST_TICK), 0))


@inlined
def _queue_time(best: Vector, better: Vector) -> int:
    """Queued by the first lane, corrections cascade; by the improved one, each lane is scanned alone.

    A quarter of the way between them took the fewest scans: 1.3 a vertex on Chicago.
    """
    first: int = v.smallest(best)
    improved: int = v.smallest(v.where(better, best, _NEVER))
    return first + (improved - first >> 2)


@inlined
def _enqueue(state: Sweep, vertex: Index, bucket: int, free: int, used: int) -> tuple[int, int]:
    """Takes a `free` entry, else a new one. Returns the next free entry and how many are in use."""
    if free != NONE:
        entry, free = free, state.following[np.uint32(free)]
    else:
        entry, used = used, used + 1
    state.items[np.uint32(entry)], state.following[np.uint32(entry)] = vertex, state.buckets[bucket & _RING]
    state.buckets[bucket & _RING], state.queued_in[vertex] = entry, bucket
    return free, used


@inlined
def _dequeue(state: Sweep, bucket: int, free: int) -> tuple[np.int64, int, int]:
    """A vertex of the bucket, its changed lanes, and the entry that is free now."""
    entry = state.buckets[bucket & _RING]
    state.buckets[bucket & _RING], state.following[np.uint32(entry)] = state.following[np.uint32(entry)], free
    vertex = state.items[np.uint32(entry)]
    lanes = int(state.changed[vertex])
    state.changed[vertex], state.queued_in[vertex] = 0, _NEVER
    return np.int64(vertex), lanes, entry


@kernel
def sweep(
    graph: Graph, costs: Costs, state: Sweep, slot_of_arc: Indices, roots: Ints, depart: float, bucket_seconds: float
) -> bool:
    """Grow the trees of up to `LANES` roots under FIFO. Returns False if they lie too far apart to gain."""
    _start(state, roots)
    labels, clock, end = state.labels, _clock_of(costs, depart), _last_tick(costs, depart)
    buckets_per_tick = 1 / (bucket_seconds * _TICKS)
    scans_left = int(_SCANS_PER_TREE * len(roots) * len(state.changed)) + _BUCKETS
    started = queued = current = used = 0
    free = NONE
    while started < len(roots) or queued:
        if started < len(roots):  # a zone is left only in its own lane
            vertex, lanes = roots[started], 1 << started
            started += 1
        else:
            while state.buckets[current & _RING] == NONE:
                current += 1
            vertex, lanes, free = _dequeue(state, current, free)
            queued -= 1
        times = v.load(labels, vertex)
        lanes &= v.to_bits(v.less(times, end))
        if not lanes:
            continue
        scans_left -= 1
        if not scans_left:
            return False
        active = v.to_mask(np.uint16(lanes))
        earliest = v.smallest(v.where(active, times, _NEVER))
        low = _slice_of(clock, earliest)
        latest = v.largest(v.where(active, times, 0))
        row = np.uint32(clock.first_row + low)
        place = v.multiply(v.to_floats(v.add(times, clock.phase - low * clock.slice_ticks)), clock.slices_per_tick)
        for index in range(graph.first_out[np.uint32(vertex)], graph.first_out[np.uint32(vertex + 1)]):
            arc = np.uint32(index)
            column, share, delay_seconds = step_of(costs.steps, arc)
            delay = int(delay_seconds * _TICKS + 0.5)
            is_irregular = not costs.regular and costs.irregular[column]
            if is_irregular or costs.table[row, column] > _SLOW_SECONDS or latest + delay >= end:
                v.store(state.scratch, 0, times)
                _traverse_each(costs, index, depart, state.scratch, lanes)
                arrival = v.load(state.scratch, 0)
            else:
                count = _slice_of(clock, latest + delay) - low + 1
                entry = v.add(place, delay * clock.slices_per_tick)
                arrival = v.add(v.add(times, delay), _ticks_on(costs.table, column, share, row, count, entry))
            head = graph.head[arc]
            arrival, known = v.where(active, arrival, _NEVER), v.load(labels, head)
            better = v.less(arrival, known)
            if not v.to_bits(better):
                continue
            best = v.minimum(arrival, known)
            v.store(labels, head, best)
            v.store(state.slots, head, v.where(better, slot_of_arc[arc], v.load(state.slots, head)))
            if not graph.through[head]:
                continue
            state.changed[head] |= v.to_bits(better)
            bucket = max(min(int(_queue_time(best, better) * buckets_per_tick), current + _RING), current)
            if bucket < state.queued_in[head]:
                if free == NONE and used == len(state.following):
                    return False
                free, used = _enqueue(state, head, bucket, free, used)
                queued += 1
    return True


@inlined
def _put_earliest_first(state: Sweep, contests: Ints) -> None:
    """As `packing` does for one tree."""
    for node in range(len(contests)):
        first = contests[node, 0]
        best, best_slots = v.load(state.labels, first), v.load(state.slots, first)
        for other in range(first + 1, first + contests[node, 1]):
            times, slots = v.load(state.labels, other), v.load(state.slots, other)
            is_sooner = v.less(times, best)
            v.store(state.labels, other, v.maximum(times, best))
            v.store(state.slots, other, v.where(is_sooner, best_slots, slots))
            best, best_slots = v.minimum(times, best), v.where(is_sooner, slots, best_slots)
        v.store(state.labels, first, best)
        v.store(state.slots, first, best_slots)


@kernel
def pack(costs: Costs, state: Sweep, depart: float, contests: Ints, packed: Bytes) -> int:
    """Fill a row of `packed` per lane, with 5-byte entries. Returns a bit for each lane that is not exact."""
    end, inexact, vertices = _last_tick(costs, depart), 0, packed.shape[1] // 5
    _put_earliest_first(state, contests)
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
