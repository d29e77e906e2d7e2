"""Which road lies under a line or a point."""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdroute.loaded.incidents.drawn_lines import DrawnLine, angle_between
from tdroute.loaded.incidents.road_paths import Piece, RoadGraph, Spot, Trail, metres_of, points_along, road_key
from tdroute.loaded.incidents.street_names import Likeness, likeness, sounds_like_a_street
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.errors import InvalidInput, quoted

_STEP_M, _MOST_STEPS_MISSED = 20, 2
_NEAR_M, _NEAR_IF_NAMED_M = 22, 40  # how far a road may be from what lies on it
_ASKEW_DEGREES = 40
_SLIVER_M = 12  # other maps differ from ours by about this much
_SAME_DISTANCE_M = 1.5
_MOST_BEND, _MOST_BEND_IF_NAMED = 1.6, 3.0  # a road's length over the straight line between two points on it
_SHARP_TURN_DEGREES = 50
_HANDICAPS_M = {Likeness.SAME: 0, Likeness.PARTLY: 5, None: 25}  # the last is for a road without a name


class DoesNotFit(InvalidInput):
    """A place lies on no road, or on more than one."""


class Near(NamedTuple):
    link: int
    fraction: float
    heading: float
    cost: float


class Fit(NamedTuple):
    paths: list[list[Piece]]  # each unbroken, and in the line's direction
    missing_m: float = 0


@dataclass(frozen=True)
class Wanted:
    """Which roads come into question. With a `name`, those are the ones that have it and the ones that have none."""

    roads: Roads
    name: str | None = None
    on_ramp: bool = False

    def handicap_m(self, link: int) -> float:
        if self.on_ramp and not str(self.roads.attributes.road_class[link]).endswith("_link"):
            return math.inf
        if self.name is None:
            return 0
        own = self.roads.attributes.name[link]
        return _HANDICAPS_M.get(likeness(self.name, own) if own else None, math.inf)

    def is_named(self, link: int) -> bool:
        return self.name is not None and self.handicap_m(link) < _HANDICAPS_M[None]

    def near(self, point: np.ndarray, heading: float | None = None) -> list[Near]:
        """With a heading, only the roads that run along it, either way."""
        links, (distances, fractions, headings) = self.roads.road_index.near(point[0], point[1], _NEAR_IF_NAMED_M)
        fits = distances <= _NEAR_IF_NAMED_M
        if heading is not None:
            fits &= np.abs(angle_between(headings, heading) - 90) >= 90 - _ASKEW_DEGREES
        rows = zip(*(each[fits].tolist() for each in (links, fractions, distances, headings)), strict=True)
        found = [
            Near(link, fraction, own_heading, metres + metres**2 / 10 + self.handicap_m(link))
            for link, fraction, metres, own_heading in rows
            if metres <= _NEAR_M or self.is_named(link)
        ]
        return sorted((each for each in found if each.cost < math.inf), key=lambda each: (each.cost, each.link))

    def weight(self, link: int, by_time: bool) -> float:
        """A junction may have a few metres of another street between two stretches of this one."""
        metres, handicap = self.roads.shapes.drawn_m.item(link), self.handicap_m(link)
        size = 10 * self.roads.links.free_flow.item(link) if by_time else metres
        if handicap == math.inf and metres >= 40:
            return math.inf
        return float(size * (1 + min(handicap, 100) / 25))

    def choices(self) -> list["Wanted"]:
        """Where no road of this name fits, any may do, unless the name is clearly a street's."""
        is_binding = self.name is None or sounds_like_a_street(self.name)
        return [self] if is_binding else [self, Wanted(self.roads, None, self.on_ramp)]

    def refusal(self, point: np.ndarray, what: str) -> DoesNotFit:
        others = [name for each in Wanted(self.roads).near(point) if (name := self.roads.attributes.name[each.link])]
        if self.name and others and not any(self.is_named(each.link) for each in self.near(point)):
            return DoesNotFit(f"the road there is {quoted(others[0])}, not {quoted(self.name)}")
        return DoesNotFit(f"no {'ramp' if self.on_ramp else 'road'} lies under the {what}")


