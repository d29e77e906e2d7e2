"""How long a matched vehicle took on each link that it drove from end to end.

A time is given out at the first fix that is safely past the link, by the likeliest path up to that fix, and is dated
by that fix. So it never rests on a later position.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.solver.geometry.lines import METRES_PER_DEGREE, point_at
from tdroute.solver.geometry.longitudes import unwrapped
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.matching import halts
from tdroute.solver.matching.fixes import MATCHED
from tdroute.solver.matching.halts import Matching
from tdroute.solver.matching.lattice import Lattice, Streets
from tdroute.solver.runtime.compiled import allocating, inner, inner_allocating

_PAST_METRES = 25
_STALEST_SECONDS = 300  # from leaving a link to its date, unless positions are as rare
_FULL_WEIGHT_SECONDS = 300  # of the links in a longer silence, a share gets a time
_SLOW, _SLOW_SECONDS = 1.3, 5  # a slower gap may end in a stop, which only the next one shows
_LEAST_SHARE = 0.2  # of free flow
_LONGEST_LINK_SECONDS = 1800


class Passes(NamedTuple):
    """Each is one link that was driven from end to end."""

    row: Ints  # of the position that dates it
    link: Ints
    seconds: Floats
    left_at: Floats
    verdict: Ints


@allocating
def pieces(streets: Streets, lattice: Lattice, arcs: Ints, state: int) -> tuple[Ints, Floats, Floats]:
    """From a state's parent to it: the links, and the metres and the expected seconds up to the end of each."""
    parent, way = lattice.parent[state], arcs[lattice.first_arc[state] : lattice.first_arc[state + 1]]
    links, metres, seconds = np.empty(len(way) + 1, np.int64), np.zeros(len(way) + 1), np.zeros(len(way) + 1)
    links[0], count = lattice.link[parent], 1
    for arc in way:
        seconds[count - 1] += streets.arc_delay[arc]  # a measurement holds the wait to turn off its link
        if streets.arc_link[arc] != NONE:
            links[count], count = streets.arc_link[arc], count + 1
    for index in range(count):
        share = (lattice.fraction[state] if index == count - 1 else 1) - (0 if index else lattice.fraction[parent])
        metres[index] = share * streets.link_metres[links[index]]
        seconds[index] += share * streets.link_seconds[links[index]] + 1e-6
    return links[:count], metres[:count].cumsum(), seconds[:count].cumsum()


@inner_allocating
def crossings(streets: Streets, matching: Matching, state: int, metres: Floats, seconds: Floats) -> Floats:
    """When the vehicle came to the end of each piece. The positions between the two fixes say where it waited."""
    traces, fixes, lattice = matching.traces, matching.fixes, matching.lattice
    parent = lattice.parent[state]
    first, last, end = fixes.row[lattice.fix[parent]], fixes.until[lattice.fix[parent]], fixes.row[lattice.fix[state]]
    rows = first + np.flatnonzero(matching.causes[first : last + 1] == MATCHED)
    _, lon, lat = point_at(streets.lines, lattice.link[parent], lattice.fraction[parent])
    _, end_lon, end_lat = point_at(streets.lines, lattice.link[state], lattice.fraction[state])
    narrowing = math.cos(math.radians(lat))
    east, north = (unwrapped(end_lon, lon) - lon) * narrowing, end_lat - lat
    seen_lon = np.array([unwrapped(traces.lon[row], lon) for row in rows])
    ahead = ((seen_lon - lon) * narrowing * east + (traces.lat[rows] - lat) * north) / (math.hypot(east, north) + 1e-12)
    ahead = np.sort(ahead * METRES_PER_DEGREE)
    progress = np.interp(ahead, np.append(0.0, metres + 1e-9 * np.arange(1, len(metres) + 1)), np.append(0.0, seconds))
    progress[0] = 0
    instants: Floats = np.append(traces.time[rows], traces.time[end])
    return np.asarray(np.interp(seconds, np.append(progress, seconds[-1] + 1e-9), instants))


