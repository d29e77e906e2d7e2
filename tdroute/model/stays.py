"""A vehicle's time at a stop, on the clock that searches use."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, time
from functools import reduce
from itertools import cycle
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tdroute.model import limits
from tdroute.model.arguments import as_id, in_range, many
from tdroute.model.clock.times import Instant, to_seconds
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.places import Place, Stop


class Stay(NamedTuple):
    seconds: float = 0.0
    opens_at: float = -math.inf
    closes_at: float = math.inf
    stop_id: str | None = None
    is_door_to_door: bool = False  # the leg to it takes its expected time, and so delays all that follows

    def left_at(self, arrival: float) -> float:
        return max(arrival, self.opens_at) + self.seconds

    def lateness(self, arrival: float) -> float:
        return max(arrival - self.closes_at, 0.0)


class Overhead(NamedTuple):
    """What turns a leg's travel time into its time from door to door."""

    seconds: float = 0.0
    factor: float = 1.0

    def on(self, travel_time: float) -> float:
        return self.seconds + self.factor * travel_time if travel_time > 0 else 0.0


class Via:
    """The places between a trip's ends, as a question gives them."""

    def __init__(
        self, via: Iterable[Place | Stop], stop_seconds: float | Iterable[float] = 0, is_round: bool = False
    ) -> None:
        given = many(via)
        pauses = [in_range(pause, "stop_seconds", 0, limits.HORIZON_SECONDS) for pause in many(stop_seconds)]
        limits.enforce(len(given), limits.PATHS, "via points", "split the trip")
        if len(pauses) not in (1, len(given)):
            raise InvalidInput(
                f"there are {len(pauses)} stop times for {len(given)} via places; give one, or one for each"
            )
        self._is_round = is_round or any(isinstance(each, Stop) for each in given)
        self._stops = [
            each if isinstance(each, Stop) else Stop(each, pause) for each, pause in zip(given, cycle(pauses))
        ]
        self.places = [stop.place for stop in self._stops]

    def stays(self, zone: ZoneInfo, day: float) -> list[Stay]:
        return [_stay_at(stop, zone, day)._replace(is_door_to_door=self._is_round) for stop in self._stops]


def least_seconds(stays: Iterable[Stay], depart: float) -> float:
    """What a round takes with no driving at all."""
    return reduce(lambda now, stay: stay.left_at(now), stays, depart) - depart


def _stay_at(stop: Stop, zone: ZoneInfo, day: float) -> Stay:
    opens_at = -math.inf if stop.opens_at is None else on_day(stop.opens_at, zone, day)
    closes_at = math.inf if stop.closes_at is None else on_day(stop.closes_at, zone, day)
    stop_id = None if stop.stop_id is None else as_id(stop.stop_id, "stop id")
    if closes_at < opens_at:
        cure = "add a date if that is on the next day"
        raise InvalidInput(f"the stop {quoted(stop_id or stop.place)} closes before it opens; {cure}")
    return Stay(float(stop.seconds), opens_at, closes_at, stop_id)


def on_day(given: Instant, zone: ZoneInfo, day: float) -> float:
    """A clock time is on the date of the instant `day`."""
    text = given.isoformat() if isinstance(given, time) else given
    if isinstance(text, str) and (clock := re.fullmatch(r"\s*(\d\d?)(:\d\d.*)", text)):
        text = f"{datetime.fromtimestamp(day, zone).date()}T{clock[1].zfill(2)}{clock[2]}"
    return to_seconds(text, zone)
