"""The generated city in real time: vehicles report their positions, the scheduler runs, and a jam forms."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from tdroute.evaluation.demo.city import City
from tdroute.evaluation.demo.fleet import Fleet
from tdroute.evaluation.demo.loading import load
from tdroute.evaluation.demo.rush_hours import RushHours
from tdroute.model.clock.times import DAY
from tdroute.model.errors import TdrouteError
from tdroute.scheduler.loop import Scheduler
from tdroute.service.database import Database
from tdroute.service.web import api_rows

NETWORK = "demo-live"
VEHICLES, CYCLE_SECONDS = 200, 10
_UNTIL_PEAK_SECONDS = 16 * 60
_HEAD_START_SECONDS = 5 * 60
_SEVERITY = 1.15  # so that the measurements differ from the typical day
log = logging.getLogger("tdroute")


class LiveCity:
    """It has a rush hour in every hour, and the first is just beginning."""

    def __init__(self, database: Database, city: City) -> None:
        now = time.time() // 1
        self.first_peak = now + _UNTIL_PEAK_SECONDS
        rush = RushHours([self.first_peak + hour for hour in range(0, DAY, 3600)])
        self._database = database
        self.network = load(database, NETWORK, city, rush)
        self._fleet = Fleet(city, rush, VEHICLES, now - _HEAD_START_SECONDS, _SEVERITY)

    def vehicles(self) -> list[tuple[float, float]]:
        return self._fleet.places(time.time())

    def catch_up(self) -> None:
        self._send_reports()
        self.network.recompute()

    @contextmanager
    def running(self) -> Iterator[None]:
        """The network is dropped afterwards."""
        stop = threading.Event()
        threads = [
            threading.Thread(target=self._drive, args=(stop,), name="tdroute-fleet"),
            threading.Thread(target=Scheduler(self._database, CYCLE_SECONDS, stop).run, name="tdroute-scheduler"),
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stop.set()
            for thread in threads:
                thread.join()
            with suppress(TdrouteError):  # the next run replaces it
                self._database.drop_network(NETWORK)

    def _drive(self, stop: threading.Event) -> None:
        while not stop.wait(1):
            try:
                self._send_reports()
            except TdrouteError as error:
                log.error("the vehicles cannot report: %s", error)

    def _send_reports(self) -> None:
        unknown = {"heading": None, "speed_kmh": None}
        rows = [row | unknown for row in self._fleet.reports(time.time())]
        api_rows.insert(self.network, "position", dict(enumerate(rows, 1)))
