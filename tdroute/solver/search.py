"""The paper's natural generalizations of shortest-path searches (equation 2).

Each leaves an instant per vertex in `labels` and the arc that gave it in `via`. A vertex that is not
reached before `limit` keeps `limit` as its label.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Floats, Floats32, Index, Indices, Ints, Ints32
from tdroute.solver import heap, vectors
from tdroute.solver.compiled import inlined, kernel
from tdroute.solver.costs import Costs, exit_time, is_unbroken, latest_entry, locate
from tdroute.solver.graph import NONE, Graph

LANDMARK_TICKS = 16  # per second
NO_LANDMARKS: Ints32 = np.zeros((0, vectors.LANES), np.int32)
NO_BANS: Bools = np.zeros(0, np.bool_)
_BUCKETS = 4096


class Search(NamedTuple):
    """The state of one search, allocated once and used again."""

    labels: Floats
    via: Ints32
    done: Bools
    keys: Floats
    items: Indices
    following: Ints32
    buckets: Ints32


def new_search(graph: Graph) -> Search:
    vertices, entries = len(graph.through), len(graph.head) + 2
    return Search(
        np.empty(vertices),
        np.empty(vertices, np.int32),
        np.empty(vertices, np.bool_),
        np.empty(entries),
        np.empty(entries, np.uint32),
        np.empty(entries, np.int32),
        np.empty(_BUCKETS, np.int32),
    )


@inlined
def _start(search: Search, root: int, time: float, limit: float) -> None:
    for vertex in range(len(search.labels)):
        search.labels[vertex] = limit
    for vertex in range(len(search.done)):
        search.done[vertex] = False
    search.labels[root], search.via[root] = time, NONE


@inlined
def _lower_bound(landmarks: Ints32, vertex: int, target: int) -> float:
    away = vectors.subtract(vectors.load(landmarks, 2 * vertex), vectors.load(landmarks, 2 * target))
    towards = vectors.subtract(vectors.load(landmarks, 2 * vertex + 1), vectors.load(landmarks, 2 * target + 1))
    return float(max(vectors.largest(vectors.maximum(away, towards)), 0) / LANDMARK_TICKS)


@inlined
def _expect_scan(graph: Graph, costs: Costs, vertex: Index, row: int) -> None:
    """A large graph's arcs are not in the cache, and a queued vertex leaves time to fetch them."""
    arc, arcs = np.int64(graph.first_out[vertex]), len(graph.head)
    vectors.prefetch(graph.head, arc)
    vectors.prefetch(costs.table, row * arcs + arc)
    vectors.prefetch(costs.table, (row + 1) * arcs + arc)


@inlined
def _expect_bounds(graph: Graph, landmarks: Ints32, vertex: Index) -> None:
    for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
        place = np.int64(graph.head[np.uint32(arc)]) * 2 * vectors.LANES
        vectors.prefetch(landmarks, place)
        vectors.prefetch(landmarks, place + vectors.LANES)


@kernel
def label_setting(
    graph: Graph,
    costs: Costs,
    search: Search,
    origin: int,
    target: int,
    depart: float,
    limit: float,
    landmarks: Ints32,
    banned: Bools,
) -> None:
    """Theorem 4: Dijkstra's method, or A* when given landmarks. With no target it grows a whole tree."""
    labels, keys, items = search.labels, search.keys, search.items
    _start(search, origin, depart, limit)
    size = heap.push(keys, items, 0, depart, origin)
    while size and keys[1] < limit:
        vertex = items[1]
        size = heap.pop(keys, items, size)
        if search.done[vertex]:
            continue
        search.done[vertex] = True
        if vertex == target:
            return
        time = labels[vertex]
        row, fraction = locate(costs, time)
        for index in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            arc = np.uint32(index)
            head = graph.head[arc]
            arrival = exit_time(costs, arc, time, row, fraction)
            if arrival < labels[head] and not search.done[head] and not (len(banned) and banned[arc]):
                labels[head], search.via[head] = arrival, arc
                if graph.through[head] or head == target:
                    key = arrival + _lower_bound(landmarks, head, target) if len(landmarks) else arrival
                    size = heap.push(keys, items, size, key, head)
                    _expect_scan(graph, costs, head, row)
                    if len(landmarks):
                        _expect_bounds(graph, landmarks, head)


