"""Matching the positions that came by SQL, beside the cycles so that no tick is delayed."""

import logging
from contextlib import suppress

from tdroute.model.errors import NotFound, TdrouteError
from tdroute.repository.traffic import positions
from tdroute.scheduler.background import BackgroundJob
from tdroute.service import private_access
from tdroute.service.database import Database

log = logging.getLogger("tdroute")


class Matching(BackgroundJob):
    def __init__(self, database: Database) -> None:
        super().__init__("tdroute-match", self._match_all)
        self._database = database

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
