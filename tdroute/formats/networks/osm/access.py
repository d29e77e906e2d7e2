"""Where and when a car may drive, by OpenStreetMap's tags."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from tdroute.formats.networks.osm.conditions import CAR_MODES, Conditions, Tags
from tdroute.formats.networks.osm.speeds import DEFAULT_KMH
from tdroute.formats.tables.times import opening_hours

DIRECTIONS = ("forward", "backward")
FERRY = "ferry"
_DENIED = {"no", "agricultural", "forestry", "emergency", "psv", "bus", "taxi", "military", "hov"}
_FOR_ERRANDS = {"destination", "delivery", "customers", "private", "permit", "residents"}
_ONLY_IF_TAGGED = {"pedestrian", "track", "busway", "footway", "cycleway", "path", "bridleway"}
_ROAD_FERRIES = {"motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "service"}
_LETTING_CARS_PASS = {
    *("gate", "lift_gate", "swing_gate", "sliding_gate", "sliding_beam", "bump_gate", "hampshire_gate", "sally_port"),
    *(
        "toll_booth",
        "border_control",
        "checkpoint",
        "cattle_grid",
        "entrance",
        "arch",
        "height_restrictor",
        "kerb",
        "no",
    ),
}
_LEAST_ROOM_METRES = 1.8


class Level(IntEnum):
    CLOSED = 0
    ENDS_ONLY = 1
    OPEN = 2


Choices = Sequence[tuple[Level, str | None]]  # as `hours.in_force` takes them


class Access(NamedTuple):
    """The most that is ever allowed, and the hours in which less is."""

    level: Level
    limits: tuple[tuple[Level, str], ...] = ()


def _combined(*sources: Choices) -> Access:
    """Each source can only take away."""
    periods = [list(opening_hours.in_force([*choices, (Level.OPEN, None)])) for choices in sources if choices]
    best = min((max(level for level, _ in each) for each in periods), default=Level.OPEN)
    return Access(best, tuple((level, when) for each in periods for level, when in each if when and level < best))


def _level(value: str) -> Level:
    words = {word.strip() for word in value.split(";")} - _DENIED
    return Level.CLOSED if not words else Level.ENDS_ONLY if words <= _FOR_ERRANDS else Level.OPEN


def _stated(
    tags: Tags, modes: Sequence[str], suffixes: Sequence[str], conditions: Conditions
) -> list[tuple[Level, str | None]]:
    keys = (mode + suffix for mode in modes for suffix in suffixes)
    return [(_level(value), when) for value, when in conditions.values(tags, keys)]


def _is_too_tight(tags: Tags) -> bool:
    sizes = (
        re.fullmatch(r"(\d+(?:\.\d+)?) ?m?", tags.get(key, ""))
        for key in ("maxwidth", "maxwidth:physical", "maxheight")
    )
    return any(size and 0 < float(size[1]) < _LEAST_ROOM_METRES for size in sizes)


def road_class(tags: Tags) -> str | None:
    """None for what can never be a road for cars."""
    highway = tags.get("highway")
    if highway not in DEFAULT_KMH and tags.get("route") in (FERRY, "shuttle_train"):
        return FERRY
    return highway if (highway in DEFAULT_KMH or highway in _ONLY_IF_TAGGED) and tags.get("area") != "yes" else None


def why_unusable(tags: Tags) -> str | None:
    """A cause that holds in both directions and at all hours."""
    if road_class(tags) is None:
        return "not a road for cars"
    if tags.get("smoothness") == "impassable" or tags.get("impassable") == "yes" or tags.get("status") == "impassable":
        return "impassable"
    if _is_too_tight(tags):
        return "too narrow or low"
    return "closed to cars" if tags.get("service") == "emergency_access" else None


def why_closed(tags: Tags) -> str:
    """For a way that `of_way` gives no direction."""
    if road_class(tags) == FERRY:
        return "ferries that are not tagged as taking cars"
    if road_class(tags) in _ONLY_IF_TAGGED:
        return "not a road for cars"
    return (
        "reversible"
        if tags.get("oneway") == "reversible"
        else "for shared cars only"
        if _is_for_hov(tags)
        else "closed to cars"
    )


def of_way(tags: Tags, conditions: Conditions) -> dict[str, Access]:
    """By each direction that a car may ever drive."""
    kind = road_class(tags)
    is_by_default = kind in DEFAULT_KMH or (kind == FERRY and tags.get("ferry") in _ROAD_FERRIES)
    # On a footway or a ferry, a plain `access` speaks of those whom it is made for.
    modes = (*CAR_MODES, "access") if is_by_default or kind == "track" else CAR_MODES
    is_implied = tags.get("junction") in ("roundabout", "circular") or str(kind).startswith("motorway")
    oneway = conditions.values(tags, (*(f"oneway:{mode}" for mode in CAR_MODES), "oneway"))
    oneway.append(("yes" if is_implied else "no", None))
    shared = [
        (Level.CLOSED if value == "designated" else Level.OPEN, when)
        for value, when in conditions.values(tags, ["hov"])
    ]
    shared += [(Level.CLOSED, None)] * _is_for_hov(tags)
    found = {}
    for direction, against in zip(DIRECTIONS, (("-1", "reverse"), ("yes", "true", "1")), strict=True):
        stated = _stated(tags, modes, (f":{direction}", ""), conditions if direction == "forward" else Conditions())
        by_oneway = [
            (Level.CLOSED if value in (*against, "reversible") else Level.OPEN, when) for value, when in oneway
        ]
        access = _combined([*stated, (Level.OPEN if is_by_default else Level.CLOSED, None)], by_oneway, shared)
        if access.level > Level.CLOSED:
            found[direction] = access
    return found


def _is_for_hov(tags: Tags) -> bool:
    return tags.get("hov") == "designated" or set(tags.get("hov:lanes", "").split("|")) == {"designated"}


def of_barrier(tags: Tags, conditions: Conditions) -> Access:
    lets_pass = tags["barrier"] in _LETTING_CARS_PASS and tags.get("kerb") != "raised"
    stated = _stated(tags, (*CAR_MODES, "access"), ("",), conditions)
    locked = [
        (Level.CLOSED if value == "yes" else Level.OPEN, when) for value, when in conditions.values(tags, ["locked"])
    ]
    opening = conditions.hours_in(tags["opening_hours"]) if "opening_hours" in tags else None
    return _combined(
        [*stated, (Level.OPEN if lets_pass else Level.CLOSED, None)],
        locked,
        [(Level.OPEN, opening), (Level.CLOSED, None)] if opening else [],
        [(Level.CLOSED, None)] if _is_too_tight(tags) else [],
    )
