"""Working off questions beside the event loop.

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
        self._next: _Batch | None = None

    def run(self, work: Callable[[], Result]) -> asyncio.Future[Result]:
        loop = asyncio.get_running_loop()
        if self._next is None:
            self._next = _Batch(self._threads)
            loop.call_soon(self._start)
        self._next.waiting.append((answer := loop.create_future(), partial(contextvars.copy_context().run, work)))
        return answer

    def _start(self) -> None:
        batch, self._next = self._next, None
        if batch:
            batch.start()


class _Batch:
    def __init__(self, threads: ThreadPoolExecutor) -> None:
        self.waiting = deque[tuple[asyncio.Future[Any], Callable[[], Any]]]()
        self._done = deque[tuple[asyncio.Future[Any], Callable[[Any], None], Any]]()
        self._threads, self._loop, self._is_late = threads, asyncio.get_running_loop(), False

    def start(self) -> None:
        self._open = len(self.waiting)
        self._timer = self._loop.call_later(_MOMENT_SECONDS, self._spread)
        self._threads.submit(self._work)

    def _spread(self) -> None:
        self._is_late = True
        for _ in range(len(self.waiting)):
            self._threads.submit(self._work)
        self._hand_back()

    def _work(self) -> None:
        while True:
            try:
                answer, work = self.waiting.popleft()
            except IndexError:
                return
            try:
                self._done.append((answer, answer.set_result, work()))
            except Exception as error:
                self._done.append((answer, answer.set_exception, error))
            if self._is_late or not self.waiting:
                with suppress(RuntimeError):  # the server has stopped
                    self._loop.call_soon_threadsafe(self._hand_back)

    def _hand_back(self) -> None:
        while self._done:
            answer, settle, outcome = self._done.popleft()
            self._open -= 1
            if not answer.cancelled():
                settle(outcome)
        if not self._open:
            self._timer.cancel()
