"""Matching vehicles' positions to the roads, on all cores."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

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
from tdroute.solver.matching import fixes, link_times, viterbi
from tdroute.solver.matching.fixes import Traces
from tdroute.solver.search.path_steps import Track

Result = TypeVar("Result")
_POSITIONS_AT_ONCE = 20_000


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
        near = roads.road_index.links_near(
            traces.lon[self.fixes.row], traces.lat[self.fixes.row], viterbi.RADIUS_METRES
        )
        self.lattice, self._arcs = viterbi.decode(self._streets, traces, self.fixes, *near)
        self._near = near
        self._matching = link_times.Matching(traces, self.fixes, self._causes, self.lattice, self._arcs)

    @cached_property
    def _chosen(self) -> Ints:
        """By fix; a path needs two."""
        chosen = viterbi.chosen_states(self.lattice, len(self.fixes.row))
        stretch = self.lattice.stretch[:-1] + 1
        return np.where(np.bincount(stretch, chosen != NONE)[stretch] > 1, chosen, NONE)

    def causes(self) -> Bytes:
        """By position, an index into `fixes.CAUSES`."""
        found, own = self.fixes, self.lattice
        lon, lat = self.traces.lon[found.row], self.traces.lat[found.row]
        is_on_map = viterbi.has_road_near(self._streets.lines, lon, lat, *self._near)
        starts_stretch = own.stretch[:-1] == np.arange(len(found.row))
        is_left = self._chosen == NONE
        by_fix = np.select(
            [~is_on_map, found.is_stop & is_left, is_left & starts_stretch, is_left],
            [fixes.OFF_THE_MAP, fixes.PARKED, fixes.ALONE, fixes.WILD],
        )
        counts = found.until - found.row + 1
        causes, rows = self._causes.copy(), ranges(found.row, counts)
        by_row = np.repeat(np.where(found.is_stop & ~is_left, fixes.PARKED, by_fix), counts)
        causes[rows] = np.where(causes[rows] == fixes.MATCHED, by_row, causes[rows])
        causes[found.row[~is_left]] = fixes.MATCHED
        return causes

    def link_times(self) -> tuple[Ints, Ints, Floats]:
        """The row of the position that dates each, its link and its seconds."""
        rows, links, seconds = link_times.link_times(self._streets, self._matching, self.roads.links.whole)
        return rows + self.offset, links, seconds

    def stretches(self) -> Iterator[Stretch]:
        matched = np.flatnonzero(self._chosen != NONE)
        for own in (
            np.split(matched, np.flatnonzero(np.diff(self.lattice.stretch[matched])) + 1) if len(matched) else ()
        ):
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
        route = describe(
            traffic, traffic.roads.free_flow, Path(ends, [track], "matched", False, None), times.item(0), "static"
        )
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
        time, lon, lat, heading = (column[low:high] for column in (traces.time, traces.lon, traces.lat, traces.heading))
        first = traces.first[span[0] : span[1] + 1] - low
        part = Traces(first, time, lon, lat, heading, traces.trip[low:high], traces.is_exact, traces.by_time)
        return use(Matched(roads, part, low))

    with ThreadPoolExecutor(thread_count(), "tdroute-match") as pool:
        return list(pool.map(match, pairwise(cuts.tolist())))


def count_causes(causes: Bytes) -> Counter[str]:
    return +Counter(dict(zip(fixes.CAUSES, np.bincount(causes).tolist(), strict=False)))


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
