"""From a vehicle's positions to fixes: those that are far enough apart to say which way it went.

Every decision rests only on the positions up to then.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Bytes, Floats, Ints
from tdroute.solver.geometry.lines import METRES_PER_DEGREE
from tdroute.solver.geometry.longitudes import unwrapped
from tdroute.solver.runtime.compiled import allocating, inner, inner_allocating, kernel

MATCHED, REPEATED, WILD, OFF_THE_MAP, PARKED, ALONE, FROZEN = range(7)
CAUSES = ("matched", "repeated", "wild", "off the map", "parked", "alone", "frozen")
GAP_SECONDS = 900  # after a longer silence, the way is anybody's guess
NOISE_METRES = 10  # of a position that states no worse accuracy
WORST_NOISE_METRES = 100
MOVING_KMH = 5  # a receiver reports less than this while it stands
_NEAR_METRES = 35
_CREEP_METRES = 25  # between the two halves of a wait; a queue moves on farther than this
_FASTEST, _JUMP_METRES = 60, 80  # metres a second
_MOST_JUMPS = 2
_SHORTEST_METRES = 5


class Traces(NamedTuple):
    """Trace `i` has the positions `first[i]:first[i + 1]`, in order of time."""

    first: Ints
    time: Floats
    lon: Floats
    lat: Floats
    heading: Floats  # NaN if unknown
    speed_kmh: Floats  # NaN if unknown
    noise: Floats  # the standard error in metres
    trip: Ints  # differs from one trip to the next, and is 0 between trips
    is_off_duty: Bools  # it says that it is not in traffic, as by its ignition
    is_exact: bool = False  # they are drawn lines, so each position is a fix
    by_time: float = math.nan  # how far ways are judged by their time and not their length; by default, by the gap
    is_complete: bool = False  # no later position will come
    gap_seconds: float = float(GAP_SECONDS)
    stop_seconds: float = 120.0  # a vehicle that stands for so long has stopped


BY_POSITION = Traces._fields[1 : Traces._fields.index("is_exact")]


def bare_traces(first: Ints, time: Floats, lon: Floats, lat: Floats, heading: Floats) -> Traces:
    count = len(time)
    speed, noise = np.full(count, np.nan), np.full(count, float(NOISE_METRES))
    return Traces(first, time, lon, lat, heading, speed, noise, np.zeros(count, np.int64), np.zeros(count, np.bool_))


class Fixes(NamedTuple):
    """Trace `i` has the fixes `first[i]:first[i + 1]`. The positions from a fix's `row` to its `until` are near it."""

    first: Ints
    row: Ints
    until: Ints
    standing: Floats  # the seconds for which it is seen to stand there, or NaN if it is not


@kernel
def metres_between(lon: float, lat: float, other_lon: float, other_lat: float) -> float:
    east = (unwrapped(other_lon, lon) - lon) * math.cos(math.radians(lat))
    return math.hypot(east, other_lat - lat) * METRES_PER_DEGREE


@allocating
def find_fixes(traces: Traces) -> tuple[Fixes, Bytes]:
    """The fixes, and for each position MATCHED or why it is left out."""
    lon, lat = traces.lon, traces.lat
    causes, count = np.zeros(len(lon), np.uint8), 0
    first, row, until = np.zeros_like(traces.first), np.empty(len(lon), np.int64), np.empty(len(lon), np.int64)
    for trace in range(len(first) - 1):
        last, jumps, near, mean_lon, mean_lat = -1, 0, 0, 0.0, 0.0
        for at in range(traces.first[trace], traces.first[trace + 1]):
            causes[at] = _fault(traces, last, at, jumps < _MOST_JUMPS) if last >= 0 else MATCHED
            jumps += causes[at] == WILD
            if causes[at] != MATCHED:
                continue
            apart = metres_between(mean_lon, mean_lat, lon[at], lat[at])
            if last < 0 or traces.is_exact or apart > max(_NEAR_METRES, 2 * traces.noise[at]):
                row[count], count, near = at, count + 1, 0
            until[count - 1], last, jumps, near = at, at, 0, near + 1
            mean_lon = unwrapped(mean_lon, lon[at])
            mean_lon, mean_lat = mean_lon + (lon[at] - mean_lon) / near, mean_lat + (lat[at] - mean_lat) / near
        if traces.is_complete and count == first[trace] + 1 and _is_short_drive(traces, causes, row[count - 1], last):
            until[count - 1], row[count], until[count], count = last - 1, last, last, count + 1
        first[trace + 1] = count
    standing = np.array([_standing_seconds(traces, causes, row[fix], until[fix]) for fix in range(count)])
    return Fixes(first, row[:count], until[:count], standing), causes


@inner
def is_unmoved(traces: Traces, row: int, other: int) -> bool:
    return bool(traces.lon[row] == traces.lon[other] and traces.lat[row] == traces.lat[other])


@inner
def _fault(traces: Traces, last: int, at: int, may_be_wild: bool) -> int:
    """Of a position, by the last good one."""
    seconds = traces.time[at] - traces.time[last]
    if seconds == 0 and not traces.is_exact:
        return REPEATED
    if is_unmoved(traces, last, at) and traces.speed_kmh[at] >= MOVING_KMH:
        return FROZEN
    metres = metres_between(traces.lon[last], traces.lat[last], traces.lon[at], traces.lat[at])
    slack = _JUMP_METRES + 3 * (traces.noise[last] + traces.noise[at] - 2 * NOISE_METRES)
    return WILD if may_be_wild and metres > _FASTEST * seconds + slack else MATCHED


@inner_allocating
def _is_short_drive(traces: Traces, causes: Bytes, first: int, last: int) -> bool:
    """Whether positions that are all near each other show a way."""
    metres = metres_between(traces.lon[first], traces.lat[first], traces.lon[last], traces.lat[last])
    return metres >= _SHORTEST_METRES and not _standing_seconds(traces, causes, first, last) >= traces.stop_seconds


@inner_allocating
def _standing_seconds(traces: Traces, causes: Bytes, first: int, last: int) -> float:
    rows = first + np.flatnonzero(causes[first : last + 1] == MATCHED)
    speeds, seconds = traces.speed_kmh[rows], float(traces.time[last] - traces.time[first])
    if len(rows) == 1:
        return 0.0 if speeds[0] < 1 else math.nan
    if (speeds >= MOVING_KMH).all():
        return math.nan
    lon = np.array([unwrapped(traces.lon[row], traces.lon[first]) for row in rows])
    lat, half = traces.lat[rows], len(rows) // 2
    crept = metres_between(lon[:half].mean(), lat[:half].mean(), lon[half:].mean(), lat[half:].mean())
    return seconds if crept < _CREEP_METRES else math.nan
