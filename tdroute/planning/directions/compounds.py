"""Nodes that a driver takes for one junction: across a divided road, round its median, or along a slip lane."""

from collections.abc import Iterator, Sequence
from itertools import product

from tdroute.loaded.roads.signs import Road, angle_between
from tdroute.planning.directions.junctions import Arm, Junction
from tdroute.planning.directions.manoeuvres import is_u_turn

_JOG_METRES, _MEDIAN_METRES, _JUNCTION_METRES = 4, 35, 75
_ISLAND_METRES, _U_TURN_METRES, _SLIP_LANE_METRES = 20, 50, 120
_TURN_DEGREES, _LEAVING_DEGREES, _JOINING_DEGREES, _OPPOSITE_DEGREES = 45, 25, 45, 135
Nodes = Sequence[Junction]


def grouped(nodes: Nodes) -> Iterator[Nodes]:
    start = 0
    while start < len(nodes):
        ahead = _within_reach(nodes, start)
        count = _round_a_median(ahead) or _along_a_slip_lane(ahead) or _across_medians(ahead)
        yield ahead[:count]
        start += count


def as_one(nodes: Nodes) -> Junction:
    first, last = nodes[0], nodes[-1]
    if len(nodes) == 1:
        return first
    inner = tuple(node.after for node in nodes[:-1])
    turn = sum(node.turn for node in nodes) + sum(angle_between(road.starts, road.ends) for road in inner)
    others = [arm for node in nodes for arm in node.others]
    return Junction(first.point, first.entry, last.exit, others, turn, first.may_turn_back, inner)


def _within_reach(nodes: Nodes, start: int) -> Nodes:
    """The node at `start`, and those after it that could be part of its junction."""
    end, metres = start + 1, nodes[start].after.metres
    if nodes[start].others and not _stands_alone(nodes[start]):
        while end < len(nodes) and metres <= _SLIP_LANE_METRES and not _stands_alone(nodes[end]):
            metres += nodes[end].after.metres
            end += 1
    return nodes[start:end]


def _stands_alone(node: Junction) -> bool:
    return node.turns_back or any(road.is_roundabout or road.is_ferry for road in (node.before, node.after))


def _metres(nodes: Nodes) -> float:
    return sum(node.after.metres for node in nodes[:-1])


def _round_a_median(ahead: Nodes) -> int:
    """How many nodes make a U-turn into the other carriageway, or 0."""
    first = ahead[0]
    street = first.before
    goes_on = any(arm.road.is_same_street(street) and abs(first.angle(arm)) < abs(first.turn) for arm in first.choices)
    is_on_street = first.after.is_same_street(street) and not first.after.is_minor
    if is_on_street and not goes_on and abs(first.turn) < _LEAVING_DEGREES:
        return 0
    for count in range(2, len(ahead) + 1):
        whole, metres = as_one(ahead[:count]), _metres(ahead[:count])
        if metres > _U_TURN_METRES and not all(_is_loop_for(street, node, goes_on) for node in ahead[: count - 1]):
            break
        is_back_on_street = whole.after.is_same_street(street) and not whole.after.is_slip_road
        if (is_back_on_street or metres <= _ISLAND_METRES) and is_u_turn(whole):
            return count
    return 0


def _is_loop_for(street: Road, node: Junction, goes_on: bool) -> bool:
    """Whether the link after a node seems built for turning round. `goes_on` says that the street leads on ahead."""
    road = node.after
    if road.is_slip_road or (road.is_nameless and not road.is_driveway):
        return True
    return goes_on and node.exit.is_one_way and road.is_same_street(street)


def _along_a_slip_lane(ahead: Nodes) -> int:
    """How many nodes make a turn by a lane that cuts the corner, or 0."""
    first = ahead[0]
    if first.before.is_slip_road or first.before.is_fast or first.after.leads_to_motorway or not first.exit.is_one_way:
        return 0
    count = next((count for count, node in enumerate(ahead, 1) if not node.after.is_slip_road), 0)
    if count < 2 or any(node.choices for node in ahead[1 : count - 1]):
        return 0
    joins_gently = abs(ahead[count - 1].turn) < _JOINING_DEGREES
    is_short = _metres(ahead[:count]) <= _MEDIAN_METRES
    turn = as_one(ahead[:count]).turn
    bends_one_way = all(node.turn * turn > 0 or abs(node.turn) < _LEAVING_DEGREES for node in ahead[:count])
    return count if (joins_gently or is_short) and bends_one_way and _TURN_DEGREES < abs(turn) < 180 else 0


def _across_medians(ahead: Nodes) -> int:
    """How many nodes are joined by the links between two carriageways, or by links of next to no length."""
    count = 1
    for end in range(2, len(ahead) + 1):
        span = ahead[count - 1 : end]
        if _metres(span) > _MEDIAN_METRES or _metres(ahead[:end]) > _JUNCTION_METRES:
            break
        if span[-1].others and (_metres(span) <= _JOG_METRES or _crosses_a_median(span[0], span[-1])):
            count = end
    return count


def _crosses_a_median(near: Junction, far: Junction) -> bool:
    if abs(angle_between(near.after.starts, far.before.ends)) > _TURN_DEGREES:
        return False  # it is a part of a ring
    near_side = _carriageways([near.entry, *near.others], near.after.starts)
    far_side = _carriageways([far.exit, *far.others], far.before.ends)
    return any(
        abs(angle_between(one.flow, other.flow)) > _OPPOSITE_DEGREES and one.road.is_same_street(other.road)
        for one, other in product(near_side, far_side)
    )


def _carriageways(arms: list[Arm], bearing: float) -> list[Arm]:
    """The one-way roads that run across a bearing."""
    one_ways = [arm for arm in arms if arm.is_one_way]
    return [
        arm for arm in one_ways if _LEAVING_DEGREES < abs(angle_between(bearing, arm.flow)) < 180 - _LEAVING_DEGREES
    ]
