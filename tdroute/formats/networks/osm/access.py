"""Where and when which vehicles may drive, by OpenStreetMap's tags."""

import re
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from tdroute.formats.networks.osm import sizes, vehicles
from tdroute.formats.networks.osm.conditions import Conditions, Tags
from tdroute.formats.networks.osm.speeds import DEFAULT_KMH
from tdroute.formats.tables.times import opening_hours
from tdroute.model.profiles import CAR, KINDS, SIZES, Kind, Profile, holds_for, size_of

DIRECTIONS = ("forward", "backward")
FERRY = "ferry"
_DENIED = {"no", "agricultural", "forestry", "emergency", "psv", "bus", "taxi", "military", "hov"}
_OPEN = {"yes", "permissive", "designated", "public", "unknown", "discouraged", "allowed", "toll", "motor_vehicle", ""}
_FOR_ERRANDS = {"destination", "delivery", "customers", "private", "permit", "residents"}
_OWN_KEYS = ("hgv", "goods", "psv", "bus", "taxi")
_LETTING_PASS = {"bus_trap": ("bus",), "sump_buster": ("bus", "hgv")}
_SIZE_KEYS = {size: (f"max{size}", f"max{size}:physical") for size in SIZES} | {
    "weight": ("maxweight", "maxweightrating", "maxgcweight", "maxgcweightrating")
}
NODE_KEYS: tuple[str, ...] = ("barrier", "access", "vehicle", "motor_vehicle", "motorcar", "hazmat", *_OWN_KEYS)
NODE_KEYS += (*(key for keys in _SIZE_KEYS.values() for key in keys),)
NODE_KEYS += (*(f"{key}:conditional" for key in NODE_KEYS[1:]),)
_ONLY_IF_TAGGED = {"pedestrian", "track", "busway", "footway", "cycleway", "path", "bridleway"}
_ROAD_FERRIES = {"motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "service"}
_LETTING_CARS_PASS = {
    *("gate", "lift_gate", "swing_gate", "sliding_gate", "sliding_beam", "bump_gate", "hampshire_gate", "sally_port"),
    *("toll_booth", "border_control", "checkpoint", "cattle_grid", "entrance", "arch", "height_restrictor"),
    *("kerb", "no"),
}
_LEAST_ROOM_METRES = 1.8


class Level(IntEnum):
    CLOSED = 0
    ENDS_ONLY = 1
    OPEN = 2


Choices = Sequence[tuple[Level, str | None]]  # as `opening_hours.in_force` takes them
Finding = tuple[Level, str | None]  # less than open, in some hours or always


class Limit(NamedTuple):
    level: Level
    hours: str | None
    vehicles: str | None


class Access(NamedTuple):
    """The most that any vehicle is ever allowed, and when and to whom less is."""

    level: Level
    limits: tuple[Limit, ...] = ()

    def admits(self, vehicle: Profile) -> bool:
        """At some hour."""
        bans = (each for each in self.limits if each.level == Level.CLOSED and each.hours is None)
        return self.level > Level.CLOSED and not any(holds_for(each.vehicles, vehicle) for each in bans)

    @property
    def kinds(self) -> frozenset[Kind]:
        """Those that are not banned whatever their size."""
        bans = [each.vehicles for each in self.limits if each.level == Level.CLOSED and each.hours is None]
        return frozenset(KINDS).difference(*(str(ban).split("|") for ban in bans if " " not in str(ban)))


def _findings(*sources: Choices) -> list[Finding]:
    """Each source can only take away."""
    periods = [list(opening_hours.in_force([*choices, (Level.OPEN, None)])) for choices in sources if choices]
    best = min((max(level for level, _ in each) for each in periods), default=Level.OPEN)
    timed = [(level, when) for each in periods for level, when in each if when and level < best]
    return [(best, None), *timed] if best < Level.OPEN else [*timed]


def _for_all(tags: Tags, judge: Callable[[Conditions], list[Finding]], of_sizes: list[Limit]) -> Access:
    found = vehicles.by_vehicle(tags, lambda vehicle: judge(Conditions(vehicle)))
    limits = [*(Limit(*finding, condition) for finding, condition in found), *of_sizes]
    always = [each for each in limits if each.hours is None]
    kinds_held_up = {kind for each in always for kind in (each.vehicles or "|".join(KINDS)).split("|")}
    if Limit(Level.CLOSED, None, None) in always:
        level = Level.CLOSED
    else:
        level = Level.ENDS_ONLY if kinds_held_up >= set(KINDS) else Level.OPEN
    return Access(level, tuple(each for each in limits if each.level < level))


def _level(value: str, modes: Sequence[str], unknown: Level) -> Level:
    """A value may name those whom the road is for."""

    def of_word(word: str) -> Level:
        if word in _OPEN or word in modes:
            return Level.OPEN
        if word in _DENIED:
            return Level.CLOSED
        return Level.ENDS_ONLY if word in _FOR_ERRANDS else unknown

    return max(of_word(word.strip()) for word in value.split(";"))


def _stated(
    tags: Tags, has_access: bool, suffixes: Sequence[str], conditions: Conditions, unknown: Level = Level.ENDS_ONLY
) -> list[Finding]:
    """`has_access` says whether a plain `access` speaks of vehicles."""
    modes = vehicles.access_modes_of(conditions.vehicle.kind, tags)
    if has_access:
        modes += ("access",)
    reserved = {key: "designated" for key in _OWN_KEYS if tags.get(key) in ("official", "opposite_lane", "lane")}
    keys = (mode + suffix for mode in modes for suffix in suffixes)
    return [(_level(value, modes, unknown), when) for value, when in conditions.values({**tags, **reserved}, keys)]


def of_sizes(tags: Tags, suffixes: Sequence[str] = ("",)) -> list[Limit]:
    """What the limits on size, weight and dangerous goods take away."""
    found = []
    for size, key in ((size, key) for size, keys in _SIZE_KEYS.items() for key in keys):
        if own := {name: value for name, value in tags.items() if name.startswith(key)}:
            values = (clause.partition("@")[0].strip() for text in own.values() for clause in (text, *text.split(";")))
            if signed := {limit for value in values if (limit := sizes.read(size, value))}:
                found += vehicles.by_vehicle(own, partial(_over_limit, own, size, key, suffixes), {size: signed})
    if own := {name: value for name, value in tags.items() if name.startswith("hazmat")}:
        found += vehicles.by_vehicle(own, partial(_with_hazmat, own, suffixes))
    return [Limit(*finding, condition) for finding, condition in found]


def _over_limit(tags: Tags, size: str, key: str, suffixes: Sequence[str], vehicle: Profile) -> list[Finding]:
    modes = [f":{mode}" for mode in vehicles.modes_of(vehicle.kind)]
    stated = Conditions(vehicle).values(tags, (key + mode + suffix for mode in (*modes, "") for suffix in suffixes))
    spares_errands = any(tags.get(f"{key}:{errand}") == "none" for errand in ("destination", "delivery"))

    def level(value: str) -> Level:
        limit = sizes.read(size, value)
        if limit is None or size_of(vehicle, size) <= limit:
            return Level.OPEN
        return Level.ENDS_ONLY if spares_errands else Level.CLOSED

    if stated[-1:] == [("destination", None)]:  # the plain limit holds, but not for those with an errand
        stated = [*stated[:-1], (tags.get(key, ""), None)]
        spares_errands = True
    return _findings([(level(value), when) for value, when in stated])


def _with_hazmat(tags: Tags, suffixes: Sequence[str], vehicle: Profile) -> list[Finding]:
    """A profile does not say which goods it has, so a ban on any class of them holds."""
    if not vehicle.hazmat:
        return []
    keys = ("hazmat", "hazmat:water", "hazmat:explosive", *(f"hazmat:{category}" for category in "BCDE"))
    stated = (Conditions(vehicle).values(tags, [key + suffix for suffix in suffixes]) for key in keys)
    return _findings(*([(_level(value, (), Level.OPEN), when) for value, when in values] for values in stated))


def _is_too_tight(tags: Tags) -> bool:
    given = (
        re.fullmatch(r"(\d+(?:\.\d+)?) ?m?", tags.get(key, ""))
        for key in ("maxwidth", "maxwidth:physical", "maxheight")
    )
    return any(size and 0 < float(size[1]) < _LEAST_ROOM_METRES for size in given)


def road_class(tags: Tags) -> str | None:
    """None for what can never be a road."""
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
    if tags.get("oneway") == "reversible":
        return "reversible"
    return "for shared cars only" if _is_for_hov(tags) else "closed to cars"


def of_way(tags: Tags, conditions: Conditions) -> dict[str, Access]:
    """By each direction that some vehicle may ever drive. `conditions` counts what a car's reading does not know."""
    if tags.get("public_transport") == "platform":  # its bus=yes says what stops there
        tags = {key: value for key, value in tags.items() if key not in _OWN_KEYS}
    if tags.get("route") == "shuttle_train":
        tags = {"ferry": "service", **tags}  # it carries cars by definition
    _in_direction(tags, "forward", conditions)  # only for that count
    found = {
        direction: _for_all(tags, partial(_in_direction, tags, direction), of_sizes(tags, (f":{direction}", "")))
        for direction in DIRECTIONS
    }
    return {direction: access for direction, access in found.items() if access.level > Level.CLOSED}


def is_road_for_cars(tags: Tags) -> bool:
    """Of a usable way, by its access tags alone."""
    return any((Level.CLOSED, None) not in _in_direction(tags, each, Conditions()) for each in DIRECTIONS)


def _in_direction(tags: Tags, direction: str, conditions: Conditions) -> list[Finding]:
    kind = road_class(tags)
    is_bus = conditions.vehicle.kind == "bus"
    is_by_default = kind in DEFAULT_KMH or (kind == FERRY and tags.get("ferry") in _ROAD_FERRIES)
    # On a footway or a ferry, a plain `access` speaks of those whom it is made for.
    stated = _stated(tags, is_by_default or kind == "track", (f":{direction}", ""), conditions)
    if kind == "busway" and is_bus and tags.get("bus", tags.get("psv")) is None:
        stated = [(Level.OPEN, None)]
    stated.append((Level.OPEN if is_by_default else Level.CLOSED, None))
    closing = ("-1", "reverse", "reversible") if direction == "forward" else ("yes", "true", "1", "reversible")
    by_oneway = [(Level.CLOSED if value in closing else Level.OPEN, when) for value, when in _oneway(tags, conditions)]
    return _findings(stated, by_oneway, [] if is_bus else list(_for_shared_cars(tags, conditions)))


def _oneway(tags: Tags, conditions: Conditions) -> list[tuple[str, str | None]]:
    modes = vehicles.modes_of(conditions.vehicle.kind)
    lane_keys = [*modes, *(("busway", "busway:left", "busway:right") if "bus" in modes else ())]
    if any(tags.get(key) == "opposite_lane" for key in lane_keys):
        return [("no", None)]
    is_implied = tags.get("junction") in ("roundabout", "circular") or str(road_class(tags)).startswith("motorway")
    keys = (*(f"oneway:{mode}" for mode in modes), "oneway")
    return [*conditions.values(tags, keys), ("yes" if is_implied else "no", None)]


def _for_shared_cars(tags: Tags, conditions: Conditions) -> Iterator[Finding]:
    for value, when in conditions.values(tags, ["hov"]):
        yield Level.CLOSED if value == "designated" else Level.OPEN, when
    if _is_for_hov(tags):
        yield Level.CLOSED, None


def _is_for_hov(tags: Tags) -> bool:
    return tags.get("hov") == "designated" or set(tags.get("hov:lanes", "").split("|")) == {"designated"}


def of_node(tags: Tags, conditions: Conditions) -> Access:
    _at_node(tags, Level.ENDS_ONLY, conditions)  # counts what it does not understand
    return _for_all(tags, partial(_at_node, tags, Level.ENDS_ONLY), of_sizes(tags))


def is_barrier_for_cars(tags: Tags) -> bool:
    """By the values that are known to hold a car up."""
    return "barrier" in tags and bool(_at_node(tags, Level.OPEN, Conditions(CAR)))


def _at_node(tags: Tags, unknown: Level, conditions: Conditions) -> list[Finding]:
    stated = _stated(tags, True, ("",), conditions, unknown)
    if (barrier := tags.get("barrier")) is None:
        return _findings(stated)
    lets_pass = barrier in _LETTING_CARS_PASS and tags.get("kerb") != "raised"
    lets_pass |= conditions.vehicle.kind in _LETTING_PASS.get(barrier, ())
    locked = [
        (Level.CLOSED if value == "yes" else Level.OPEN, when) for value, when in conditions.values(tags, ["locked"])
    ]
    opening = conditions.hours_in(tags["opening_hours"]) if "opening_hours" in tags else None
    return _findings(
        [*stated, (Level.OPEN if lets_pass else Level.CLOSED, None)],
        locked,
        [(Level.OPEN, opening), (Level.CLOSED, None)] if opening else [],
        [(Level.CLOSED, None)] if _is_too_tight(tags) else [],
    )
