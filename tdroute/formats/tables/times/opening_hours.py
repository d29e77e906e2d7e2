"""Hours in OpenStreetMap's opening_hours syntax. Several can be joined by AND, and each can have NOT before it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache, partial
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import opening_hours

from tdroute.model.arrays import Ints
from tdroute.model.clock import holidays
from tdroute.model.clock.schedules import Schedule
from tdroute.model.clock.zones import country_of
from tdroute.model.definitions import Settings
from tdroute.model.errors import InvalidInput, quoted

Value = TypeVar("Value")
AND = re.compile(r"\s+AND\s+", re.IGNORECASE)
_EPOCH, _MINUTE = datetime(1970, 1, 1), timedelta(minutes=1)
_A_WEEK = datetime(2026, 1, 1), datetime(2026, 1, 8)  # from a Thursday, like the epoch
_THE_YEARS = datetime(2000, 1, 1), datetime(2070, 1, 1)
_WEEKLY = re.compile(r"(Mo|Tu|We|Th|Fr|Sa|Su|off|closed|open|24/7|\d\d:\d\d|[-,;+ ])*")
_SUN = re.compile("sun|dawn|dusk")
_HOLIDAY = re.compile(r"PH(?: ([-+]\d+) days?)?")
WEEKDAYS = ("Mo", "Tu", "We", "Th", "Fr", "Sa", "Su")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DAY = timedelta(days=1)
_SEASONS = ("Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov")
_SEASON_NAMES = {"winter": 0, "spring": 1, "summer": 2, "autumn": 3, "fall": 3}


@dataclass(frozen=True)
class Locale:
    """What decides public holidays, the seasons, and sunrise and sunset."""

    timezone: str
    centre: tuple[float, float] | None  # lon and lat
    holidays: str | None  # the setting; without it, they are those of the time zone's country

    @classmethod
    def of(cls, settings: Settings, centre: tuple[float, float] | None) -> "Locale":
        """A hundredth of a degree moves the sun by two seconds, so an edit of the roads seldom changes the result."""
        return cls(settings.timezone, centre and (round(centre[0], 2), round(centre[1], 2)), settings.holidays)


def check(hours: str) -> str:
    """The same hours. Raises unless they are understood."""
    for _, term in _terms(hours):
        _normal(term, False)
    return hours


def is_understood(hours: str) -> bool:
    try:
        return bool(check(hours))
    except InvalidInput:
        return False


def in_force(choices: Sequence[tuple[Value, str | None]]) -> Iterator[tuple[Value, str | None]]:
    """When each value holds, where the first whose hours have come wins. None means always."""
    for index, (value, hours) in enumerate(choices):
        overriding = [earlier for other, earlier in choices[:index] if other != value and earlier]
        terms = [hours] if hours else []
        # NOT (a AND b) cannot be written, and as one term it would be wrong, so it is spread out.
        for negated in _negations(overriding):
            yield value, " AND ".join([*terms, *negated]) or None
        if hours is None:
            return


def _negations(conjunctions: Sequence[str]) -> Iterator[list[str]]:
    if not conjunctions:
        yield []
        return
    for is_negated, term in _terms(conjunctions[0]):
        for rest in _negations(conjunctions[1:]):
            yield [term if is_negated else f"NOT ({term})", *rest]


def expand_all(texts: Iterable[str], locale: Locale) -> dict[str, Schedule]:
    return {hours: expand(hours, locale) for hours in dict.fromkeys(texts)}


def expand(hours: str, locale: Locale) -> Schedule:
    is_southern = locale.centre is not None and locale.centre[1] < 0
    terms = [(is_negated, _normal(term, is_southern)) for is_negated, term in _terms(hours)]
    is_weekly = all(_WEEKLY.fullmatch(term) for _, term in terms)
    first, last = _A_WEEK if is_weekly else _THE_YEARS
    changes = [_changes(term, first, last, locale) for _, term in terms]
    edges = np.unique(np.concatenate([*changes, [_minutes(first), _minutes(last)]]))
    holds = edges < _minutes(last)
    for (is_negated, _), own in zip(terms, changes, strict=True):
        holds &= own.searchsorted(edges, side="right") % 2 != is_negated
    edges = edges[np.diff(holds, prepend=False)]
    if is_weekly:
        return Schedule(edges - _minutes(first), True)
    # What holds at either end of those years holds beyond it.
    edges[edges == _minutes(first)], edges[edges == _minutes(last)] = -(2**31) + 1, 2**31 - 1
    return Schedule(edges, False)


def _terms(hours: str) -> Iterator[tuple[bool, str]]:
    for term in AND.split(" ".join(hours.split())):
        is_negated = term.upper().startswith(("NOT ", "NOT("))
        if is_negated:
            term = term[len("NOT") :].strip()
        yield is_negated, term[1:-1].strip() if term.startswith("(") and term.endswith(")") else term


@lru_cache(10_000)
def _normal(term: str, is_southern: bool) -> str:
    def months(season: re.Match[str]) -> str:
        number = _SEASON_NAMES[season[0].lower()]
        return _SEASONS[(number + 2) % 4 if is_southern else number]

    try:
        text = re.sub(r"(?i)\b(winter|spring|summer|autumn|fall)\b", months, term)
        text = re.sub(r"\b\d{4}-\d\d-\d\d\b", lambda day: _day_text(date.fromisoformat(day[0])), text)
        text = re.sub(r"(?i)\b(mon?|tue?|wed?|thu?|fri?|sat?|sun?)\b", lambda day: day[0][:2].title(), text)
        text = re.sub(r"\s*[-\u2013]\s*(?=[A-Z]|\d\d?:|\d{4}|\d\d?\b(?! ?day))", "-", text)
        # By the letter, a second rule of bare times would cancel the first. No mapper means that.
        text = re.sub(r"(?<=\d)\s*;\s*(?=\d\d?:\d\d)", ",", text)
        if not re.search(r'"|\bSH\b|unknown', text):  # comments and school holidays say nothing definite
            # The library prints an offset of "+1 day" without the sign that it needs to read it.
            return re.sub(r" (?=\d+ days?\b)", " +", str(opening_hours.OpeningHours(text)))
    except (opening_hours.ParserError, ValueError):
        pass
    raise InvalidInput(f"cannot read the hours {quoted(term)}; write them as in OpenStreetMap: Mo-Fr 07:00-09:00")


def _day_text(day: date) -> str:
    return f"{day.year} {_MONTHS[day.month - 1]} {day.day:02}"


def _minutes(moment: datetime) -> int:
    return (moment.replace(tzinfo=None) - _EPOCH) // _MINUTE


@lru_cache(1000)
def _changes(term: str, first: datetime, last: datetime, locale: Locale) -> Ints:
    if locale.holidays and (shifts := {_shift(found) for found in _HOLIDAY.finditer(term)}):
        spans = _spans_with_holidays(term, shifts, first, last, locale)
    else:
        spans = _spans(_parsed(term, locale), first, last)
    # A span that ends where the next begins is one with it.
    edges, counts = np.unique(np.array(spans, np.int64), return_counts=True)
    return np.asarray(edges[counts % 2 == 1])


def _spans(hours: opening_hours.OpeningHours, first: datetime, last: datetime) -> list[tuple[int, int]]:
    return [
        (_minutes(start), _minutes(end or last))
        for start, end, state, _ in hours.intervals(first, last)
        if state == opening_hours.State.OPEN
    ]


def _shift(holiday: re.Match[str]) -> timedelta:
    return int(holiday[1] or 0) * _DAY


def _spans_with_holidays(
    term: str, shifts: set[timedelta], first: datetime, last: datetime, locale: Locale
) -> list[tuple[int, int]]:
    """The library takes no calendar but its own, so it is asked with weekdays in place of PH on the days that matter.

    Those are the holidays and the days after them, into which their hours can run.
    """
    days_off = {datetime(day.year, day.month, day.day) for day in holidays.days_of(locale.holidays)}
    days_off = {day for day in days_off if first <= day < last}
    special = {day + shift + after * _DAY for day in days_off for shift in shifts for after in (0, 1)}

    def weekdays(day: datetime, holiday: re.Match[str]) -> str:
        meant = [each for each in (day - _DAY, day) if each - _shift(holiday) in days_off]
        return ",".join(WEEKDAYS[each.weekday()] for each in meant or [day + 3 * _DAY])  # or else a day of no effect

    ordinary = _parsed(term, locale)
    spans = []
    start = first
    for day in sorted(each for each in special if first <= each < last):
        spans += _spans(ordinary, start, day)
        start = day + _DAY
        spans += _spans(_parsed(_HOLIDAY.sub(partial(weekdays, day), term), locale), day, start)
    return spans + _spans(ordinary, start, last)


@lru_cache(100)
def _parsed(term: str, locale: Locale) -> opening_hours.OpeningHours:
    needs_country = "PH" in term and not locale.holidays
    needs_sun = bool(_SUN.search(term))
    parse = partial(
        opening_hours.OpeningHours,
        term,
        timezone=ZoneInfo(locale.timezone) if needs_sun else None,
        coords=locale.centre[::-1] if locale.centre and (needs_sun or needs_country) else None,
        auto_country=needs_country,
        auto_timezone=needs_sun,  # a given zone still holds, but without this the coordinates are dropped
    )
    try:
        return parse(country=country_of(locale.timezone) if needs_country else None)
    except opening_hours.UnknownCountryError:
        return parse()
