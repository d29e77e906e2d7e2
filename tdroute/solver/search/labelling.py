"""Dijkstra's method, A* and label correcting on time-dependent costs, after the paper's equation 2."""

import math

import numpy as np

from tdroute.model.arrays import Bools, Floats, Floats32, Index, Ints
from tdroute.solver.costs import pace
from tdroute.solver.costs.cost_function import Costs, exit_time, latest_start, locate, start_time
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime import heap, vectors
from tdroute.solver.runtime.compiled import allocating, inlined, kernel
from tdroute.solver.search import hierarchy
from tdroute.solver.search.hierarchy import NO_BOUNDS, Metric
from tdroute.solver.search.search_state import (
    BUCKETS,
    EVERYWHERE,
    Goal,
    Search,
    Seeds,
    finish,
    may_go_on,
    set_label,
    start,
)

NO_BANS: Bools = np.zeros(0, np.bool_)


@inlined
def _mark(search: Search, goal: Goal, is_goal: bool) -> None:
    for vertex in goal.vertex:
        search.is_goal[vertex] = is_goal


@inlined
def expect_scan(graph: Graph, costs: Costs, vertex: Index, row: int) -> None:
    """A large graph's arcs are not in the cache, and a queued vertex leaves time to fetch them."""
    arc, columns = np.int64(graph.first_out[vertex]), costs.table.shape[1]
    vectors.prefetch(graph.head, arc)
    if len(costs.steps.column):
        vectors.prefetch(costs.steps.column, arc)
        vectors.prefetch(costs.steps.share, arc)
        vectors.prefetch(costs.steps.delay, arc)
    elif len(costs.table):
        vectors.prefetch(costs.table, row * columns + arc)
        vectors.prefetch(costs.table, (row + 1) * columns + arc)


@inlined
def as_key(costs: Costs, bounds: Metric, time: float) -> float:
    """An instant on the clock that the bounds count by."""
    return pace.paced_time(costs.layers.period, time) if bounds.is_paced else time


@kernel
def least_seconds(graph: Graph, search: Search, seeds: Seeds, goal: Goal, bounds: Metric) -> float:
    """A bound on the time from any seed to the goal, for choosing among metrics. `aim` stays set."""
    hierarchy.aim(bounds, search.potentials, goal.vertex, search.keys[:0], False, search.keys, search.items)
    least = math.inf
    for seed in seeds.vertex:
        if graph.through[seed]:
            least = min(least, hierarchy.seconds_to_go(bounds, search.potentials, seed))
        for arc in range(0 if graph.through[seed] else graph.first_out[seed + 1] - graph.first_out[seed]):
            neighbour = graph.head[graph.first_out[seed] + arc]  # the bounds know no arc out of a zone
            least = min(least, hierarchy.seconds_to_go(bounds, search.potentials, neighbour))
    return least


@kernel
def label_setting(
    graph: Graph, costs: Costs, search: Search, seeds: Seeds, goal: Goal, limit: float, bounds: Metric, banned: Bools
) -> tuple[float, int]:
    """Theorem 4: Dijkstra's method, or A* with bounds that are aimed at the goal. `EVERYWHERE` grows a whole tree.

    Returns the arrival and which of the goal's ways gave it, or `limit` and NONE.
    """
    labels, keys, items, is_bounded = search.labels, search.keys, search.items, len(bounds.hierarchy.rank) > 0
    start(search, seeds, limit, 1, len(goal.vertex) > 0)
    _mark(search, goal, True)
    size, best, way, stop = 0, limit, NONE, as_key(costs, bounds, limit)
    for seed in seeds.vertex:
        bound = hierarchy.seconds_to_go(bounds, search.potentials, seed) if is_bounded and graph.through[seed] else 0.0
        size = heap.push(keys, items, size, as_key(costs, bounds, labels[seed]) + bound, seed)
    while size and keys[1] < stop:
        vertex = items[1]
        size = heap.pop(keys, items, size)
        if search.done[vertex]:
            continue
        search.done[vertex] = True
        for index in range(len(goal.vertex) if search.is_goal[vertex] else 0):
            arrival = finish(graph, costs, search, goal, index) if goal.vertex[index] == vertex else math.inf
            if arrival < best:
                best, way, stop = arrival, index, as_key(costs, bounds, arrival)
        time = labels[vertex]
        if time >= best or not may_go_on(graph, search, vertex):
            continue
        row, fraction = locate(costs, time)
        for index in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            arc = np.uint32(index)
            head = graph.head[arc]
            if labels[head] <= time:
                continue
            arrival = exit_time(costs, arc, time, row, fraction)
            # Bounds that a feed lowers during the search stay valid, but a vertex may then need a second scan.
            is_open = not search.done[head] or (
                is_bounded and costs.waiting | costs.regular and size + 2 < len(keys) // 2
            )
            if arrival < labels[head] and is_open and not (len(banned) and banned[arc]):
                set_label(search, head, arrival, arc)
                if graph.through[head] or search.is_goal[head]:
                    to_go = hierarchy.seconds_to_go(bounds, search.potentials, head) if is_bounded else 0.0
                    size = heap.push(keys, items, size, as_key(costs, bounds, arrival) + to_go, head)
                    expect_scan(graph, costs, head, row)
    _mark(search, goal, False)
    return best, way


