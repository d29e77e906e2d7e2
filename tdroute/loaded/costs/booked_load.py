"""The booked load of a loaded graph, fetched once and then topped up."""

import math
from bisect import bisect_right
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdroute.loaded.costs.recent_measurements import TICK
from tdroute.loaded.reader import Reader
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import NO_LOAD, Bools, Load
from tdroute.repository.costs import bookings
from tdroute.repository.roads.subnetworks import Scope
from tdroute.solver.graph.adjacency import NONE

_KEPT_LONGER_SECONDS = 600  # for a forecast that is a step behind
_MOST_PARTS = 100_000  # that pile up while no question needs them


class Cursor(NamedTuple):
    """Up to which part of which fetch a follower has taken in the load, and as of which instant."""

    fetch: object
    part: int
    as_of: float


class BookedLoad:
    """It holds all of the minutes from `_start` on, in parts as they came. Their `link` is a column."""

    def __init__(self, reader: Reader, scope: Scope, roads: Roads) -> None:
        self._reader, self._scope, self._roads = reader, scope, roads
        self._start_over()

    def _start_over(self) -> None:
        self._fetch, self._start = object(), math.inf
        self._fetched_rows = set[int]()
        self._parts: list[Load] = []
        self._latest: list[float] = []  # by part, the latest instant at which it or any before it was made
        self._summed, self._summed_parts, self._summed_until = NO_LOAD, 0, -math.inf

    def notice(self, arrived: Load) -> None:
        if len(arrived) and self._start < math.inf:
            if not self._fetched_rows.isdisjoint(arrived.row.tolist()):
                arrived = arrived[~np.isin(arrived.row, list(self._fetched_rows))]
            self._add(arrived)
        if len(self._parts) > _MOST_PARTS:
            self._start_over()

    def as_of(self, start: float, as_of: float) -> tuple[Load, Cursor]:
        """All that was made by then, for the minutes from `start` on."""
        if start < self._start or as_of < self._summed_until:
            self._load(start)
        elif start > self._start + 2 * _KEPT_LONGER_SECONDS:
            self._sum_up(start - _KEPT_LONGER_SECONDS, as_of - _KEPT_LONGER_SECONDS)
        load = Load.joined((self._summed, *self._parts))
        return load[counts(load, start, as_of)], Cursor(self._fetch, self._summed_parts + len(self._parts), as_of)

    def since(self, cursor: Cursor, start: float, as_of: float) -> tuple[Load, Cursor] | None:
        """What has to be added to the load at a cursor. None if that is no longer known."""
        taken, earlier = cursor.part - self._summed_parts, min(cursor.as_of, as_of)
        if cursor.fetch is not self._fetch or taken < 0 or earlier < self._summed_until or start < self._start:
            return None
        moved = Cursor(self._fetch, self._summed_parts + len(self._parts), as_of)
        change = Load.joined(self._parts[taken:])
        if len(change):
            change = change[counts(change, start, as_of)]
        if as_of != cursor.as_of and (first := bisect_right(self._latest, earlier + TICK / 2)) < taken:
            seen = Load.joined(self._parts[first:taken])
            now, before = counts(seen, start, as_of), counts(seen, start, cursor.as_of)
            change = Load.joined((change, seen[now & ~before], -seen[before & ~now]))
        return change, moved

    def _add(self, load: Load) -> None:
        load = replace(load, link=self._roads.columns_at(load.link))
        if NONE in load.link:
            load = load[load.link != NONE]
        if len(load):
            self._parts.append(load)
            self._latest.append(max([load.made_at.max(), *self._latest[-1:]]))

    def _load(self, start: float) -> None:
        self._start_over()
        with self._reader() as connection:
            load = bookings.load_from(connection, self._scope.network_id, int(start // 60))
            # Leaving this block notices what has come meanwhile, and some of that may be among these rows.
            self._start, self._fetched_rows = start, set(np.unique(load.row).tolist())
            self._add(load)

    def _sum_up(self, start: float, until: float) -> None:
        """Let go of the minutes before `start`, and of when the first parts were made, if that was by `until`."""
        count = bisect_right(self._latest, until)
        load = Load.joined((self._summed, *self._parts[:count]))
        load = load[60 * load.minute >= start]
        link_and_minute = (load.link << 32) | (load.minute & 0xFFFFFFFF)
        _, first, group = np.unique(link_and_minute, return_index=True, return_inverse=True)
        summed = replace(load[first], busy_ms=np.bincount(group, load.busy_ms, len(first)).astype(np.int64))
        self._summed, self._start = summed[summed.busy_ms != 0], start
        self._summed_parts += count
        self._summed_until = max(until, self._summed_until)
        del self._parts[:count], self._latest[:count]


def counts(load: Load, start: float, as_of: float) -> Bools:
    return (load.made_at <= as_of + TICK / 2) & (60 * load.minute >= start)
