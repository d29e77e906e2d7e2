"""Trips through via points, and trips that must arrive by a deadline."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, product

import numpy as np

from tdroute.loaded.roads import Roads
from tdroute.loaded.traffic import Traffic
from tdroute.loaded.windows import Horizon
from tdroute.model import limits
from tdroute.model.arguments import Algorithm, Mode
from tdroute.model.arrays import Ints
from tdroute.model.errors import NoRoute
from tdroute.model.results import Route
from tdroute.planning import fastest
from tdroute.planning.driving import Path, describe
from tdroute.solver import search
from tdroute.solver.costs import MOMENT, Costs
from tdroute.solver.graph import NONE
from tdroute.solver.trees import require_loaded

_ROUNDS = 12
_TOLERANCE = 2 * MOMENT


@dataclass(frozen=True)
class Itinerary:
    """`stops` are nodes' rows, origin first. `as_of` gives what is known at a departure."""

    traffic: Traffic
    stops: list[int]
    mode: Mode
    algorithm: Algorithm
    as_of: Callable[[float], float]

    def departing(self, depart: float) -> Route:
        traffic, stops = self.traffic, [stop for stop, _ in groupby(self.stops)]
        horizon = Horizon(traffic.view(self.mode, depart, self.as_of(depart)), depart)
        if len(stops) <= 2:
            return fastest.between(
                traffic, horizon, fastest.Trip(stops[0], stops[-1], depart, self.mode, self.algorithm)
            )[1]
        return horizon.solve(lambda costs: describe(traffic, costs, self._through(costs, depart), depart, self.mode))

    def _through(self, costs: Costs, depart: float) -> Path:
        """Reach every way into each stop as early as possible, so that turn rules hold there too."""
        roads = self.traffic.roads
        algorithm: Algorithm = "dijkstra" if self.algorithm in ("auto", "cooke-halsey") else self.algorithm
        stages = _stages(roads, self.stops)
        best: dict[int, tuple[float, list[Ints]]] = {stages[0][1][0]: (depart, [])}
        for (previous, _), (stop, targets) in pairwise(stages):
            reached: dict[int, tuple[float, list[Ints]]] = {}
            for (source, (time, legs)), target in product(best.items(), targets):
                arcs, arrival = fastest.generalized(roads, costs, source, target, time, algorithm)
                if arcs is not None and (target not in reached or arrival < reached[target][0]):
                    reached[target] = arrival, [*legs, arcs]
            if not (best := reached):
                raise roads.no_route(previous, stop)
        ((_, legs),) = best.values()
        return Path(self.stops[0], np.concatenate(legs), algorithm, costs.fifo, 0.0 if costs.fifo else None)

    def arriving(self, deadline: float) -> Route:
        """The latest departure whose own route arrives in time.

        What is known, and what a quasi-dynamic driver freezes, depend on the departure itself, so the
        backward search is repeated until the two agree.
        """
        best, guess = None, deadline
        for _ in range(_ROUNDS):
            try:
                depart = self.latest_departure(guess, deadline)
            except NoRoute:
                if self.mode != "quasi-dynamic":
                    raise
                # Frozen at the guess, a closure may block what is still open at the departure.
                depart = replace(self, mode="anticipatory").latest_departure(guess, deadline)
            route, lateness = self._attempt(depart, deadline)
            is_settled = abs(depart - guess) <= _TOLERANCE
            if route and lateness <= _TOLERANCE:
                if is_settled or lateness >= -_TOLERANCE:
                    return route
                best = max(best or route, route, key=lambda found: found.depart_at)
            if is_settled:
                break
            guess = depart
        for attempt in range(0 if best else _ROUNDS):  # without waiting, leaving earlier can arrive later
            depart -= max(min(lateness, 60), 1) * 2**attempt
            route, lateness = self._attempt(depart, deadline)
            if lateness <= _TOLERANCE:
                best = route
                break
        if best is None:
            raise self.traffic.roads.no_route(self.stops[0], self.stops[-1])
        return replace(best, optimal=False, gap=None)

    def _attempt(self, depart: float, deadline: float) -> tuple[Route | None, float]:
        try:
            route = self.departing(depart)
        except NoRoute:
            return None, math.inf
        return route, depart + route.travel_time - deadline

    def latest_departure(self, guess: float, deadline: float) -> float:
        roads, limit = self.traffic.roads, deadline - limits.TRIP_SECONDS

        def leave(costs: Costs, source: int, target: int, time: float) -> float:
            with roads.search() as state:
                search.latest_departures(roads.graph, costs, state, target, source, time, limit)
                return limit if state.labels[source] == limit else require_loaded(costs, float(state.labels[source]))

        def solve(costs: Costs) -> float:
            *earlier, (_, (final,)) = _stages(roads, self.stops)
            latest = {final: deadline}
            for _, sources in reversed(earlier):
                times = {source: max(leave(costs, source, *later) for later in latest.items()) for source in sources}
                if not (latest := {source: time for source, time in times.items() if time > limit}):
                    raise roads.no_route(self.stops[0], self.stops[-1])
            return max(latest.values())

        horizon = Horizon(self.traffic.view(self.mode, guess, self.as_of(guess)), deadline, backward=True)
        return math.floor(horizon.solve(solve) * 1000 + 0.01) / 1000


def _stages(roads: Roads, stops: list[int]) -> list[tuple[int, list[int]]]:
    """Each stop with the vertices at which a trip can be there."""
    topology, graph = roads.topology, roads.graph
    source, target = roads.ends(stops[0], stops[-1])
    between = [stop for stop, _ in groupby(stops)][1:-1]
    ways_in = graph.head[topology.arc_link != NONE] if between else graph.head[:0]
    vias = [(stop, np.unique(ways_in[topology.vertex_node[ways_in] == stop]).tolist()) for stop in between]
    return [(stops[0], [source]), *vias, (stops[-1], [target])]