def under_line(wanted: Wanted, line: DrawnLine) -> Fit:
    """First the roads that it follows closely. Failing that, a road that passes through its points."""
    partial = None
    for choice in wanted.choices():
        close = _closely(choice, line)
        if close.paths and close.missing_m <= _STEP_M * _MOST_STEPS_MISSED:
            return close._replace(missing_m=0)
        if found := _through_points(choice, line):
            return found
        may_be_partial = close.paths and not partial
        if may_be_partial and (close.missing_m < line.length_m / 2 or _leaves_the_map(wanted.roads, line)):
            partial = close
    if partial:
        return partial
    raise wanted.refusal(line.at(np.array([line.length_m / 2]))[0], "line")


def right_under(wanted: Wanted, line: DrawnLine) -> list[Piece]:
    """The one road that a line follows closely from end to end, or none."""
    with suppress(DoesNotFit):
        for choice in wanted.choices():
            paths, missing_m = _closely(choice, line)
            if len(paths) == 1 and missing_m <= _STEP_M:
                return paths[0]
    return []


def under_point(wanted: Wanted, point: np.ndarray, heading: float | None) -> list[Near]:
    """The nearest roads, which are several only at a node or where they lie on top of each other."""
    for choice in wanted.choices():
        found = choice.near(point)
        if heading is not None:
            found = [each for each in found if angle_between(each.heading, heading) <= 75]
        if found and (choice is wanted.choices()[-1] or choice.is_named(found[0].link)):
            return [each for each in found if each.cost <= found[0].cost + 2 * _SAME_DISTANCE_M]
    if heading is not None and any(choice.near(point) for choice in wanted.choices()):
        raise DoesNotFit("no road there runs that way")
    raise wanted.refusal(point, "point")


def _closely(wanted: Wanted, line: DrawnLine) -> Fit:
    roads, marks = wanted.roads, line.marks(_STEP_M)
    points = line.at(marks)
    near = [wanted.near(point, heading) for point, heading in zip(points, line.headings(marks).tolist(), strict=True)]
    around = np.unique(roads.road_index.links_near(points[:, 0], points[:, 1], _NEAR_IF_NAMED_M + _STEP_M)[1])
    graph = RoadGraph(roads, around.tolist(), lambda link: wanted.weight(link, by_time=False))
    paths, covered_m = [], 0.0
    reached: dict[Spot, Trail] = {}
    first = last = 0  # the marks between which the present path runs

    def finish() -> None:
        nonlocal covered_m
        path = _cheapest(wanted, reached)
        if path and (last - first > _MOST_STEPS_MISSED or marks[last] - marks[first] > line.length_m / 2):
            _require_one_road(wanted, path, near[first : last + 1])
            paths.append(path)
            covered_m += marks[last] - marks[first]

    for number, choices in enumerate(near):
        targets = _targets(graph, choices)
        is_broken = number - last > _MOST_STEPS_MISSED + 1
        most_m = 1.5 * (marks[number] - marks[last]) + _STEP_M
        if not is_broken and (onward := graph.onward(reached, targets, most_m)):
            reached, last = onward, number
        elif targets and (not reached or last == first or number - last > _MOST_STEPS_MISSED):
            finish()
            reached = {spot: Trail(cost) for spot, cost in targets.items()}
            first = last = number
    finish()
    return Fit(paths, line.length_m - covered_m)


def _through_points(wanted: Wanted, line: DrawnLine) -> Fit | None:
    """For a line with too few points to follow a road's bends."""
    roads, near = wanted.roads, [wanted.near(point) for point in line.points]
    if not all(near):
        return None
    is_named = all(wanted.is_named(choices[0].link) for choices in near)
    bend = _MOST_BEND_IF_NAMED if is_named else _MOST_BEND
    steps = np.diff(line.along).tolist()
    around = roads.road_index.links_within(*line.box(_NEAR_IF_NAMED_M + max(steps) * (1 if is_named else 0.4)))
    graph = RoadGraph(roads, around.tolist(), lambda link: wanted.weight(link, by_time=True))
    spots = [_targets(graph, choices) for choices in near]
    reached = {spot: Trail(cost) for spot, cost in spots[0].items()}
    for targets, step in zip(spots[1:], steps, strict=True):
        reached = graph.onward(reached, targets, bend * step + _STEP_M)
    path = _cheapest(wanted, reached)
    is_long_enough = 0.8 * line.length_m - _STEP_M <= metres_of(roads, path) <= bend * line.length_m + _STEP_M
    return Fit([path]) if path and is_long_enough and (is_named or _is_one_road(roads, path)) else None


