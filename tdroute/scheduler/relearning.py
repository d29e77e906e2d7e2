"""The daily refresh of learned profiles, beside the cycles so that no tick is missed."""

import logging
import threading
import time

from tdroute.model.errors import TdrouteError
from tdroute.repository.roads import networks
from tdroute.service import private_access
from tdroute.service.database import Database

log = logging.getLogger("tdroute")
_CHECK_SECONDS = 600


class Relearning:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._thread: threading.Thread | None = None
        self._next_check = time.monotonic()

    def start_if_due(self) -> None:
        if time.monotonic() >= self._next_check and not (self._thread and self._thread.is_alive()):
            self._next_check = time.monotonic() + _CHECK_SECONDS
            # A daemon, since stopping in the middle only rolls its transaction back.
            self._thread = threading.Thread(target=self._learn_all, name="tdroute-learn", daemon=True)
            self._thread.start()

    def _learn_all(self) -> None:
        try:
            with private_access.server_of(self._database).connect() as connection:
                due = networks.due_for_learning(connection)
        except TdrouteError as error:
            log.error("cannot tell which networks to learn: %s", error)
            return
        for name in due:
            try:
                report = self._database.network(name).learn()
                log.info("learned %s: %d links from %d measurements", name, report.links, report.measurements)
            except TdrouteError as error:
                log.error("learning %s failed: %s", name, error)
