"""The time lost at signals and signs. It is part of the link that leads up to them, as in a measurement."""

from collections.abc import Mapping, Sequence

from tdroute.formats.networks.osm.conditions import Tags

# Signals in a row are coordinated and often mapped twice. At 8 s each, trips in Manhattan took 1.36 of OSRM's time.
DELAY_SECONDS = {"traffic_signals": 3.0, "stop": 4.0, "give_way": 2.0, "mini_roundabout": 3.0}
_MAJOR_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")


def has_signal(controls: Mapping[int, Tags], nodes: Sequence[int], direction: str) -> bool:
    """Of a link that passes `nodes`. A signal at its start belongs to the link before it."""
    signals = (tags for node in nodes[1:] if (tags := controls.get(node)) and tags["highway"] == "traffic_signals")
    return any(_facing(tags) == direction or _facing(tags) not in ("forward", "backward") for tags in signals)


def _facing(tags: Tags) -> str | None:
    return tags.get(f"{tags['highway']}:direction") or tags.get("direction")


def delay_seconds(
    controls: Mapping[int, Tags],
    nodes: Sequence[int],
    along: Sequence[float],
    direction: str,
    road_class: str,
    is_one_way: bool,
) -> float:
    """Of a link that passes `nodes`, at the metres `along` it."""
    total = 0.0
    for index in range(1, len(nodes)):
        if (tags := controls.get(nodes[index])) is None:
            continue
        kind, facing = tags["highway"], _facing(tags)
        if facing in ("forward", "backward"):
            applies = facing == direction
        elif kind not in ("stop", "give_way") or facing == "both":
            applies = True
        elif index == len(nodes) - 1:  # at the junction itself
            applies = tags.get("stop") == "all" or not road_class.startswith(_MAJOR_ROADS)
        else:  # a sign faces those who come up to the nearer junction
            applies = is_one_way or 2 * along[index] >= along[-1]
        if applies:
            total += DELAY_SECONDS[kind]
    return total
