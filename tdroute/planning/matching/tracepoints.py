"""One trace laid on the roads, as legs from each of its positions to the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tdroute.formats.tables.wkt import distances_m
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.directions import Waypoint
from tdroute.model.arrays import Floats, Ints
from tdroute.model.places import Point
from tdroute.planning.directions.leg_lines import Pieces, waypoint_on
from tdroute.planning.matching import matcher
from tdroute.solver.costs.cost_function import seconds_at
from tdroute.solver.geometry import lines
from tdroute.solver.matching import fixes, viterbi
from tdroute.solver.matching.transitions import UNLIKELY_PACE

_ASSUMED_SPEED, _LONGEST_STEP_SECONDS = 5, 300  # for a trace without times, in metres a second
_CLOSE = 2.5  # standard errors


@dataclass(frozen=True)
class Laid:
    legs: list[Pieces]
    waypoints: dict[int, Waypoint]  # by position
    confidence: float
    alternatives: dict[int, int]  # by position


def lay(
    traffic: Traffic, points: Sequence[Point], instants: Sequence[int] | None, now: float, may_split: bool
) -> Iterator[Laid]:
    """Legs take as long as `instants` say, or without them as long as the roads take `now`.

    A point's radius is its standard error. Unless it `may_split`, no silence is too long to match across.
    """
    roads = traffic.roads
    matcher.require_coordinates(roads)
    lon, lat, heading = np.array([(point.lon, point.lat, point.heading) for point in points], np.float64).T.copy()
    if instants is None:
        steps = np.clip(distances_m(lon[:-1], lat[:-1], lon[1:], lat[1:]) / _ASSUMED_SPEED, 0.01, _LONGEST_STEP_SECONDS)
        times = np.concatenate(([0], steps.cumsum()))
    else:
        times = np.array(instants, np.float64)
    noise = np.clip([float(point.radius_m or 0) for point in points], fixes.NOISE_METRES, fixes.WORST_NOISE_METRES)
    trace = fixes.bare_traces(np.array([0, len(points)]), times, lon, lat, heading)
    trace = trace._replace(noise=noise, is_complete=True, gap_seconds=trace.gap_seconds if may_split else np.inf)
    matched = matcher.Matched(roads, trace)
    is_usable = np.isin(matched.causes(), (fixes.MATCHED, fixes.PARKED, fixes.REPEATED))
    costs = Horizon(traffic.view("anticipatory", now, now), now).costs if instants is None else None
    for stretch in matched.stretches():
        links, first = stretch.links, stretch.rows[0]
        last = matched.fixes.until[matched.fixes.row.searchsorted(stretch.rows[-1])]
        route = _Route(roads, links)
        along = stretch.metres + matched.lattice.fraction[stretch.states[0]] * route.metres[0]
        places = route.place_all(points, first + np.flatnonzero(is_usable[first : last + 1]), stretch.rows, along)
        if len(places) < 2:
            continue
        seconds = None
        if costs is not None:
            seconds = seconds_at(costs, roads.topology.link_column[links], now) * roads.links.share[links]
        legs = [
            route.between(places[one][0], places[other][0], times[other] - times[one], seconds)
            for one, other in pairwise(places)
        ]
        close = sum(waypoint.distance_m <= _CLOSE * noise[row] for row, (_, waypoint) in places.items())
        counts, likelihood = matched.rivals(stretch)
        pace = matched.lattice.seconds[stretch.states[1:]].sum() / (np.ptp(times[stretch.rows]) + 2)
        plausibility = np.exp(-2 * max(pace - UNLIKELY_PACE, 0))
        confidence = float(close / (last - first + 1) * likelihood * plausibility)
        alternatives = {row: counts.item(stretch.rows.searchsorted(row, "right") - 1) for row in places}
        yield Laid(legs, {row: waypoint for row, (_, waypoint) in places.items()}, confidence, alternatives)


class _Route:
    """Whole links one after another. A place is so many metres from the start of the first."""

    def __init__(self, roads: Roads, links: Ints) -> None:
        self._roads, self._links = roads, links
        self.metres = np.maximum(self._roads.shapes.drawn_m[links], 1e-6)
        self._starts = np.concatenate(([0], self.metres.cumsum()[:-1]))

    def _index(self, place: float) -> int:
        return max(int(self._starts.searchsorted(place, "right")) - 1, 0)

    def place_all(
        self, points: Sequence[Point], rows: Ints, fixed_rows: Ints, fixed: Floats
    ) -> dict[int, tuple[float, Waypoint]]:
        """Each position goes to the nearest place between those of the fixes around it, and never backwards."""
        places, low = {}, fixed.item(0)
        for row in rows.tolist():
            following = int(fixed_rows.searchsorted(row))
            high = max(fixed.item(following) if following < len(fixed) else self.metres.sum(), low)
            is_fix = following < len(fixed) and fixed_rows[following] == row
            place, waypoint = self._nearest(points[row], high if is_fix else low, high)
            if (radius := points[row].radius_m) is None or waypoint.distance_m <= viterbi.RADII * radius:
                places[row], low = (place, waypoint), place
        return places

    def _nearest(self, point: Point, low: float, high: float) -> tuple[float, Waypoint]:
        shapes, candidates = self._roads.shapes.lines, []
        for index in range(self._index(low), self._index(high) + 1):
            link = self._links.item(index)
            start = self._starts.item(index)
            metres = self.metres.item(index)
            place = min(max(start + metres * lines.project(shapes, link, point.lon, point.lat)[1], low), high)
            fraction = min(max((place - start) / metres, 0.0), 1.0)
            distance = fixes.metres_between(point.lon, point.lat, *lines.point_at(shapes, link, fraction)[1:])
            candidates.append((distance, place, link, fraction))
        distance, place, link, fraction = min(candidates)
        return place, waypoint_on(self._roads, link, fraction, distance)

    def between(self, low: float, high: float, seconds: float, link_seconds: Floats | None) -> Pieces:
        own = slice(self._index(low), max(self._index(high - 1e-9), self._index(low)) + 1)
        start, end = (((place - self._starts[own]) / self.metres[own]).clip(0, 1) for place in (low, high))
        if link_seconds is not None:
            return Pieces(self._links[own], start, end, link_seconds[own] * (end - start))
        metres = self.metres[own] * (end - start) + 1e-9
        return Pieces(self._links[own], start, end, seconds * metres / metres.sum())
