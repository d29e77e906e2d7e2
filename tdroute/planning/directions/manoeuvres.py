"""What a driver is told at each junction, in the words of OSRM's protocol."""

import math
from dataclasses import dataclass
from itertools import pairwise

from tdroute.loaded.roads.road_network import Roads
from tdroute.loaded.roads.signs import Road
from tdroute.model.answers.directions import Crossing, Step
from tdroute.model.arrays import Floats, Ints
from tdroute.solver.geometry.longitudes import unwrapped

_STRAIGHT_DEGREES, _FORK_DEGREES, _SLIGHT_DEGREES, _SHARP_DEGREES, _U_TURN_DEGREES = 20, 40, 50, 130, 165
_OBVIOUS_DEGREES = 80  # of a bend in the road that one is on
Manoeuvre = tuple[str, str]


@dataclass(frozen=True)
class _Junction:
    before: Road
    after: Road
    others: list[Road]  # the other ways on that are allowed, but for turning back
    side: str

    def angle(self, road: Road) -> float:
        """Degrees to the right."""
        return (road.starts - self.before.ends + 180) % 360 - 180

    @property
    def turn(self) -> float:
        return self.angle(self.after)

    def towards(self, other: Road) -> str:
        """On which side of another road the way on lies."""
        return "slight right" if self.turn > self.angle(other) else "slight left"


def steps_of(roads: Roads, links: Ints, line: Floats, breaks: list[int]) -> list[Step]:
    """`breaks` says where in the line each link begins, and where the last one ends."""
    signs, side = roads.signs, roads.driving_side or "right"
    driven = [signs.road(link) for link in links.tolist()]
    points = [(lon, lat) for lon, lat in line.round(6).tolist()]
    leaving, arriving = _bearing(points) or driven[0].starts, (_bearing(points[::-1]) or driven[-1].ends + 180) + 180
    departure = Crossing(points[0], [_whole(leaving)], [True], None, 0)
    steps = [Step("depart", None, driven[0].name, driven[0].is_ferry, (0, _whole(leaving)), 0, 0, [departure])]
    exits = 0
    for (before, after), point in zip(pairwise(driven), breaks[1:], strict=False):
        if before.link == after.link and before.tail != before.head:
            continue
        allowed = signs.ways_on(before.link)
        others = [road for road in allowed if road.link != after.link and not _turns_back(before, road)]
        crossing = _crossing(points[point], signs.bearings_at(before.head), before, after, allowed)
        manoeuvre = _manoeuvre(_Junction(before, after, others, side))
        exits = exits + any(not road.is_roundabout for road in (after, *others)) if before.is_roundabout else 0
        if manoeuvre and (manoeuvre[0], after.name) != ("new name", steps[-1].name):
            bearings = _whole(before.ends), _whole(after.starts)
            steps.append(Step(*manoeuvre, after.name, after.is_ferry, bearings, point, point, [crossing]))
        elif len(crossing.bearings) > 2:
            steps[-1].crossings.append(crossing)
        if before.is_roundabout and not after.is_roundabout and steps[-2].kind == "roundabout":
            steps[-2].exit = steps[-1].exit = exits
            steps[-2].name = after.name
    arrival, last = Crossing(points[-1], [_whole(arriving + 180)], [True], 0, None), len(points) - 1
    steps.append(
        Step("arrive", None, driven[-1].name, driven[-1].is_ferry, (_whole(arriving), 0), last, last, [arrival])
    )
    for step, following in pairwise(steps):
        step.last = following.first
    return steps


def _manoeuvre(junction: _Junction) -> Manoeuvre | None:
    before, after, modifier = junction.before, junction.after, _modifier(junction.turn)
    if before.is_roundabout or after.is_roundabout:
        if before.is_roundabout == after.is_roundabout:
            return None
        return "roundabout" if after.is_roundabout else "exit roundabout", modifier
    if _turns_back(before, after):
        return "continue", "uturn"
    if before.is_ferry != after.is_ferry:
        return "notification", modifier
    if found := _on_fast_road(junction):
        return found
    if _is_obvious(junction):
        is_renamed = after.name and after.name != before.name
        return ("new name", modifier) if is_renamed else None
    rival = min(junction.others, key=lambda road: abs(junction.angle(road)))
    if max(abs(junction.turn), abs(junction.angle(rival))) < _FORK_DEGREES:
        return "fork", junction.towards(rival)
    is_across = all(junction.angle(road) * junction.turn < 0 for road in junction.others)
    if is_across and min(abs(junction.turn), abs(junction.angle(rival))) > _SLIGHT_DEGREES:
        return "end of road", "right" if junction.turn > 0 else "left"
    return "continue" if after.name and after.name == before.name else "turn", modifier


def _on_fast_road(junction: _Junction) -> Manoeuvre | None:
    before, after, others = junction.before, junction.after, junction.others
    if before.is_ramp and after.is_fast:
        return "merge", "slight left" if junction.side == "right" else "slight right"
    if before.is_fast and after.is_ramp and (staying := [road for road in others if road.is_fast]):
        return "off ramp", junction.towards(staying[0])
    if not (before.is_fast or before.is_ramp) and after.is_ramp and after.leads_to_motorway and others:
        return "on ramp", _modifier(junction.turn)
    return None


def _is_obvious(junction: _Junction) -> bool:
    """Whether a driver who is told nothing goes this way."""
    before, after, turn = junction.before, junction.after, abs(junction.turn)
    # Beside a real road, a drive or a ramp is no choice.
    rivals = [road for road in junction.others if not road.is_minor or after.is_minor or before.is_minor]
    if not rivals:
        return turn < _SLIGHT_DEGREES or not junction.others or after.name == before.name
    straightest = min(abs(junction.angle(road)) for road in rivals)
    if before.name and after.name == before.name and all(road.name != before.name for road in rivals):
        return turn < _FORK_DEGREES or (turn < _OBVIOUS_DEGREES and straightest > _SLIGHT_DEGREES)
    return turn < _FORK_DEGREES < straightest and straightest > turn + _STRAIGHT_DEGREES


def _turns_back(before: Road, after: Road) -> bool:
    angle = abs((after.starts - before.ends + 180) % 360 - 180)
    return after.head == before.tail and angle >= _U_TURN_DEGREES


def _modifier(turn: float) -> str:
    if abs(turn) < _STRAIGHT_DEGREES:
        return "straight"
    strength = "slight " if abs(turn) < _SLIGHT_DEGREES else "sharp " if abs(turn) > _SHARP_DEGREES else ""
    return strength + ("right" if turn > 0 else "left")


def _crossing(
    place: tuple[float, float], around: list[float], before: Road, after: Road, allowed: list[Road]
) -> Crossing:
    inward, outward = _whole(before.ends + 180), _whole(after.starts)
    bearings = sorted({*map(_whole, around), inward, outward})
    entries = {outward, *(_whole(road.starts) for road in allowed)}
    return Crossing(
        place, bearings, [each in entries for each in bearings], bearings.index(inward), bearings.index(outward)
    )


def _bearing(points: list[tuple[float, float]]) -> float | None:
    """In which a line starts, as a positive number. None if it has no length."""
    lon, lat = points[0]
    steps = ((unwrapped(other_lon, lon) - lon, other_lat - lat) for other_lon, other_lat in points[1:])
    step = next(filter(any, steps), None)
    return step and math.degrees(math.atan2(step[0] * math.cos(math.radians(lat)), step[1])) + 360


def _whole(bearing: float) -> int:
    return round(bearing) % 360
