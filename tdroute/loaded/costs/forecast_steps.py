"""Which forecast a question gets. A new one is made at each step of the outlook.

On a large network under a feed, that takes longer than a question may wait. So a busy process makes it beside its
questions. Until it is ready, those about the present keep the last step's outlook and lookback, with every new
measurement.
"""

import threading
import time
from contextlib import suppress

from tdroute.forecast import live
from tdroute.loaded.costs import period_bounds
from tdroute.loaded.costs.booked_load import BookedLoad
from tdroute.loaded.costs.bounds import moved_on
from tdroute.loaded.costs.cost_source import CostSource
from tdroute.loaded.costs.live_forecast import Forecast
from tdroute.loaded.costs.recent_measurements import Recent
from tdroute.loaded.eviction import newest
from tdroute.loaded.reader import Outdated
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.errors import TdrouteError

_BUSY_SECONDS = 5  # since the last question
_PRESENT_SECONDS = 5
_CATCH_UP_ROUNDS = 3  # each has what came in during the one before, and the first question gets the rest
_KEPT_STEPS = 2  # the present's, and another's


class ForecastSteps:
    """Call its methods under the network's `lock`."""

    def __init__(
        self, source: CostSource, recent: Recent, load: BookedLoad | None, roads: Roads, lock: threading.RLock
    ) -> None:
        self._source, self._recent, self._roads, self._lock = source, recent, roads, lock
        self._load = load
        self._held: dict[float, Forecast] = {}  # by the start of its lookback
        self._stand_in: Forecast | None = None
        self._asked_at = 0.0
        self._outlooks_noticed = 0
        self._is_busy = False

    def notice_outlook(self) -> None:
        self._held = {}
        self._outlooks_noticed += 1

    def at(self, as_of: float) -> Forecast:
        start, now = live.lookback_start(as_of), time.time()
        forecast = self._held.pop(start, None)  # an error on the way must not leave it half updated
        is_present = abs(as_of - now) < _PRESENT_SECONDS
        if forecast is None and is_present and (stand_in := self._standing_in(start, as_of)):
            return stand_in
        if forecast is None or not forecast.move_to(self._recent, as_of):
            forecast = self._make(as_of)
        self._hold(forecast)
        if is_present:
            self._stand_in, self._asked_at = forecast, now
        return forecast

    def _hold(self, forecast: Forecast) -> None:
        self._held = newest(self._held, _KEPT_STEPS - 1) | {forecast.start: forecast}

    def _make(self, as_of: float) -> Forecast:
        outlook, start = self._source.outlook(as_of), live.lookback_start(as_of)
        forecast = Forecast(self._source, outlook, start, self._lock, self._load)
        forecast.fill(self._recent, as_of)
        return forecast

    def _standing_in(self, start: float, as_of: float) -> Forecast | None:
        last, self._stand_in = self._stand_in, None
        is_large = self._roads.column_count + len(self._recent) >= period_bounds.BACKGROUND_COLUMNS
        is_recent = last and last.version and 0 <= start - last.start <= live.STEP_SECONDS
        if not (last and is_large and is_recent and time.time() < self._asked_at + _BUSY_SECONDS):
            return None
        if not last.move_to(self._recent, as_of):
            return None
        self._stand_in, self._asked_at = last, time.time()
        if not self._is_busy:
            self._is_busy = True
            arguments = as_of, last.bounds.used, self._outlooks_noticed
            threading.Thread(target=self._make_aside, args=arguments, name="tdroute-forecast", daemon=True).start()
        return last

    def _make_aside(self, as_of: float, spans: list[period_bounds.Span], outlooks_noticed: int) -> None:
        try:
            with suppress(Outdated, TdrouteError):  # a question will say what is wrong
                forecast = self._make(as_of)
                for span in dict.fromkeys(moved_on(each, as_of) for each in spans):
                    assert self._roads.hierarchy, "there were bounds before"
                    self._keep_up(forecast)
                    forecast.bounds.make(self._roads.hierarchy, span)
                for _ in range(_CATCH_UP_ROUNDS):
                    self._keep_up(forecast)
                    forecast.bounds.catch_up()
                with self._lock:
                    if outlooks_noticed == self._outlooks_noticed:
                        self._hold(forecast)
                    else:  # it is still nearer to the truth than the last
                        self._stand_in = forecast
        finally:
            self._is_busy = False

    def _keep_up(self, forecast: Forecast) -> None:
        with self._lock:
            forecast.move_to(self._recent, time.time())
