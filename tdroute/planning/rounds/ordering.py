"""The best order of one vehicle's stops: the least lateness in all, and then the earliest end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.model import limits
from tdroute.model.answers.results import Route
from tdroute.model.arguments import Mode
from tdroute.model.arrays import Floats
from tdroute.model.stays import Stay, least_seconds
from tdroute.planning.reach import matrices
from tdroute.planning.rounds import exact_order
from tdroute.planning.routes import algorithms
from tdroute.planning.routes.description import overhead_of
from tdroute.planning.routes.route_request import RouteRequest
from tdroute.planning.routes.sites import Site
from tdroute.planning.routes.via_places import Legs
from tdroute.solver.search import annealing

_MOST_EXACT = 10
_FINE_SECONDS, _MOST_FINE = 300, 100  # between the matrices for an exact order, and how many
_COARSE_SECONDS, _MOST_COARSE = 1200, 9
_PROBED_STOPS = 4
_NO_WAY_SECONDS = 1e7
_TRIES_PER_PAIR, _MOST_TRIES = 1000, 6_000_000


@dataclass(frozen=True)
class Round:
    """Without an origin it starts at its first stop, and without a destination it ends at its last."""

    traffic: Traffic
    origin: Site | None
    stops: Sequence[Site]
    stays: Sequence[Stay]
    destination: Site | None
    depart: float
    as_of: float
    mode: Mode = "anticipatory"
    may_turn: bool = True
    last_stop: int | None = None  # the one that must come last

    def in_best_order(self) -> Route:
        limits.enforce(len(self.stops), limits.ORDERED_STOPS, "stops to order", "split the round")
        order = self._best_order()
        sites, stays = [self.stops[stop] for stop in order], [self.stays[stop] for stop in order]
        passed = [site for site in (self.origin, *sites, self.destination) if site]
        sites = [passed[0], *sites, passed[-1]]
        request = RouteRequest(self.traffic, sites, self.mode, as_of=self.as_of, stays=stays, may_turn=self.may_turn)
        route = request.departing(self.depart)
        visits = [replace(visit, index=stop) for visit, stop in zip(route.visits, order, strict=True)]
        if len(order) > _MOST_EXACT:
            return replace(route, visits=visits, optimal=False, gap=None)
        return replace(route, visits=visits)

    def _best_order(self) -> list[int]:
        count = len(self.stops)
        if count < 2:
            return list(range(count))
        by_window = sorted(range(count), key=lambda stop: (self.stays[stop].closes_at, self.stays[stop].opens_at))
        by_window.sort(key=lambda stop: stop == self.last_stop)
        tries = min(_TRIES_PER_PAIR * count**2, _MOST_TRIES)
        first = self._matrix(self.depart)
        start = np.array([0, *np.add(by_window, 1), count + 1])
        # A rough order on one matrix tells how long the round lasts.
        _, seconds = annealing.anneal(self._problem([first, first], 1.0), start, tries // 10)
        span = min(1.2 * seconds + 60, limits.HORIZON_SECONDS)
        step, most = (_FINE_SECONDS, _MOST_FINE) if count <= _MOST_EXACT else (_COARSE_SECONDS, _MOST_COARSE)
        steps = min(math.ceil(span / step), most)
        samples = [first]
        for instant in self.depart + span * np.arange(1, steps + 1) / steps:
            is_same = count > _MOST_EXACT and self._is_unchanged(samples[-1], float(instant))
            samples.append(samples[-1] if is_same else self._matrix(float(instant)))
        problem = self._problem(samples, span / steps)
        order = (annealing.anneal(problem, start, tries)[0][1:-1] - 1).tolist()
        return self._horizon.solve(lambda _: self._proved(problem, order)) if count <= _MOST_EXACT else list(order)

    @cached_property
    def _horizon(self) -> Horizon:
        span = min(least_seconds(self.stays, self.depart), limits.HORIZON_SECONDS)
        return Horizon(self.traffic.view(self.mode, self.depart, self.as_of), self.depart, span=span)

    def _matrix(self, instant: float) -> Floats:
        """Door to door between all the places, with no time to or from an end that is left open."""
        origins, destinations = ([*self.stops, end] if end else self.stops for end in (self.origin, self.destination))
        count, found = len(self.stops), self._seconds(origins, destinations, instant)
        legs = np.zeros((count + 2, count + 2))
        rows = np.arange(1, len(origins) + 1) % (count + 1)  # the origin is asked for last, but is place 0
        columns = np.arange(1, len(destinations) + 1)
        legs[np.ix_(rows, columns)] = found
        if self.last_stop is not None:
            legs[np.arange(count + 2) != self.last_stop + 1, -1] = _NO_WAY_SECONDS
        return legs

    def _is_unchanged(self, matrix: Floats, instant: float) -> bool:
        """By the trips from a few of the stops, which cross most of the round's roads."""
        seconds = self._seconds(self.stops[:_PROBED_STOPS], self.stops, instant)
        return np.allclose(seconds, matrix[1 : _PROBED_STOPS + 1, 1:-1], atol=0.01)

    def _seconds(self, origins: Sequence[Site], destinations: Sequence[Site], instant: float) -> Floats:
        self._horizon.include(self.depart, instant)
        request = matrices.Request(
            origins,
            destinations,
            instant,
            backward=False,
            mode=self.mode,
            lengths=False,
            is_door_to_door=self.stays[0].is_door_to_door,
        )
        return np.minimum(matrices.matrix(self.traffic, self._horizon, request).travel_times, _NO_WAY_SECONDS)

    def _problem(self, samples: list[Floats], step_seconds: float) -> annealing.Problem:
        seconds, opens_at, closes_at = np.array([stay[:3] for stay in (Stay(), *self.stays, Stay())]).T.copy()
        legs = np.stack(samples, axis=2, dtype=np.float32)
        return annealing.Problem(legs, step_seconds, seconds, opens_at - self.depart, closes_at - self.depart)

    def _proved(self, problem: annealing.Problem, order: list[int]) -> list[int]:
        roads, overhead = self.traffic.roads, overhead_of(self.traffic, self.mode)
        algorithm, limit = algorithms.quickest_algorithm(roads, "auto"), self.depart + limits.TRIP_SECONDS
        legs = Legs(roads, self._horizon.loaded, algorithm, overhead, self.may_turn, limit)
        sites = [self.origin, *self.stops, self.destination]
        return exact_order.Search(legs, sites, self.stays, self.depart, problem.legs).best(order, self.last_stop)
