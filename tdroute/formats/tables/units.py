"""Units as files write them, and which one a file's own numbers prove."""

import re

import polars as pl

from tdroute.model.options import METRES, SECONDS

LENGTHS = METRES | {"yd": 0.9144}  # in metres
TIMES = SECONDS | {"ms": 0.001}  # in seconds
SPEEDS = {"km/h": 1 / 3.6, "mph": 0.44704, "m/s": 1.0, "kn": 1852 / 3600}  # in metres a second
_SPELLINGS = {
    "m": "meter meters metre metres",
    "km": "kms kilometer kilometers kilometre kilometres",
    "ft": "foot feet",
    "mi": "mile miles",
    "yd": "yard yards",
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "km/h": "kmh kph kmph km/hr km/hour",
    "mph": "mi/h mi/hr miles/hour",
    "m/s": "mps m/sec",
    "kn": "kt kts knot knots",
}
WORDS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_OTHER_WORDS = r"°|deg|degrees?|%|utc|gmt|local|wgs ?84"
ZONE_ABBREVIATION = "(?:[A-Z]{1,2}[SD]T|[CEW]ET)"
_ZONE = rf"(?:(?:UTC|GMT) ?[+-][\d:]+|{ZONE_ABBREVIATION})"
_LEAST_DETOUR, _MOST_DETOUR = 0.93, 1.5  # of a road over the line on the map; a mile is 1.6 km
_AGREEING_SHARE, _TOLERANCE = 0.7, 1.25


def named(text: str) -> str | None:
    return WORDS.get(text.strip(" ()[].").lower())


def split_heading(heading: str) -> tuple[str, str | None]:
    """A heading such as "Length (km)" without its unit, and that unit."""
    if zoned := re.fullmatch(rf"(.+?) ?[(\[]{_ZONE}[)\]]", heading.strip()):
        return zoned[1], None
    found = re.fullmatch(
        r"(?is)(.+?)(?:[ _]+in[ _]+|[ _]+|\s*[(\[]\s*(?:in )?)([a-z/°%]+|wgs ?84)\.?[)\]]?", heading.strip()
    )
    if found and (named(found[2]) or re.fullmatch(f"(?i){_OTHER_WORDS}", found[2])):
        return found[1], named(found[2])
    return heading, None


def is_row_of_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    has_unit = any(named(cell) or re.fullmatch(f"(?i)[(\\[]?({_OTHER_WORDS})[)\\]]?", cell.strip()) for cell in filled)
    return has_unit and not any(re.search(r"\d", re.sub(r"(?i)wgs ?84|iso ?8601", "", cell)) for cell in filled)


def median(values: pl.Series) -> float | None:
    """Of those that are positive and finite."""
    usable = values.filter(values.is_finite() & (values > 0))
    return float(usable.median()) if len(usable) else None  # type: ignore[arg-type]


def proven_length(lengths: pl.Series, mapped_m: pl.Series) -> str | None:
    """The unit in which the lengths fit the distances on the map."""
    ratio = median(lengths / mapped_m) or 0
    return next((unit for unit, size in METRES.items() if _LEAST_DETOUR <= ratio * size < _MOST_DETOUR), None)


def proven_time(times: pl.Series, expected_seconds: pl.Series) -> str | None:
    """The unit in which most of the times are what length over speed gives."""
    return next(
        (unit for unit, size in SECONDS.items() if mostly_within(times * size / expected_seconds, _TOLERANCE)), None
    )


def mostly_within(ratios: pl.Series, factor: float) -> bool:
    known = ratios.filter(ratios.is_finite())
    return len(known) > 0 and known.is_between(1 / factor, factor).sum() >= _AGREEING_SHARE * len(known)
