"""One search between two sites, forwards or backwards."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdroute.loaded.costs.windows import Loaded
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.arguments import Algorithm
from tdroute.model.arrays import Floats
from tdroute.planning.routes.site_access import direct
from tdroute.solver.costs import pace
from tdroute.solver.costs.cost_function import Costs, drive_through, is_loaded, is_unbroken, loaded_until
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search import labelling, path_steps, point_to_point
from tdroute.solver.search.cut_off import is_cut_off
from tdroute.solver.search.hierarchy import NO_BOUNDS, Metric
from tdroute.solver.search.path_steps import Track, Way, as_table
from tdroute.solver.search.search_state import Goal, Seeds
from tdroute.solver.trees import partial_links
from tdroute.solver.trees.whole_trees import BeyondWindow, require_loaded

Timed = Sequence[tuple[Way, float]]  # ways out with when they begin, or ways in with when they must end
_MARGIN = 1.1  # on how much longer than its bound a trip is expected to take
_USUAL_STRETCH = 1.5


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


def goal_of(ways: Sequence[Way]) -> Goal:
    return path_steps.goal_of(as_table(ways))


def seeds_of(roads: Roads, costs: Costs, ways: Timed, backward: bool = False) -> Seeds:
    return path_steps.seeds_of(roads.graph, costs, *_tables(ways), backward)


def _tables(ways: Timed) -> tuple[path_steps.Ways, Floats]:
    return as_table([way for way, _ in ways]), np.array([time for _, time in ways], np.float64)


def earliest(
    roads: Roads,
    loaded: Loaded,
    starts: Timed,
    ends: Sequence[Way],
    limit: float,
    algorithm: Algorithm = "dijkstra",
    guess: float = 0,
) -> Found | None:
    """What a natural generalization finds before `limit`. It is the earliest arrival under FIFO.

    A `guess` at the trip's seconds only saves time.
    """
    costs = loaded.costs
    if not starts or not ends:
        return None
    if algorithm == "label-correcting":
        best = _by_correcting(roads, costs, starts, ends, limit)
    else:
        best = _by_setting(roads, loaded if algorithm == "astar" else Loaded(costs), starts, ends, limit, guess)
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
            return earliest(roads, loaded, starts, ends, limit)
    if best and not best.is_loaded:
        require_loaded(costs, best.arrival)
    return best


def _by_setting(
    roads: Roads, loaded: Loaded, starts: Timed, ends: Sequence[Way], limit: float, guess: float
) -> Found | None:
    costs, bounds = loaded
    stretch = roads.stretch_factors
    ways_out, times = _tables(starts)
    ways_in = as_table(ends)
    depart = min(time for _, time in starts)
    with roads.search() as state:

        def attempt(metric: Metric, until: float, longest: float) -> point_to_point.Outcome:
            return point_to_point.earliest(
                roads.graph,
                roads.topology.arc_link,
                costs,
                state,
                ways_out,
                times,
                ways_in,
                metric,
                float(until),
                longest,
            )

        rough = guess / stretch.over_rough
        if not guess and bounds.rough is not NO_BOUNDS:
            rough = point_to_point.least_between(roads.graph, state, ways_out, ways_in, bounds.rough)
        require_loaded_for(costs, depart, rough)
        for metric, seconds in bounds.choices(depart, rough):
            found = attempt(metric, min(depart + seconds, limit), seconds / (stretch.over_bound * _MARGIN))
            if found.end != NONE:
                break
        if found.end != NONE and metric is not NO_BOUNDS:
            bound = found.least_seconds if seconds < math.inf else 0
            stretch.note(found.arrival - depart, 0 if guess else rough, bound)
            if not found.is_unbroken:  # the bounds know only loaded slices
                require_loaded_for(costs, depart, found.least_seconds)
                found = attempt(NO_BOUNDS, limit, math.inf)
    if found.end == NONE:
        return None
    return Found(found.arrival, found.start, ends[found.end], found.track, found.is_unbroken)


def require_loaded_for(costs: Costs, time: float, least_seconds: float, backward: bool = False) -> None:
    """Have the hours loaded that a trip of at least so many seconds needs, without a search that runs out of them."""
    end = time + (-1 if backward else 1) * (least_seconds * _USUAL_STRETCH + 60)
    if 0 < least_seconds < limits.HORIZON_SECONDS and not is_unbroken(costs, min(time, end), max(time, end)):
        raise BeyondWindow(loaded_until(costs, time, backward) if is_loaded(costs, time) else time)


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


def latest(roads: Roads, loaded: Loaded, starts: Sequence[Way], ends: Timed, limit: float) -> float:
    """The last departure after `limit` that meets a deadline, or minus infinity."""
    costs, best = loaded.costs, limit
    if ends:
        best = _latest_by_setting(roads, loaded, goal_of(starts), seeds_of(roads, costs, ends, backward=True), limit)
    for start in starts:
        for end, deadline in ends:
            if way := direct(roads, start, end):
                best = max(best, start_of(costs, way, deadline))
    return require_loaded(costs, best) if best > limit else -math.inf


def _latest_by_setting(roads: Roads, loaded: Loaded, goal: Goal, seeds: Seeds, limit: float) -> float:
    costs, bounds = loaded
    graph = roads.graph
    deadline = float(seeds.time.max(initial=limit))
    with roads.search(backward=True) as state:

        def least_seconds(metric: Metric) -> float:
            if metric is NO_BOUNDS:
                return 0.0
            labelling.aim_from(graph, state, goal.vertex, metric)
            least = float(labelling.bounds_at(state, metric, seeds.vertex).min())
            return pace.seconds_for(costs.layers.period, deadline, least, -1) if metric.is_paced else least

        if is_cut_off(graph, costs, state, goal.vertex, seeds.vertex, limit, deadline, True):
            return limit
        rough = least_seconds(bounds.rough)
        require_loaded_for(costs, deadline, rough, backward=True)
        for metric, seconds in bounds.choices(deadline, rough, backward=True):
            since, least = max(deadline - seconds, limit), least_seconds(metric)
            require_loaded_for(costs, deadline, least, backward=True)
            if least * roads.stretch_factors.over_bound * _MARGIN < seconds:
                best = labelling.latest_departures(graph, costs, state, seeds, goal, since, metric)
                if best > since:
                    if metric is NO_BOUNDS or is_unbroken(costs, best, deadline):
                        return best
                    return labelling.latest_departures(graph, costs, state, seeds, goal, limit, NO_BOUNDS)
    return limit
