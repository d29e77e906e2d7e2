"""Instants and wall clocks. Inside tdroute an instant is a float of seconds since 1970."""

import math
import re
import warnings
from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.model.clock.zones import YEARS, offsets_between
from tdroute.model.errors import InvalidInput, TdrouteWarning, quoted

DAY = 86_400
WEEK = 7 * DAY
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
OFFSET_STEP = 900  # every zone's offset, and every change of it, falls on a quarter hour
_MONDAY_TO_EPOCH = 3 * DAY

EARLIEST, LATEST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (YEARS.start, YEARS.stop))

Instant = datetime | str


def to_seconds(value: Instant, zone: ZoneInfo) -> float:
    """Read a datetime, ISO 8601 text, a clock time (today) or 'now'. No offset means `zone`."""
    moment = _parse(value, zone) if isinstance(value, str) else value
    if type(moment) is date:
        moment = datetime.combine(moment, time())
    if not isinstance(moment, datetime):
        raise InvalidInput(f"{quoted(value)} is not an instant; pass a datetime or ISO 8601 text")
    if moment.year not in YEARS:
        raise InvalidInput(f"{quoted(value)} is outside the years {YEARS[0]} to {YEARS[-1]}")
    if moment.tzinfo is not None:
        return moment.timestamp()
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first != second:
        problem = "occurs twice" if first < second else "is skipped"
        reading = to_datetime(first, zone).isoformat()
        message = f"{moment} {problem} in {zone.key}; reading it as {reading}. Add an offset to choose"
        warnings.warn(message, TdrouteWarning, stacklevel=3)
    return first


def require_one_time(depart_at: Instant | None, arrive_by: Instant | None) -> None:
    if depart_at is not None and arrive_by is not None:
        raise InvalidInput("give a departure time or an arrival time, not both")


def departure_and_as_of(at: Instant | None, as_of: Instant | None, zone: ZoneInfo) -> tuple[float, float]:
    """An instant (default: now), and up to when measurements count (default: then, or now if sooner)."""
    now = datetime.now(UTC).timestamp()
    instant = now if at is None else to_seconds(at, zone)
    return instant, min(instant, now) if as_of is None else to_seconds(as_of, zone)


def _parse(text: str, zone: ZoneInfo) -> datetime:
    text = text.strip()
    if text.lower() == "now":
        return datetime.now(UTC)
    try:
        if clock := re.fullmatch(r"(\d{1,2})(:\d\d.*)", text):
            return datetime.combine(datetime.now(zone).date(), time.fromisoformat(clock[1].zfill(2) + clock[2]))
        return datetime.fromisoformat(with_colons(text))
    except ValueError:
        raise InvalidInput(
            f"cannot read the time {quoted(text)}; write it as 2026-03-04T07:55, with an offset if you "
            "like, or as 07:55 for today"
        ) from None


def with_colons(text: str) -> str:
    """Turn a Nordic 2026-03-04 07.45 into 07:45, which parsers would take for a fraction of a second."""
    dotted = re.match(r"(\d{4}-?\d\d-?\d\d[T ]+)(\d{1,2}(?:\.\d\d){1,2})(?!\d)", text) if "." in text else None
    return dotted[1] + dotted[2].replace(".", ":") + text[dotted.end() :] if dotted else text


def to_datetime(seconds: float, zone: ZoneInfo) -> datetime:
    """The instant on the zone's wall clock.

    The offset is fixed because Python subtracts two datetimes of one ZoneInfo by wall clock, which
    would be an hour out across a clock change.
    """
    return fixed_offset(datetime.fromtimestamp(seconds, zone))


def later(moment: datetime, seconds: float, zone: ZoneInfo) -> datetime:
    """What the zone's clocks show that much later. They may have been changed meanwhile."""
    return to_datetime(moment.timestamp() + seconds, zone)


def fixed_offset(moment: datetime) -> datetime:
    return moment.replace(tzinfo=timezone(moment.utcoffset() or timedelta()), fold=0)


def wall_seconds(instants: Floats | Ints, zone: ZoneInfo) -> Floats:
    """Wall-clock seconds since a Monday at 00:00, so `% DAY` and `% WEEK` give a profile's time."""
    quarters, inverse = np.unique(instants // OFFSET_STEP, return_inverse=True)
    shifts = [datetime.fromtimestamp(int(quarter) * OFFSET_STEP, zone).utcoffset() for quarter in quarters]
    shift_seconds = np.array([(shift or timedelta()).total_seconds() for shift in shifts], np.float64)
    return np.asarray(instants + shift_seconds[inverse] + _MONDAY_TO_EPOCH, np.float64)


def clock_text(seconds: float) -> str:
    hours, rest = divmod(round(seconds) % DAY, 3600)
    return f"{hours:02}:{rest // 60:02}" + (f":{rest % 60:02}" if rest % 60 else "")


def clock_change(first: float, last: float, zone: ZoneInfo) -> tuple[float, float, float]:
    """The UTC offset at `first`, the instant before `last` at which it changes (else infinity), and to what."""
    (_, before), *changes = offsets_between(int(first), int(last), zone)
    instant, after = changes[0] if changes else (math.inf, before)
    return float(before), float(instant), float(after)
