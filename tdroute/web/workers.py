"""A server of several processes, which accept from one socket. They are spawned, as Polars cannot run after a fork."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from multiprocessing import reduction
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

from tdroute.model.errors import DatabaseError, InvalidInput, TdrouteError
from tdroute.model.progress import Progress
from tdroute.service.database import connect
from tdroute.web import limits, server
from tdroute.web.admission.tallies import Tallies
from tdroute.web.site import Site

_POLL_SECONDS = 0.05
_RETRY_SECONDS = 1
_KILL_SECONDS = limits.GRACE_SECONDS + 5
log = logging.getLogger("tdroute")


class _Inherited:
    """A descriptor among the arguments of a spawned process."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def __reduce__(self) -> tuple[Any, ...]:
        return _detach, (reduction.DupFd(self._descriptor),)


def _detach(duplicate: Any) -> int:
    return int(duplicate.detach())


def serve(site: Site, listener: socket.socket, count: int, on_ready: Callable[[], None], progress: Progress) -> None:
    """Until SIGTERM or Ctrl-C. `on_ready` is called once all workers are ready. One that dies is replaced."""
    if sys.platform == "win32":
        raise InvalidInput("--workers needs Linux or macOS; run several servers behind a proxy")
    stop_signals = list[int]()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: stop_signals.append(received))
    with tempfile.TemporaryFile(prefix="tdroute-tallies-") as file:
        workers = _Workers(site, listener, count, file.fileno(), progress)
        try:
            while not (stop_signals or workers.tallies.is_ready.all()):
                workers.keep_running(may_replace=False)
            if not stop_signals:
                on_ready()
            while not stop_signals:
                workers.keep_running(may_replace=True)
        finally:
            listener.close()
            workers.stop()


class _Workers:
    def __init__(self, site: Site, listener: socket.socket, count: int, file: int, progress: Progress) -> None:
        self.tallies = Tallies(count, file=file)
        self._arguments = site.database.url, site.settings(), listener, count, _Inherited(file), progress
        self._running: dict[int, BaseProcess] = {}
        self._due = [0.0] * count

    def keep_running(self, may_replace: bool) -> None:
        """Takes a moment. A worker that dies during the start would most likely die again, so that ends the server."""
        for number, due in enumerate(self._due):
            if number not in self._running and time.monotonic() >= due:
                process = multiprocessing.get_context("spawn").Process(target=_work, args=(number, *self._arguments))
                process.start()
                self._running[number], self._due[number] = process, time.monotonic() + _RETRY_SECONDS
        wait([each.sentinel for each in self._running.values()], _POLL_SECONDS)
        for number in [number for number, each in self._running.items() if not each.is_alive()]:
            status = self._running.pop(number).exitcode
            self.tallies.forget(number)
            if not may_replace:
                raise TdrouteError(f"worker {number} ended with status {status} before the server was ready")
            log.warning("worker %d ended with status %s; starting another", number, status)

    def stop(self) -> None:
        deadline = time.monotonic() + _KILL_SECONDS
        for process in self._running.values():
            process.terminate()
        for process in self._running.values():
            process.join(max(deadline - time.monotonic(), 0))
            process.kill()
            process.join()


def _work(
    number: int, url: str, settings: dict[str, Any], listener: socket.socket, count: int, file: int, progress: Progress
) -> None:
    os.setpgid(0, 0)  # Ctrl-C goes to the parent alone, which passes it on once
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # it may still write to the terminal
    threading.Thread(target=_end_with_parent, name="tdroute-parent", daemon=True).start()
    try:
        database = connect(url)
    except DatabaseError as error:
        sys.exit(f"error: {error}")
    with database:
        server.serve(Site(database, **settings), listener, lambda: None, progress, Tallies(count, number, file))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_KILL_SECONDS)
        os._exit(1)
