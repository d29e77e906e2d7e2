"""From a path along a road to the links that run there, in either direction."""

from typing import NamedTuple

import numpy as np

from tdroute.loaded.incidents.drawn_lines import DrawnLine, angle_between
from tdroute.loaded.incidents.line_laying import DoesNotFit
from tdroute.loaded.incidents.road_paths import Piece, metres_of, points_along, road_key
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.incidents import heading_of

_WIDEST_MEDIAN_M = 50
_STEP_M = 5


class Covered(NamedTuple):
    """A stretch of a link that is driven. `way` is 1 if it runs as the place was drawn, -1 if against it, else 0."""

    link: int
    start: float
    end: float
    way: int = 0


def on_path(roads: Roads, path: list[Piece], direction: str | None, drawn: DrawnLine | None = None) -> list[Covered]:
    """Without a direction, a divided road's other carriageway counts only if the place is `drawn` between the two."""
    line = DrawnLine(np.vstack([points_along(roads, piece) for piece in path]))
    marks = line.at(line.marks(_WIDEST_MEDIAN_M))
    around = np.unique(roads.road_index.links_near(marks[:, 0], marks[:, 1], 1.5 * _WIDEST_MEDIAN_M)[1]).tolist()
    twins: dict[object, list[int]] = {}
    for link in around:
        twins.setdefault(road_key(roads, link), []).append(link)
    own = [_on_road(roads, piece, twins.pop(road_key(roads, piece.link), [piece.link])) for piece in path]
    one_way = [links[0] for links in twins.values() if len(links) == 1]
    candidates = [_facing(roads, link, path, own, line) for link in one_way]
    facing = [each for each in candidates if each]
    covered = [each for on_road in own for each in on_road]
    if direction is None:
        is_between = drawn and facing and _offset_m(roads, facing, drawn) <= 2 * _offset_m(roads, covered, drawn)
        return covered + facing if is_between else covered
    return in_direction(covered + facing, direction, line.heading)


def in_direction(covered: list[Covered], direction: str, drawn_heading: float) -> list[Covered]:
    """A road's compass direction is often only its name for the whole route, so the drawing decides in a doubt."""
    if direction == "both":
        return covered
    heading = heading_of(direction)
    is_against = direction == "backward" if heading is None else angle_between(heading, drawn_heading) > 110
    if chosen := [each for each in covered if each.way == (-1 if is_against else 1)]:
        return chosen
    if heading is not None and abs(angle_between(heading, drawn_heading) - 90) > 20:
        raise DoesNotFit("no road there runs that way")
    return covered  # a one-way street, whichever way it was drawn


def _on_road(roads: Roads, piece: Piece, links: list[int]) -> list[Covered]:
    found = []
    for link in links:
        is_turned = link != piece.link and roads.links.tail[link] == roads.links.head[piece.link]
        start, end = (1 - piece.start, 1 - piece.end) if is_turned else (piece.start, piece.end)
        found.append(Covered(link, min(start, end), max(start, end), 1 if end > start else -1))
    return found


def _facing(roads: Roads, link: int, path: list[Piece], own: list[list[Covered]], line: DrawnLine) -> Covered | None:
    """The stretch of a one-way link that is the path's other carriageway, if any is."""
    name, road_class = roads.attributes.name, roads.attributes.road_class
    alike = [
        len(on_road) == 1
        and name[piece.link] == name[link]
        and (name[link] or road_class[piece.link] == road_class[link])
        for piece, on_road in zip(path, own, strict=True)
    ]
    if not any(alike) or not roads.shapes.drawn_m[link]:
        return None
    other = DrawnLine(points_along(roads, Piece(link, 0, 1)))
    marks = other.marks(_STEP_M)
    along, distances = line.place(other.at(marks))
    ends = np.cumsum([metres_of(roads, [piece]) for piece in path])
    beside = ends.searchsorted((along[1:] + along[:-1]) / 2).clip(max=len(path) - 1)
    way_by_piece = [on_road[0].way if is_alike else 0 for on_road, is_alike in zip(own, alike, strict=True)]
    ways = np.array(way_by_piece)[beside]
    runs_against = -ways * np.diff(along) > 0.7 * np.diff(marks)
    steps = np.flatnonzero(runs_against & (distances[1:] <= _WIDEST_MEDIAN_M))
    if not len(steps) or (len(steps) < 3 and len(steps) < len(marks) - 1):
        return None
    return Covered(link, marks[steps[0]] / other.length_m, marks[steps[-1] + 1] / other.length_m, -int(ways[steps[0]]))


def _offset_m(roads: Roads, covered: list[Covered], drawn: DrawnLine) -> float:
    middles = [points_along(roads, Piece(link, (start + end) / 2, end))[0] for link, start, end, _ in covered]
    return float(np.median(drawn.place(np.array(middles))[1]))
