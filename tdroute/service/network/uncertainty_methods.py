"""The methods of `Network` for random travel times. Links are taken to be independent."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.roads.road_index import Role
from tdroute.model import limits
from tdroute.model.answers.results import Route, driven
from tdroute.model.answers.uncertainty import Counterexample, Distribution, ExpectedRoute, Policy
from tdroute.model.arguments import ExpectedAlgorithm, Id, choice, whole
from tdroute.model.clock.times import Instant, departure_and_as_of
from tdroute.model.incidents import IncidentPlace
from tdroute.model.places import Place
from tdroute.model.profiles import Profile
from tdroute.planning.routes import description
from tdroute.planning.routes.sites import locate, locate_ends
from tdroute.planning.stochastic.uncertain_trips import Uncertain, UncertainTrip
from tdroute.service.network.handle import Handle
from tdroute.solver.search.path_steps import Track

Answer = TypeVar("Answer")


class UncertaintyMethods(Handle):
    def distribution(
        self,
        path: Route | Sequence[Id],
        *,
        depart_at: Instant | None = None,
        as_of: Instant | None = None,
        profile: Profile | str | None = None,
    ) -> Distribution:
        """The spread of travel times along a path. Links are taken to be independent.

        Args:
            path: A `Route`, or a list of link ids. For a `Route`, `depart_at` is by default its own departure.
        """
        route = path if isinstance(path, Route) else None
        links = path.links if isinstance(path, Route) else path
        again = None
        if route is not None:
            depart_at = depart_at or route.depart_at
            again = driven(route)

        def solve(model: Uncertain) -> Distribution:
            roads = model.traffic.roads
            if again:
                track = description.track_again(roads, again)
            elif route is not None and not links:
                track = Track.of_ways([])
            else:
                track = description.path_of(roads, model.horizon.costs, links, route is not None).legs[0]
            return model.distribution(track)

        return self._ask(solve, depart_at, as_of, profile=profile)

    def expected_route(
        self,
        origin: Place,
        destination: Place,
        *,
        depart_at: Instant | None = None,
        algorithm: ExpectedAlgorithm = "hall",
        budget: int = 300,
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> ExpectedRoute:
        """The fixed path with the least expected travel time.

        Args:
            algorithm: "hall" proves the best path, and "equation-4" is the paper's fast heuristic. "hall-original"
                lacks the paper's two improvements, and "hall-first-bound" and "hall-timed-bounds" have one each.
            budget: The most paths that Hall's algorithm evaluates before it returns the best so far.

        Raises:
            NoRoute: The destination cannot be reached.
        """
        choice(algorithm, ExpectedAlgorithm, "algorithm")
        most = whole(budget, "the budget", 1, limits.CANDIDATES)

        def solve(model: Uncertain) -> ExpectedRoute:
            trip = _trip(model, origin, destination)
            return trip.equation_4() if algorithm == "equation-4" else trip.hall(most, algorithm)

        return self._ask(solve, depart_at, as_of, subnetwork, avoid, profile, exclude)

    def policy(
        self,
        origin: Place,
        destination: Place,
        *,
        depart_at: Instant | None = None,
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> Policy:
        """The best next link for every node and time, when travel times are random. This is the paper's equation 3.

        Raises:
            NoRoute: The destination cannot be reached.
        """

        def solve(model: Uncertain) -> Policy:
            return _trip(model, origin, destination).adaptive()

        return self._ask(solve, depart_at, as_of, subnetwork, avoid, profile, exclude)

    def check_assumption_2(
        self,
        origin: Place,
        *,
        depart_at: Instant | None = None,
        subnetwork: str | None = None,
        as_of: Instant | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> Counterexample | None:
        """A counterexample to the paper's Assumption 2 among the loopless paths from a place, or None if it holds.

        The assumption is that of two paths, the one that is expected to enter a link sooner is also expected to leave
        it sooner.

        Raises:
            LimitExceeded: There are too many paths. This is for small networks only.
        """

        def solve(model: Uncertain) -> Counterexample | None:
            return model.assumption_2(locate(model.traffic, origin, Role.ORIGIN, model.depart))

        return self._ask(solve, depart_at, as_of, subnetwork, avoid, profile, exclude)

    def _ask(
        self,
        question: Callable[[Uncertain], Answer],
        depart_at: Instant | None,
        as_of: Instant | None,
        subnetwork: str | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] = (),
    ) -> Answer:
        def solve(traffic: Traffic) -> Answer:
            return question(Uncertain(traffic, *departure_and_as_of(depart_at, as_of, traffic.zone)))

        return self._answer(solve, subnetwork, avoid, profile, exclude)


def _trip(model: Uncertain, origin: Place, destination: Place) -> UncertainTrip:
    return UncertainTrip(model, *locate_ends(model.traffic, origin, destination, model.depart))
