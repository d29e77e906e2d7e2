"""A customizable contraction hierarchy, after Dibbelt, Strasser and Wagner, as the lower bound of A*.

It is built on nodes and links, and knows no turns. Its shape depends only on those.
A `Metric` fills it with the least costs of some period, and can be lowered arc by arc.
Vertices are numbered by rank here. All that a vertex has an edge up to are its ancestors: its lowest such
neighbour, that one's, and so on.
"""

from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Floats, Floats32, Index, Indices, Ints, Ints32, grouped, offsets
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime import heap
from tdroute.solver.runtime.compiled import allocating, inlined, kernel

TICKS = 64  # per second. Whole ticks add up exactly, so rounding cannot break a bound.
FAR = 2**30 - 1
_UP, _DOWN = 0, 1
_MOST_EDGES_PER_ARC, _MOST_TRIANGLES = 16, 2e9
_MOST_NEIGHBOURS = 65_536  # of a vertex, which so many triangles do not allow


class Hierarchy(NamedTuple):
    """Vertex `v` has the edges `first[v]:first[v + 1]` up to `upper`, in ascending order."""

    rank: Ints32  # by vertex of the graph that is searched
    first: Ints
    upper: Ints32
    arc_edge: Ints32  # twice the arc's edge, plus 1 if it runs down; NONE for an arc that no bound counts on


class Metric(NamedTuple):
    hierarchy: Hierarchy
    ticks: Ints32  # [edge, up and down]
    is_paced: bool = False  # its ticks are of paced time


class Potentials(NamedTuple):
    """The state of one search's bounds, by rank. Only what a search `touched` is cleared for the next."""

    down: Ints32  # to the goal, by edges down alone
    exact: Ints32  # to the goal; NONE until it is asked for
    touched: Ints32
    touched_count: Ints
    towards: Ints  # the direction of the edges that lead to the goal from its ancestors
    stack: Ints32

    @classmethod
    def new(cls, vertices: int) -> "Potentials":
        return cls(
            down=np.full(vertices, FAR, np.int32),
            exact=np.full(vertices, NONE, np.int32),
            touched=np.empty(2 * vertices, np.int32),
            touched_count=np.zeros(1, np.int64),
            towards=np.zeros(1, np.int64),
            stack=np.empty(vertices, np.int32),
        )


_EMPTY = np.empty(0, np.int32)
NO_BOUNDS = Metric(Hierarchy(_EMPTY, np.empty(0, np.int64), _EMPTY, _EMPTY), np.empty((0, 2), np.int32))


def contract(graph: Graph) -> Hierarchy | None:
    """None for a graph, such as a huge grid, that has no small separators."""
    import pymetis

    count = len(graph.through)
    # Arcs out of zones are left out: a search takes them only first, when no bound is needed.
    arcs = np.flatnonzero(graph.through[graph.tail] & (graph.tail != graph.head))
    tail, head = graph.tail[arcs].astype(np.int64), graph.head[arcs].astype(np.int64)
    # Each pair of neighbours comes once in each direction.
    one, other = np.divmod(np.unique(np.concatenate((tail * count + head, head * count + tail))), count)
    adjacency = pymetis.CSRAdjacency(offsets(np.bincount(one, minlength=count)), other)
    rank = np.array(pymetis.nested_dissection(adjacency)[1] if len(arcs) else range(count), np.int32)
    leads_up = rank[one] < rank[other]
    low, high = rank[one[leads_up]], rank[other[leads_up]]
    first_own, order = grouped(low, count)
    first, upper = _fill_in(first_own, high[order], _MOST_EDGES_PER_ARC * len(arcs) + 2 * count)
    if first[-1] == NONE or (np.diff(first) ** 2.0).sum() / 2 > _MOST_TRIANGLES:
        return None
    hierarchy = Hierarchy(rank, first, upper, np.full(len(graph.head), NONE, np.int32))
    _place_arcs(hierarchy, graph, arcs)
    return hierarchy


