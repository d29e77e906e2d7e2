"""Between the cycles: answering new and changed trips, and laying the incidents that SQL has stored."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from tdroute.jobs.trees.shards import Interrupted
from tdroute.model.errors import ConnectionLost, NotFound, TdrouteError
from tdroute.repository.costs import incidents
from tdroute.repository.trees import trips
from tdroute.scheduler.leadership import Leadership
from tdroute.service import private_access
from tdroute.service.database import Database
from tdroute.service.network.network import Network

log = logging.getLogger("tdroute")
_POLL_SECONDS = 0.2  # LISTEN would not work behind PgBouncer
_RETRY_SECONDS = 5


class NewTrips(threading.Thread):
    def __init__(self, database: Database, leadership: Leadership) -> None:
        super().__init__(name="tdroute-trips", daemon=True)
        self._database = database
        self._leadership = leadership
        self._finished = threading.Event()

    def run(self) -> None:
        pause = _POLL_SECONDS
        while not self._finished.wait(pause):
            with suppress(ConnectionLost, Interrupted):  # the cycle reports a lost database
                went_well = self._answer_all() if self._leadership.is_held else True
                pause = _POLL_SECONDS if went_well else _RETRY_SECONDS

    def finish(self) -> None:
        self._finished.set()
        self.join(timeout=1)

    def _answer_all(self) -> bool:
        laying = private_access.lay_new_incidents
        answering = partial(private_access.answer_new_trips, stop=self._finished)
        jobs: list[tuple[str, str, Callable[[Network], None]]] = []
        with suppress(TdrouteError), private_access.server_of(self._database).connect() as connection:
            jobs += [("laying the incidents", name, laying) for name in incidents.networks_with_pending(connection)]
            jobs += [("answering the trips", name, answering) for name in trips.networks_with_pending(connection)]
        went_well = True
        for what, name, job in jobs:
            try:
                job(self._database.network(name))
            except NotFound:
                continue
            except (ConnectionLost, Interrupted):
                raise
            except Exception as error:  # this thread outlives any one failure
                log.error("%s of %s failed: %s", what, name, error, exc_info=not isinstance(error, TdrouteError))
                went_well = False
        return went_well
