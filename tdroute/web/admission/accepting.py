"""Which worker takes a new connection. Left to the system, one would take most of a client's pool of them."""

import asyncio
import select
import socket
from collections.abc import Callable

from tdroute.web.admission.connections import Connection
from tdroute.web.admission.tallies import Tallies

_PAUSE_SECONDS = 0.001
_MOST_PAUSES = 20  # then the other worker may be stuck
_RETRY_SECONDS = 0.1


class Acceptor:
    """It leaves a connection to any worker that is ready and has fewer. Make it within the event loop."""

    def __init__(self, listener: socket.socket, tallies: Tallies, protocol: Callable[[], Connection]) -> None:
        self._listener, self._tallies, self._protocol = listener, tallies, protocol
        self._loop = asyncio.get_running_loop()
        self._opening: set[asyncio.Task[None]] = set()
        self._pauses = 0
        self._timer: asyncio.TimerHandle | None = None
        self._arrivals = select.poll()
        self._arrivals.register(listener, select.POLLIN)
        listener.setblocking(False)
        self._listen()

    def close(self) -> None:
        self._loop.remove_reader(self._listener)
        if self._timer:
            self._timer.cancel()
        self._listener.close()

    def _listen(self) -> None:
        if not self._arrivals.poll(0):
            self._pauses = 0
        self._loop.add_reader(self._listener, self._accept)

    def _pause(self, seconds: float) -> None:
        self._loop.remove_reader(self._listener)
        self._timer = self._loop.call_later(seconds, self._listen)

    def _accept(self) -> None:
        while self._arrivals.poll(0):
            if self._pauses < _MOST_PAUSES and self._is_for_another():
                self._pauses += 1
                return self._pause(_PAUSE_SECONDS)
            try:
                connection, _ = self._listener.accept()
            except (BlockingIOError, ConnectionError):  # another worker was faster, or the client has left
                continue
            except OSError:  # too many open files
                return self._pause(_RETRY_SECONDS)
            self._tallies.connections[self._tallies.own] += 1
            task = self._loop.create_task(self._open(connection))
            self._opening.add(task)
            task.add_done_callback(self._opening.discard)
        self._pauses = 0

    def _is_for_another(self) -> bool:
        counts = self._tallies.connections.tolist()
        is_ready = self._tallies.is_ready.tolist()
        own = self._tallies.own
        if not is_ready[own]:
            return any(is_ready)
        return any(ready and count < counts[own] for count, ready in zip(counts, is_ready, strict=True))

    async def _open(self, connection: socket.socket) -> None:
        try:
            _, protocol = await self._loop.connect_accepted_socket(self._protocol, connection)
        except OSError:
            connection.close()
            self._count_out()
        else:
            protocol.closed.add_done_callback(lambda _: self._count_out())

    def _count_out(self) -> None:
        self._tallies.connections[self._tallies.own] -= 1
