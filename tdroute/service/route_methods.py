"""The methods of `Network` that solve a deterministic question now.

They share these arguments. `depart_at` defaults to now. `as_of` is the instant up to which measurements
count: by default the departure, or now if that is sooner. `subnetwork` names the only links to use.
"""

import math
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from tdroute.loaded.traffic import Traffic
from tdroute.loaded.windows import Horizon
from tdroute.model import limits
from tdroute.model.arguments import Algorithm, Id, Mode, Place, choice, in_range, many, whole
from tdroute.model.errors import InvalidInput, NoRoute
from tdroute.model.results import Departures, Matrix, Route, Tree
from tdroute.model.times import Instant, departure_and_knowledge, to_seconds
from tdroute.planning import driving, fastest, matrices, reach
from tdroute.planning.stops import Itinerary
from tdroute.service.handle import Handle


class RouteMethods(Handle):
    def route(
        self,
        origin: Place,
        destination: Place,
        *,
        depart_at: Instant | None = None,
        arrive_by: Instant | None = None,
        via: Iterable[Place] = (),
        mode: Mode = "anticipatory",
        algorithm: Algorithm = "auto",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
    ) -> Route:
        """The fastest trip that leaves at `depart_at`, or the last that arrives by `arrive_by`.

        A place is a node id or (lon, lat). Raises `NoRoute`.
        """
        if depart_at is not None and arrive_by is not None:
            raise InvalidInput("give a departure time or an arrival time, not both")
        places = [origin, *many(via), destination]

        def solve(traffic: Traffic) -> Route:
            itinerary = _itinerary(traffic, places, mode, algorithm, as_of)
            if arrive_by is not None:
                route = itinerary.arriving(to_seconds(arrive_by, traffic.zone))
            else:
                route = itinerary.departing(time.time() if depart_at is None else to_seconds(depart_at, traffic.zone))
            return _with_snaps(traffic, places, [route])[0]

        return self._cache.use(subnetwork, solve)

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
    ) -> list[Route]:
        """Up to `k` loopless trips, fastest first."""
        limits.enforce(whole(k, "k", 1), limits.PATHS, "k", "ask for fewer paths")

        def solve(traffic: Traffic) -> list[Route]:
            depart, horizon = _departure(traffic, depart_at, as_of, mode)
            trip = fastest.Trip(traffic.roads.place(origin), traffic.roads.place(destination), depart, mode)
            return _with_snaps(traffic, [origin, destination], fastest.k_fastest(traffic, horizon, trip, int(k)))

        return self._cache.use(subnetwork, solve)

    def departures(
        self,
        origin: Place,
        destination: Place,
        start: Instant,
        end: Instant,
        *,
        step_seconds: float = 300,
        via: Iterable[Place] = (),
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
    ) -> Departures:
        """The fastest trip for each departure from `start` to `end`, and the best of them."""
        places, step = [origin, *many(via), destination], in_range(step_seconds, "the step", 1)

        def solve(traffic: Traffic) -> Departures:
            first, last = to_seconds(start, traffic.zone), to_seconds(end, traffic.zone)
            if last < first:
                raise InvalidInput("the last departure is before the first; add a date if it is on the next day")
            count = math.ceil((last - first) / step) + 1
            limits.enforce(count, limits.DEPARTURES, "departures", "use a longer step")
            itinerary, routes = _itinerary(traffic, places, mode, "auto", as_of), []
            for number in range(count):
                with suppress(NoRoute):
                    routes.append(itinerary.departing(min(first + number * step, last)))
            if not routes:
                raise traffic.roads.no_route(itinerary.stops[0], itinerary.stops[-1])
            return Departures(_with_snaps(traffic, places, routes))

        return self._cache.use(subnetwork, solve)

    def drive(
        self,
        links: Sequence[Id],
        *,
        depart_at: Instant | None = None,
        mode: Mode = "anticipatory",
        as_of: Instant | None = None,
    ) -> Route:
        """Time a path of your own."""

        def solve(traffic: Traffic) -> Route:
            (depart, horizon), path = _departure(traffic, depart_at, as_of, mode), driving.path_of(traffic.roads, links)
            return horizon.solve(lambda costs: driving.describe(traffic, costs, path, depart, mode))

        return self._cache.use(None, solve)

    def matrix(
        self,
        origins: Iterable[Place],
        destinations: Iterable[Place],
        *,
        depart_at: Instant | None = None,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
    ) -> Matrix:
        """The travel time from each origin to each destination."""
        sides = many(origins), many(destinations)

        def solve(traffic: Traffic) -> Matrix:
            rows, columns = ([traffic.roads.place(place) for place in side] for side in sides)
            depart, horizon = _departure(traffic, depart_at, as_of, mode)
            return matrices.matrix(traffic, horizon, rows, columns, depart, mode)

        return self._cache.use(subnetwork, solve)

    def reachable(
        self,
        origin: Place,
        seconds: float | None = None,
        *,
        depart_at: Instant | None = None,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
        as_of: Instant | None = None,
    ) -> Tree:
        """The tree of what can be reached within `seconds`, or at all."""
        budget = limits.TRIP_SECONDS if seconds is None else min(in_range(seconds, "seconds", 0), limits.TRIP_SECONDS)

        def solve(traffic: Traffic) -> Tree:
            depart, horizon = _departure(traffic, depart_at, as_of, mode)
            return reach.reachable(traffic, horizon, traffic.roads.place(origin), depart, budget)

        return self._cache.use(subnetwork, solve)


def _with_snaps(traffic: Traffic, places: list[Place], routes: list[Route]) -> list[Route]:
    snaps = [snap for place in places if (snap := traffic.roads.snap(place)[1])]
    return [replace(route, snaps=snaps) for route in routes] if snaps else routes


def _departure(traffic: Traffic, depart_at: Instant | None, as_of: Instant | None, mode: Mode) -> tuple[float, Horizon]:
    depart, known = departure_and_knowledge(depart_at, as_of, traffic.zone)
    return depart, Horizon(traffic.view(mode, depart, known), depart)


def _itinerary(
    traffic: Traffic, places: list[Place], mode: Mode, algorithm: Algorithm, as_of: Instant | None
) -> Itinerary:
    choice(algorithm, Algorithm, "algorithm")
    limits.enforce(len(places) - 2, limits.PATHS, "via points", "split the trip")
    fixed = None if as_of is None else to_seconds(as_of, traffic.zone)
    stops = [traffic.roads.place(place) for place in places]
    return Itinerary(
        traffic, stops, mode, algorithm, lambda depart: min(depart, time.time()) if fixed is None else fixed
    )
