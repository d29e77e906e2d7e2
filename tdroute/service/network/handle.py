"""What the parts of `Network` share."""

from collections.abc import Iterator
from contextlib import contextmanager

from tdroute.loaded.cache import NetworkCache
from tdroute.model.definitions import Settings
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks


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
