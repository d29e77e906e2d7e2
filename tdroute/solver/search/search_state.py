"""Where a search starts and ends, and the labels that it leaves.

A search leaves an instant per vertex in `labels` and the arc that gave it in `via`. A vertex that is not
reached before `limit` has `limit` as its label, or in a local search one beyond it. A place need not be a vertex,
so a search starts from `Seeds` and ends at a `Goal`.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Floats, Index, Indices, Ints, Ints32
from tdroute.solver.costs.cost_function import Costs, Steps, is_unbroken, locate, take
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime.compiled import inlined, inner, kernel
from tdroute.solver.search.hierarchy import Potentials

BUCKETS = 4096
HALTED = -2  # in place of the arc to a seed that is not left


class Seeds(NamedTuple):
    """Vertices with their first labels. One that `halts` is a zone that was driven into."""

    vertex: Ints
    time: Floats
    halts: Bools

    @classmethod
    def at(cls, vertices: int | Ints, time: float) -> "Seeds":
        vertex = np.array(vertices, np.int64, ndmin=1)
        return cls(vertex, np.full(len(vertex), time, np.float64), np.zeros(len(vertex), np.bool_))


class Goal(NamedTuple):
    """The ways to end a search: a vertex each, and the step between it and the place."""

    vertex: Ints
    steps: Steps

    @classmethod
    def at(cls, vertices: int | Ints) -> "Goal":
        vertex = np.array(vertices, np.int64, ndmin=1)
        return cls(vertex, Steps.of(*np.zeros((3, len(vertex)))))


EVERYWHERE = Goal.at(np.empty(0, np.int64))


class Search(NamedTuple):
    """The state of one search, allocated once and used again."""

    labels: Floats
    via: Ints32
    done: Bools
    is_goal: Bools
    keys: Floats
    items: Indices
    following: Ints32
    buckets: Ints32
    labelled: Indices
    labelled_count: Ints  # one number
    blank: Floats  # one number: the label of the vertices that are not listed as labelled
    potentials: Potentials
    is_local: bool  # its work follows what it reaches, and not the size of the graph


def new_search(graph: Graph, is_local: bool = False) -> Search:
    vertices, entries = len(graph.through), 2 * (len(graph.head) + len(graph.through) + 2)
    return Search(
        labels=np.empty(vertices),
        via=np.empty(vertices, np.int32),
        done=np.empty(vertices, np.bool_),
        is_goal=np.zeros(vertices, np.bool_),
        keys=np.empty(entries),
        items=np.empty(entries, np.uint32),
        following=np.empty(entries, np.int32),
        buckets=np.empty(BUCKETS, np.int32),
        labelled=np.empty(vertices, np.uint32),
        labelled_count=np.zeros(1, np.int64),
        blank=np.full(1, math.nan),
        potentials=Potentials.new(vertices),
        is_local=is_local,
    )


def reached(search: Search, limit: float, backward: bool = False) -> Ints:
    """The vertices that the last search reached before `limit`, in no set order."""
    if math.isfinite(search.blank[0]):
        return np.flatnonzero(search.labels != limit)
    vertices = search.labelled[: search.labelled_count[0]].astype(np.int64)
    labels = search.labels[vertices]
    return vertices[labels > limit if backward else labels < limit]


@inlined
def set_label(search: Search, vertex: Index, time: float, via: Index) -> None:
    if math.isinf(search.labels[vertex]):
        search.labelled[search.labelled_count[0]] = vertex
        search.labelled_count[0] += 1
    search.labels[vertex], search.via[vertex], search.done[vertex] = time, via, False


@inlined
def start(search: Search, seeds: Seeds, limit: float, sign: int, is_local: bool) -> None:
    """`sign` is 1 where earlier labels are better, and -1 where later ones are.

    From one local search to the next in the same direction, only the labels that were set are cleared.
    """
    blank = sign * math.inf if is_local or search.is_local else limit
    if math.isinf(blank) and blank == search.blank[0]:
        for index in range(search.labelled_count[0]):
            search.labels[search.labelled[index]], search.done[search.labelled[index]] = blank, False
    else:
        for vertex in range(len(search.labels)):
            search.labels[vertex] = blank
        for vertex in range(len(search.done)):
            search.done[vertex] = False
    search.labelled_count[0], search.blank[0] = 0, blank
    for index in range(len(seeds.vertex)):
        if sign * seeds.time[index] < sign * search.labels[seeds.vertex[index]]:
            set_label(search, seeds.vertex[index], seeds.time[index], HALTED if seeds.halts[index] else NONE)


@inlined
def may_go_on(graph: Graph, search: Search, vertex: Index) -> bool:
    """A zone is only ever the first or the last vertex."""
    return bool(graph.through[vertex] or search.via[vertex] == NONE)


@inner
def finish(graph: Graph, costs: Costs, search: Search, goal: Goal, index: int) -> float:
    """The arrival by one of the goal's ways, from the label of its vertex."""
    vertex = goal.vertex[index]
    if goal.steps.share[index] and not may_go_on(graph, search, vertex):
        return math.inf
    return take(costs, goal.steps, index, search.labels[vertex])[1]


@kernel
def trace(ends: Indices, via: Ints32, vertex: int, arcs: Indices) -> int:
    """Fill in the arcs from a vertex to its seed, and return how many they are."""
    count = 0
    while via[vertex] >= 0:
        arcs[count] = via[vertex]
        vertex = ends[arcs[count]]
        count += 1
    return count


def path_to(graph: Graph, search: Search, vertex: int) -> Ints:
    """The arcs from a seed of a forward search to a vertex that it reached."""
    count = trace(graph.tail, search.via, vertex, search.items)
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
