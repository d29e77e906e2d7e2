"""A feed's periods and recurrences as an incident's timing."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from tdroute.formats.tables.times.opening_hours import WEEKDAYS
from tdroute.model.clock.times import DAY
from tdroute.model.errors import InvalidInput
from tdroute.model.incidents import Timing

DAY_MINUTES = 24 * 60
_YEARS_AHEAD, _YEARS_BACK = 2, 1  # for which an endless recurrence is written out


@dataclass(frozen=True)
class Recurrence:
    """From one instant to another: on some days, and on those between some minutes of the day. None is any."""

    start: float = -math.inf
    end: float = math.inf
    zone: tzinfo = UTC
    minutes: Sequence[tuple[int, int]] | None = None  # one that ends no later than it starts ends on the next day
    weekdays: Sequence[int] | None = None  # from 0 for Monday
    weeks: Sequence[int] | None = None  # of the month, from 0
    months: Sequence[int] | None = None

    @property
    def is_unbroken(self) -> bool:
        return not (self.minutes or self.weekdays or self.weeks or self.months)

    def hours(self) -> str:
        days = ",".join(WEEKDAYS[day] for day in sorted(set(self.weekdays))) if self.weekdays else "Mo-Su"
        spans = (f"{_clock(first)}-{_clock(last or DAY_MINUTES)}" for first, last in self.minutes or [(0, DAY_MINUTES)])
        return f"{days} {','.join(spans)}"

    def periods(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        start = max(start, self.start)
        end = min(end, self.end)
        if self.is_unbroken:
            yield start, end
            return
        year = date.today().year
        first = start
        if end - start > 3660 * DAY:
            first = max(start, datetime(year - _YEARS_BACK, 1, 1, tzinfo=UTC).timestamp())
        last = min(end, max(datetime(year + _YEARS_AHEAD + 1, 1, 1, tzinfo=UTC).timestamp(), first + 366 * DAY))
        day = datetime.fromtimestamp(first - DAY, self.zone).replace(hour=0, minute=0, second=0, microsecond=0)
        while day.timestamp() < last:
            asked = (self.weekdays, day.weekday()), (self.weeks, (day.day - 1) // 7), (self.months, day.month)
            if all(not chosen or own in chosen for chosen, own in asked):
                for opens, closes in self.minutes or [(0, DAY_MINUTES)]:
                    if closes <= opens:
                        closes += DAY_MINUTES
                    begins, ends = ((day + timedelta(minutes=each)).timestamp() for each in (opens, closes))
                    yield max(begins, start), min(ends, end)
            day += timedelta(days=1)


def minutes_of(clock: str) -> int:
    """Of "07:30". The day's last minute stands for its end."""
    hours, minutes = (int(part) for part in clock.strip().split(":")[:2])
    if not (0 <= hours <= 24 and 0 <= minutes < 60 and 60 * hours + minutes <= DAY_MINUTES):
        raise InvalidInput(f"{clock!r} is no time of day")
    return DAY_MINUTES if (hours, minutes) == (23, 59) else 60 * hours + minutes


def span_of(text: str) -> tuple[int, int]:
    """The minutes of "07:30-09:00"."""
    first, last = text.split("-")
    return minutes_of(first), minutes_of(last)


def timing_of(
    start: float | None,
    end: float | None,
    network_zone: ZoneInfo,
    within: Sequence[Recurrence] = (),
    excepted: Sequence[Recurrence] = (),
    extra: Sequence[Recurrence] = (),
) -> Timing | None:
    """None if it never holds. The `extra` periods hold whatever is excepted."""
    if start is not None and end is not None and end < start:
        raise InvalidInput("it ends before it starts")
    if not (within or excepted or extra):
        return Timing(start, end) if (time.time() if start is None else start) < (end or math.inf) else None
    first, last = -math.inf if start is None else start, math.inf if end is None else end
    within = within or ([] if extra else [Recurrence()])
    is_weekly = all(
        each.zone == network_zone and not (each.is_unbroken or each.weeks or each.months) for each in within
    )
    if is_weekly and not (excepted or extra) and len({(each.start, each.end) for each in within}) == 1:
        first, last = max(first, within[0].start), min(last, within[0].end)
        repeat = ", ".join(each.hours() for each in within)
        return Timing(_finite(first), _finite(last), repeat) if first < last else None

    def written_out(recurrences: Sequence[Recurrence]) -> list[tuple[float, float]]:
        return [period for each in recurrences for period in each.periods(first, last)]

    periods = _joined(written_out(within))
    for gap_start, gap_end in _joined(written_out(excepted)):
        before = [(begins, min(ends, gap_start)) for begins, ends in periods]
        after = [(max(begins, gap_end), ends) for begins, ends in periods]
        periods = _joined(before + after)
    periods = _joined(periods + written_out(extra))
    if not periods:
        return None
    listed = tuple((max(first, 0), _finite(last)) for first, last in periods) if len(periods) > 1 else None
    return Timing(_finite(periods[0][0]), _finite(periods[-1][1]), None, listed)


def _joined(periods: list[tuple[float, float]]) -> list[tuple[float, float]]:
    joined: list[tuple[float, float]] = []
    for start, end in sorted(period for period in periods if period[0] < period[1]):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined


def _finite(instant: float) -> float | None:
    return instant if math.isfinite(instant) else None


def _clock(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"
