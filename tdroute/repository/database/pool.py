"""A pool of connections. SQLAlchemy's would take a tenth of a route's time, and its import a third of a command's."""

import os
import queue
import select
from collections.abc import Callable
from typing import Any

import psycopg

from tdroute.model.errors import DatabaseError

Connection = psycopg.Connection[tuple[Any, ...]]
_MOST_IDLE, _MOST_OPEN = 8, 32
_PATIENCE_SECONDS = 300


class Pool:
    def __init__(self, connect: Callable[[], Connection]) -> None:
        self.interruptions = 0
        self._connect = connect
        self._start_over()

    def _start_over(self) -> None:
        self._process = os.getpid()
        self._idle: list[Connection] = []
        self._lent: set[Connection] = set()
        self._tickets: queue.SimpleQueue[None] = queue.SimpleQueue()
        for _ in range(_MOST_OPEN):
            self._tickets.put(None)

    def take(self, checked: bool = True) -> Connection:
        """One that is not `checked` may turn out to be dead."""
        if self._process != os.getpid():  # after a fork, the idle sockets are still the parent's
            self._start_over()
        try:
            self._tickets.get(timeout=_PATIENCE_SECONDS)
        except queue.Empty:
            raise DatabaseError("all database connections stayed busy for five minutes; use fewer threads") from None
        try:
            connection = self._idle_one(checked) or self._connect()
        except BaseException:
            self._tickets.put(None)
            raise
        self._lent.add(connection)
        return connection

    def _idle_one(self, checked: bool) -> Connection | None:
        try:
            connection = self._idle.pop()
        except IndexError:
            return None
        # An idle connection has nothing to read unless the server said goodbye. This costs no round trip.
        if checked and (connection.closed or is_ready(connection.fileno(), 0)):
            connection.close()
            self._interrupt()
            return None
        return connection

    def give_back(self, connection: Connection) -> None:
        if connection.broken:
            self._interrupt()
        is_clean = connection.pgconn.transaction_status == psycopg.pq.TransactionStatus.IDLE
        is_kept = is_clean and connection in self._lent and len(self._idle) < _MOST_IDLE
        self._lent.discard(connection)
        if is_kept:
            self._idle.append(connection)
        else:
            connection.close()
        self._tickets.put(None)

    def _interrupt(self) -> None:
        self.interruptions += 1
        self.close()

    def close(self) -> None:
        """Those in use are closed when they come back."""
        self._lent = set()
        while self._process == os.getpid() and (connection := self._idle_one(checked=False)):
            connection.close()


def is_ready(socket: int, seconds: float, to_write: bool = False) -> bool:
    if not hasattr(select, "poll"):  # Windows; elsewhere select() fails on descriptors above 1023
        return any(select.select([socket], [socket] if to_write else [], [], seconds))
    poller = select.poll()
    poller.register(socket, select.POLLIN | (select.POLLOUT if to_write else 0))
    return bool(poller.poll(1000 * seconds))