@kernel
def label_correcting(
    graph: Graph, costs: Costs, search: Search, seeds: Seeds, limit: float, bucket_seconds: float
) -> bool:
    """Theorem 5: scan vertices in rough order of time, and again whenever a label improves.

    The order comes from a ring of buckets, which is about twice as fast as a heap. It needs FIFO, and
    returns False after more corrections than there are arcs, leaving that rare case to the heap.
    """
    labels, buckets, following, items = search.labels, search.buckets, search.following, search.items
    start(search, seeds, limit, 1, False)
    for bucket in range(BUCKETS):
        buckets[bucket] = NONE
    per_second, used, current, depart = 1 / bucket_seconds, 0, 0, limit
    for seed in seeds.vertex:
        if labels[seed] < limit and may_go_on(graph, search, seed):
            items[used], following[used], buckets[0] = seed, buckets[0], used
            used, depart = used + 1, min(depart, labels[seed])
    queued, has_turns = used, len(costs.steps.column) > 0
    while queued:
        entry = buckets[current & (BUCKETS - 1)]
        if entry == NONE:
            current += 1
            continue
        buckets[current & (BUCKETS - 1)] = following[np.uint32(entry)]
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
            if has_turns and labels[head] <= time:  # a node's other vertices have mostly come first
                continue
            arrival = exit_time(costs, arc, time, row, fraction)
            if arrival < labels[head] and arrival < limit:
                set_label(search, head, arrival, arc)
                if not graph.through[head]:
                    continue
                if used == len(items):
                    return False
                expect_scan(graph, costs, head, row)
                # A label beyond the ring goes last. Scanning it early costs time, never correctness.
                ahead = min(int((arrival - depart) * per_second), current + BUCKETS - 1)
                bucket = max(ahead, current) & (BUCKETS - 1)
                items[np.uint32(used)], following[np.uint32(used)] = head, buckets[bucket]
                buckets[bucket] = used
                used += 1
                queued += 1
    return True


def forward_tree(
    graph: Graph, costs: Costs, search: Search, seeds: Seeds, limit: float, banned: Bools = NO_BANS
) -> None:
    label_setting(graph, costs, search, seeds, EVERYWHERE, limit, NO_BOUNDS, banned)


def fifo_tree(graph: Graph, costs: Costs, search: Search, seeds: Seeds, limit: float, width: float) -> None:
    if not label_correcting(graph, costs, search, seeds, limit, width):
        forward_tree(graph, costs, search, seeds, limit)


def bucket_width(free_flow: Floats32) -> float:
    """Buckets well below a typical arc's cost, so that few vertices are scanned twice."""
    sample = free_flow[:: len(free_flow) // 1000 + 1]
    moving = sample[sample > 0]
    return max(float(np.median(moving)) / 8, 0.01) if len(moving) else 1.0


@kernel
def latest_departures(
    graph: Graph, costs: Costs, search: Search, seeds: Seeds, goal: Goal, limit: float, bounds: Metric
) -> float:
    """Label-setting backwards: when to leave each vertex at the latest. `via` is the arc to leave by.

    The goal's steps lead from the place to its vertices. Returns when to leave the place, or `limit`.
    Any bounds are aimed from the goal.
    """
    labels, keys, items, is_bounded = search.labels, search.keys, search.items, len(bounds.hierarchy.rank) > 0
    start(search, seeds, limit, -1, False)
    _mark(search, goal, True)
    size, best = 0, limit
    for seed in seeds.vertex:
        size = heap.push(keys, items, size, -as_key(costs, bounds, labels[seed]), seed)
    while size and -keys[1] > as_key(costs, bounds, best):
        vertex = items[1]
        size = heap.pop(keys, items, size)
        if search.done[vertex]:
            continue
        search.done[vertex], goes_on = True, may_go_on(graph, search, vertex)
        for index in range(len(goal.vertex) if search.is_goal[vertex] else 0):
            if goal.vertex[index] == vertex and (goes_on or not goal.steps.share[index]):
                best = max(best, latest_start(costs, goal.steps, index, labels[vertex]))
        if not goes_on:
            continue
        row, fraction = locate(costs, labels[vertex])
        for index in range(graph.first_in[vertex], graph.first_in[vertex + 1]):
            arc = graph.in_arcs[index]
            tail = graph.tail[arc]
            if search.done[tail] and not (is_bounded and size + 2 < len(keys) // 2):
                continue
            entry = start_time(costs, arc, labels[vertex], row, fraction)
            if entry > labels[tail] and entry > limit:
                set_label(search, tail, entry, arc)
                leads_further = graph.through[tail] and graph.first_in[tail] < graph.first_in[tail + 1]
                if leads_further or search.is_goal[tail]:
                    is_on_the_way = is_bounded and not search.is_goal[tail]
                    to_go = hierarchy.seconds_to_go(bounds, search.potentials, tail) if is_on_the_way else 0.0
                    size = heap.push(keys, items, size, to_go - as_key(costs, bounds, entry), tail)
    _mark(search, goal, False)
    return best


def backward_tree(graph: Graph, costs: Costs, search: Search, seeds: Seeds, limit: float) -> None:
    latest_departures(graph, costs, search, seeds, EVERYWHERE, limit, NO_BOUNDS)


def aim_from(graph: Graph, search: Search, origins: Ints, bounds: Metric) -> None:
    """For a backward search. The bounds know no arc out of a zone, so its neighbours stand in for it."""
    zones = origins[~graph.through[origins]].tolist()
    neighbours = [graph.head[graph.first_out[zone] : graph.first_out[zone + 1]] for zone in zones]
    vertices = np.concatenate((origins, *neighbours))
    hierarchy.aim(bounds, search.potentials, vertices, search.keys[:0], True, search.keys, search.items)


@allocating
def bounds_at(search: Search, bounds: Metric, vertices: Ints) -> Floats:
    """By the last aim."""
    seconds = np.empty(len(vertices))
    for index, vertex in enumerate(vertices):
        seconds[index] = hierarchy.seconds_to_go(bounds, search.potentials, vertex)
    return seconds
