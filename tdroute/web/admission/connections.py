"""Connections that end when their client stalls. Uvicorn limits only the pause between two requests."""

import asyncio
from typing import Any

from tdroute.web import limits
from tdroute.web.admission.parsing import Parsing

_TICK_SECONDS = 1


class Connection(Parsing):
    """A request finds the future `closed` in its scope's state.

    Time is counted in ticks, so that it costs a request nothing and a pause of this process is not held against a
    client.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.closed: asyncio.Future[None] = self.loop.create_future()
        self.app_state = {**self.app_state, "closed": self.closed}
        self._received = 0
        self._seen: tuple[Any, Any] = None, None
        self._awaited_ticks = self._stalled_ticks = 0
        self._timer = self.loop.call_later(_TICK_SECONDS, self._tick)
        if len(self.connections) > limits.CONNECTIONS:
            self._close_the_most_stalled()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        self.closed.set_result(None)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._received += len(data)
        super().data_received(data)

    def _awaited(self) -> tuple[str, int] | None:
        """What the client has to finish, and a number that changes while it gets on with that."""
        if unsent := self.transport.get_write_buffer_size():
            return "reply", unsent
        if self.is_in_body:
            return None if self.pipeline else ("body", self._received)
        return ("head", 0) if self.cycle is None or self.cycle.response_complete else None

    def _tick(self) -> None:
        self._timer = self.loop.call_later(_TICK_SECONDS, self._tick)
        last_request, last = self._seen
        awaited = self._awaited()
        self._seen = self.cycle, awaited
        is_same_request = awaited is not None and last is not None and self.cycle is last_request
        self._awaited_ticks = self._awaited_ticks + 1 if is_same_request else 0
        self._stalled_ticks = self._stalled_ticks + 1 if is_same_request and awaited == last else 0
        is_stalled = self._stalled_ticks * _TICK_SECONDS >= limits.STALL_SECONDS
        if is_stalled or self._awaited_ticks * _TICK_SECONDS >= limits.TRANSFER_SECONDS:
            self.transport.abort()

    def _close_the_most_stalled(self) -> None:
        """So that idle connections cannot keep a new one out."""
        others = (each for each in self.connections if isinstance(each, Connection) and each is not self)
        idle = [each for each in others if not each.transport.is_closing() and Connection._awaited(each)]
        max(idle, key=lambda each: each._stalled_ticks, default=self).transport.abort()  # noqa: SLF001
