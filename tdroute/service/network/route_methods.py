"""The methods of `Network` for routes, matrices and reachable areas."""

import math
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.loaded.roads.road_index import Role
from tdroute.model import limits
from tdroute.model.answers.results import Departures, Matrix, Route, Tree
from tdroute.model.answers.steps import Step
from tdroute.model.arguments import Algorithm, Id, Mode, choice, in_range, many, whole
from tdroute.model.clock.times import Instant, departure_and_as_of, require_one_time, to_seconds
from tdroute.model.errors import InvalidInput, NoRoute
from tdroute.model.incidents import IncidentPlace
from tdroute.model.places import Place, Stop
from tdroute.model.profiles import Profile
from tdroute.model.stays import Via, on_day
from tdroute.planning.directions.route_steps import steps_of_route
from tdroute.planning.reach import isochrones, matrices
from tdroute.planning.reach.reachable import Reach
from tdroute.planning.routes import alternatives, description
from tdroute.planning.routes.algorithms import Trip
from tdroute.planning.routes.route_request import RouteRequest
from tdroute.planning.routes.sites import locate, locate_ends
from tdroute.service.network.handle import Handle


class RouteMethods(Handle):
    def route(
        self,
        origin: Place,
        destination: Place,
        *,
        depart_at: Instant | None = None,
        arrive_by: Instant | None = None,
        via: Iterable[Place | Stop] = (),
        stop_seconds: float | Iterable[float] = 0,
        continue_straight: bool = False,
        mode: Mode = "anticipatory",
        algorithm: Algorithm = "auto",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> Route:
        """The fastest trip that leaves at `depart_at`, or the last one that arrives by `arrive_by`.

        With `arrive_by`, a trip with stops also leaves early enough to reach each stop before it closes.

        Args:
            via: Places to pass, in order. With a `Stop` among them, each leg takes its door-to-door time.
            stop_seconds: The time spent at the places in `via`, as one number for all or one for each.
            continue_straight: Forbids turning round at a via place.
            algorithm: "auto", or one of "dijkstra", "astar", "label-correcting" and "cooke-halsey".

        Raises:
            NoRoute: The destination cannot be reached.
        """
        require_one_time(depart_at, arrive_by)
        choice(algorithm, Algorithm, "algorithm")
        between = Via(via, stop_seconds)

        def solve(traffic: Traffic) -> Route:
            known = None if as_of is None else to_seconds(as_of, traffic.zone)
            given = depart_at if arrive_by is None else arrive_by
            instant = time.time() if given is None else to_seconds(given, traffic.zone)
            places = [origin, *between.places, destination]
            stays = between.stays(traffic.zone, instant, is_deadline=arrive_by is not None)
            request = RouteRequest(traffic, places, mode, algorithm, known, stays, not continue_straight)
            return request.departing(instant) if arrive_by is None else request.arriving(instant)

        return self._answer(solve, subnetwork, avoid, profile, exclude)

    def steps(self, route: Route) -> list[Step]:
        """The turn-by-turn directions of a route. Each leg that moves goes from a "depart" step to an "arrive" step.

        Args:
            route: A route that this network has found.
        """
        return self._answer(lambda traffic: steps_of_route(traffic.roads, route))

    def routes(
        self,
        origin: Place,
        destination: Place,
        k: int,
        *,
        depart_at: Instant | None = None,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> list[Route]:
        """The fastest loopless trips, in order. They may differ by very little; `alternatives` gives distinct ones.

        Args:
            k: The most trips to return.

        Raises:
            NoRoute: The destination cannot be reached.
        """
        limits.enforce(whole(k, "k", 1), limits.PATHS, "k", "ask for fewer paths")

        def solve(traffic: Traffic) -> list[Route]:
            trip, horizon = _trip(traffic, origin, destination, depart_at, as_of, mode)
            return alternatives.k_fastest(traffic, horizon, trip, int(k))

        return self._answer(solve, subnetwork, avoid, profile, exclude)

    def alternatives(
        self,
        origin: Place,
        destination: Place,
        count: int = 3,
        *,
        depart_at: Instant | None = None,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> list[Route]:
        """The fastest trip, and others that really differ from it and from each other.

        Args:
            count: The most trips to return, including the fastest.

        Raises:
            NoRoute: The destination cannot be reached.
        """
        limits.enforce(whole(count, "count", 1), limits.ALTERNATIVES, "alternatives", "ask for fewer")

        def solve(traffic: Traffic) -> list[Route]:
            trip, horizon = _trip(traffic, origin, destination, depart_at, as_of, mode)
            return alternatives.different(traffic, horizon, trip, int(count))

        return self._answer(solve, subnetwork, avoid, profile, exclude)

    def departures(
        self,
        origin: Place,
        destination: Place,
        start: Instant,
        end: Instant,
        *,
        step_seconds: float = 300,
        via: Iterable[Place | Stop] = (),
        stop_seconds: float | Iterable[float] = 0,
        continue_straight: bool = False,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> Departures:
        """The fastest trip for each departure in a period, and the best of them.

        Args:
            start: The first departure.
            end: The last departure.
            step_seconds: The time from one departure to the next.
            via: Places to pass, in order. With a `Stop` among them, each leg takes its door-to-door time.
            stop_seconds: The time spent at the places in `via`, as one number for all or one for each.
            continue_straight: Forbids turning round at a via place.

        Raises:
            NoRoute: None of the departures reaches the destination.
        """
        between = Via(via, stop_seconds)
        step = in_range(step_seconds, "the step", 1)

        def solve(traffic: Traffic) -> Departures:
            first, last = to_seconds(start, traffic.zone), to_seconds(end, traffic.zone)
            if last < first:
                raise InvalidInput("the last departure is before the first; add a date if it is on the next day")
            count = math.ceil((last - first) / step) + 1
            limits.enforce(count, limits.DEPARTURES, "departures", "use a longer step")
            known = None if as_of is None else to_seconds(as_of, traffic.zone)
            places = [origin, *between.places, destination]
            stays = between.stays(traffic.zone, first)
            request = RouteRequest(traffic, places, mode, "auto", known, stays, not continue_straight)
            routes = []
            for number in range(count):
                with suppress(NoRoute):
                    routes.append(request.departing(min(first + number * step, last)))
            if not routes:
                raise request.no_route(first)
            return Departures(routes)

        return self._answer(solve, subnetwork, avoid, profile, exclude)

    def drive(
        self,
        links: Sequence[Id],
        *,
        depart_at: Instant | None = None,
        mode: Mode = "anticipatory",
        as_of: Instant | None = None,
        profile: Profile | str | None = None,
    ) -> Route:
        """Time a path of your own, from the start of its first link to the end of its last.

        Args:
            links: The link ids, each starting where the one before it ends.
        """

        def solve(traffic: Traffic) -> Route:
            depart, horizon = _start(traffic, depart_at, None, as_of, mode)
            path = description.path_of(traffic.roads, horizon.costs, links)
            return horizon.solve(lambda costs: description.describe(traffic, costs, path, depart, mode))

        return self._answer(solve, profile=profile)

    def matrix(
        self,
        origins: Iterable[Place],
        destinations: Iterable[Place],
        *,
        depart_at: Instant | None = None,
        arrive_by: Instant | None = None,
        until: Instant | None = None,
        expected: bool = False,
        lengths: bool = False,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> Matrix:
        """The travel time from each origin to each destination.

        With `arrive_by`, a cell is how long before then one has to leave. A place that is off the map gets an infinite
        row or column, and is named in `Matrix.unsnapped`.

        Args:
            origins: The places of the rows.
            destinations: The places of the columns.
            until: The end of a period that starts at `depart_at` or `arrive_by`. Each cell is then the mean over it.
            expected: Whether to give door-to-door times, as in `Route.expected_time`.
            lengths: Whether to give the routes' metres too.
        """
        require_one_time(depart_at, arrive_by)
        sides = many(origins), many(destinations)

        def solve(traffic: Traffic) -> Matrix:
            instant, known = departure_and_as_of(depart_at if arrive_by is None else arrive_by, as_of, traffic.zone)
            request = matrices.Request(*sides, instant, arrive_by is not None, mode, lengths, bool(expected))
            last = None if until is None else on_day(until, traffic.zone, instant)
            return matrices.over_period(traffic, request, known, last)

        return self._answer(solve, subnetwork, avoid, profile, exclude)

    def reachable(
        self,
        origin: Place,
        seconds: float | None = None,
        *,
        depart_at: Instant | None = None,
        arrive_by: Instant | None = None,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> Tree:
        """The tree of the nodes that can be reached from a place. With `arrive_by`, its trips go to that place.

        Args:
            seconds: The longest trip to include. The default is no limit.
        """
        budget = None if seconds is None else _budget(seconds)

        def solve(traffic: Traffic) -> Tree:
            return _reach(traffic, origin, depart_at, arrive_by, as_of, mode).tree(budget)

        return self._answer(solve, subnetwork, avoid, profile, exclude)

    def isochrones(
        self,
        origin: Place,
        seconds: float | Iterable[float],
        *,
        depart_at: Instant | None = None,
        arrive_by: Instant | None = None,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> dict[str, Any]:
        """The areas that can be reached from a place, as a GeoJSON FeatureCollection with the largest first.

        With `arrive_by`, they are the areas from which the place is reached in time.

        Args:
            seconds: The travel time of each area's edge, as one number or several.
        """
        budgets = [_budget(budget) for budget in many(seconds)]
        limits.enforce(len(budgets), limits.ISOCHRONES, "isochrones", "ask for fewer")

        def solve(traffic: Traffic) -> dict[str, Any]:
            return isochrones.isochrones(_reach(traffic, origin, depart_at, arrive_by, as_of, mode), budgets)

        return self._answer(solve, subnetwork, avoid, profile, exclude)


def _budget(seconds: float) -> float:
    return min(in_range(seconds, "seconds", 0), limits.TRIP_SECONDS)


def _start(
    traffic: Traffic, depart_at: Instant | None, arrive_by: Instant | None, as_of: Instant | None, mode: Mode
) -> tuple[float, Horizon]:
    """The instant that a search starts from, and its costs."""
    require_one_time(depart_at, arrive_by)
    instant, known = departure_and_as_of(depart_at if arrive_by is None else arrive_by, as_of, traffic.zone)
    return instant, Horizon(traffic.view(mode, instant, known), instant, backward=arrive_by is not None)


def _trip(
    traffic: Traffic, origin: Place, destination: Place, depart_at: Instant | None, as_of: Instant | None, mode: Mode
) -> tuple[Trip, Horizon]:
    depart, horizon = _start(traffic, depart_at, None, as_of, mode)
    start, end = locate_ends(traffic, origin, destination, depart, mode)
    return Trip(start, end, depart, mode), horizon


def _reach(
    traffic: Traffic,
    place: Place,
    depart_at: Instant | None,
    arrive_by: Instant | None,
    as_of: Instant | None,
    mode: Mode,
) -> Reach:
    instant, horizon = _start(traffic, depart_at, arrive_by, as_of, mode)
    backward = arrive_by is not None
    site = locate(traffic, place, Role.DESTINATION if backward else Role.ORIGIN, instant, mode)
    return Reach(traffic, horizon, site, instant, backward)
