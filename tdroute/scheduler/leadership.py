"""Of several schedulers on one database, one works and the others stand by."""

import logging
import os
import socket
import threading
import time
import uuid
from contextlib import suppress

from tdroute.model.errors import TdrouteError
from tdroute.repository import migrate
from tdroute.repository.database import lease
from tdroute.repository.database.server import Server

log = logging.getLogger("tdroute")
_STUCK_SECONDS = 900
_STANDING_BY = "standing by: another scheduler is working"


class Leadership(threading.Thread):
    """Renews or seeks the lease in the background. It lasts half an interval, so a standby takes over within one."""

    def __init__(self, server: Server, interval: float) -> None:
        super().__init__(name="tdroute-lease", daemon=True)
        self.is_held = False
        self.busy_since: float | None = None
        self._server, self._interval = server, interval
        self._seconds = max(interval / 2, 1)
        self._holder = f"{socket.gethostname()}:{os.getpid()}:{uuid.uuid4().hex[:8]}"
        self._revision = migrate.revisions()[-1]
        self._resigned = threading.Event()

    def start(self) -> None:
        self._take()  # a role that may not schedule fails now, not for ever
        super().start()

    def _take(self) -> None:
        with self._server.connect() as connection:
            self.is_held = lease.take(connection, self._revision, self._holder, self._seconds, self._interval)
        if not self.is_held:
            migrate.ensure_current(self._server)  # to say why, after an upgrade

    def run(self) -> None:
        state = ""
        while not self._resigned.is_set():
            previous = state
            state = self._renew()
            if state != previous:
                is_normal = self.is_held or state == _STANDING_BY
                log.log(logging.INFO if is_normal else logging.WARNING, state)
            self._resigned.wait(self._seconds / 4)

    def _renew(self) -> str:
        busy_since = self.busy_since
        if busy_since is not None and time.monotonic() - busy_since > max(_STUCK_SECONDS, 10 * self._interval):
            self.is_held = False
            return "this cycle seems stuck; letting another scheduler take over"
        try:
            self._take()
        except TdrouteError as error:
            self.is_held = False
            return f"retrying: {error}"
        return f"recomputing every {self._interval:g} s" if self.is_held else _STANDING_BY

    def resign(self) -> None:
        self._resigned.set()
        self.join(timeout=5)
        if self.is_held:
            with suppress(TdrouteError), self._server.connect() as connection:
                lease.release(connection, self._holder)
