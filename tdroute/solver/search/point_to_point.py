"""One search from a place to a place, as a single call."""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.solver.costs import pace
from tdroute.solver.costs.cost_function import Costs, arc_step, is_unbroken
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime.compiled import allocating, brief
from tdroute.solver.search.cut_off import is_cut_off
from tdroute.solver.search.hierarchy import Metric
from tdroute.solver.search.labelling import label_setting, least_seconds
from tdroute.solver.search.path_steps import VERTEX, Track, Ways, blank_track, goal_of, put_way, seed_at, seeds_of
from tdroute.solver.search.search_state import Search, Seeds, trace


class Outcome(NamedTuple):
    arrival: float
    start: int  # which of the ways out it took
    end: int  # which of the ways in; NONE if it found none
    track: Track
    least_seconds: float  # by the bounds
    is_unbroken: bool  # every slice that it passes is loaded


@allocating
def earliest(
    graph: Graph,
    arc_link: Ints,
    costs: Costs,
    state: Search,
    starts: Ways,
    times: Floats,
    ends: Ways,
    bounds: Metric,
    limit: float,
    longest: float,
) -> Outcome:
    """Does not search if the bounds put the trip at `longest` seconds or more."""
    seeds, goal = seeds_of(graph, costs, starts, times, False), goal_of(ends)
    least = least_seconds(graph, state, seeds, goal, bounds) if len(bounds.hierarchy.rank) else 0.0
    if bounds.is_paced:
        least = pace.seconds_for(costs.layers.period, times.min(), least, 1)
    arrival, end = limit, NONE
    is_worth_it = least < longest or longest == math.inf
    if is_worth_it and not is_cut_off(graph, costs, state, goal.vertex, seeds.vertex, times.min(), limit, False):
        arrival, end = label_setting(graph, costs, state, seeds, goal, limit, bounds, state.done[:0])
    if end == NONE:
        return Outcome(arrival, NONE, end, blank_track(0), least, True)
    start, track = follow(graph, arc_link, costs, state, seeds, starts, ends, end)
    return Outcome(arrival, start, end, track, least, is_unbroken(costs, times.min(), arrival))


@brief
def least_between(graph: Graph, state: Search, starts: Ways, ends: Ways, bounds: Metric) -> float:
    """By the bounds."""
    seeds = Seeds(starts[:, VERTEX].astype(np.int64), np.empty(0), np.empty(0, np.bool_))
    return least_seconds(graph, state, seeds, goal_of(ends), bounds)


@allocating
def follow(
    graph: Graph, arc_link: Ints, costs: Costs, state: Search, seeds: Seeds, starts: Ways, ends: Ways, end: int
) -> tuple[int, Track]:
    """Which way out a finished search took to one of the ways in, and the track from the one to the other."""
    vertex = int(ends[end, VERTEX])
    count = trace(graph.tail, state.via, vertex, state.items)
    track = blank_track(count + 2)
    for row in range(count, 0, -1):
        arc = state.items[count - row]
        track.link[row], track.start[row], track.end[row], vertex = arc_link[arc], 0, 1, int(graph.tail[arc])
        track.steps.column[row], track.steps.share[row], track.steps.delay[row] = arc_step(costs, arc)
        track.steps.start[row] = costs.steps.start[arc] if len(costs.steps.start) else math.nan
    start = seed_at(seeds, vertex, False)
    put_way(track, 0, starts, start)
    put_way(track, count + 1, ends, end)
    return start, track
