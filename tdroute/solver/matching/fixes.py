"""From a vehicle's positions to fixes: those that are far enough apart to say which way it went.

Every decision rests only on the positions up to then.
"""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Bytes, Floats, Ints
from tdroute.solver.geometry.lines import METRES_PER_DEGREE
from tdroute.solver.geometry.longitudes import unwrapped
from tdroute.solver.runtime.compiled import allocating, inner_allocating, kernel

MATCHED, REPEATED, WILD, OFF_THE_MAP, PARKED, ALONE = range(6)
CAUSES = ("matched", "repeated", "wild", "off the map", "parked", "alone")
STOP_SECONDS = 120
GAP_SECONDS = 300  # after a longer silence, the way is anybody's guess
_NEAR_METRES = 35
_CREEP_METRES = 25  # between the two halves of a wait; a queue moves on farther than this
_FASTEST, _NOISE_METRES = 60, 80  # metres a second
_MOST_JUMPS = 2


class Traces(NamedTuple):
    """Trace `i` has the positions `first[i]:first[i + 1]`, in order of time."""

    first: Ints
    time: Floats
    lon: Floats
    lat: Floats
    heading: Floats  # NaN if unknown
    trip: Ints  # differs from one trip to the next
    is_exact: bool = False  # they are drawn lines, so each position is a fix
    by_time: float = math.nan  # how far ways are judged by their time and not their length; by default, by the gap


class Fixes(NamedTuple):
    """Trace `i` has the fixes `first[i]:first[i + 1]`. The positions from a fix's `row` to its `until` are near it."""

    first: Ints
    row: Ints
    until: Ints
    is_stop: Bools


@kernel
def metres_between(lon: float, lat: float, other_lon: float, other_lat: float) -> float:
    east = (unwrapped(other_lon, lon) - lon) * math.cos(math.radians(lat))
    return math.hypot(east, other_lat - lat) * METRES_PER_DEGREE


@allocating
def find_fixes(traces: Traces) -> tuple[Fixes, Bytes]:
    """The fixes, and for each position MATCHED or why it is left out."""
    time, lon, lat = traces.time, traces.lon, traces.lat
    causes, count = np.zeros(len(time), np.uint8), 0
    first, row, until = np.zeros_like(traces.first), np.empty(len(time), np.int64), np.empty(len(time), np.int64)
    for trace in range(len(first) - 1):
        last, jumps, near, mean_lon, mean_lat = -1, 0, 0, 0.0, 0.0
        for at in range(traces.first[trace], traces.first[trace + 1]):
            seconds = time[at] - time[last] if last >= 0 else math.inf
            if seconds == 0 and not traces.is_exact:
                causes[at] = REPEATED
            elif (
                jumps < _MOST_JUMPS
                and metres_between(lon[last], lat[last], lon[at], lat[at]) > _FASTEST * seconds + _NOISE_METRES
            ):
                causes[at], jumps = WILD, jumps + 1
            else:
                if last < 0 or traces.is_exact or metres_between(mean_lon, mean_lat, lon[at], lat[at]) > _NEAR_METRES:
                    row[count], count, near = at, count + 1, 0
                until[count - 1], last, jumps, near = at, at, 0, near + 1
                mean_lon = unwrapped(mean_lon, lon[at])
                mean_lon, mean_lat = mean_lon + (lon[at] - mean_lon) / near, mean_lat + (lat[at] - mean_lat) / near
        first[trace + 1] = count
    is_stop = np.array([_stands_still(traces, causes, row[fix], until[fix]) for fix in range(count)])
    return Fixes(first, row[:count], until[:count], is_stop), causes


@inner_allocating
def _stands_still(traces: Traces, causes: Bytes, first: int, last: int) -> bool:
    if traces.time[last] - traces.time[first] < STOP_SECONDS:
        return False
    rows = first + np.flatnonzero(causes[first : last + 1] == MATCHED)
    lon = np.array([unwrapped(traces.lon[row], traces.lon[first]) for row in rows])
    lat, half = traces.lat[rows], len(rows) // 2
    return metres_between(lon[:half].mean(), lat[:half].mean(), lon[half:].mean(), lat[half:].mean()) < _CREEP_METRES
