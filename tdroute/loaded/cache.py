"""What one process keeps in memory of a network, and how it notices that the database has changed."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from tdroute.loaded import prepared
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.prepared import Copy
from tdroute.loaded.reader import Outdated, Reader
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrival import arrived_at
from tdroute.model.definitions import Settings
from tdroute.model.errors import ConnectionLost, DatabaseError, InvalidInput, quoted
from tdroute.model.forks import require_unforked
from tdroute.repository.database.server import Connection, Server, bare_row
from tdroute.repository.roads import change_log, networks, road_tables, subnetworks
from tdroute.repository.roads.change_log import CHANGE_LOG_SECONDS, Changes
from tdroute.repository.roads.subnetworks import Scope

Result = TypeVar("Result")
_ATTEMPTS = 8
_CALM_SECONDS = 1
_PATIENCE_SECONDS = 0.1  # with the check of another thread, whose connection may hang


class NetworkCache:
    def __init__(self, server: Server, name: str) -> None:
        self.server, self.name = server, name
        self._lock = threading.RLock()
        self._loaded: dict[str | None, Traffic] = {}
        self._snapshot: str | None = None
        self._identity = (0, b"", 0)
        self._checked_at = 0.0
        self._calm_until = 0.0
        self._version = 0
        self._checking = threading.Lock()
        self._current_as_of = -math.inf  # when the latest check that has finished was started

    def use(self, subnetwork: str | None, work: Callable[[Traffic], Result]) -> Result:
        """Run `work` on current data, and again if the network changes under it."""
        require_unforked()
        lost, asked_at = False, arrived_at.get()
        for _ in range(_ATTEMPTS):
            try:
                return work(self._current(subnetwork, asked_at or time.perf_counter()))
            except Outdated:
                asked_at = None
            except ConnectionLost:
                if lost:
                    raise
                lost, asked_at = True, None
        raise DatabaseError(f"network {quoted(self.name)} kept changing while it was being read; try again")

    def prepare_week(self) -> None:
        """After a change of a large network's costs, so that no question on this machine has to."""
        with self.server.connect() as connection:
            scope = Scope(networks.get(connection, self.name).id)
            is_large = road_tables.has_links(connection, scope, prepared.FEWEST_LINKS)
        if is_large:
            self.use(None, lambda traffic: traffic.week)

    def _current(self, subnetwork: str | None, asked_at: float) -> Traffic:
        if self._current_as_of <= asked_at:
            self._check_unless_shared(asked_at)
        with self._lock:
            if subnetwork not in self._loaded:
                self._loaded[subnetwork] = self._load(subnetwork)
            return self._loaded[subnetwork]

    def _check_unless_shared(self, asked_at: float) -> None:
        """Questions that wait together share a check. One that began before a question arrived may miss a write."""
        has_turn = self._checking.acquire(timeout=_PATIENCE_SECONDS)
        try:
            if self._current_as_of <= asked_at:
                started = time.perf_counter()
                if not self._nothing_was_committed():
                    self._catch_up()
                self._current_as_of = max(self._current_as_of, started)
        finally:
            if has_turn:
                self._checking.release()

    def _nothing_was_committed(self) -> bool:
        """This takes half as long as asking what has changed, so it is tried just after a question that found none."""
        if time.monotonic() >= self._calm_until:
            return False
        since = self._snapshot
        _, origin, interruptions = self._identity
        return (
            change_log.is_still_at(self.server.quick_row, since, origin) and interruptions == self.server.interruptions
        )

    def _catch_up(self) -> None:
        # The server is asked without the lock, so that other threads go on meanwhile.
        since = self._snapshot
        changes = change_log.changes_since(self.server.quick_row, self.name, since)
        self._calm_until = time.monotonic() + _CALM_SECONDS if changes and changes.snapshot == since else 0
        with self._lock:
            if changes and since is self._snapshot:
                self._follow(changes)
                return
            found_nothing = changes and since and self._identity_of(changes) == self._identity and changes.is_empty
            if not found_nothing:
                with self.server.connect() as connection:  # another thread has taken in some of them, or all
                    self._refresh(connection)

    def _refresh(self, connection: Connection) -> None:
        changes = change_log.changes_since(partial(bare_row, connection), self.name, self._snapshot)
        if changes is None:
            raise networks.unknown(connection, self.name)
        self._follow(changes)

    def _identity_of(self, changes: Changes) -> tuple[int, bytes, int]:
        return changes.network_id, changes.origin, self.server.interruptions

    def _follow(self, changes: Changes) -> None:
        identity, now = self._identity_of(changes), changes.clock
        log_is_whole = now - self._checked_at < CHANGE_LOG_SECONDS / 2
        if identity != self._identity or not log_is_whole or "structure" in changes.kinds:
            self._version += 1
            self._loaded.clear()
        elif not changes.is_empty:
            if "costs" in changes.kinds:
                self._version += 1
            for subnetwork, traffic in self._loaded.items():
                if "costs" in changes.kinds:
                    self._loaded[subnetwork] = traffic.starting_over(self._reader())
                else:
                    traffic.notice(changes)
        self._identity, self._snapshot, self._checked_at = identity, changes.snapshot, now

    def _reader(self) -> Reader:
        """Lends connections whose reads are void if the roads or costs have changed since now."""
        version = self._version

        @contextmanager
        def read() -> Iterator[Connection]:
            with self.server.connect() as connection:
                yield connection
                with self._lock:
                    self._refresh(connection)
                    if version != self._version:
                        raise Outdated

        return read

    def _load(self, subnetwork: str | None) -> Traffic:
        reader = self._reader()
        with reader() as connection:
            network = networks.get(connection, self.name)
            scope = subnetworks.scope_of(connection, network.id, subnetwork)
            copy = copy_of_roads(connection, scope, network.settings)
            edition = networks.editions(connection, network.id).roads
        title = f"subnetwork {quoted(subnetwork)}" if subnetwork else f"network {quoted(self.name)}"

        def read() -> Roads:
            with reader() as connection:
                data = road_tables.load(connection, scope)
            if data.links.is_empty():
                raise InvalidInput(f"{title} holds no link since the network was replaced; drop it and add it again")
            return Roads(data, network.settings.driving_side, title, bool(subnetwork))

        roads = copy.load()
        if roads is None:
            with reader() as connection:
                is_large = road_tables.has_links(connection, scope, prepared.FEWEST_LINKS)
            roads = copy.load_or_make(lambda: read().prepared_as(copy)) if is_large else read()
        roads.edition = edition

        def whole() -> Roads:
            return self._current(None, -math.inf).roads if subnetwork else roads

        return Traffic(reader, self._lock, scope, network.settings, roads, whole)


def copy_of_roads(connection: Connection, scope: Scope, settings: Settings) -> Copy:
    editions, subnetwork = networks.editions(connection, scope.network_id), scope.subnetwork
    edition = editions.roads, subnetwork, settings.driving_side
    return Copy(editions.key, f"roads {subnetwork and subnetwork.name!r}", edition, Roads.__module__)