@allocating
def link_times(streets: Streets, matching: Matching, whole: Ints) -> Passes:
    """`whole` is the link that each is part of."""
    lattice, rows, times = matching.lattice, matching.fixes.row, matching.traces.time
    found = [(0, 0, 0.0, 0.0, 0) for _ in range(0)]  # an empty list whose type Numba can tell
    stretch, settled = NONE, 0.0  # the links left by then have been dealt with
    for fix in range(len(rows)):
        if lattice.best[fix] == NONE or lattice.parent[lattice.best[fix]] == NONE:
            continue
        if lattice.stretch[fix] != stretch:
            stretch, settled = lattice.stretch[fix], -math.inf
        states = [0 for _ in range(0)]
        state = lattice.best[fix]
        now = times[rows[fix]]
        since = max(settled, now - _LONGEST_LINK_SECONDS)
        while lattice.parent[state] != NONE and times[rows[lattice.fix[state]]] >= since:
            states.append(state)
            state = lattice.parent[state]
        links, entries, exits, verdicts = _passes(streets, matching, np.array(states[::-1]), whole)
        silence = now - times[rows[fix] - 1]
        for index, link in enumerate(links):
            seconds, verdict = exits[index] - entries[index], verdicts[index]
            if entries[index] + seconds / 2 > settled and verdict != NONE:
                if now - exits[index] > max(_STALEST_SECONDS, 2.1 * silence):
                    verdict = max(verdict, halts.STOP)
                draw = (now * 0.618034 + link * 0.414214) % 1  # it looks random, and is the same each time
                verdict = _for_its_time(streets.link_seconds[link], seconds, verdict, silence, draw)
                found.append((rows[fix], link, seconds, exits[index], verdict))
        settled = max(settled, exits[-1]) if len(exits) else settled
    return Passes(
        np.array([each[0] for each in found]),
        np.array([each[1] for each in found]),
        np.array([each[2] for each in found]),
        np.array([each[3] for each in found]),
        np.array([each[4] for each in found]),
    )


@inner
def _for_its_time(free_flow: float, seconds: float, verdict: int, silence: float, draw: float) -> int:
    """A link's verdict, from that on the ways that it lies on."""
    if verdict >= halts.STOP:
        return verdict
    if seconds <= max(_LEAST_SHARE * free_flow, 0.01):
        return halts.TOO_FAST
    # The history has no weights, so times that rest on one distant pair of positions count less by being fewer.
    if draw * silence > max(_FULL_WEIGHT_SECONDS, 3 * seconds):
        return halts.THINNED
    if seconds < free_flow + halts.HALT_SECONDS:  # it has little of the halt, so no other vehicle could tell
        return halts.TRAFFIC if verdict <= halts.WAIT else halts.STOP
    return verdict


@inner_allocating
def _passes(streets: Streets, matching: Matching, states: Ints, whole: Ints) -> tuple[Ints, Floats, Floats, Ints]:
    """The links that a path has safely left: when each was entered and left, and its verdict.

    That is NONE for one that was driven only in part.
    """
    gaps = [pieces(streets, matching.lattice, matching.arcs, state) for state in states]
    of_halts = [halts.of_the_halt(streets, matching, states, i, gaps[i][0], gaps[i][1]) for i in range(len(gaps))]
    most, remaining = sum([len(gap[0]) for gap in gaps]), sum([gap[1][-1] for gap in gaps])
    passed, verdicts = np.empty(most, np.int64), np.empty(most, np.int64)
    entries, exits = np.empty(most), np.empty(most)
    count, entry, worst, is_whole = 0, -math.inf, halts.TRAFFIC, False
    for number in range(len(gaps)):
        links, metres, seconds = gaps[number]
        state = states[number]
        left = crossings(streets, matching, state, metres, seconds)
        start = matching.traces.time[matching.fixes.row[matching.lattice.fix[matching.lattice.parent[state]]]]
        is_slow = left[-1] - start > _SLOW * seconds[-1] + _SLOW_SECONDS
        if is_slow and number == len(gaps) - 1:
            break
        verdict = max(halts.of_the_way(streets, matching, state, links, seconds[-1]), of_halts[number])
        verdict = max(verdict, of_halts[number + 1]) if is_slow else verdict
        worst = max(worst, verdict)
        for index in range(len(links) - 1):
            link, following = whole[links[index]], links[index + 1]
            starts_anew = streets.link_tail[following] == streets.link_tail[whole[following]]
            if remaining - metres[index] >= _PAST_METRES and (starts_anew or whole[following] != link):
                passed[count], entries[count], exits[count] = link, entry, left[index]
                is_whole &= streets.link_head[links[index]] == streets.link_head[link]
                verdicts[count] = worst if is_whole else NONE
                count, entry, worst, is_whole = count + 1, left[index], verdict, starts_anew
        remaining -= metres[-1]
    return passed[:count], entries[:count], exits[:count], verdicts[:count]
