"""One search between two sites, forwards or backwards."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arguments import Algorithm
from tdroute.model.arrays import Floats
from tdroute.planning.routes.site_access import direct
from tdroute.solver.costs.cost_function import Costs, drive_through
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search import labelling, path_steps, point_to_point
from tdroute.solver.search.hierarchy import NO_BOUNDS, Metric
from tdroute.solver.search.path_steps import Track, Way, as_table
from tdroute.solver.trees import partial_links
from tdroute.solver.trees.whole_trees import require_loaded

Timed = Sequence[tuple[Way, float]]  # ways out with when they begin, or ways in with when they must end


class Found(NamedTuple):
    arrival: float
    start: int  # which of the ways out it took
    last: Way
    track: Track
    is_loaded: bool = False  # it is known that the costs reach as far as the arrival


def end_of(costs: Costs, way: Way, time: float) -> float:
    return path_steps.end_of(costs, as_table([way]), 0, float(time))


def start_of(costs: Costs, way: Way, deadline: float) -> float:
    return path_steps.start_of(costs, as_table([way]), 0, float(deadline))


def goal_of(ways: Sequence[Way]) -> labelling.Goal:
    return path_steps.goal_of(as_table(ways))


def seeds_of(roads: Roads, costs: Costs, ways: Timed, backward: bool = False) -> labelling.Seeds:
    return path_steps.seeds_of(roads.graph, costs, *_tables(ways), backward)


def _tables(ways: Timed) -> tuple[path_steps.Ways, Floats]:
    return as_table([way for way, _ in ways]), np.array([time for _, time in ways], np.float64)


def earliest(
    roads: Roads,
    costs: Costs,
    starts: Timed,
    ends: Sequence[Way],
    limit: float,
    algorithm: Algorithm = "dijkstra",
    guess: float = 0,
) -> Found | None:
    """What a natural generalization finds before `limit`. It is the earliest arrival under FIFO.

    A `guess` at the trip's seconds only saves time.
    """
    if not starts or not ends:
        return None
    if algorithm == "label-correcting":
        best = _by_correcting(roads, costs, starts, ends, limit)
    else:
        best = _by_setting(roads, costs, starts, ends, limit, algorithm == "astar", guess)
    last_links = {end.link for end in ends} - {NONE}
    for index, (start, time) in enumerate(starts):
        for end in ends if start.link in last_links else ():
            way = direct(roads, start, end)
            if way and (arrival := end_of(costs, way, time)) < (best.arrival if best else limit):
                best = Found(arrival, index, way, Track.of_ways([way]))
    if best and algorithm == "label-correcting":
        if not costs.fifo:  # an earlier label can make later links slower
            best = best._replace(arrival=drive_through(costs, best.track.steps, starts[best.start][1]))
        if best.arrival >= limit:
            return earliest(roads, costs, starts, ends, limit)
    if best and not best.is_loaded:
        require_loaded(costs, best.arrival)
    return best


def _by_setting(
    roads: Roads, costs: Costs, starts: Timed, ends: Sequence[Way], limit: float, is_bounded: bool, guess: float
) -> Found | None:
    places = *_tables(starts), as_table(ends)
    with roads.search() as state:

        def attempt(bounds: Metric, until: float, longest: float) -> point_to_point.Outcome:
            return point_to_point.earliest(
                roads.graph, roads.topology.arc_link, costs, state, *places, bounds, until, longest
            )

        found = (
            roads.bounds.search(costs, attempt, min(time for _, time in starts), limit, guess) if is_bounded else None
        )
        if not (found and found.is_unbroken):  # the bounds know only loaded slices
            found = attempt(NO_BOUNDS, limit, math.inf)
    if found.end == NONE:
        return None
    return Found(found.arrival, found.start, ends[found.end], found.track, found.is_unbroken)


def _by_correcting(roads: Roads, costs: Costs, starts: Timed, ends: Sequence[Way], limit: float) -> Found | None:
    graph, seeds, everything = roads.graph, seeds_of(roads, costs, starts), np.array([0, len(ends)])
    with roads.search() as state:
        labelling.fifo_tree(graph, costs, state, seeds, limit, roads.bucket_seconds)
        labels, ways = partial_links.best_ways(graph, costs, state, goal_of(ends), everything, limit, False)
        if (end := ways.item()) == NONE:
            return None
        tables = _tables(starts)[0], as_table(ends)
        start, track = point_to_point.follow(graph, roads.topology.arc_link, costs, state, seeds, *tables, end)
    return Found(labels.item(), start, ends[end], track)


def latest(roads: Roads, costs: Costs, starts: Sequence[Way], ends: Timed, limit: float) -> float:
    """The last departure after `limit` that meets a deadline, or minus infinity."""
    with roads.search() as state:
        best = labelling.latest_departures(
            roads.graph, costs, state, seeds_of(roads, costs, ends, True), goal_of(starts), limit
        )
    for start in starts:
        for end, deadline in ends:
            if way := direct(roads, start, end):
                best = max(best, start_of(costs, way, deadline))
    return require_loaded(costs, best) if best > limit else -math.inf
