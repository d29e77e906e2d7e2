"""A vehicle's time at a stop, on the clock that searches use."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, time, timedelta
from itertools import cycle
from typing import NamedTuple
from zoneinfo import ZoneInfo

from tdroute.model import limits
from tdroute.model.arguments import as_id, in_range, many
from tdroute.model.clock.times import DAY, Instant, to_seconds
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.places import Place, Stop

_LONGEST_NIGHT_SECONDS = 18 * 3600  # a longer window over midnight more likely has its ends swapped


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

    def stays(self, zone: ZoneInfo, instant: float, is_deadline: bool = False) -> list[Stay]:
        stays = (_stay_at(stop, zone, instant, is_deadline) for stop in self._stops)
        return [stay._replace(is_door_to_door=self._is_round) for stay in stays]


def least_seconds(stays: Iterable[Stay], depart: float) -> float:
    """What a round takes with no driving at all."""
    now = depart
    for stay in stays:
        now = stay.left_at(now)
    return now - depart


def _stay_at(stop: Stop, zone: ZoneInfo, instant: float, is_deadline: bool) -> Stay:
    opens_at, closes_at = _window(stop, zone, instant, is_deadline)
    stop_id = None if stop.stop_id is None else as_id(stop.stop_id, "stop id")
    if closes_at < opens_at:
        cure = "add a date if that is on the next day"
        raise InvalidInput(f"the stop {quoted(stop_id or stop.place)} closes before it opens; {cure}")
    return Stay(float(stop.seconds), opens_at, closes_at, stop_id)


def _window(stop: Stop, zone: ZoneInfo, instant: float, is_deadline: bool) -> tuple[float, float]:
    """Clock times are on the day of the round's departure or deadline, unless the round runs through the night."""

    def days_later(days: int) -> tuple[float, float]:
        opens_at = -math.inf if stop.opens_at is None else on_day(stop.opens_at, zone, instant, days)
        if stop.closes_at is None:
            return opens_at, math.inf
        closes_at = on_day(stop.closes_at, zone, instant, days)
        next_day = on_day(stop.closes_at, zone, instant, days + 1)
        is_overnight = closes_at < opens_at and next_day - opens_at <= _LONGEST_NIGHT_SECONDS
        return opens_at, next_day if is_overnight else closes_at

    opens_at, closes_at = days_later(0)
    day_before = days_later(-1)
    is_open_since_the_day_before = instant <= day_before[1] < closes_at
    if is_open_since_the_day_before or (is_deadline and opens_at > instant + DAY / 2):
        return day_before
    if not is_deadline and closes_at < instant - DAY / 2:
        return days_later(1)
    return opens_at, closes_at


def on_day(given: Instant, zone: ZoneInfo, day: float, days_later: int = 0) -> float:
    """A clock time is on the date of the instant `day`, and 24:00 is that date's end."""
    text = given.isoformat() if isinstance(given, time) else given
    if isinstance(text, str) and (clock := re.fullmatch(r"\s*(\d\d?)(:\d\d.*)", text)):
        days, hour = (days_later + 1, "00") if clock[1] == "24" else (days_later, clock[1].zfill(2))
        text = f"{datetime.fromtimestamp(day, zone).date() + timedelta(days)}T{hour}{clock[2]}"
    return to_seconds(text, zone)
