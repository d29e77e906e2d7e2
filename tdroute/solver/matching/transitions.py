"""The best way from the states of earlier fixes to each candidate of the next.

A transition costs what its route is longer than the straight line. That is linear in the route's length, so one
search from all earlier states at once finds the best way into every new one.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Index, Indices, Ints
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.matching.fixes import Fixes, Traces, metres_between
from tdroute.solver.matching.lattice import CANDIDATES, Lattice, Streets, is_detour
from tdroute.solver.runtime import heap
from tdroute.solver.runtime.compiled import inlined, inner

SKIP, BEAM, _U_TURN = 9.0, 8.0, 4.0  # scores
_BACKWARD_METRES = 30  # that noise may seem to move a vehicle
FASTEST = 50  # metres a second
UNLIKELY_PACE = 1.7  # times free flow


class Search(NamedTuple):
    """The state of the search from the earlier states to one fix, allocated once and used again."""

    # By vertex:
    label: Floats
    metres: Floats
    seconds: Floats
    lead: Floats
    via: Ints
    source: Ints
    round: Ints  # one more than the fix for which the label was set
    # The heap:
    keys: Floats
    items: Indices
    # By link:
    slot: Ints  # one more than the link's candidate, or 0
    # By candidate:
    link: Ints
    fraction: Floats
    distance: Floats
    emission: Floats
    total: Floats
    way_metres: Floats
    way_seconds: Floats
    last_arc: Ints
    parent: Ints


class Step(NamedTuple):
    """Scores are searched for in metres: `scale` of them make one."""

    fix: int
    lon: float
    lat: float
    time: float
    radius: float
    scale: float
    skip: float
    by_time: float  # the share of a link's cost that comes from its free-flow time and not its length
    most_metres: float


def new_search(streets: Streets) -> Search:
    """NumPy's zeros take no time and no memory until they are used, which Numba's do."""
    vertices, entries = len(streets.restart), 2 * len(streets.arc_link) + 8 * CANDIDATES
    label, metres, seconds, lead = np.empty((4, vertices))
    via, source = np.empty((2, vertices), np.int64)
    link, last_arc, parent = np.zeros((3, CANDIDATES), np.int64)
    fraction, distance, emission, total, way_metres, way_seconds = np.zeros((6, CANDIDATES))
    return Search(
        label=label,
        metres=metres,
        seconds=seconds,
        lead=lead,
        via=via,
        source=source,
        round=np.zeros(vertices, np.int64),
        keys=np.empty(entries),
        items=np.empty(entries, np.uint32),
        slot=np.zeros(len(streets.link_metres), np.int64),
        link=link,
        fraction=fraction,
        distance=distance,
        emission=emission,
        total=total,
        way_metres=way_metres,
        way_seconds=way_seconds,
        last_arc=last_arc,
        parent=parent,
    )


@inlined
def _link_cost(streets: Streets, step: Step, link: int) -> float:
    by_time = step.by_time * streets.usual_speed * streets.link_seconds[link]
    return streets.link_metres[link] * (1 - step.by_time) + by_time  # type: ignore[no-any-return]


@inlined
def _least_to_go(streets: Streets, step: Step, vertex: Index) -> float:
    straight = metres_between(streets.vertex_lon[vertex], streets.vertex_lat[vertex], step.lon, step.lat)
    least_cost = 1 - step.by_time + step.by_time * min(streets.usual_speed / FASTEST, 1)  # of a metre
    return (straight - step.radius) * least_cost if straight > step.radius else 0.0


@inner
def find_transitions(
    streets: Streets,
    traces: Traces,
    fixes: Fixes,
    lattice: Lattice,
    search: Search,
    step: Step,
    oldest: int,
    count: int,
) -> float:
    """Find each candidate's best way from the states since the `oldest` fix. Returns the score of skipping this one."""
    for slot in range(count):
        search.slot[search.link[slot]], search.total[slot] = slot + 1, math.inf
    size, skipping = 0, math.inf
    for state in range(lattice.first[oldest], lattice.first[step.fix]):
        row, link = fixes.row[lattice.fix[state]], lattice.link[state]
        score = lattice.score[state] + step.skip * (step.fix - 1 - lattice.fix[state])
        skipping = min(skipping, score + step.skip)
        label = score * step.scale - metres_between(traces.lon[row], traces.lat[row], step.lon, step.lat)
        slot, rest = search.slot[link] - 1, 1 - lattice.fraction[state]
        if (
            slot != NONE
            and (search.fraction[slot] - lattice.fraction[state]) * streets.link_metres[link] > -_BACKWARD_METRES
        ):
            onward = search.fraction[slot] - lattice.fraction[state]
            total = label + abs(onward) * _link_cost(streets, step, link) * (1 if onward >= 0 else 3)
            if total < search.total[slot]:
                search.total[slot], search.last_arc[slot], search.parent[slot] = total, NONE, state
                search.way_metres[slot] = max(onward, 0) * streets.link_metres[link]
                search.way_seconds[slot] = max(onward, 0) * streets.link_seconds[link]
        label += rest * _link_cost(streets, step, link)
        vertex = streets.restart[lattice.vertex[state]]  # a vehicle may have had an errand where only those are allowed
        way = rest * streets.link_metres[link], rest * streets.link_seconds[link]
        size = _relax(streets, search, step, size, vertex, label, way, NONE, state)
    _explore(streets, traces, fixes, lattice, search, step, size, count, skipping)
    for slot in range(count):
        search.slot[search.link[slot]] = 0
    return skipping


