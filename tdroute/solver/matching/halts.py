"""Whether the time from one fix to the next was spent in traffic.

Each verdict is on a state of the lattice, and speaks of the way from its parent to it.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bytes, Floats, Ints
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.matching.fixes import FROZEN, MOVING_KMH, Fixes, Traces, is_unmoved, metres_between
from tdroute.solver.matching.lattice import Lattice, Streets, is_detour
from tdroute.solver.runtime.compiled import inner, inner_allocating

# Of several, the last holds. Those from QUEUE to LONG_HALT are left to the times of other vehicles.
TRAFFIC, QUEUE, WAIT, HALT, LONG_HALT, STOP, U_TURN, TRIP, SILENCE, UNCLEAR, TOO_FAST, BAD_FIX, THINNED = range(13)
REASONS = (
    "",
    *["halt"] * 4,  # QUEUE to LONG_HALT
    "stop",
    "U-turn",
    "start or end of a trip",
    "slow and unobserved",
    "unclear way",
    "unlikely speed",
    "frozen or inaccurate position",
    "sparse positions",
)
SILENCE_SECONDS = 150  # a longer one could hide a stop or another way
HALT_SECONDS = 20
CLEAR_LEAD_METRES = 40
_LONGEST_HALT_SECONDS = 900
_STANDING_SPEED = 0.25
_SLOWEST_UNOBSERVED = 2.3  # times free flow
_QUEUE_METRES, _PAST_JUNCTION_METRES = 40, 8
_LIKE_A_HALT, _AROUND_METRES = 0.15, 150
_LONGEST_SHARED_METRES = 500  # on a longer link, two vehicles may well stop for their own ends
_WORST_NOISE_METRES = 30
_HURRIED = 1.25  # times free flow


class Matching(NamedTuple):
    traces: Traces
    fixes: Fixes
    causes: Bytes
    lattice: Lattice
    arcs: Ints


@inner
def _rows(matching: Matching, state: int) -> tuple[int, int]:
    """The positions of its parent and of itself."""
    rows, lattice = matching.fixes.row, matching.lattice
    return rows[lattice.fix[lattice.parent[state]]], rows[lattice.fix[state]]


@inner
def _lost_seconds(matching: Matching, state: int) -> float:
    first, last = _rows(matching, state)
    return float(matching.traces.time[last] - matching.traces.time[first] - 1.5 * matching.lattice.seconds[state])


@inner_allocating
def of_the_way(streets: Streets, matching: Matching, state: int, links: Ints, expected: float) -> int:
    """By all but its halts. `expected` is its seconds at free flow, with the turns."""
    traces, lattice = matching.traces, matching.lattice
    first, last = _rows(matching, state)
    before, metres = lattice.fix[lattice.parent[state]], lattice.metres[state]
    seconds, until = traces.time[last] - traces.time[first], matching.fixes.until[before]
    straight = metres_between(traces.lon[first], traces.lat[first], traces.lon[last], traces.lat[last])
    has_skipped = lattice.fix[state] > before + 1
    # After positions that repeat exactly, a leap shows that the receiver was frozen and the vehicle was not.
    leaps = lattice.seconds[state] > _HURRIED * (traces.time[last] - traces.time[until]) + 5
    is_frozen = until > first and is_unmoved(traces, until - 1, until) and leaps
    is_frozen |= (matching.causes[first:last] == FROZEN).any() and seconds > SILENCE_SECONDS
    if is_frozen or max(traces.noise[first], traces.noise[last]) > _WORST_NOISE_METRES:
        return BAD_FIX
    if (
        expected > _HURRIED * seconds + 5
        and expected * metres > 2 * seconds * straight
        and metres > 1.2 * straight + 30
    ):
        return TOO_FAST
    if has_skipped and is_detour(metres, straight):
        return UNCLEAR
    if (traces.trip[first : last + 1] != traces.trip[first]).any():
        return TRIP
    if np.diff(traces.time[first : last + 1]).max() > SILENCE_SECONDS:
        starts_trace = traces.first[np.searchsorted(traces.first, first)] == first
        if traces.trip[first] and (starts_trace or traces.trip[first - 1] != traces.trip[first]):
            return TRIP  # it may be known by its ends alone, and is then learned from as a whole
        if lattice.lead[state] < CLEAR_LEAD_METRES:
            return UNCLEAR
        if seconds > _SLOWEST_UNOBSERVED * expected:
            return SILENCE
    return U_TURN if (streets.link_head[links[1:]] == streets.link_tail[links[:-1]]).any() else TRAFFIC


@inner_allocating
def of_the_halt(streets: Streets, matching: Matching, states: Ints, number: int, links: Ints, ends: Floats) -> int:
    """Of one of a path's states. `ends` is the metres up to the end of each of its links."""
    traces, lattice, state = matching.traces, matching.lattice, states[number]
    first, last = _rows(matching, state)
    lost = _lost_seconds(matching, state)
    standing = matching.fixes.standing[lattice.fix[lattice.parent[state]]]
    seconds = traces.time[last] - traces.time[first]
    is_off_duty = traces.is_off_duty[first : last + 1] & ~(traces.speed_kmh[first : last + 1] >= MOVING_KMH)
    if lost > 0 and is_off_duty.any():
        return STOP
    may_be_shared = streets.link_metres[links[0]] <= _LONGEST_SHARED_METRES
    is_standstill = seconds >= traces.stop_seconds and lattice.metres[state] < _STANDING_SPEED * seconds
    if standing >= traces.stop_seconds or is_standstill:
        return LONG_HALT if may_be_shared and seconds <= _LONGEST_HALT_SECONDS and streets.is_main[links[0]] else STOP
    if lost < HALT_SECONDS / 2:
        return TRAFFIC
    if _slow_ways_around(matching, states, number, _LIKE_A_HALT * lost) >= 2:
        return QUEUE
    if math.isnan(standing) or _is_at_junction(streets, matching, state, links, ends):
        return WAIT
    return HALT if may_be_shared else STOP


