"""The `holidays` setting: countries, regions and dates, as in "US-CA, 2026-12-24"."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

from tdroute.model.errors import InvalidInput, listed, quoted

_YEARS = range(2000, 2071)


def as_setting(given: str | date | Iterable[str | date] | None) -> str | None:
    parts = [given] if isinstance(given, str | date) else given or []
    if not isinstance(parts, Iterable):
        raise InvalidInput(f"holidays is text such as 'US-CA, 2026-12-24', or a list, not {quoted(given)}")
    words = re.findall(r"[^,;\s]+", " ".join(map(str, parts)))
    return ", ".join(words) or None


@lru_cache(32)
def days_of(setting: str | None) -> list[date]:
    days: set[date] = set()
    for word in setting.split(", ") if setting else ():
        days.update(_dates(word) if word[0].isdigit() else _public(word))
    return sorted(days)


def _dates(word: str) -> list[date]:
    try:
        return [date.fromisoformat(word)]
    except ValueError:
        raise InvalidInput(f"cannot read the holiday {quoted(word)}; write it as 2026-12-24") from None


def _public(word: str) -> list[date]:
    import holidays

    country, _, region = word.upper().partition("-")
    try:
        regions = holidays.country_holidays(country).subdivisions
    except NotImplementedError:
        raise InvalidInput(f"no holidays are known for {quoted(word)}; give an ISO code such as DK or US-CA") from None
    spelled = {name.upper(): name for name in regions}
    if region and region not in spelled:
        raise InvalidInput(f"{country} has no region {quoted(region)}; its regions are: {listed(regions, 60)}")
    return list(holidays.country_holidays(country, subdiv=spelled.get(region), years=_YEARS))
