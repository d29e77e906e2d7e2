"""The entry point of the Python API."""

import os
import threading
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from tdroute.model.answers.reports import Status
from tdroute.model.arguments import Waiting, as_id
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress, silent
from tdroute.repository import migrate
from tdroute.repository.database.embedded import EmbeddedServer, default_home
from tdroute.repository.database.server import Server
from tdroute.repository.roads import networks
from tdroute.repository.trees import published

if TYPE_CHECKING:
    from tdroute.loaded.cache import NetworkCache
    from tdroute.service.network.network import Network


def database_url(url: str | None = None) -> str:
    """`url`, else TDROUTE_DATABASE_URL, else that of the embedded server, which this starts."""
    return url or os.environ.get("TDROUTE_DATABASE_URL") or EmbeddedServer(default_home()).start()


def connect(url: str | None = None) -> "Database":
    """Open a database. An empty one is set up on first use.

    Args:
        url: A PostgreSQL URL. The default is TDROUTE_DATABASE_URL, or else the embedded server, which this starts.

    Raises:
        DatabaseError: The server cannot be reached, or the database needs `tdroute db upgrade`.
    """
    server = Server(database_url(url))
    try:
        migrate.ensure_current(server)
    except BaseException:
        server.close()
        raise
    return Database(server)


class Database:
    """The networks in one database. Make it with `connect`, and close it, or use it in a `with` block.

    Threads can share it. It keeps networks in memory, asks the server at each call what has changed, and reconnects by
    itself. Start worker processes with `spawn` or `forkserver`, or fork them before the first question. Polars cannot
    run in a process that was forked after it had started, so tdroute raises an error there.
    """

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
        """A stored network. Its roads are loaded on first use.

        Args:
            name: The network's name.

        Raises:
            NotFound: There is no such network.
        """
        from tdroute.loaded.cache import NetworkCache
        from tdroute.service.network.network import Network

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
        """Import a network, whole or not at all. Its `import_report` says what was read, assumed and skipped.

        Args:
            name: The name to store it under.
            source: A file, a folder, a frame of links, or a dict of tables such as {"links": ..., "costs": ...}.
            edges: A pgRouting edge query. `source` is then the URL of the database to run it on, by default this one.
            timezone: The network's IANA time zone. The default is UTC.
            waiting: "allowed" or "forbidden", as in `Settings`.
            slice_seconds: The time between the instants at which costs are held, as in `Settings`.
            replace: Whether to replace a network of that name. It keeps its tree sets, its history and the settings
                that are not given here.
            options: A `ReadOptions`, which says how to read the file, such as its columns and units.
            progress: A function that is given a line of text now and then.

        Raises:
            InvalidInput: The source cannot be used. The message names the file, the row and the cause.
            AlreadyExists: The name is taken, and `replace` is not set.
        """
        from tdroute.jobs import importing
        from tdroute.jobs.costs import outlook_updates

        chosen = {"timezone": timezone, "waiting": waiting, "slice_seconds": slice_seconds}
        given = {setting: value for setting, value in chosen.items() if value is not None}
        name = as_id(name, "network name")
        request = importing.ImportRequest(source, edges, given, options or ReadOptions(), progress)
        report = importing.import_network(self._server, name, request, replace)
        network = self.network(name)
        network._import_report = report
        network._cache.prepare_week()
        outlook_updates.catch_up(network._cache)
        return network

    def drop_network(self, name: str) -> None:
        """Delete a network with its costs, its history, its positions, its trips and its trees.

        Args:
            name: The network's name.

        Raises:
            NotFound: There is no such network.
        """
        from tdroute.jobs import housekeeping
        from tdroute.loaded import prepared

        with self._server.transaction() as connection:
            network_id = networks.get(connection, as_id(name, "network name"), "FOR NO KEY UPDATE").id
            key = networks.editions(connection, network_id).key
            networks.drop(connection, network_id)
        prepared.forget(key)
        self._caches.pop(name, None)
        housekeeping.clean_up(self._server)
        housekeeping.drop_expired_partitions(self._server)

    def set_unlogged_trees(self, unlogged: bool) -> None:
        """Keep every network's trees out of the write-ahead log, or put them back in.

        Args:
            unlogged: Unlogged trees are written faster. They do not reach standbys, and a server crash empties them
                until the next cycle. Measurements are always logged.

        Raises:
            DatabaseError: A transaction has the trees open.
        """
        from tdroute.repository.trees import tree_space

        with self._server.transaction() as connection:
            tree_space.set_unlogged(connection, unlogged)

    def status(self) -> list[Status]:
        """For every tree set, when its trees were published and whether they are stale."""
        with self._server.connect() as connection:
            return published.status(connection)
