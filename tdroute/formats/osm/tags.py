"""What OpenStreetMap's tags mean to a car."""

import re
from collections.abc import Mapping

Tags = Mapping[str, str]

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
CAR_MODES = ("motorcar", "motor_vehicle", "vehicle")  # the most specific first
_DENIED = {"no", "private", "agricultural", "forestry", "emergency", "psv", "bus", "taxi", "military", "permit"}
_BLOCKING = {"bollard", "block", "jersey_barrier", "bus_trap", "sump_buster", "planter", "cycle_barrier", "stile"}
_NAMED_KMH = {"walk": 7, "living_street": 10, "urban": 50}
_KMH_PER_UNIT = {"mph": 1.609344, "knots": 1.852}


def _access(tags: Tags, suffixes: tuple[str, ...] = ("",)) -> bool | None:
    """None where no tag says."""
    for key in (mode + suffix for mode in (*CAR_MODES, "access") for suffix in suffixes):
        if key in tags:
            return not {value.strip() for value in tags[key].split(";")} <= _DENIED
    return None


def why_unusable(tags: Tags) -> str | None:
    if tags.get("highway") not in DEFAULT_KMH or tags.get("area") == "yes":
        return "not a road for cars"
    if tags.get("oneway") == "reversible":
        return "reversible"
    return None if directions(tags) and tags.get("service") != "emergency_access" else "closed to cars"


def directions(tags: Tags) -> list[str]:
    """Which of 'forward' and 'backward' a car may drive."""
    keys = (*(f"oneway:{mode}" for mode in CAR_MODES), "oneway")
    is_implied = tags.get("junction") in ("roundabout", "circular") or tags["highway"].startswith("motorway")
    oneway = next((tags[key] for key in keys if key in tags), "yes" if is_implied else "no")
    banned = "backward" if oneway in ("yes", "true", "1") else "forward" if oneway in ("-1", "reverse") else None
    return [way for way in ("forward", "backward") if way != banned and _access(tags, (f":{way}", "")) is not False]


def stated_kmh(tags: Tags, direction: str) -> float | None:
    """Of several limits, as in 90;30;90, the lowest."""
    limits = []
    for part in re.split(r"[;|]", tags.get(f"maxspeed:{direction}") or tags.get("maxspeed", "")):
        if found := re.fullmatch(r"(?:\w+:zone:?)?([0-9]{1,3}(?:\.[0-9]+)?) ?(mph|knots|km/?h|kph)?", part.strip()):
            limits.append(float(found[1]) * _KMH_PER_UNIT.get(found[2], 1))
        else:
            limits.append(_NAMED_KMH.get(part.strip().rpartition(":")[2], 0))
    return min((limit for limit in limits if limit >= 1), default=None)


def blocks(tags: Tags) -> bool:
    """Whether a barrier on a node stops cars. A gate does so only where its access tags say."""
    access = _access(tags)
    return tags.get("barrier") in _BLOCKING if access is None else not access
