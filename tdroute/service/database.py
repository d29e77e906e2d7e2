"""The entry point of the Python API."""

import os
import threading
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from tdroute.model.arguments import Waiting, as_id
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress, silent
from tdroute.model.reports import Status
from tdroute.repository import migrate, networks, published
from tdroute.repository.embedded import EmbeddedServer, default_home
from tdroute.repository.server import Server

if TYPE_CHECKING:
    from tdroute.loaded.cache import NetworkCache
    from tdroute.service.network import Network


def database_url(url: str | None = None) -> str:
    """`url`, else TDROUTE_DATABASE_URL, else that of the embedded server, which this starts."""
    return url or os.environ.get("TDROUTE_DATABASE_URL") or EmbeddedServer(default_home()).start()


def connect(url: str | None = None) -> "Database":
    """Open the database at `url`, else at TDROUTE_DATABASE_URL, else the embedded one.

    An empty database is set up on first use.
    """
    server = Server(database_url(url))
    try:
        migrate.ensure_current(server)
    except BaseException:
        server.close()
        raise
    return Database(server)


class Database:
    """The networks in one database. Threads can share it. Make it with `connect`."""

    # Networks, solvers and readers are imported on use, so that `status` starts without the compiler.

    def __init__(self, server: Server) -> None:
        self._server = server
        self._caches: dict[str, NetworkCache] = {}
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. The embedded server stays up until `tdroute db stop`."""
        self._caches.clear()
        self._server.close()

    @property
    def url(self) -> str:
        """The URL in use, as psql takes it. It includes any password that was given."""
        return self._server.url

    def networks(self) -> list[str]:
        """The networks' names, sorted."""
        with self._server.connect() as connection:
            names = networks.names(connection)
        with self._lock:
            self._caches = {name: cache for name, cache in self._caches.items() if name in names}
        return names

    def network(self, name: str) -> "Network":
        """A handle on a stored network. Its graph is loaded on first use."""
        from tdroute.loaded.cache import NetworkCache
        from tdroute.service.network import Network

        with self._server.connect() as connection:
            name = networks.get(connection, as_id(name, "network name")).name
        with self._lock:
            return Network(self._caches.setdefault(name, NetworkCache(self._server, name)))

    def import_network(
        self,
        name: str,
        source: Any = None,
        *,
        edges: str | None = None,
        timezone: str | None = None,
        waiting: Waiting | None = None,
        slice_seconds: int | None = None,
        replace: bool = False,
        options: ReadOptions | None = None,
        progress: Progress = silent,
    ) -> "Network":
        """Import a file, a folder, a frame of links, or a dict of such tables. All or nothing.

        With `edges`, a pgRouting edge query, `source` is the URL of the database to read (default: this one).
        With `replace`, the network keeps its tree sets, its history and the settings not given here.
        The result's `import_report` says what was read, assumed and skipped.
        """
        from tdroute.jobs import importing, surveying

        chosen = {"timezone": timezone, "waiting": waiting, "slice_seconds": slice_seconds}
        given = {setting: value for setting, value in chosen.items() if value is not None}
        name = as_id(name, "network name")
        report = importing.import_network(
            self._server, name, source, edges, given, replace, options or ReadOptions(), progress
        )
        network = self.network(name)
        network._import_report = report
        surveying.catch_up(network._cache)
        return network

    def drop_network(self, name: str) -> None:
        """Delete a network with its costs, its measurement history and its trees."""
        from tdroute.jobs import housekeeping

        with self._server.transaction() as connection:
            networks.drop(connection, networks.get(connection, as_id(name, "network name"), "FOR NO KEY UPDATE").id)
        self._caches.pop(name, None)
        housekeeping.clean_up(self._server)
        housekeeping.expire(self._server)

    def set_unlogged_trees(self, unlogged: bool) -> None:
        """Keep every network's trees out of the write-ahead log, or put them back in.

        Unlogged trees are written faster. They do not reach replicas, and a server crash empties them
        until the next cycle. Measurements are always logged.
        """
        from tdroute.repository import tree_space

        with self._server.transaction() as connection:
            tree_space.set_unlogged(connection, unlogged)

    def status(self) -> list[Status]:
        """The freshness of every tree set."""
        with self._server.connect() as connection:
            return published.status(connection)
