"""The steps between a place and the graph, and what a trip drives."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.solver.costs.cost_function import ANYWHERE, Costs, Span, Steps, cross, is_loaded, latest_entry, steps_of
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime.compiled import brief, inner, inner_allocating, kernel
from tdroute.solver.search.search_state import Goal, Seeds


class Way(NamedTuple):
    """One step from a place to `vertex`, or from `vertex` to a place. By default it takes no time."""

    vertex: int
    link: int = NONE
    start: float = 0.0  # fractions of the link
    end: float = 0.0
    column: int = 0
    share: float = 0.0
    delay: float = 0.0
    beyond: int = NONE  # on a way to a place, the vertex that its link leads to
    known_start: float = math.nan  # `start`, unless the link is a part of another

    @property
    def span(self) -> Span:
        return ANYWHERE if math.isnan(self.known_start) else (self.start, self.end)


Ways = Floats  # [way, field of `Way`]
VERTEX, _LINK, _START, _END, _COLUMN, _SHARE, _DELAY, _BEYOND, _KNOWN_START = range(len(Way._fields))


def as_table(ways: Sequence[Way]) -> Ways:
    return np.fromiter(chain.from_iterable(ways), np.float64).reshape(-1, len(Way._fields))


class Track(NamedTuple):
    """Steps in order, each with the stretch of the link that it drives. A gate or a stop has no link."""

    link: Ints
    start: Floats
    end: Floats
    steps: Steps

    @classmethod
    def of_ways(cls, ways: Sequence[Way]) -> "Track":
        _, link, start, end, column, share, delay, _, known = as_table(ways).T.copy()
        return cls(link.astype(np.int64), start, end, Steps.of(column, share, delay, known))

    @classmethod
    def of_arcs(cls, arc_link: Ints, costs: Costs, arcs: Ints) -> "Track":
        return cls(arc_link[arcs], np.zeros(len(arcs)), np.ones(len(arcs)), steps_of(costs, arcs))

    @classmethod
    def joined(cls, *tracks: "Track") -> "Track":
        link, start, end, steps = zip(*tracks, strict=True)
        return cls(np.concatenate(link), np.concatenate(start), np.concatenate(end), Steps.joined(*steps))

    def at(self, rows: Ints) -> "Track":
        return Track(self.link[rows], self.start[rows], self.end[rows], self.steps.at(rows))


@inner_allocating
def blank_track(size: int) -> Track:
    steps = Steps(np.empty(size, np.uint32), np.empty(size), np.empty(size), np.empty(size))
    return Track(np.empty(size, np.int64), np.empty(size), np.empty(size), steps)


@inner
def put_way(track: Track, row: int, ways: Ways, way: int) -> None:
    track.link[row], track.start[row], track.end[row] = ways[way, _LINK], ways[way, _START], ways[way, _END]
    track.steps.column[row], track.steps.share[row] = ways[way, _COLUMN], ways[way, _SHARE]
    track.steps.delay[row], track.steps.start[row] = ways[way, _DELAY], ways[way, _KNOWN_START]


@inner
def _span(ways: Ways, way: int) -> Span:
    return ANYWHERE if math.isnan(ways[way, _KNOWN_START]) else (ways[way, _START], ways[way, _END])


@kernel
def end_of(costs: Costs, ways: Ways, way: int, time: float) -> float:
    if ways[way, _LINK] == NONE and not ways[way, _SHARE]:
        return time
    entry = time + ways[way, _DELAY] if is_loaded(costs, time) else time
    return cross(costs, np.uint32(ways[way, _COLUMN]), ways[way, _SHARE], entry, _span(ways, way))[1]


@kernel
def start_of(costs: Costs, ways: Ways, way: int, deadline: float) -> float:
    entry = latest_entry(costs, np.uint32(ways[way, _COLUMN]), ways[way, _SHARE], deadline, _span(ways, way))
    return entry - ways[way, _DELAY] if is_loaded(costs, entry) else entry


@brief
def seeds_of(graph: Graph, costs: Costs, ways: Ways, times: Floats, backward: bool) -> Seeds:
    """`times` says when each way begins or, backwards, when it must end."""
    seeds = Seeds(np.empty(len(ways), np.int64), np.empty(len(ways)), np.empty(len(ways), np.bool_))
    for way, time in enumerate(times):
        seeds.vertex[way] = ways[way, VERTEX]
        seeds.time[way] = start_of(costs, ways, way, time) if backward else end_of(costs, ways, way, time)
        seeds.halts[way] = ways[way, _SHARE] > 0 and not graph.through[seeds.vertex[way]]
    return seeds


@kernel
def seed_at(seeds: Seeds, vertex: int, backward: bool) -> int:
    """Which of the seeds gave a vertex its label."""
    best, least = 0, math.inf
    for seed in range(len(seeds.vertex)):
        time = -seeds.time[seed] if backward else seeds.time[seed]
        if seeds.vertex[seed] == vertex and time < least:
            best, least = seed, time
    return best


@brief
def goal_of(ways: Ways) -> Goal:
    track, vertices = blank_track(len(ways)), np.empty(len(ways), np.int64)
    for way in range(len(ways)):
        vertices[way] = ways[way, VERTEX]
        put_way(track, way, ways, way)
    return Goal(vertices, track.steps)
