"""Newson and Krumm's hidden Markov model for matching fixes to roads, by Viterbi's method.

A transition costs what its route is longer than the straight line. That is linear in the route's length, so one
search from all earlier states at once finds the best way into every new one. Scores are negative log likelihoods.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Floats, Index, Indices, Ints
from tdroute.solver.geometry.lines import Lines, project
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.matching.fixes import Fixes, Traces, metres_between
from tdroute.solver.runtime import heap
from tdroute.solver.runtime.compiled import allocating, inlined, inner, inner_allocating

LEAST_RADIUS_METRES, RADII = 60, 3  # around a position, and in its standard errors
_CANDIDATES = 16
_MOST_SKIPPED = 2
_SKIP, _BEAM, _U_TURN, _CONTRARY = 9.0, 8.0, 4.0, 3.0  # scores
_BACKWARD_METRES = 30  # that noise may seem to move a vehicle
_FASTEST, _SLACK_METRES = 50, 250
UNLIKELY_PACE = 1.7  # times free flow
_DETOUR, _DETOUR_METRES = 1.3, 30  # over the straight line
_MOST_BY_TIME = 0.9


class Streets(NamedTuple):
    """The graph as the matcher sees it. A link without a shape is infinitely long."""

    graph: Graph
    lines: Lines
    arc_link: Ints
    arc_delay: Floats
    vertex_lon: Floats
    vertex_lat: Floats
    restart: Ints
    link_vertex: Ints
    link_tail: Ints
    link_head: Ints
    link_metres: Floats
    link_seconds: Floats
    usual_speed: float
    is_main: Bools  # by link
    ends_at_junction: Bools  # by link: one with a main road, where traffic may have to wait


class Lattice(NamedTuple):
    """A state is a place on a link for one fix, with the best way there."""

    fix: Ints
    link: Ints
    fraction: Floats
    distance: Floats
    score: Floats
    parent: Ints
    vertex: Ints  # that its link leads to
    first_arc: Ints  # the way from its parent has the arcs `arcs[first_arc[i]:first_arc[i + 1]]`
    metres: Floats  # of that way
    seconds: Floats  # on its links, at free flow
    lead: Floats  # by how many metres' worth it beats the next best way
    # By fix:
    first: Ints  # its states are `first[i]:first[i + 1]`
    best: Ints  # NONE unless taking the fix is more likely than skipping it
    stretch: Ints  # the first fix of its unbroken stretch


class _Search(NamedTuple):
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


class _Step(NamedTuple):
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


@inner
def _radius_for(noise: float) -> float:
    return max(RADII * noise, float(LEAST_RADIUS_METRES))


@inner
def is_detour(metres: float, straight: float) -> bool:
    return metres > _DETOUR * straight + _DETOUR_METRES


def decode(streets: Streets, traces: Traces, fixes: Fixes, first_near: Ints, near: Ints) -> tuple[Lattice, Ints]:
    """The lattice and its `arcs`. Fix `i` has the links `near[first_near[i]:first_near[i + 1]]` around it."""
    return _decode(streets, traces, fixes, first_near, near, _new_search(streets))


@allocating
def _decode(
    streets: Streets, traces: Traces, fixes: Fixes, first_near: Ints, near: Ints, search: _Search
) -> tuple[Lattice, Ints]:
    lattice = _new_lattice(len(fixes.row))
    arcs = np.empty(len(streets.arc_link) + 16 * len(fixes.row), np.int64)
    for trace in range(len(fixes.first) - 1):
        start = reached = NONE
        for fix in range(fixes.first[trace], fixes.first[trace + 1]):
            count = _candidates(streets, traces, fixes.row[fix], near[first_near[fix] : first_near[fix + 1]], search)
            silence = traces.time[fixes.row[fix]] - traces.time[fixes.until[max(reached, 0)]]
            if (
                reached == NONE
                or fix - reached > _MOST_SKIPPED + 1
                or (silence > traces.gap_seconds and not traces.is_exact)
            ):
                start = reached = fix if count else NONE
            step = _step_to(traces, fix, fixes.row[fix], max(silence, 0.0))
            skipping = math.inf
            if start == fix:
                search.total[:count], search.last_arc[:count], search.parent[:count] = 0, NONE, NONE
                search.way_metres[:count], search.way_seconds[:count] = 0, 0
            elif count:
                oldest = max(start, fix - 1 - _MOST_SKIPPED)
                skipping = _transitions(streets, traces, fixes, lattice, search, step, oldest, count)
            if traces.is_exact and fixes.first[trace + 1] - fixes.first[trace] == 2:
                skipping = math.inf  # only its two ends are known, and the road between them may wind
            while lattice.first_arc[lattice.first[fix]] + _arcs_needed(streets, search, count) > len(arcs):
                arcs = np.concatenate((arcs, arcs))
            _add_states(streets, lattice, arcs, search, step, count, skipping)
            lattice.stretch[fix] = start
            if lattice.first[fix + 1] > lattice.first[fix]:
                reached = fix
    return lattice, arcs


@inner
def _step_to(traces: Traces, fix: int, row: int, seconds: float) -> _Step:
    """The longer the silence, the more a way is judged by its time, and the less a detour speaks against a fix."""
    by_time = min(max(seconds - 10, 0) / 100, 0.5 + seconds / 600, _MOST_BY_TIME)
    by_time = by_time if math.isnan(traces.by_time) else traces.by_time
    skip = _SKIP if traces.is_exact else _SKIP * min(max(seconds / 60, 1), 4)
    place = traces.lon[row], traces.lat[row], traces.time[row], _radius_for(traces.noise[row])
    return _Step(fix, *place, traces.noise[row] + seconds / 2, skip, by_time, _FASTEST * seconds + _SLACK_METRES)


@inner_allocating
def _new_lattice(fixes: int) -> Lattice:
    states = _CANDIDATES * fixes + 1
    fix, link, parent, vertex, first_arc = np.zeros((5, states), np.int64)
    fraction, distance, score, metres, seconds, lead = np.zeros((6, states))
    first, best, stretch = np.zeros((3, fixes + 1), np.int64)
    return Lattice(
        fix, link, fraction, distance, score, parent, vertex, first_arc, metres, seconds, lead, first, best, stretch
    )


def _new_search(streets: Streets) -> _Search:
    """NumPy's zeros take no time and no memory until they are used, which Numba's do."""
    vertices, entries = len(streets.restart), 2 * len(streets.arc_link) + 8 * _CANDIDATES
    label, metres, seconds, lead = np.empty((4, vertices))
    via, source = np.empty((2, vertices), np.int64)
    link, last_arc, parent = np.zeros((3, _CANDIDATES), np.int64)
    fraction, distance, emission, total, way_metres, way_seconds = np.zeros((6, _CANDIDATES))
    return _Search(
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


@inner
def _candidates(streets: Streets, traces: Traces, row: int, near: Ints, search: _Search) -> int:
    """Fill in the likeliest places for a position, and return how many they are."""
    count = 0
    for link in near:
        distance, fraction, bearing = project(streets.lines, link, traces.lon[row], traces.lat[row])
        spreads = distance / traces.noise[row]
        emission = spreads * spreads / 2 if spreads < 2.5 else 2.5 * spreads - 3.125  # real errors have long tails
        if not math.isnan(traces.heading[row]):
            emission += _CONTRARY * (1 - math.cos(math.radians(bearing - traces.heading[row]))) / 2
        slot = count if count < _CANDIDATES else search.emission.argmax()
        if distance <= _radius_for(traces.noise[row]) and (count < _CANDIDATES or emission < search.emission[slot]):
            search.link[slot], search.fraction[slot], search.distance[slot] = link, fraction, distance
            search.emission[slot], count = emission, min(count + 1, _CANDIDATES)
    return count


@inlined
def _link_cost(streets: Streets, step: _Step, link: int) -> float:
    by_time = step.by_time * streets.usual_speed * streets.link_seconds[link]
    return streets.link_metres[link] * (1 - step.by_time) + by_time  # type: ignore[no-any-return]


@inlined
def _least_to_go(streets: Streets, step: _Step, vertex: Index) -> float:
    straight = metres_between(streets.vertex_lon[vertex], streets.vertex_lat[vertex], step.lon, step.lat)
    least_cost = 1 - step.by_time + step.by_time * min(streets.usual_speed / _FASTEST, 1)  # of a metre
    return (straight - step.radius) * least_cost if straight > step.radius else 0.0


@inner
def _transitions(
    streets: Streets,
    traces: Traces,
    fixes: Fixes,
    lattice: Lattice,
    search: _Search,
    step: _Step,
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
    search: _Search,
    step: _Step,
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
def _is_unlikely(traces: Traces, row: int, step: _Step, metres: float, seconds: float) -> bool:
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
    search: _Search,
    step: _Step,
    size: int,
    count: int,
    skipping: float,
) -> None:
    """A* towards the fix, until nothing could come near the best candidate."""
    graph, best = streets.graph, (skipping + 3 * _SKIP) * step.scale
    for slot in range(count):
        best = min(best, search.total[slot] + search.emission[slot] * step.scale)
    while size and search.keys[1] < best + _BEAM * step.scale:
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


@inlined
def _way_length(streets: Streets, search: _Search, slot: int) -> int:
    length, arc = 0, search.last_arc[slot] if search.total[slot] < math.inf else NONE
    while arc != NONE:
        length, arc = length + 1, search.via[streets.graph.tail[arc]]
    return length


@inner
def _arcs_needed(streets: Streets, search: _Search, count: int) -> int:
    needed = 0
    for slot in range(count):
        needed += _way_length(streets, search, slot)
    return needed


@inner
def _add_states(
    streets: Streets, lattice: Lattice, arcs: Ints, search: _Search, step: _Step, count: int, skipping: float
) -> None:
    state, least = lattice.first[step.fix], math.inf
    for slot in range(count):
        least = min(least, search.total[slot] / step.scale + search.emission[slot])
    lattice.best[step.fix] = NONE
    for slot in range(count):
        score = search.total[slot] / step.scale + search.emission[slot]
        arc = search.last_arc[slot]
        parent = search.parent[slot]
        if not score < least + _BEAM:
            continue
        link, fraction = search.link[slot], search.fraction[slot]
        lattice.vertex[state] = streets.link_vertex[link] if arc == NONE else np.int64(streets.graph.head[arc])
        if arc == NONE and parent != NONE:
            lattice.vertex[state], fraction = lattice.vertex[parent], max(fraction, lattice.fraction[parent])
        lattice.first_arc[state + 1] = lattice.first_arc[state] + _way_length(streets, search, slot)
        lattice.metres[state], lattice.seconds[state] = search.way_metres[slot], search.way_seconds[slot]
        lattice.lead[state] = math.inf
        for place in range(lattice.first_arc[state + 1] - 1, lattice.first_arc[state] - 1, -1):
            arcs[place], head = arc, streets.graph.head[arc]
            if search.round[head] == step.fix + 1:
                lattice.lead[state] = min(lattice.lead[state], search.lead[head])
            parent, arc = search.source[streets.graph.tail[arc]], search.via[streets.graph.tail[arc]]
        lattice.fix[state], lattice.link[state], lattice.fraction[state] = step.fix, link, fraction
        lattice.distance[state], lattice.score[state], lattice.parent[state] = search.distance[slot], score, parent
        if score == least and score <= skipping:
            lattice.best[step.fix] = state
        state += 1
    lattice.first[step.fix + 1] = state


@allocating
def chosen_states(lattice: Lattice, count: int) -> Ints:
    """For each of `count` fixes, its state on the likeliest path of its stretch, or NONE."""
    chosen, is_done = np.full(count, NONE), np.zeros(count + 1, np.bool_)
    for fix in range(count - 1, -1, -1):
        state = lattice.best[fix]
        if state != NONE and not is_done[lattice.stretch[fix]]:
            is_done[lattice.stretch[fix]] = True
            while state != NONE:
                chosen[lattice.fix[state]], state = state, lattice.parent[state]
    return chosen


@allocating
def nearest_links(lines: Lines, traces: Traces, rows: Ints, first_near: Ints, near: Ints) -> Ints:
    """For each fix's row, or NONE if it is off the map."""
    found = np.full(len(rows), NONE)
    for fix, row in enumerate(rows):
        least = _radius_for(traces.noise[row]) + 0.01
        for link in near[first_near[fix] : first_near[fix + 1]]:
            distance = round(project(lines, link, traces.lon[row], traces.lat[row])[0], 2)
            if distance < least or (distance == least and link < found[fix]):
                found[fix], least = link, distance
    return found
