"""Finding streets and junctions by name, and drawing stretches of links."""

from collections.abc import Iterable

import numpy as np

from tdroute.loaded.incidents import streets
from tdroute.loaded.incidents.road_paths import Piece, points_along
from tdroute.loaded.incidents.street_names import Words, words_of
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.maps import FoundPlace, Line
from tdroute.model.arrays import Ints
from tdroute.model.incidents import Stretch

_MOST_FOUND, _MOST_NAMES = 8, 20
_MOST_LINES = 1000  # of one thing


def lines_of(roads: Roads, stretches: Iterable[Stretch]) -> list[Line]:
    pieces = [
        Piece(roads.link(each.link_id), each.start, each.end) for each in stretches if roads.has_link(each.link_id)
    ]
    return lines_along(roads, pieces)


def lines_along(roads: Roads, pieces: list[Piece]) -> list[Line]:
    drawn = [piece for piece in pieces[:: len(pieces) // _MOST_LINES + 1] if roads.shapes.is_drawn[piece.link]]
    return [[(lon, lat) for lon, lat in points_along(roads, piece).round(6).tolist()] for piece in drawn]


def find(roads: Roads, text: str) -> list[FoundPlace]:
    """The words may be the beginnings of a name's. Two names mean their junction."""
    found = _junctions(roads, *names) if (names := streets.as_crossing(text)) else []
    for name, links in _streets(roads, text).items():
        for town in streets.by_town(roads, links)[: max(_MOST_FOUND - len(found), 0)]:
            if lines := lines_along(roads, [Piece(link, 0, 1) for link in town.tolist()]):
                found.append(FoundPlace(name, lines[len(lines) // 2][0], lines))
    return found[:_MOST_FOUND]


def _junctions(roads: Roads, one: str, other: str) -> list[FoundPlace]:
    found, crossing = [], _streets(roads, other)
    for name, links in _streets(roads, one).items():
        for other_name, others in crossing.items():
            if name == other_name or not len(streets.meeting(roads, links, others)):
                continue
            for town in streets.by_town(roads, links):
                if len(nodes := streets.meeting(roads, town, others)):
                    lon, lat = roads.shapes.node_points[nodes[0]].tolist()
                    found.append(FoundPlace(f"{name} & {other_name}", (lon, lat), []))
    return found


def _streets(roads: Roads, text: str) -> dict[str, Ints]:
    """The shortest names first."""
    typed, spelled = words_of(text), text.casefold().strip()
    names = [
        name
        for name in roads.attributes.name.distinct()
        if typed and (_begin(typed, words_of(name)) or spelled in name.casefold())
    ]
    best = sorted(names, key=lambda name: (words_of(name)[:1] != typed[:1], len(name), name))[:_MOST_NAMES]
    links = streets.links_named(roads, set(best).__contains__)
    own = roads.attributes.name[links]
    return {name: links[own == name] for name in best if np.any(own == name)}


def _begin(typed: Words, words: Words) -> bool:
    return all(any(word == each or (word.startswith(each) and not each.isdigit()) for word in words) for each in typed)


def names_of(roads: Roads, stretches: list[Stretch]) -> list[str]:
    """The street that is covered longest comes first."""
    metres = dict[str, float]()
    for link_id, start, end, _ in stretches:
        link = roads.link(link_id)
        if name := roads.attributes.name[link]:
            metres[name] = metres.get(name, 0) + (end - start) * roads.shapes.drawn_m.item(link)
    return sorted(metres, key=metres.__getitem__, reverse=True)
