"""What a finished tree says about places between its vertices."""

import math

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.solver.costs.cost_function import ANYWHERE, Costs, cross, latest_entry, latest_start, step_of, take_arc
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime.compiled import allocating, brief, inner
from tdroute.solver.search.path_steps import seed_at
from tdroute.solver.search.search_state import Goal, Search, Seeds, finish, may_go_on


@brief
def best_ways(
    graph: Graph, costs: Costs, search: Search, goal: Goal, first: Ints, limit: float, backward: bool
) -> tuple[Floats, Ints]:
    """The best label of each place, whose ways are `first[i]:first[i + 1]` of the goal, and the way that gives it."""
    labels, ways = np.full(len(first) - 1, limit), np.full(len(first) - 1, NONE)
    for place in range(len(labels)):
        for way in range(first[place], first[place + 1]):
            vertex = goal.vertex[way]
            is_reached = search.labels[vertex] > limit if backward else search.labels[vertex] < limit
            if not is_reached or (goal.steps.share[way] and not may_go_on(graph, search, vertex)):
                continue
            if backward:
                time = latest_start(costs, goal.steps, way, search.labels[vertex])
            else:
                time = finish(graph, costs, search, goal, way)
            if time > labels[place] if backward else time < labels[place]:
                labels[place], ways[place] = time, way
    return labels, ways


@inner
def add_up(
    graph: Graph,
    search: Search,
    seeds: Seeds,
    goal: Goal,
    ways: Ints,
    by_seed: Floats,
    by_arc: Floats,
    by_way: Floats,
    backward: bool,
    sums: Floats,
) -> None:
    """For each of the goal's `ways` but NONE, the sum over it, the arcs between it and its seed, and that seed."""
    towards_seed = graph.head if backward else graph.tail
    for index, way in enumerate(ways):
        if way != NONE:
            vertex, total = np.uint32(goal.vertex[way]), by_way[way]
            while search.via[vertex] >= 0:
                arc = np.uint32(search.via[vertex])
                vertex, total = towards_seed[arc], total + by_arc[arc]
            sums[index] = total + by_seed[seed_at(seeds, np.int64(vertex), backward)]  # type: ignore[arg-type]


@allocating
def parts_within(graph: Graph, costs: Costs, search: Search, arcs: Ints, limit: float, backward: bool) -> Floats:
    """How much of the link of each arc from a reached vertex can be driven before `limit`.

    Backwards, they are arcs to such vertices, and it is the last part that counts.
    """
    parts = np.zeros(len(arcs))
    for index, arc in enumerate(arcs):
        vertex = graph.head[arc] if backward else graph.tail[arc]
        time = search.labels[vertex]
        if not may_go_on(graph, search, vertex):
            continue
        if backward:
            column, share, _ = step_of(costs.steps, arc)
            entry = latest_entry(costs, column, share, time, ANYWHERE)
            leaving = cross(costs, column, share, entry, ANYWHERE)[1] if entry > -math.inf else entry
            parts[index] = part_of(leaving - limit, leaving - entry)
        else:
            entry, leaving = take_arc(costs, np.uint32(arc), time)
            parts[index] = part_of(limit - entry, leaving - entry)
    return parts


@allocating
def part_of(seconds_left: float, seconds_needed: float) -> float:
    if not (seconds_left > 0 and seconds_needed < math.inf):
        return 0.0
    return 1.0 if seconds_needed <= seconds_left else seconds_left / seconds_needed
