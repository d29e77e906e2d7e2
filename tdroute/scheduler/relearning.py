"""Learning each network's typical week again once a day, beside the cycles."""

import logging
import time

from tdroute.model.errors import TdrouteError
from tdroute.repository.roads import networks
from tdroute.scheduler.background import BackgroundJob
from tdroute.service import private_access
from tdroute.service.database import Database

log = logging.getLogger("tdroute")
_CHECK_SECONDS = 600


class Relearning(BackgroundJob):
    def __init__(self, database: Database) -> None:
        super().__init__("tdroute-learn", self._learn_all)
        self._database = database
        self._next_check = time.monotonic()

    def start_if_due(self) -> None:
        if time.monotonic() >= self._next_check and self.start_if_idle():
            self._next_check = time.monotonic() + _CHECK_SECONDS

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
