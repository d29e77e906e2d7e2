"""How fast a vehicle drives on a way when nothing is measured."""

import re

from tdroute.formats.networks.osm.conditions import Conditions, Tags
from tdroute.formats.tables.times import opening_hours

DEFAULT_KMH = {
    "motorway": 110,
    "motorway_link": 60,
    "trunk": 90,
    "trunk_link": 50,
    "primary": 65,
    "primary_link": 40,
    "secondary": 55,
    "secondary_link": 35,
    "tertiary": 45,
    "tertiary_link": 30,
    "unclassified": 35,
    "residential": 30,
    "road": 30,
    "service": 15,
    "living_street": 10,
}
_OTHER_KMH = {"ferry": 15, "track": 15, "busway": 30}
_WALKWAY_KMH = 10
_MPH = 1.609344
_KMH_PER_UNIT = {"mph": _MPH, "knots": 1.852}
# The general limits for cars. A country has those of the first table, unless the second names it.
_GENERAL_KMH = {
    "urban": 50,
    "rural": 90,
    "trunk": 100,
    "motorroad": 100,
    "expressway": 110,
    "motorway": 130,
    "none": 130,
    "walk": 7,
    "living_street": 10,
    "bicycle_road": 30,
    "cyclestreet": 30,
    "nsl_restricted": 30 * _MPH,
    "nsl_single": 60 * _MPH,
    "nsl_dual": 70 * _MPH,
    "national": 60 * _MPH,
}
_COUNTRIES_BY_KMH: dict[str, dict[float, str]] = {
    "urban": {30: "BE-BRU", 30 * _MPH: "GB", 20 * _MPH: "GB-WLS", 60: "RU BY KZ UZ AM AZ GE ZA PH"},
    "rural": {
        60: "JP",
        70: "SE BE-VLG BE-BRU",
        80: "CH LI DK FI FR NL NO IE CY MT ME MK RS BA AL CA PH IL",
        100: "DE AT AU NZ ZA",
        60 * _MPH: "GB",
        55 * _MPH: "US",
    },
    "trunk": {80: "DK", 90: "BE", 110: "FR IT CZ HU HR SI RU UA", 70 * _MPH: "GB"},
    "motorway": {
        100: "NL JP NZ CA CY PH",
        110: "SE NO RU BY AU UZ",
        120: "BE BE-VLG BE-WAL BE-BRU CH ES FI IE PT ZA CN TR",
        140: "PL BG",
        70 * _MPH: "GB",
        65 * _MPH: "US",
    },
    "living_street": {20: "BE CH CZ ES FI FR HU PL PT RO RU SK UA BY", 15: "NL DK"},
}
_COUNTRY_KMH = {
    (country, zone): kmh
    for zone, groups in _COUNTRIES_BY_KMH.items()
    for kmh, countries in groups.items()
    for country in countries.split()
}
_MOST_KMH = {
    "surface": {
        **dict.fromkeys(("compacted", "fine_gravel", "paving_stones", "concrete:plates", "bricks"), 50),
        **dict.fromkeys(("unpaved", "gravel", "sett", "wood"), 40),
        **dict.fromkeys(("cobblestone", "pebblestone", "dirt", "ground", "earth"), 30),
        **dict.fromkeys(("unhewn_cobblestone", "grass", "grass_paver", "rock", "sand"), 20),
        "mud": 10,
    },
    "smoothness": {"bad": 40, "very_bad": 20, "horrible": 10, "very_horrible": 5},
    "tracktype": {"grade2": 40, "grade3": 30, "grade4": 25, "grade5": 20},
}
_LARGE_KINDS = ("goods", "hgv", "bus")
_ZONE_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")

Speeds = list[tuple[float, str | None]]  # km/h, each with the hours in which it holds


def limit_kmh(text: str, country: str | None) -> float | None:
    """Of several limits, as in 90;30;90, the lowest."""
    limits = []
    for part in re.split(r"[;|]", text):
        number = r"(?:[A-Za-z-]+:(?:zone:?)?)?([0-9]{1,3}(?:\.[0-9]+)?) ?(mph|knots|km/?h|kph)?"
        if found := re.fullmatch(number, part.strip()):
            unit = found[2] or ("mph" if part.strip().startswith(("GB:", "UK:", "US:")) else "")
            limits.append(float(found[1]) * _KMH_PER_UNIT.get(unit, 1))
        else:
            region, _, zone = part.strip().rpartition(":")
            limits.append(_general_kmh(region.upper().replace("UK", "GB") or country or "", zone))
    return min((limit for limit in limits if limit >= 1), default=None)


def _general_kmh(region: str, zone: str) -> float:
    return _COUNTRY_KMH.get((region, zone)) or _COUNTRY_KMH.get((region[:2], zone)) or _GENERAL_KMH.get(zone, 0)


def of_way(
    tags: Tags, road_class: str, direction: str, country: str | None, conditions: Conditions
) -> tuple[Speeds, bool]:
    """The speeds, and whether the usual one is only the class's default."""
    stated = [
        (limit_kmh(value, country), when)
        for value, when in conditions.values(tags, (f"maxspeed:{direction}", "maxspeed"))
    ]
    stated += [(limit_kmh(tags[key], country), None) for key in _ZONE_KEYS if key in tags]
    choices = [(kmh, when) for kmh, when in stated if kmh]
    default = float(DEFAULT_KMH.get(road_class) or _OTHER_KMH.get(road_class, _WALKWAY_KMH))
    if country:
        default = min(default, _general_kmh(country, "motorway" if road_class == "motorway" else "rural"))
    most: float = min(table.get(tags.get(key, ""), 1000) for key, table in _MOST_KMH.items())
    advised = tags.get(f"maxspeed:advisory:{direction}") or tags.get("maxspeed:advisory", "")
    most = min(most, limit_kmh(advised, country) or most)
    speeds = list(opening_hours.in_force([(min(kmh, most), when) for kmh, when in (*choices, (default, None))]))
    return speeds, all(when for _, when in choices)


def of_large_vehicles(tags: Tags, direction: str, country: str | None) -> list[tuple[float, str]]:
    """Each kind's own limit, with that kind."""
    stated = {kind: tags.get(f"maxspeed:{kind}:{direction}") or tags.get(f"maxspeed:{kind}") for kind in _LARGE_KINDS}
    return [(kmh, kind) for kind, text in stated.items() if text and (kmh := limit_kmh(text, country))]


def duration_seconds(text: str) -> float | None:
    """Minutes, H:MM, H:MM:SS or ISO 8601."""
    if found := re.fullmatch(r"(\d{1,4})(?::(\d\d)(?::(\d\d))?)?(?: ?min)?", text.strip()):
        first, minutes, seconds = (int(part or 0) for part in found.groups())
        return (3600 * first + 60 * minutes + seconds if found[2] else 60 * first) or None
    if found := re.fullmatch(r"P(?:(\d{1,2})D)?(?:T(?:(\d{1,3})H)?(?:(\d{1,4})M)?(?:(\d{1,6})S)?)?", text.strip()):
        days, hours, minutes, seconds = (int(part or 0) for part in found.groups())
        return 86_400 * days + 3600 * hours + 60 * minutes + seconds or None
    return None
