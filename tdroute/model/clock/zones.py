"""Time zone rules: the system's or the tzdata package's, whichever are newer."""

import zoneinfo
from bisect import bisect_left
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib import resources
from itertools import pairwise
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import tzdata

from tdroute.model.errors import InvalidInput, quoted

YEARS = range(1900, 2200)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SHORTEST_PERIOD = 3 * 86_400  # no zone has changed its clocks and back within this time


class _PackagedZone(ZoneInfo):
    def __reduce__(self) -> tuple[Any, ...]:  # a zone read from a file cannot be pickled otherwise
        return time_zone, (self.key,)


@cache
def _system_version() -> str:
    for folder in map(Path, zoneinfo.TZPATH):
        for name in ("tzdata.zi", "+VERSION"):
            with suppress(OSError, IndexError), (folder / name).open() as file:
                return file.readline().split()[-1]
    return ""


def rules_version() -> str:
    """Such as 2026a. Later versions sort higher."""
    system = _system_version()
    return max(system if system[:4].isdigit() else "", str(tzdata.IANA_VERSION))


def time_zone(name: str) -> ZoneInfo:
    try:
        return _newest(name)
    except (KeyError, ValueError, OSError, TypeError):
        similar = sorted(zone for zone in zoneinfo.available_timezones() if str(name).lower() in zone.lower())
        example = similar[0] if similar and name else "Europe/Copenhagen"
        raise InvalidInput(f"unknown time zone {quoted(name)}; use an IANA name such as {example}") from None


@cache
def _newest(name: str) -> ZoneInfo:
    system = ZoneInfo(name)  # which also refuses names that lead out of the folder
    packaged = resources.files(tzdata) / "zoneinfo" / name
    if rules_version() == _system_version() or not packaged.is_file():
        return system
    with packaged.open("rb") as file:
        return _PackagedZone.from_file(file, name)


def utc_offset(instant: float, zone: ZoneInfo) -> int:
    """The seconds that the zone's clocks are ahead of UTC."""
    return int(((_EPOCH + timedelta(seconds=instant)).astimezone(zone).utcoffset() or timedelta()).total_seconds())


def offsets_between(first: int, last: int, zone: ZoneInfo) -> list[tuple[int, int]]:
    """The UTC offset at `first`, and each instant up to `last` at which it changes, with the new one."""
    samples = [(instant, utc_offset(instant, zone)) for instant in (*range(first, last, _SHORTEST_PERIOD), last)]
    found = samples[:1]
    for (start, before), (end, after) in pairwise(samples):
        if before != after:
            found.append((_change_between(start, end, zone), after))
    return found


def _change_between(start: int, end: int, zone: ZoneInfo) -> int:
    before = utc_offset(start, zone)
    return start + bisect_left(range(start, end), True, key=lambda instant: utc_offset(instant, zone) != before)


@cache
def all_offsets(name: str) -> list[tuple[int, int]]:
    first = datetime(YEARS.start, 1, 1, tzinfo=UTC).timestamp()
    last = datetime(YEARS.stop, 1, 1, tzinfo=UTC).timestamp()
    return offsets_between(int(first), int(last), time_zone(name))


@cache
def country_of(name: str) -> str | None:
    """The ISO code of the country that a zone lies in."""
    table = (resources.files(tzdata) / "zoneinfo/zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return next((row[0] for row in rows if row[2:3] == [name]), None)
