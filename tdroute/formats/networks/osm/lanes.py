"""How many lanes a way has in each direction."""

import re

from tdroute.formats.networks.capacities import MOST_LANES
from tdroute.formats.networks.osm.conditions import Tags


def _count(tags: Tags, key: str) -> int:
    """Of several, as in 2;3, the first. 0 if the tag does not say."""
    found = re.match(r" *([0-9]{1,2})(?![0-9])", tags.get(key, ""))
    return int(found[1]) if found and int(found[1]) <= MOST_LANES else 0


def of_way(tags: Tags, direction: str, is_one_way: bool) -> int | None:
    """`lanes` counts both directions, and any turning lane that they share."""
    if own := _count(tags, f"lanes:{direction}"):
        return own
    if not (total := _count(tags, "lanes")):
        return None
    total -= _count(tags, "lanes:both_ways")
    opposite = _count(tags, "lanes:backward" if direction == "forward" else "lanes:forward")
    return max(total - opposite if opposite or is_one_way else total // 2, 1)