def _targets(graph: RoadGraph, choices: list[Near]) -> dict[Spot, float]:
    return {(each.link, each.fraction): each.cost for each in choices if each.link in graph.twins}


def _cheapest(wanted: Wanted, reached: dict[Spot, Trail]) -> list[Piece]:
    best = min(reached.values(), key=lambda trail: trail.cost, default=Trail(math.inf))
    path = without_slivers(wanted.roads, best.pieces()) if best.cost < math.inf else []
    named_m = metres_of(wanted.roads, [piece for piece in path if wanted.is_named(piece.link)])
    is_mostly_unnamed = 2 * named_m < metres_of(wanted.roads, path)
    if is_mostly_unnamed and len(wanted.choices()) > 1:  # a named road may then be nearer
        return []
    return [piece for piece in path if wanted.handicap_m(piece.link) < math.inf]


def without_slivers(roads: Roads, path: list[Piece]) -> list[Piece]:
    """An end that is near a node is moved to it."""
    for _ in "start", "end":
        path = [Piece(link, end, start) for link, start, end in reversed(path)]
        if path:
            link, start, end = path[-1]
            whole_m, node = roads.shapes.drawn_m.item(link), float(end > start)
            if len(path) > 1 and metres_of(roads, path[-1:]) < min(_SLIVER_M, whole_m / 2):
                path.pop()
            elif abs(node - end) * whole_m < _SLIVER_M:
                path[-1] = Piece(link, start, node)
    return path


def _is_one_road(roads: Roads, path: list[Piece]) -> bool:
    """A diagonal across a grid would otherwise be laid on some of its streets."""
    for before, after in pairwise(path):
        one, other = (DrawnLine(points_along(roads, piece)) for piece in (before, after))
        turn = angle_between(one.headings(one.along[-1:]), other.headings(other.along[:1])).item()
        names = {roads.attributes.name[piece.link] for piece in (before, after)}
        is_same_road = len(names) == 1 and None not in names
        is_at_roundabout = roads.attributes.is_roundabout[[before.link, after.link]].any()
        if turn > _SHARP_TURN_DEGREES and not (is_same_road or is_at_roundabout):
            return False
    return True


def _require_one_road(wanted: Wanted, path: list[Piece], near: list[list[Near]]) -> None:
    """A bridge and the road below it fit alike."""
    roads, names = wanted.roads, wanted.roads.attributes.name
    own_roads = {road_key(roads, piece.link) for piece in path}
    own_names = {names[piece.link] for piece in path}
    rivals = []
    for choices in near:
        own = min((each.cost for each in choices if road_key(roads, each.link) in own_roads), default=-math.inf)
        alike = [each.link for each in choices if each.cost <= own + 2 * _SAME_DISTANCE_M]
        rivals += [link for link in alike if names[link] not in own_names][:1]
    if len(rivals) > max(0.8 * len(near), 2):
        raise on_two_roads(roads, path[len(path) // 2].link, rivals[len(rivals) // 2])


def on_two_roads(roads: Roads, one: int, other: int) -> DoesNotFit:
    names = (quoted(roads.attributes.name[link] or f"link {roads.link_names[link]}") for link in (one, other))
    return DoesNotFit(f"it fits {' and '.join(names)} alike; give the road's name")


def _leaves_the_map(roads: Roads, line: DrawnLine) -> bool:
    return any(not len(roads.road_index.near(lon, lat, 25 * _STEP_M)[0]) for lon, lat in line.points[[0, -1]])
