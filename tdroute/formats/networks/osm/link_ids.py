"""Where ways are cut into links, and what those are called.

An id names a stretch's ends, so that a newer extract cannot give it to another piece of road. Histories hang on
these ids, so the rules for which roads and barriers cut a link must never change. Any other road or barrier
cuts it into parts, and the link keeps its id. A minor road, such as a private one, is cut into links by every road
and barrier for cars, and into parts by whatever else there is.
"""

from collections import Counter
from collections.abc import Container, Iterator
from itertools import pairwise
from typing import NamedTuple

from tdroute.formats.networks.osm.conditions import CAR_MODES, Tags

_CLASSES = {
    *("motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "road", "service"),
    *("motorway_link", "trunk_link", "primary_link", "secondary_link", "tertiary_link", "living_street"),
}
_DENIED = {"no", "private", "agricultural", "forestry", "emergency", "psv", "bus", "taxi", "military", "permit"}
_BLOCKING = {"bollard", "block", "jersey_barrier", "bus_trap", "sump_buster", "planter", "cycle_barrier", "stile"}


class Stretch(NamedTuple):
    id: str
    nodes: list[int]
    parts: list["Stretch"]


def _access(tags: Tags, suffixes: tuple[str, ...] = ("",)) -> bool | None:
    for key in (mode + suffix for mode in (*CAR_MODES, "access") for suffix in suffixes):
        if key in tags:
            return not {value.strip() for value in tags[key].split(";")} <= _DENIED
    return None


def decides_ids(tags: Tags) -> bool:
    """Whether a way cuts the links that it meets."""
    if tags.get("highway") not in _CLASSES or tags.get("area") == "yes":
        return False
    if tags.get("oneway") == "reversible" or tags.get("service") == "emergency_access":
        return False
    is_implied = tags.get("junction") in ("roundabout", "circular") or tags["highway"].startswith("motorway")
    keys = (*(f"oneway:{mode}" for mode in CAR_MODES), "oneway")
    oneway = next((tags[key] for key in keys if key in tags), "yes" if is_implied else "no")
    banned = "backward" if oneway in ("yes", "true", "1") else "forward" if oneway in ("-1", "reverse") else None
    return any(way != banned and _access(tags, (f":{way}", "")) is not False for way in ("forward", "backward"))


def barrier_decides_ids(tags: Tags) -> bool:
    if "barrier" not in tags:
        return False
    access = _access(tags)
    return tags.get("barrier") in _BLOCKING if access is None else not access


def stretches(way: int, runs: list[list[int]], link_ends: Container[int], part_ends: Container[int]) -> list[Stretch]:
    uses = Counter[str]()

    def named(nodes: list[int]) -> Stretch:
        name = f"{way}:{nodes[0]}:{nodes[-1]}"
        uses[name] += 1
        return Stretch(f"{name}:{uses[name]}" if uses[name] > 1 else name, nodes, [])

    wholes = [named(nodes) for run in runs for nodes in _cut(run, link_ends)]
    for whole in wholes:
        if len(parts := list(_cut(whole.nodes, part_ends))) > 1:
            whole.parts.extend(map(named, parts))
    return wholes


def _cut(nodes: list[int], ends: Container[int]) -> Iterator[list[int]]:
    cuts = [0, *(index for index in range(1, len(nodes) - 1) if nodes[index] in ends), len(nodes) - 1]
    return (nodes[first : last + 1] for first, last in pairwise(cuts))