@allocating
def _fill_in(first_own: Ints, own: Ints32, most: int) -> tuple[Ints, Ints32]:
    """Taking a vertex out joins all its upper neighbours, so the lowest of them inherits the others."""
    count = len(first_own) - 1
    first, upper = np.zeros(count + 1, np.int64), np.empty(most + count, np.int32)
    last_child, sibling, seen = np.full(count, NONE), np.full(count, NONE), np.full(count, NONE)
    for vertex in range(count):
        end, child, seen[vertex] = first[vertex], last_child[vertex], vertex
        neighbours = own[first_own[vertex] : first_own[vertex + 1]]
        while True:
            for neighbour in neighbours:
                if seen[neighbour] != vertex:
                    seen[neighbour], upper[end], end = vertex, neighbour, end + 1
            if child == NONE:
                break
            neighbours, child = upper[first[child] : first[child + 1]], sibling[child]
        if end > most:
            first[-1] = NONE
            break
        upper[first[vertex] : end].sort()
        first[vertex + 1] = end
        if end > first[vertex]:
            sibling[vertex], last_child[upper[first[vertex]]] = last_child[upper[first[vertex]]], vertex
    return first, upper[: max(first[-1], 0)].copy()


@inlined
def _edge(hierarchy: Hierarchy, low: Index, high: Index) -> int:
    start, end = hierarchy.first[low], hierarchy.first[low + 1]
    while end - start > 1:
        middle = (start + end) >> 1
        start, end = (middle, end) if hierarchy.upper[middle] <= high else (start, middle)
    return start  # type: ignore[no-any-return]


@kernel
def _place_arcs(hierarchy: Hierarchy, graph: Graph, arcs: Ints) -> None:
    for arc in arcs:
        tail, head = hierarchy.rank[graph.tail[arc]], hierarchy.rank[graph.head[arc]]
        hierarchy.arc_edge[arc] = 2 * _edge(hierarchy, min(tail, head), max(tail, head)) + (tail > head)


@inlined
def _in_ticks(seconds: float) -> int:
    return int(min(max(np.float64(seconds) * TICKS - 0.05, 0.0), FAR - 1.0))  # the margin is for float32's rounding


def customize(hierarchy: Hierarchy, seconds: Floats32, is_paced: bool = False) -> Metric:
    """`seconds` is by arc."""
    metric = Metric(hierarchy, np.full((len(hierarchy.upper), 2), FAR, np.int32), is_paced)
    _customize(metric, seconds)
    return metric


@kernel
def _customize(metric: Metric, seconds: Floats32) -> None:
    first, upper, ticks = metric.hierarchy.first, metric.hierarchy.upper, metric.ticks
    for arc, place in enumerate(metric.hierarchy.arc_edge):
        if place != NONE:
            ticks[place >> 1, place & 1] = min(ticks[place >> 1, place & 1], _in_ticks(seconds[arc]))
    for vertex in range(len(first) - 1):
        end = np.uint64(first[vertex + 1])
        for lower in range(np.uint64(first[vertex]), end):
            across, into, out = np.uint64(first[np.uint32(upper[lower])]), ticks[lower, _DOWN], ticks[lower, _UP]
            for higher in range(lower + np.uint64(1), end):
                while upper[across] != upper[higher]:
                    across += np.uint64(1)
                ticks[across, _UP] = min(ticks[across, _UP], into + ticks[higher, _UP])
                ticks[across, _DOWN] = min(ticks[across, _DOWN], ticks[higher, _DOWN] + out)


@allocating
def lower(metric: Metric, arcs: Ints, seconds: Floats32, is_pending: Bools) -> None:
    """Let arcs cost at most these seconds. `is_pending` is by edge, and all false before and after."""
    first, upper, ticks = metric.hierarchy.first, metric.hierarchy.upper, metric.ticks
    keys, items, size = np.empty(len(arcs) + 2), np.empty(len(arcs) + 2, np.uint32), 0
    for index, arc in enumerate(arcs):
        place = metric.hierarchy.arc_edge[arc]
        if place != NONE and _in_ticks(seconds[index]) < ticks[place >> 1, place & 1]:
            ticks[place >> 1, place & 1], is_pending[place >> 1] = _in_ticks(seconds[index]), True
            owner = np.searchsorted(first, place >> 1, side="right") - 1
            size = heap.push(keys, items, size, float(owner), owner)
    changed, before = np.empty(_MOST_NEIGHBOURS, np.int64), NONE
    while size:  # a vertex's edges bear only on those of its ancestors
        vertex: int = np.int64(items[1])  # type: ignore[assignment]
        size = heap.pop(keys, items, size)
        if vertex != before and first[vertex] < first[vertex + 1]:
            _pass_up(metric, first[vertex], first[vertex + 1], is_pending, changed)
            size = heap.push(keys, items, size, float(upper[first[vertex]]), upper[first[vertex]])
        before = vertex


