"""Running questions on threads, in batches, so that the event loop stays free.

A short question holds the GIL for most of its time, so threads that work side by side only interrupt each other. Those
that wait together are therefore answered in a row by one thread, and handed back at once. That takes no longer than a
moment: then what is done goes out, and each of the others gets a thread of its own.
"""

import asyncio
import contextvars
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

Result = TypeVar("Result")
_MOMENT_SECONDS = 0.02


class Batches:
    def __init__(self, most_at_once: int) -> None:
        self._threads = ThreadPoolExecutor(most_at_once, "tdroute-question")
        self._current: _Batch | None = None

    def run(self, work: Callable[[], Result]) -> asyncio.Future[Result]:
        if self._current is None or self._current.is_closed:
            self._current = _Batch(self._threads)
        return self._current.add(partial(contextvars.copy_context().run, work))


class _Batch:
    """Only `_work` runs outside the event loop."""

    def __init__(self, threads: ThreadPoolExecutor) -> None:
        self.is_closed = False
        self._threads, self._loop = threads, asyncio.get_running_loop()
        self._waiting = deque[tuple[asyncio.Future[Any], Callable[[], Any]]]()
        self._done = deque[tuple[asyncio.Future[Any], Callable[[Any], None], Any]]()
        self._loop.call_soon(threads.submit, self._work)  # once the loop has read all that has arrived
        self._timer = self._loop.call_later(_MOMENT_SECONDS, self._close)

    def add(self, work: Callable[[], Result]) -> asyncio.Future[Result]:
        answer = self._loop.create_future()
        self._waiting.append((answer, work))
        return answer

    def _work(self) -> None:
        with suppress(IndexError):
            while True:
                answer, work = self._waiting.popleft()
                try:
                    self._done.append((answer, answer.set_result, work()))
                except Exception as error:
                    self._done.append((answer, answer.set_exception, error))
                if self.is_closed:
                    self._wake_loop()
        self._wake_loop()

    def _wake_loop(self) -> None:
        with suppress(RuntimeError):  # the server has stopped
            self._loop.call_soon_threadsafe(self._close)

    def _close(self) -> None:
        if not self.is_closed:
            self.is_closed = True
            self._timer.cancel()
            for _ in range(len(self._waiting)):
                self._threads.submit(self._work)
        while self._done:
            answer, settle, outcome = self._done.popleft()
            if not answer.cancelled():
                settle(outcome)
