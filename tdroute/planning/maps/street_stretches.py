"""The stretch of street that a link is part of. A link may be a few metres long, which tells a reader nothing."""

import numpy as np

from tdroute.loaded.roads.road_network import Roads

_SHORTEST_M, _LONGEST_M = 100, 3000


def around(roads: Roads, link: int) -> tuple[list[int], tuple[str | None, str | None]]:
    """Its whole links in order, and the cross streets at its two ends."""
    chain, ends = [link], list[str | None]([None, None])
    for side in (0, 1):
        while roads.shapes.is_drawn[last := chain[-side]]:
            onward, ends[side] = _beyond(roads, last, side)
            metres = roads.shapes.drawn_m[chain].sum()
            is_done = ends[side] and metres >= _SHORTEST_M / (2 - side)
            if onward is None or onward in chain or is_done or metres > _LONGEST_M * (1 + side) / 2:
                break
            chain.insert(len(chain) * side, onward)
    return chain, (ends[0], ends[1])


def _beyond(roads: Roads, link: int, side: int) -> tuple[int | None, str | None]:
    """At a link's start (0) or end (1): the link that carries its street on, and the name of a street that crosses."""
    links, names, shapes = roads.links, roads.attributes.name, roads.shapes
    near_ends, far_ends = (links.tail, links.head) if side else (links.head, links.tail)
    node, point = far_ends[link], shapes.lines.first[link + side] - side
    nearby = np.unique(links.whole[roads.road_index.near(shapes.lines.lon[point], shapes.lines.lat[point], 5)[0]])
    touching = nearby[(links.tail[nearby] == node) | (links.head[nearby] == node)].tolist()
    onward = [each for each in touching if near_ends[each] == node and far_ends[each] != near_ends[link]]
    same = [each for each in onward if names[each] == names[link] and (names[link] or len(onward) == 1)]
    crossing = sorted({names[each] for each in touching} - {names[link], None})
    return same[0] if len(same) == 1 else None, crossing[0] if crossing else None
