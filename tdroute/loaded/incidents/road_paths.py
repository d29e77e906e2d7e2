"""Paths along roads that take no notice of one-way rules or turns, as a line on a map does not."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import Floats
from tdroute.solver.geometry import lines

Spot = tuple[int, float]  # a link, and a fraction of it


class Piece(NamedTuple):
    """Of a link that is driven, from one fraction to another. Against the link's direction, `end` is the smaller."""

    link: int
    start: float
    end: float


@dataclass(frozen=True, slots=True)
class Trail:
    """A path so far, by its last piece."""

    cost: float
    piece: Piece | None = None
    before: "Trail | None" = None

    def pieces(self) -> list[Piece]:
        """Those on one link are joined, so a way into a side road and back cancels out."""
        joined: list[Piece] = []
        trail: Trail | None = self
        while trail and (piece := trail.piece):
            if joined and joined[-1].link == piece.link and joined[-1].start == piece.end:
                piece = piece._replace(end=joined.pop().end)
            if piece.start != piece.end:
                joined.append(piece)
            trail = trail.before
        return joined[::-1]


class RoadGraph:
    """Some links. The two directions of a road count as one, and the first of them stands for both."""

    def __init__(self, roads: Roads, links: Iterable[int], weight: Callable[[int], float]) -> None:
        self._roads, self._weights = roads, dict[int, float]()
        self._at_node: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
        self.twins: dict[int, list[int]] = {}
        by_road: dict[Hashable, int] = {}
        for link in sorted(links):
            first = by_road.setdefault(road_key(roads, link), link)
            self.twins.setdefault(first, []).append(link)
        for link in self.twins:
            self._weights[link] = weight(link)
            for fraction in (0.0, 1.0):
                self._at_node[node_at(roads, link, fraction)].append((link, fraction))

    def onward(self, reached: Mapping[Spot, Trail], targets: Mapping[Spot, float], most_m: float) -> dict[Spot, Trail]:
        """The cheapest trail to each target that is within so many metres, with that target's own cost added."""
        at_node, found = self._nodes_within(reached, most_m), {}
        for (link, fraction), own_cost in targets.items():
            ways = [(trail, start) for (other, start), trail in reached.items() if other == link]
            for end in (0.0, 1.0):
                if trail := at_node.get(node_at(self._roads, link, end)):
                    ways.append((trail, end))
            if trails := [self._after(trail, Piece(link, start, fraction), own_cost) for trail, start in ways]:
                found[link, fraction] = min(trails, key=lambda trail: trail.cost)
        return found

    def _after(self, trail: Trail, piece: Piece, more: float = 0) -> Trail:
        return Trail(trail.cost + more + self._weights[piece.link] * abs(piece.end - piece.start), piece, trail)

    def _nodes_within(self, reached: Mapping[Spot, Trail], most_m: float) -> dict[int, Trail]:
        queue: list[tuple[float, int, float, Trail]] = []
        order, settled = count(), dict[int, Trail]()

        def follow(trail: Trail, piece: Piece, metres: float) -> None:
            trail, metres = self._after(trail, piece), metres + metres_of(self._roads, [piece])
            if metres <= most_m and trail.cost < math.inf:
                heapq.heappush(queue, (trail.cost, next(order), metres, trail))

        for (link, fraction), trail in reached.items():
            for end in (0.0, 1.0):
                follow(trail, Piece(link, fraction, end), 0.0)
        while queue:
            _, _, metres, trail = heapq.heappop(queue)
            assert trail.piece
            if (node := node_at(self._roads, trail.piece.link, trail.piece.end)) not in settled:
                settled[node] = trail
                for link, fraction in self._at_node[node]:
                    follow(trail, Piece(link, fraction, 1 - fraction), metres)
        return settled


def road_key(roads: Roads, link: int) -> Hashable:
    """The same for both directions of a road. A bridge that is drawn on top of another road has its own name."""
    ends = roads.links.tail.item(link), roads.links.head.item(link)
    return min(ends), max(ends), round(roads.shapes.drawn_m.item(link)), roads.attributes.name[link]


def node_at(roads: Roads, link: int, fraction: float) -> int:
    return int((roads.links.head if fraction else roads.links.tail).item(link))


def metres_of(roads: Roads, pieces: Iterable[Piece]) -> float:
    return float(sum(abs(end - start) * roads.shapes.drawn_m.item(link) for link, start, end in pieces))


def points_along(roads: Roads, piece: Piece) -> Floats:
    """[point, lon and lat], in the piece's direction."""
    low, high = sorted((float(piece.start), float(piece.end)))
    points = lines.cut(roads.shapes.lines, np.array([piece.link]), np.array([low]), np.array([high]))[0]
    return points if piece.start <= piece.end else points[::-1]
