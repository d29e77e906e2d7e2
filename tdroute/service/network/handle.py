"""The base class of the parts of `Network`: its transactions, and answering on its loaded traffic."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.incidents import given_places
from tdroute.loaded.incidents.avoiding import as_seen_by
from tdroute.model.answers.directions import Directions
from tdroute.model.answers.results import Departures, Route
from tdroute.model.definitions import Settings
from tdroute.model.errors import NoRoute, TdrouteError
from tdroute.model.incidents import IncidentPlace, Stretch
from tdroute.model.profiles import CAR, Profile, excluding
from tdroute.planning.routes import obstacles
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks, profiles
from tdroute.repository.traffic import segments

Answer = TypeVar("Answer")


class Handle:
    def __init__(self, cache: NetworkCache) -> None:
        self._cache = cache
        self._server = cache.server

    @property
    def name(self) -> str:
        """The network's name."""
        return self._cache.name

    @property
    def settings(self) -> Settings:
        """The network's settings, as they are stored now."""
        with self._reading() as (_, network):
            return network.settings

    def _answer(
        self,
        solve: Callable[[Traffic], Answer],
        subnetwork: str | None = None,
        avoid: IncidentPlace = None,
        profile: Profile | str | None = None,
        exclude: Iterable[str] | None = None,
    ) -> Answer:
        """Run `solve` on the traffic as this vehicle meets it. It may be run more than once."""
        if avoid is None and profile is None and not exclude:
            return self._cache.use(subnetwork, solve)
        vehicle = excluding(self._profile(profile), exclude)
        stretches = [] if avoid is None else self._answer(lambda traffic: self._avoided(traffic, avoid))

        def for_the_vehicle(traffic: Traffic) -> Answer:
            try:
                return solve(as_seen_by(traffic, vehicle, stretches))
            except NoRoute as failure:
                if vehicle != CAR and (causes := _obstacles(as_seen_by(traffic, CAR, stretches), solve, vehicle)):
                    headline = str(failure).rpartition(";")[0] or "no route"
                    raise NoRoute(f"{headline} for this profile; on a car's route, {', and '.join(causes)}") from None
                raise

        return self._cache.use(subnetwork, for_the_vehicle)

    def _profile(self, given: Profile | str | None) -> Profile:
        if not isinstance(given, str):
            return profiles.resolved(given, {})
        with self._server.connect() as connection:
            return profiles.resolved(given, profiles.all_of(connection, networks.get(connection, self.name).id))

    def _avoided(self, traffic: Traffic, places: IncidentPlace) -> list[Stretch]:
        def of_segment(segment_id: str) -> list[Stretch]:
            with self._server.connect() as connection:
                return segments.stretches(connection, traffic.scope.network_id, segment_id)

        return given_places.avoided(traffic.roads, places, of_segment)

    @contextmanager
    def _reading(self) -> Iterator[tuple[Connection, networks.NetworkRow]]:
        """One snapshot of the network."""
        with self._server.transaction("REPEATABLE READ") as connection:
            yield connection, networks.get(connection, self.name)

    @contextmanager
    def _editing(self) -> Iterator[tuple[Connection, networks.NetworkRow]]:
        """A transaction that other editors of the network wait for. Readers, feeds and cycles do not."""
        with self._server.transaction() as connection:
            yield connection, networks.get(connection, self.name, "FOR NO KEY UPDATE")


def _obstacles(traffic: Traffic, solve: Callable[[Traffic], object], vehicle: Profile) -> list[str]:
    """What keeps the vehicle off the route that a car would take."""
    with suppress(TdrouteError):
        answer = solve(traffic)
        match answer[0] if type(answer) is tuple else answer:  # a round's directions come with its order
            case (Route() as route) | [Route() as route, *_] | Departures([route, *_]) | Directions([(route, _), *_]):
                return obstacles.on_the_way(traffic.roads, route, vehicle)
    return []
