"""One search between two sites, forwards or backwards."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tdroute.loaded.roads import Roads
from tdroute.model.arguments import Algorithm
from tdroute.planning.ways import Track, Way, direct, goal_of
from tdroute.solver import fringe, search
from tdroute.solver.costs import Costs, cross, drive_through, is_loaded, is_unbroken, latest_entry
from tdroute.solver.graph import NONE
from tdroute.solver.hierarchy import NO_BOUNDS, Metric
from tdroute.solver.trees import require_loaded

Timed = Sequence[tuple[Way, float]]  # ways out with when they begin, or ways in with when they must end


class Found(NamedTuple):
    arrival: float
    start: int  # which of the ways out it took
    last: Way
    track: Track


def end_of(costs: Costs, way: Way, time: float) -> float:
    if way.link == NONE and not way.share:
        return time
    return cross(costs, way.column, way.share, time + way.delay if is_loaded(costs, time) else time, way.span)[1]


def start_of(costs: Costs, way: Way, deadline: float) -> float:
    entry = latest_entry(costs, way.column, way.share, deadline, way.span)
    return entry - way.delay if is_loaded(costs, entry) else entry


def seeds_of(roads: Roads, costs: Costs, ways: Timed, backward: bool = False) -> search.Seeds:
    times = [(start_of if backward else end_of)(costs, way, time) for way, time in ways]
    halts = [way.share > 0 and not roads.graph.through[way.vertex] for way, _ in ways]
    return search.Seeds(
        np.array([way.vertex for way, _ in ways], np.int64), np.array(times, np.float64), np.array(halts, np.bool_)
    )


def seed_at(seeds: search.Seeds, vertex: int, backward: bool = False) -> int:
    """Which of the seeds gave a vertex its label."""
    return int(np.where(seeds.vertex == vertex, -seeds.time if backward else seeds.time, np.inf).argmin())


def earliest(
    roads: Roads, costs: Costs, starts: Timed, ends: Sequence[Way], limit: float, algorithm: Algorithm = "dijkstra"
) -> Found | None:
    """What a natural generalization finds before `limit`. It is the earliest arrival under FIFO."""
    if not starts or not ends:
        return None
    best = _through_graph(roads, costs, starts, ends, limit, algorithm)
    for index, (start, time) in enumerate(starts):
        for end in ends if start.link != NONE else ():
            if (way := direct(roads, start, end)) and (arrival := end_of(costs, way, time)) < (
                best.arrival if best else limit
            ):
                best = Found(arrival, index, way, Track.of_ways([way]))
    if best is None:
        return None
    depart = starts[best.start][1]
    if algorithm == "label-correcting" and not costs.fifo:  # an earlier label can make later links slower
        best = best._replace(arrival=drive_through(costs, best.track.steps, depart))
        if best.arrival >= limit:
            return earliest(roads, costs, starts, ends, limit)
    require_loaded(costs, best.arrival)
    if algorithm == "astar" and not is_unbroken(costs, min(time for _, time in starts), best.arrival):
        return earliest(roads, costs, starts, ends, limit)  # its bounds know only loaded slices
    return best


def _through_graph(
    roads: Roads, costs: Costs, starts: Timed, ends: Sequence[Way], limit: float, algorithm: Algorithm
) -> Found | None:
    graph, seeds, goal = roads.graph, seeds_of(roads, costs, starts), goal_of(ends)
    with roads.search() as state:
        attempts: Iterable[tuple[Metric, float]] = [(NO_BOUNDS, limit)]
        aimed = NO_BOUNDS

        def least_seconds(bounds: Metric) -> float:
            nonlocal aimed
            aimed = bounds
            return search.least_seconds(graph, state, seeds, goal, bounds)

        if algorithm == "astar":
            attempts = roads.bounds.attempts(costs, least_seconds, min(time for _, time in starts), limit)
        for bounds, until in attempts:
            if bounds is not aimed and bounds is not NO_BOUNDS:
                least_seconds(bounds)
            if algorithm == "label-correcting":
                search.fifo_tree(graph, costs, state, seeds, limit, roads.bucket_seconds)
                labels, ways = fringe.best_ways(graph, costs, state, goal, np.array([0, len(ends)]), limit, False)
                arrival, way = labels.item(), ways.item()
            else:
                arrival, way = search.label_setting(graph, costs, state, seeds, goal, until, bounds, search.NO_BANS)
            if way != NONE:
                break
        else:
            return None
        arcs = search.path_to(graph, state, ends[way].vertex)
    start = seed_at(seeds, graph.tail[arcs[0]] if len(arcs) else ends[way].vertex)
    first, last = Track.of_ways([starts[start][0]]), Track.of_ways([ends[way]])
    return Found(arrival, start, ends[way], Track.joined(first, Track.of_arcs(roads, costs, arcs), last))


def latest(roads: Roads, costs: Costs, starts: Sequence[Way], ends: Timed, limit: float) -> float:
    """The last departure after `limit` that meets a deadline, or minus infinity."""
    with roads.search() as state:
        best = search.latest_departures(
            roads.graph, costs, state, seeds_of(roads, costs, ends, True), goal_of(starts), limit
        )
    for start in starts:
        for end, deadline in ends:
            if way := direct(roads, start, end):
                best = max(best, start_of(costs, way, deadline))
    return require_loaded(costs, best) if best > limit else -math.inf