@inlined
def _relax(
    streets: Streets,
    search: Search,
    step: Step,
    size: int,
    vertex: Index,
    label: float,
    way: tuple[float, float],
    arc: int,
    source: int,
) -> int:
    """`way` is its metres and its seconds so far."""
    if not (way[0] <= step.most_metres and streets.graph.through[vertex] and size + 2 < len(search.keys)):
        return size
    is_known = search.round[vertex] == step.fix + 1
    is_rival = is_known and search.source[vertex] == source and search.via[vertex] != arc
    lead = abs(label - search.label[vertex]) if is_rival else math.inf
    if is_known and label >= search.label[vertex]:
        search.lead[vertex] = min(search.lead[vertex], lead)
        return size
    search.round[vertex], search.label[vertex], search.lead[vertex] = step.fix + 1, label, lead
    search.metres[vertex], search.seconds[vertex] = way
    search.via[vertex], search.source[vertex] = arc, source
    return heap.push(search.keys, search.items, size, label + _least_to_go(streets, step, vertex), vertex)


@inner
def _is_unlikely(traces: Traces, row: int, step: Step, metres: float, seconds: float) -> bool:
    """Whether a way from a position is a detour that the vehicle had no time for."""
    straight = metres_between(traces.lon[row], traces.lat[row], step.lon, step.lat)
    is_hurried = seconds > UNLIKELY_PACE * (step.time - traces.time[row]) + 5
    return bool(is_hurried and is_detour(metres, straight) and not traces.is_exact)


@inner
def _explore(
    streets: Streets,
    traces: Traces,
    fixes: Fixes,
    lattice: Lattice,
    search: Search,
    step: Step,
    size: int,
    count: int,
    skipping: float,
) -> None:
    """A* towards the fix, until nothing could come near the best candidate."""
    graph, best = streets.graph, (skipping + 3 * SKIP) * step.scale
    for slot in range(count):
        best = min(best, search.total[slot] + search.emission[slot] * step.scale)
    while size and search.keys[1] < best + BEAM * step.scale:
        key, vertex = search.keys[1], np.int64(search.items[1])
        size = heap.pop(search.keys, search.items, size)
        if key > search.label[vertex] + _least_to_go(streets, step, vertex) + 1e-6:
            continue
        source = search.source[vertex]
        before = lattice.link[source] if search.via[vertex] == NONE else streets.arc_link[search.via[vertex]]
        for arc in range(np.int64(graph.first_out[vertex]), np.int64(graph.first_out[vertex + 1])):
            link, metres, seconds = streets.arc_link[arc], search.metres[vertex], search.seconds[vertex]
            label = search.label[vertex] + step.by_time * streets.usual_speed * streets.arc_delay[arc]
            if link != NONE:
                turns_back = before != NONE and streets.link_head[link] == streets.link_tail[before]
                label += _U_TURN * step.scale * turns_back
                slot, cost = search.slot[link] - 1, _link_cost(streets, step, link)
                if slot != NONE and label + search.fraction[slot] * cost < search.total[slot]:
                    way_metres = metres + search.fraction[slot] * streets.link_metres[link]
                    way_seconds = seconds + search.fraction[slot] * streets.link_seconds[link]
                    if not _is_unlikely(traces, fixes.row[lattice.fix[source]], step, way_metres, way_seconds):
                        search.total[slot] = label + search.fraction[slot] * cost
                        search.way_metres[slot], search.way_seconds[slot] = way_metres, way_seconds
                        search.last_arc[slot], search.parent[slot] = arc, source
                        best = min(best, search.total[slot] + search.emission[slot] * step.scale)
                label += cost
                metres, seconds = metres + streets.link_metres[link], seconds + streets.link_seconds[link]
            head = np.int64(graph.head[arc])
            size = _relax(streets, search, step, size, head, label, (metres, seconds), arc, source)
