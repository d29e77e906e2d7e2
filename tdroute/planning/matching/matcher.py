"""Matching vehicles' positions to the roads, on all cores."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from tdroute.formats.tables.wkt import distances_m
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.results import Leg, Matches, Route, Snap
from tdroute.model.arrays import Bytes, Floats, Ints, ranges
from tdroute.model.clock.times import to_datetime
from tdroute.model.cores import thread_count
from tdroute.model.errors import InvalidInput
from tdroute.planning.routes.description import Path, describe
from tdroute.planning.routes.sites import Site
from tdroute.solver.costs.cost_function import Steps
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.matching import fixes, halts, link_times, viterbi
from tdroute.solver.matching.fixes import Traces
from tdroute.solver.search.path_steps import Track

Result = TypeVar("Result")
_POSITIONS_AT_ONCE = 20_000
_LIKELY = 0.05  # of the likeliest path


@dataclass(frozen=True)
class Stretch:
    """One unbroken path. Each of its fixes has its position's row, its place, and its metres along the path."""

    links: Ints
    rows: Ints
    states: Ints
    metres: Floats


class Matched:
    """Some traces with their lattice. `offset` is the row of their first position among all."""

    def __init__(self, roads: Roads, traces: Traces, offset: int = 0) -> None:
        self.roads, self.traces, self.offset, self._streets = roads, traces, offset, roads.streets
        self.fixes, self._causes = fixes.find_fixes(traces)
        rows = self.fixes.row
        radii = np.maximum(viterbi.RADII * traces.noise[rows], viterbi.LEAST_RADIUS_METRES)
        near = roads.road_index.links_near(traces.lon[rows], traces.lat[rows], radii)
        self.lattice, self._arcs = viterbi.decode(self._streets, traces, self.fixes, *near)
        self._near = near
        self._matching = halts.Matching(traces, self.fixes, self._causes, self.lattice, self._arcs)

    @cached_property
    def _chosen(self) -> Ints:
        """By fix; a path needs two."""
        chosen = viterbi.chosen_states(self.lattice, len(self.fixes.row))
        stretch = self.lattice.stretch[:-1] + 1
        return np.where(np.bincount(stretch, chosen != NONE)[stretch] > 1, chosen, NONE)

    @cached_property
    def _nearest(self) -> Ints:
        return viterbi.nearest_links(self._streets.lines, self.traces, self.fixes.row, *self._near)

    def causes(self) -> Bytes:
        """By position, an index into `fixes.CAUSES`."""
        found, own = self.fixes, self.lattice
        is_on_map, is_stop = self._nearest != NONE, found.standing >= self.traces.stop_seconds
        starts_stretch = own.stretch[:-1] == np.arange(len(found.row))
        is_left = self._chosen == NONE
        by_fix = np.select(
            [~is_on_map, is_stop & is_left, is_left & starts_stretch, is_left],
            [fixes.OFF_THE_MAP, fixes.PARKED, fixes.ALONE, fixes.WILD],
        )
        counts = found.until - found.row + 1
        causes, rows = self._causes.copy(), ranges(found.row, counts)
        by_row = np.repeat(np.where(is_stop & ~is_left, fixes.PARKED, by_fix), counts)
        causes[rows] = np.where(causes[rows] == fixes.MATCHED, by_row, causes[rows])
        causes[found.row[~is_left]] = fixes.MATCHED
        return causes

    def passes(self) -> link_times.Passes:
        found = link_times.link_times(self._streets, self._matching, self.roads.links.whole)
        return found._replace(row=found.row + self.offset)

    def contradictions(self) -> tuple[Ints, Ints]:
        """Where a vehicle left the map's roads or broke its rules: the position that shows it, and the link."""
        matched, traces, found = np.flatnonzero(self._chosen != NONE), self.traces, self.fixes
        before, after = matched[:-1], matched[1:]
        start, end = found.row[before], found.row[after]
        straight = distances_m(traces.lon[start], traces.lat[start], traces.lon[end], traces.lat[end])
        is_split = self.lattice.stretch[before] != self.lattice.stretch[after]
        is_detour = self.lattice.metres[self._chosen[after]] > 1.5 * straight + 30
        is_same_trace = traces.first.searchsorted(start, "right") == traces.first.searchsorted(end, "right")
        is_soon = traces.time[end] - traces.time[found.until[before]] <= 2 * halts.SILENCE_SECONDS
        is_same_trip = traces.trip[start] == traces.trip[end]  # between two, a vehicle may turn round anywhere
        shown = (after > before + 1) & (is_split | is_detour) & is_same_trace & is_same_trip & is_soon
        nearest, last = self._nearest[before[shown] + 1], self.lattice.link[self._chosen[before[shown]]]
        return end[shown] + self.offset, self.roads.links.whole[np.where(nearest == NONE, last, nearest)]

    def rivals(self, stretch: Stretch) -> tuple[Ints, float]:
        """By fix, the other places on the likely paths. And how likely the chosen ones are, on average."""
        own = self.lattice
        last = own.fix[stretch.states[-1]]
        states = np.arange(own.first[last], own.first[last + 1])
        odds = np.exp(own.score[stretch.states[-1]] - own.score[states])
        # At a junction, the start of each road that leaves it is no other place.
        is_elsewhere = own.fraction[states] * self._streets.link_metres[own.link[states]] > fixes.NOISE_METRES
        is_likely = (odds > _LIKELY) & (is_elsewhere | (states == stretch.states[-1]))
        states, odds = states[is_likely], odds[is_likely]
        counts, shares = np.zeros(len(stretch.states), np.int64), np.ones(len(stretch.states))
        for number in reversed(range(len(stretch.states))):
            chosen = stretch.states[number]
            while (is_later := (states != NONE) & (own.fix[states] > own.fix[chosen])).any():
                states[is_later] = own.parent[states[is_later]]
            if (states == chosen).all():
                break
            counts[number] = len(set(states.tolist()) - {chosen})
            shares[number] = odds[states == chosen].sum() / odds.sum()
        # A way that another one equals is right half of the time.
        ways = 1 / (1 + np.exp(-np.minimum(3 * own.lead[stretch.states[1:]] / halts.CLEAR_LEAD_METRES, 30)))
        return counts, float(shares.mean() * ways.mean())

    def stretches(self) -> Iterator[Stretch]:
        matched = np.flatnonzero(self._chosen != NONE)
        if not len(matched):
            return
        breaks = np.flatnonzero(np.diff(self.lattice.stretch[matched])) + 1
        for own in np.split(matched, breaks):
            states = self._chosen[own]
            gaps = [link_times.pieces(self._streets, self.lattice, self._arcs, state) for state in states[1:].tolist()]
            links = np.concatenate([self.lattice.link[states[:1]], *(links[1:] for links, _, _ in gaps)])
            yield Stretch(links, self.fixes.row[own], states, np.cumsum([0, *(metres[-1] for _, metres, _ in gaps)]))

    def track(self, stretch: Stretch) -> Track:
        start, end, links = np.zeros(len(stretch.links)), np.ones(len(stretch.links)), stretch.links
        start[0], end[-1] = self.lattice.fraction[stretch.states[[0, -1]]]
        share = self.roads.links.share[links] * (end - start)
        return Track(links, start, end, Steps.of(self.roads.topology.link_column[links], share, np.zeros(len(links))))

    def route(self, traffic: Traffic, stretch: Stretch) -> Route:
        """With the times at which it was really driven."""
        track, times, own = self.track(stretch), self.traces.time[stretch.rows], self.lattice
        snaps = [
            self._snap(row, state) for row, state in zip(stretch.rows.tolist(), stretch.states.tolist(), strict=True)
        ]
        ends = [
            Site(f"@{snap.lon},{snap.lat}", NONE, {own.link.item(state): own.fraction.item(state)}, snap)
            for snap, state in ((snaps[0], stretch.states[0]), (snaps[-1], stretch.states[-1]))
        ]
        path = Path(ends, [track], "matched", optimal=False, gap=None)
        route = describe(traffic, traffic.roads.free_flow, path, times.item(0), "static")
        seconds = round(times.item(-1) - times.item(0), 3)
        along = np.array(route.distances_m or route.elapsed)
        along *= stretch.metres[-1] / max(along[-1], 1e-9)
        elapsed = np.append(np.interp(along[:-1], stretch.metres, times - times[0]), seconds)
        elapsed[0] = 0
        return replace(
            route,
            travel_time=seconds,
            expected_time=seconds,
            arrive_at=to_datetime(times.item(-1), traffic.zone),
            elapsed=elapsed.round(3).tolist(),
            legs=[Leg(travel_time=seconds, length_m=route.length_m)],
            snaps=snaps,
        )

    def _snap(self, row: int, state: int) -> Snap:
        links, own = self.roads.links, self.lattice
        node = (links.tail if own.fraction[state] < 0.5 else links.head)[own.link[state]]
        return Snap(
            self.traces.lon.item(row),
            self.traces.lat.item(row),
            self.roads.node_names[node],
            round(own.distance.item(state), 1),
        )


