"""The stretch of street that a link is part of. A link may be a few metres long, which tells a reader nothing."""

import numpy as np

from tdroute.loaded.roads.road_network import Roads

_SHORTEST_M, _LONGEST_M = 100, 3000


def around(roads: Roads, link: int) -> tuple[list[int], tuple[str | None, str | None]]:
    """Its whole links in order, and the cross streets at its two ends."""
    chain = [link]
    first_street = _extend(roads, chain, False, _SHORTEST_M / 2, _LONGEST_M / 2)
    last_street = _extend(roads, chain, True, _SHORTEST_M, _LONGEST_M)
    return chain, (first_street, last_street)


def _extend(roads: Roads, chain: list[int], forward: bool, shortest_m: float, longest_m: float) -> str | None:
    """Add links at one end of the chain, and return the street that crosses there."""
    crossing = None
    while True:
        last = chain[-1] if forward else chain[0]
        if not roads.shapes.is_drawn[last]:
            return crossing
        onward, crossing = _beyond(roads, last, forward)
        metres = roads.shapes.drawn_m[chain].sum()
        if onward is None or onward in chain or (crossing and metres >= shortest_m) or metres > longest_m:
            return crossing
        chain.insert(len(chain) if forward else 0, onward)


def _beyond(roads: Roads, link: int, forward: bool) -> tuple[int | None, str | None]:
    """At a link's end or start: the link that carries its street on, and the name of a street that crosses."""
    links, names, shapes = roads.links, roads.attributes.name, roads.shapes
    near_ends, far_ends = (links.tail, links.head) if forward else (links.head, links.tail)
    node = far_ends[link]
    point = shapes.lines.first[link + 1] - 1 if forward else shapes.lines.first[link]
    nearby = np.unique(links.whole[roads.road_index.near(shapes.lines.lon[point], shapes.lines.lat[point], 5)[0]])
    touching = nearby[(links.tail[nearby] == node) | (links.head[nearby] == node)].tolist()
    onward = [each for each in touching if near_ends[each] == node and far_ends[each] != near_ends[link]]
    same = [each for each in onward if names[each] == names[link] and (names[link] or len(onward) == 1)]
    crossing = sorted({names[each] for each in touching} - {names[link], None})
    return same[0] if len(same) == 1 else None, crossing[0] if crossing else None
