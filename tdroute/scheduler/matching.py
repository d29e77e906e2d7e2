"""Matching the positions that came by SQL, beside the cycles so that no tick is delayed."""

import logging
import threading
from contextlib import suppress

from tdroute.model.errors import NotFound, TdrouteError
from tdroute.repository.traffic import positions
from tdroute.service import private_access
from tdroute.service.database import Database

log = logging.getLogger("tdroute")


class Matching:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._thread: threading.Thread | None = None

    def start_if_idle(self) -> None:
        if not (self._thread and self._thread.is_alive()):
            # A daemon, since stopping in the middle only rolls its transaction back.
            self._thread = threading.Thread(target=self._match_all, name="tdroute-match", daemon=True)
            self._thread.start()

    def finish(self) -> None:
        if self._thread:
            self._thread.join()

    def _match_all(self) -> None:
        names: list[str] = []
        with suppress(TdrouteError), private_access.server_of(self._database).connect() as connection:
            names = positions.networks_with_backlog(connection)  # the cycle reports a lost database
        for name in names:
            try:
                private_access.match_backlog(self._database.network(name))
            except NotFound:
                continue
            except TdrouteError as error:
                log.error("matching the positions of %s failed: %s", name, error)