def require_coordinates(roads: Roads) -> None:
    if not roads.shapes.has_lines:
        raise InvalidInput(f"{roads.title} has no coordinates, so nothing can be laid on its roads")


def in_parts(roads: Roads, traces: Traces, use: Callable[[Matched], Result]) -> list[Result]:
    """Match whole traces, some at a time."""
    require_coordinates(roads)
    roads.streets, roads.road_index  # noqa: B018  (made once, before the threads ask for them)
    size = min(_POSITIONS_AT_ONCE, len(traces.time) // thread_count() + 1000)
    cuts = np.unique([*traces.first.searchsorted(np.arange(0, len(traces.time), size)), len(traces.first) - 1])

    def match(span: tuple[int, int]) -> Result:
        low, high = traces.first[list(span)].tolist()
        columns = {name: getattr(traces, name)[low:high] for name in fixes.BY_POSITION}
        part = traces._replace(first=traces.first[span[0] : span[1] + 1] - low, **columns)
        return use(Matched(roads, part, low))

    with ThreadPoolExecutor(thread_count(), "tdroute-match") as pool:
        return list(pool.map(match, pairwise(cuts.tolist())))


def count_causes(causes: Bytes) -> Counter[str]:
    counts = zip(fixes.CAUSES, np.bincount(causes).tolist(), strict=False)
    return Counter({cause: count for cause, count in counts if count})


def routes(traffic: Traffic, traces: Traces, vehicles: list[str]) -> Matches:
    """`vehicles` names each trace."""

    def describe_all(matched: Matched) -> tuple[list[tuple[int, Route]], Bytes]:
        found = [(matched.offset + each.rows.item(0), matched.route(traffic, each)) for each in matched.stretches()]
        return found, matched.causes()

    matches, counts = Matches(), Counter[str]()
    for found, causes in in_parts(traffic.roads, traces, describe_all):
        matches += [route for _, route in found]
        matches.vehicles += [vehicles[traces.first.searchsorted(row, "right") - 1] for row, _ in found]
        counts += count_causes(causes)
    matches.matched, matches.dropped = counts.pop("matched", 0), dict(counts)
    return matches
