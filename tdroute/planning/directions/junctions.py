"""The junctions along a route, with every road that the driver sees there."""

from dataclasses import dataclass
from typing import NamedTuple

from tdroute.loaded.roads.road_network import Roads
from tdroute.loaded.roads.signs import Road, angle_between


class Arm(NamedTuple):
    """A road at a junction. It is the link that leaves, or the one that arrives if cars only come from there."""

    road: Road
    bearing: float  # away from the junction
    may_enter: bool
    is_one_way: bool
    is_inbound: bool

    @property
    def flow(self) -> float:
        """The bearing of its traffic."""
        return self.bearing + 180 if self.is_inbound else self.bearing


@dataclass(frozen=True)
class Junction:
    """One node, or several that a driver takes for one junction."""

    point: int  # in the leg's line
    entry: Arm
    exit: Arm
    others: list[Arm]
    turn: float  # degrees to the right. Through several nodes, it can pass 180.
    may_turn_back: bool = False
    inner: tuple[Road, ...] = ()  # the links between its nodes

    @property
    def before(self) -> Road:
        return self.entry.road

    @property
    def after(self) -> Road:
        return self.exit.road

    @property
    def choices(self) -> list[Arm]:
        return [arm for arm in self.others if arm.may_enter]

    @property
    def turns_back(self) -> bool:
        """Whether it leaves along the very road that it came by."""
        return self.after.is_reverse_of(self.before)

    def angle(self, arm: Arm) -> float:
        """Degrees to the right."""
        return angle_between(self.before.ends, arm.bearing)


def junction_between(roads: Roads, before: Road, after: Road, point: int) -> Junction:
    node, seen = before.head, roads.signs.roads_at(before.head)
    # A driver who is on a road that is closed to cars may evidently use such roads.
    is_closed = roads.closed_to_cars.item
    is_exempt = is_closed(before.link) or is_closed(after.link)
    usable = [road for road in seen if is_exempt or not is_closed(road.link)]
    allowed = roads.signs.ways_on(before.link) & {road.link for road in usable}

    def is_one_way(road: Road) -> bool:
        return not any(map(road.is_reverse_of, usable)) and not any(other.is_reverse_of(road) for other in usable)

    def leaving(road: Road) -> Arm:
        return Arm(road, road.starts, road.link in allowed or road.link == after.link, is_one_way(road), False)

    def arriving(road: Road) -> Arm:
        return Arm(road, road.ends + 180, False, is_one_way(road), True)

    ways_out = [road for road in seen if road.tail == node]
    ways_in = [road for road in seen if road.head == node and road.link != before.link]
    ways_back = [road for road in ways_out if road.is_reverse_of(before)]
    others = [leaving(road) for road in ways_out if road.link != after.link and road not in ways_back]
    others += [arriving(road) for road in ways_in if not any(out.is_reverse_of(road) for out in ways_out)]
    may_turn_back = any(road.link in allowed for road in ways_back)
    turn = angle_between(before.ends, after.starts)
    return Junction(point, arriving(before), leaving(after), others, turn, may_turn_back)
