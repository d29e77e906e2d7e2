"""A trip between given places, for any departure or any deadline."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tdroute.loaded.conditions import Conditions
from tdroute.loaded.costs.windows import Horizon, Loaded
from tdroute.loaded.roads.road_index import Role
from tdroute.model import limits
from tdroute.model.answers.results import Route
from tdroute.model.arguments import Algorithm, Mode
from tdroute.model.cancellation import stop_if_cancelled
from tdroute.model.errors import NoRoute
from tdroute.model.places import Place
from tdroute.model.stays import Stay, least_seconds
from tdroute.planning.rounds import deadlines
from tdroute.planning.routes import algorithms
from tdroute.planning.routes.description import Path, describe, overhead_of
from tdroute.planning.routes.sites import Site, locate, no_route
from tdroute.planning.routes.via_places import Tour
from tdroute.solver.costs.cost_function import MOMENT, Costs

_ROUNDS = 12
_TOLERANCE = 2 * MOMENT


@dataclass(frozen=True)
class RouteRequest:
    """`as_of` fixes what is known. By default that is what was known at the departure, or is known now."""

    traffic: Conditions
    places: Sequence[Place | Site]
    mode: Mode
    algorithm: Algorithm = "auto"
    as_of: float | None = None
    stays: Sequence[Stay] = ()
    may_turn: bool = True
    snapped_at: float | None = None  # by default, at the departure
    guess: float = 0  # at its seconds
    is_bare: bool = False  # the route need not list its nodes, links and points

    def departing(self, depart: float) -> Route:
        stop_if_cancelled()
        tour, horizon = self._tour(depart), self._horizon(depart, depart)

        def solve(_: Costs) -> Route:
            path = self._fastest_path(tour, horizon, depart)  # it may widen the horizon
            return describe(self.traffic, horizon.costs, path, depart, self.mode, self.is_bare)

        return horizon.solve(solve)

    def _fastest_path(self, tour: Tour, horizon: Horizon, depart: float) -> Path:
        """Only a trip without stops is searched for exactly where FIFO does not hold."""
        roads = self.traffic.roads
        if len(tour.sites) == 2:
            origin, destination = tour.sites
            trip = algorithms.Trip(origin, destination, depart, self.mode, self.algorithm, self.guess)
            return algorithms.fastest_path(roads, horizon, trip)
        algorithm = algorithms.quickest_algorithm(roads, self.algorithm)
        return tour.earliest(horizon.loaded, depart, algorithm, overhead_of(self.traffic, self.mode))

    def arriving(self, deadline: float) -> Route:
        """The latest departure whose own route arrives in time.

        What is known, and what a quasi-dynamic driver freezes, depend on the departure itself, so the
        backward search is repeated until the two agree.
        """
        if self.snapped_at is None:  # the places must not move between the rounds
            return replace(self, snapped_at=deadline).arriving(deadline)
        if any(stay.is_door_to_door for stay in self.stays):
            located = replace(self, places=self._tour(deadline).sites)
            return deadlines.latest_round(located.departing, self.stays, deadline)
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
        route = best or self._leaving_earlier(depart, lateness, deadline)
        return replace(route, optimal=False, gap=None)

    def _leaving_earlier(self, depart: float, lateness: float, deadline: float) -> Route:
        """Ever longer steps back, since without waiting a vehicle that leaves earlier can arrive later."""
        for attempt in range(_ROUNDS):
            depart -= max(min(lateness, 60), 1) * 2**attempt
            route, lateness = self._attempt(depart, deadline)
            if route and lateness <= _TOLERANCE:
                return route
        raise self.no_route(deadline)

    def _attempt(self, depart: float, deadline: float) -> tuple[Route | None, float]:
        try:
            route = self.departing(depart)
        except NoRoute:
            return None, math.inf
        return route, depart + route.travel_time - deadline

    def latest_departure(self, guess: float, deadline: float) -> float:
        tour = self._tour(deadline)
        horizon = self._horizon(guess, deadline, backward=True)
        is_bounded = algorithms.quickest_algorithm(self.traffic.roads, self.algorithm) == "astar"
        latest = horizon.solve(lambda costs: tour.latest(horizon.loaded if is_bounded else Loaded(costs), deadline))
        return math.floor(latest * 1000 + 0.01) / 1000

    def no_route(self, at: float) -> NoRoute:
        sites = self._tour(at).sites
        return no_route(self.traffic.roads, sites[0], sites[-1])

    def _horizon(self, depart: float, start: float, backward: bool = False) -> Horizon:
        known = min(depart, time.time()) if self.as_of is None else self.as_of
        span = 0 if backward else least_seconds(self.stays, start)
        return Horizon(self.traffic.view(self.mode, depart, known), start, backward, min(span, limits.HORIZON_SECONDS))

    def _tour(self, at: float) -> Tour:
        stop = Role.TURNING_STOP if self.may_turn else Role.STOP
        roles = [Role.ORIGIN, *[stop] * (len(self.places) - 2), Role.DESTINATION]
        at = at if self.snapped_at is None else self.snapped_at
        sites = [
            locate(self.traffic, place, role, at, self.mode) for place, role in zip(self.places, roles, strict=True)
        ]
        return Tour(self.traffic.roads, sites, self.stays, self.may_turn)