@kernel
def label_correcting(
    graph: Graph, costs: Costs, search: Search, origin: int, depart: float, limit: float, bucket_seconds: float
) -> bool:
    """Theorem 5: scan vertices in rough order of time, and again whenever a label improves.

    The order comes from a ring of buckets, which is about twice as fast as a heap. It needs FIFO, and
    returns False after more corrections than there are arcs, leaving that rare case to the heap.
    """
    labels, buckets, following, items = search.labels, search.buckets, search.following, search.items
    _start(search, origin, depart, limit)
    for bucket in range(_BUCKETS):
        buckets[bucket] = NONE
    buckets[0], following[0], items[0] = 0, NONE, origin
    per_second, used, queued, current = 1 / bucket_seconds, 1, 1, 0
    while queued:
        entry = buckets[current & (_BUCKETS - 1)]
        if entry == NONE:
            current += 1
            continue
        buckets[current & (_BUCKETS - 1)] = following[np.uint32(entry)]
        queued -= 1
        vertex = items[np.uint32(entry)]
        if search.done[vertex]:
            continue
        search.done[vertex] = True
        time = labels[vertex]
        row, fraction = locate(costs, time)
        for index in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            arc = np.uint32(index)
            head = graph.head[arc]
            arrival = exit_time(costs, arc, time, row, fraction)
            if arrival < labels[head]:
                labels[head], search.via[head] = arrival, arc
                if not graph.through[head]:
                    continue
                if used == len(items):
                    return False
                search.done[head] = False
                _expect_scan(graph, costs, head, row)
                # A label beyond the ring goes last. Scanning it early costs time, never correctness.
                ahead = min(int((arrival - depart) * per_second), current + _BUCKETS - 1)
                bucket = max(ahead, current) & (_BUCKETS - 1)
                items[np.uint32(used)], following[np.uint32(used)] = head, buckets[bucket]
                buckets[bucket] = used
                used += 1
                queued += 1
    return True


def fifo_tree(
    graph: Graph, costs: Costs, search: Search, origin: int, depart: float, limit: float, width: float
) -> None:
    if not label_correcting(graph, costs, search, origin, depart, limit, width):
        label_setting(graph, costs, search, origin, NONE, depart, limit, NO_LANDMARKS, NO_BANS)


def bucket_width(free_flow: Floats32) -> float:
    """Buckets well below a typical arc's cost, so that few vertices are scanned twice."""
    sample = free_flow[:: len(free_flow) // 1000 + 1]
    moving = sample[sample > 0]
    return max(float(np.median(moving)) / 8, 0.01) if len(moving) else 1.0


@kernel
def latest_departures(
    graph: Graph, costs: Costs, search: Search, destination: int, source: int, deadline: float, limit: float
) -> None:
    """Label-setting backwards: when to leave each vertex at the latest. `via` is the arc to leave by."""
    labels, keys, items = search.labels, search.keys, search.items
    _start(search, destination, deadline, limit)
    size = heap.push(keys, items, 0, -deadline, destination)
    while size:
        vertex = items[1]
        size = heap.pop(keys, items, size)
        if search.done[vertex]:
            continue
        search.done[vertex] = True
        if vertex == source:
            return
        for index in range(graph.first_in[vertex], graph.first_in[vertex + 1]):
            arc = graph.in_arcs[index]
            tail = graph.tail[arc]
            if search.done[tail]:
                continue
            entry = latest_entry(costs, arc, labels[vertex])
            if entry > labels[tail]:
                labels[tail], search.via[tail] = entry, arc
                if graph.through[tail] or tail == source:
                    size = heap.push(keys, items, size, -entry, tail)


@kernel
def _trace(ends: Indices, via: Ints32, vertex: int, arcs: Indices) -> int:
    count = 0
    while via[vertex] != NONE:
        arcs[count] = via[vertex]
        vertex = ends[arcs[count]]
        count += 1
    return count


def path_to(graph: Graph, search: Search, vertex: int) -> Ints:
    """The arcs from the origin of a forward search to a vertex that it reached."""
    count = _trace(graph.tail, search.via, vertex, search.items)
    return search.items[:count][::-1].astype(np.int64)


@kernel
def first_unloaded(costs: Costs, labels: Floats, root_time: float, limit: float) -> float:
    """The label nearest to the root's that lies in an unloaded slice, or NaN if all are exact."""
    nearest, low, high = math.nan, root_time, root_time
    for label in labels:
        reached = root_time if label == limit else label
        low, high = min(low, reached), max(high, reached)
    if is_unbroken(costs, low, high):
        return nearest
    for label in labels:
        unloaded = label != limit and locate(costs, label)[0] < 0
        if unloaded and not abs(nearest - root_time) <= abs(label - root_time):
            nearest = label
    return nearest
