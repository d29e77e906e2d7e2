"""Timestamps, clock times and weekdays as people write them."""

import re
import time
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from dateutil import parser

from tdroute.model.clock.times import DAY, WEEKDAYS, with_colons
from tdroute.model.clock.zones import YEARS

NUMERIC_DATE = r"^(\d{1,2})([./-]) ?(\d{1,2})[./-] ?(\d{4}|\d{2})\b"
CLOCK = r"(?i)^(\d{1,2})(?:[:h](\d\d)(?::(\d\d)(?:[.,]0+)?)?)? ?(?:([ap])\.?m\.?)?$"
_DATE = r"(\d{4}[-/.]?\d\d[-/.]?\d\d|\d{1,4}[-/. ]+\w{1,9}[-/. ]+\d{1,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4})"
DATE_WITHOUT_CLOCK = f"^{_DATE}$"
DATE_ALONE = rf"(?i)^{_DATE}(?:[T ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? am))?$"  # or at midnight, as a date cell is
# Hours from UTC. Those that several regions use, such as CST and IST, are left out.
ABBREVIATIONS = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "CET": 1, "CEST": 2}
TWELVE_HOUR_PERIOD = r"(?i)^(.*?[ T])?(\d{1,2}(?::\d\d)?)( ?[ap]m)? ?(?:[-\u2013]|to) ?(\d{1,2}(?::\d\d)?)( ?[ap]m)$"
_YEAR = 366 * DAY
_DAY_GROUPS = {
    **dict.fromkeys(("weekday", "weekdays", "workday", "workdays"), (0, 1, 2, 3, 4)),
    **dict.fromkeys(("weekend", "weekends"), (5, 6)),
    **dict.fromkeys(("all", "daily", "everyday"), (0, 1, 2, 3, 4, 5, 6)),
}


def parse_clock(text: str) -> int | None:
    """Seconds since midnight of 7:05, 07:05:30, 7:05 pm or 24:00."""
    found = re.match(CLOCK, " ".join(text.split()))
    if not found or not (found[2] or found[4]):
        return None
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if found[4]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if found[4].lower() == "p" else 0)
    total = hour * 3600 + minute * 60 + second
    return total if minute < 60 and second < 60 and total <= DAY else None


def start_of_period(text: str) -> str:
    """The text with 16:00 in place of 4:00-4:15 PM. The start of 11:45-12:00 PM is in the other half of the day."""
    found = re.match(TWELVE_HOUR_PERIOD, text)
    if not found:
        return text
    start = parse_clock(found[2] + (found[3] or found[5]))
    end = parse_clock(found[4] + found[5])
    if start is None or end is None:
        return text
    start = (start + DAY // 2) % DAY if start > end and not found[3] else start
    return f"{found[1] or ''}{start // 3600:02}:{start // 60 % 60:02}"


def parse_days(text: str) -> list[int] | None:
    """Weekdays (Monday is 0) of a name, an ISO number, a range such as mon-fri, or a list of these."""
    days: set[int] = set()
    for part in re.split(r"[,;/+\s]+", re.sub(r"\s*[-\u2013]\s*", "-", text.lower())):
        if part in _DAY_GROUPS:
            days.update(_DAY_GROUPS[part])
            continue
        first, last = _weekday(part.partition("-")[0]), _weekday(part.rpartition("-")[2])
        if first is None or last is None:
            return None
        days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return sorted(days)


def _weekday(text: str) -> int | None:
    if re.fullmatch("[1-7]", text):
        return int(text) - 1
    name = text.rstrip(".")
    return next((day for day, full in enumerate(WEEKDAYS) if len(name) > 1 and full.startswith(name)), None)


def parse_timestamp(text: str, zone: tzinfo, day_first: bool) -> datetime | None:
    """A date and time, naive if the text has no offset."""
    try:
        is_number = re.fullmatch(r"[+-]?[\d,]+(\.\d+)?([eE][+-]?\d+)?", text)
        moment = _from_number(text) if is_number else _from_text(text, zone, day_first)
        if moment is not None:
            moment.utcoffset()  # raises on an offset of a day or more
    except (ValueError, ArithmeticError):
        return None
    return moment if moment and moment.year in YEARS else None


def _from_number(text: str) -> datetime | None:
    """Seconds since 1970 or their fractions, or a date and a time written without separators."""
    if re.fullmatch(r"20\d\d[01]\d[0-3]\d[0-2]\d", text) and int(text) > time.time() + _YEAR:
        return datetime.strptime(text, "%Y%m%d%H")  # as seconds since 1970 it would lie far ahead
    if re.fullmatch(r"\d{10}(\.\d+)?|\d{13}|\d{16}|\d{19}", text):
        return datetime.fromtimestamp(float(text) / 10 ** (len(text.partition(".")[0]) - 10), UTC)
    formats = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
    return datetime.strptime(text, formats[len(text)]) if len(text) in formats else None


def _from_text(text: str, zone: tzinfo, day_first: bool) -> datetime | None:
    if re.match(r"\d{4}[-/.](1[3-9]|[2-9]\d)\D", text):  # dateutil would swap the month and the day
        return None
    text = re.sub(r"^(\d{4}-\d\d-\d\d)-(\d\d)\.(\d\d)\.(\d\d)", r"\1T\2:\3:\4", text)  # as Db2 writes it
    if midnight := re.fullmatch(r"(.*[T ])24:00(?::00)?", text):
        day_start = _from_text(f"{midnight[1]}00:00", zone, day_first)
        return day_start and day_start + timedelta(days=1)
    try:
        return datetime.fromisoformat(with_colons(text))
    except ValueError:
        if len(text) > 100:
            return None
    text = re.sub(r"(?<=[+-]\d{4}) \([\w ]+\)$", "", " ".join(text.split()))  # JavaScript names the zone too
    if date := re.match(NUMERIC_DATE, text):
        day, month = (date[1], date[3]) if day_first else (date[3], date[1])
        year = date[4] if len(date[4]) == 4 else str(datetime.strptime(date[4], "%y").year)
        text = datetime(int(year), int(month), int(day)).date().isoformat() + text[date.end() :]
    # dateutil reads GMT+2 the POSIX way, as two hours behind.
    text = re.sub(r"(?:GMT|UTC) ?(?=[+-]\d)", " ", with_colons(text))

    def named_zone(name: str | None, offset: int | None) -> tzinfo | None:
        if offset is not None:
            return timezone(timedelta(seconds=offset))
        for month in (1, 7):
            season = datetime(datetime.now(UTC).year, month, 1, tzinfo=zone)
            if name == season.tzname():
                return timezone(season.utcoffset() or timedelta())
        if name in ABBREVIATIONS:
            return timezone(timedelta(hours=ABBREVIATIONS[name]))
        if name is not None:
            raise ValueError(name)
        return None

    # Two defaults show whether the text gave a whole date.
    one, other = (
        parser.parse(text, default=default, tzinfos=named_zone)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    return one if one == other else None