@inner_allocating
def _is_at_junction(streets: Streets, matching: Matching, state: int, links: Ints, ends: Floats) -> bool:
    traces, lattice = matching.traces, matching.lattice
    parent = lattice.parent[state]
    first, until = matching.fixes.row[lattice.fix[parent]], matching.fixes.until[lattice.fix[parent]]
    middle = (first + until + 1) // 2
    stood_at = metres_between(traces.lon[first], traces.lat[first], traces.lon[middle], traces.lat[middle])
    to_go = ends - stood_at
    to_go[-1] += (1 - lattice.fraction[state]) * streets.link_metres[links[-1]]
    is_near = (to_go > -_PAST_JUNCTION_METRES) & (to_go < _QUEUE_METRES)
    has_just_entered = lattice.fraction[parent] * streets.link_metres[links[0]] + stood_at < _PAST_JUNCTION_METRES
    return bool(has_just_entered or (is_near & streets.ends_at_junction[links]).any())


@inner
def _slow_ways_around(matching: Matching, states: Ints, number: int, least_lost: float) -> int:
    """In a queue, time is lost just before and after a halt too."""
    lattice, count, metres = matching.lattice, 0, 0.0
    for later in states[number + 1 :]:
        metres += lattice.metres[later]
        count += metres <= _AROUND_METRES and _lost_seconds(matching, later) >= least_lost
    earlier, metres = lattice.parent[states[number]], 0.0
    while lattice.parent[earlier] != NONE and metres + lattice.metres[earlier] <= _AROUND_METRES and count < 2:
        count += _lost_seconds(matching, earlier) >= least_lost
        earlier, metres = lattice.parent[earlier], metres + max(lattice.metres[earlier], 10.0)
    return count
