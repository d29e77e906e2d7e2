"""What the parts of `Network` share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.incidents import given_places
from tdroute.loaded.incidents.avoiding import Avoiding
from tdroute.model.definitions import Settings
from tdroute.model.incidents import IncidentPlace, Stretch
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks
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
        self, solve: Callable[[Traffic], Answer], subnetwork: str | None, avoid: IncidentPlace = None
    ) -> Answer:
        if avoid is None:
            return self._cache.use(subnetwork, solve)
        stretches = self._cache.use(None, lambda traffic: self._avoided(traffic, avoid))
        return self._cache.use(
            subnetwork, lambda traffic: solve(Avoiding(traffic, stretches) if stretches else traffic)
        )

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