@inlined
def _pass_up(metric: Metric, start: int, end: int, is_pending: Bools, changed: Ints) -> None:
    """Lower the third side of each triangle that has a pending one among a vertex's edges."""
    first, upper, ticks, count = metric.hierarchy.first, metric.hierarchy.upper, metric.ticks, 0
    for low in range(end - 1, start - 1, -1):
        is_changed, is_pending[low] = is_pending[low], False
        across, last = first[upper[low]] - 1, low
        for index in range(end - low - 1 if is_changed else count):
            high = low + 1 + index if is_changed else changed[count - 1 - index]
            across, last = across + high - last, high  # that vertex has all these neighbours, and often no others
            while upper[across] != upper[high]:
                across += 1
            up, down = ticks[low, _DOWN] + ticks[high, _UP], ticks[high, _DOWN] + ticks[low, _UP]
            if up < ticks[across, _UP] or down < ticks[across, _DOWN]:
                ticks[across, _UP], ticks[across, _DOWN] = min(up, ticks[across, _UP]), min(down, ticks[across, _DOWN])
                is_pending[across] = True
        changed[count], count = low, count + is_changed


@inlined
def _touch(potentials: Potentials, vertex: Index) -> None:
    potentials.touched[potentials.touched_count[0]] = vertex
    potentials.touched_count[0] += 1


@kernel
def aim(
    metric: Metric, potentials: Potentials, goal: Ints, extra: Floats, backward: bool, keys: Floats, items: Indices
) -> None:
    """Start over, towards the nearest of some vertices or, `backward`, from it.

    Each counts as its `extra` seconds farther, if there are any. `keys` and `items` are room for a heap.
    """
    first, upper, down = metric.hierarchy.first, metric.hierarchy.upper, potentials.down
    potentials.towards[0] = towards = _UP if backward else _DOWN
    for index in range(potentials.touched_count[0]):
        down[potentials.touched[index]], potentials.exact[potentials.touched[index]] = FAR, NONE
    potentials.touched_count[0], size, before = 0, 0, NONE
    for index, target in enumerate(goal):
        rank = metric.hierarchy.rank[target]
        if down[rank] == FAR:
            size = heap.push(keys, items, size, float(rank), rank)
        down[rank] = min(down[rank], _in_ticks(extra[index]) if len(extra) else 0)
    while size:
        vertex: int = np.int64(items[1])  # type: ignore[assignment]
        size = heap.pop(keys, items, size)
        if vertex == before:
            continue
        _touch(potentials, vertex)
        before, own = vertex, down[vertex]
        for edge in range(np.uint64(first[vertex]), np.uint64(first[vertex + 1] if own < FAR else first[vertex])):
            down[np.uint32(upper[edge])] = min(down[np.uint32(upper[edge])], own + metric.ticks[edge, towards])
        if first[vertex] < first[vertex + 1]:
            size = heap.push(keys, items, size, float(upper[first[vertex]]), upper[first[vertex]])


@inlined
def seconds_to_go(metric: Metric, potentials: Potentials, vertex: Index) -> float:
    """At the least, to the goal last aimed at. A vertex's bound is worked out from its ancestors', when first
    needed."""
    first, upper, exact = metric.hierarchy.first, metric.hierarchy.upper, potentials.exact
    asked, depth = np.uint32(metric.hierarchy.rank[vertex]), 0
    at, away = asked, np.uint32(1 - potentials.towards[0])
    while exact[at] == NONE:
        potentials.stack[depth], depth = at, depth + 1
        if first[at] == first[at + 1]:
            break
        at = np.uint32(upper[first[at]])
    for index in range(depth - 1, -1, -1):
        at = np.uint32(potentials.stack[index])
        best = np.int64(potentials.down[at])
        for edge in range(np.uint64(first[at]), np.uint64(first[at + 1])):
            best = min(best, metric.ticks[edge, away] + exact[np.uint32(upper[edge])])
        exact[at] = best
        _touch(potentials, at)
    return exact[asked] / TICKS  # type: ignore[no-any-return]
