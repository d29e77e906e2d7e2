"""Newson and Krumm's hidden Markov model for matching fixes to roads, by Viterbi's method.

Scores are negative log likelihoods.
"""

import math

import numpy as np

from tdroute.model.arrays import Ints
from tdroute.solver.geometry.lines import Lines, project
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.matching.fixes import Fixes, Traces
from tdroute.solver.matching.lattice import CANDIDATES, Lattice, Streets, new_lattice
from tdroute.solver.matching.transitions import BEAM, FASTEST, SKIP, Search, Step, find_transitions, new_search
from tdroute.solver.runtime.compiled import allocating, inlined, inner

LEAST_RADIUS_METRES, RADII = 60, 3  # around a position, and in its standard errors
_MOST_SKIPPED = 2
_CONTRARY = 3.0  # the score of a road that runs against the heading
_SLACK_METRES = 250
_MOST_BY_TIME = 0.9


@inner
def _radius_for(noise: float) -> float:
    return max(RADII * noise, float(LEAST_RADIUS_METRES))


def decode(streets: Streets, traces: Traces, fixes: Fixes, first_near: Ints, near: Ints) -> tuple[Lattice, Ints]:
    """The lattice and its `arcs`. Fix `i` has the links `near[first_near[i]:first_near[i + 1]]` around it."""
    return _decode(streets, traces, fixes, first_near, near, new_search(streets))


@allocating
def _decode(
    streets: Streets, traces: Traces, fixes: Fixes, first_near: Ints, near: Ints, search: Search
) -> tuple[Lattice, Ints]:
    lattice = new_lattice(len(fixes.row))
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
                skipping = find_transitions(streets, traces, fixes, lattice, search, step, oldest, count)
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
def _step_to(traces: Traces, fix: int, row: int, seconds: float) -> Step:
    """The longer the silence, the more a way is judged by its time, and the less a detour speaks against a fix."""
    by_time = min(max(seconds - 10, 0) / 100, 0.5 + seconds / 600, _MOST_BY_TIME)
    by_time = by_time if math.isnan(traces.by_time) else traces.by_time
    skip = SKIP if traces.is_exact else SKIP * min(max(seconds / 60, 1), 4)
    place = traces.lon[row], traces.lat[row], traces.time[row], _radius_for(traces.noise[row])
    return Step(fix, *place, traces.noise[row] + seconds / 2, skip, by_time, FASTEST * seconds + _SLACK_METRES)


@inner
def _candidates(streets: Streets, traces: Traces, row: int, near: Ints, search: Search) -> int:
    """Fill in the likeliest places for a position, and return how many they are."""
    count = 0
    for link in near:
        distance, fraction, bearing = project(streets.lines, link, traces.lon[row], traces.lat[row])
        spreads = distance / traces.noise[row]
        emission = spreads * spreads / 2 if spreads < 2.5 else 2.5 * spreads - 3.125  # real errors have long tails
        if not math.isnan(traces.heading[row]):
            emission += _CONTRARY * (1 - math.cos(math.radians(bearing - traces.heading[row]))) / 2
        slot = count if count < CANDIDATES else search.emission.argmax()
        if distance <= _radius_for(traces.noise[row]) and (count < CANDIDATES or emission < search.emission[slot]):
            search.link[slot], search.fraction[slot], search.distance[slot] = link, fraction, distance
            search.emission[slot], count = emission, min(count + 1, CANDIDATES)
    return count


@inlined
def _way_length(streets: Streets, search: Search, slot: int) -> int:
    length, arc = 0, search.last_arc[slot] if search.total[slot] < math.inf else NONE
    while arc != NONE:
        length, arc = length + 1, search.via[streets.graph.tail[arc]]
    return length


@inner
def _arcs_needed(streets: Streets, search: Search, count: int) -> int:
    needed = 0
    for slot in range(count):
        needed += _way_length(streets, search, slot)
    return needed


@inner
def _add_states(
    streets: Streets, lattice: Lattice, arcs: Ints, search: Search, step: Step, count: int, skipping: float
) -> None:
    state, least = lattice.first[step.fix], math.inf
    for slot in range(count):
        least = min(least, search.total[slot] / step.scale + search.emission[slot])
    lattice.best[step.fix] = NONE
    for slot in range(count):
        score = search.total[slot] / step.scale + search.emission[slot]
        arc = search.last_arc[slot]
        parent = search.parent[slot]
        if not score < least + BEAM:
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
