"""A leg's steps: one for each junction at which the driver is told something."""

import math
from itertools import pairwise

from tdroute.loaded.roads.road_network import Roads
from tdroute.loaded.roads.signs import Road
from tdroute.model.answers.directions import Crossing, DrawnStep, Lane, Street
from tdroute.model.arrays import Floats, Ints
from tdroute.planning.directions import compounds
from tdroute.planning.directions.junctions import Junction, junction_between
from tdroute.planning.directions.lanes import lanes_at
from tdroute.planning.directions.manoeuvres import Manoeuvre, manoeuvre_at
from tdroute.planning.directions.roundabouts import exit_numbers
from tdroute.solver.geometry.longitudes import unwrapped

_LANES_LAST_METRES = 30  # a way with arrows often ends at the stop line, short of its junction
Location = tuple[float, float]


def steps_of(roads: Roads, links: Ints, line: Floats, breaks: list[int]) -> list[DrawnStep]:
    """`breaks` says where in the line each link begins, and where the last one ends."""
    driven = [roads.signs.road(link) for link in links.tolist()]
    nodes = [
        junction_between(roads, before, after, point)
        for (before, after), point in zip(pairwise(driven), breaks[1:], strict=False)
        if before.link != after.link or before.tail == before.head
    ]
    teller = _Teller(roads, [(lon, lat) for lon, lat in line.round(6).tolist()], nodes)
    teller.depart(driven[0])
    for group in compounds.grouped(nodes):
        teller.pass_through(group)
    teller.arrive(driven[-1])
    for step, following in pairwise(teller.steps):
        step.last = following.first
    return teller.steps


class _Teller:
    """It follows the driver from junction to junction."""

    def __init__(self, roads: Roads, points: list[Location], nodes: list[Junction]) -> None:
        self.steps: list[DrawnStep] = []
        self._roads, self._points, self._side = roads, points, roads.driving_side or "right"
        self._exits, self._arrows = exit_numbers(nodes, self._side), _arrows_before(nodes)
        self._passed = 0  # nodes

    def depart(self, road: Road) -> None:
        bearing = _whole(_bearing(self._points) or road.starts)
        crossing = Crossing(self._points[0], [bearing], [True], None, 0, self._classes(road))
        self.steps.append(DrawnStep("depart", None, _street(road), (0, bearing), 0, 0, [crossing]))
        self._last_told = road

    def arrive(self, road: Road) -> None:
        backwards, last = _bearing(self._points[::-1]) or road.ends + 180, len(self._points) - 1
        crossing = Crossing(self._points[-1], [_whole(backwards)], [True], 0, None)
        street = Street(road.name, road.signpost.ref, is_ferry=road.is_ferry)
        self.steps.append(DrawnStep("arrive", None, street, (_whole(backwards + 180), 0), last, last, [crossing]))

    def pass_through(self, nodes: compounds.Nodes) -> None:
        junction = compounds.as_one(nodes)
        told = manoeuvre_at(junction)
        if told and told.kind == "new name" and junction.after.is_same_street(self._last_told):
            told = None
        crossing = self._crossing(nodes[0], lanes_at(junction, told, self._arrows[self._passed], self._side))
        if told:
            self._tell(junction, told, crossing)
        else:
            self._note(crossing)
        for node in nodes[1:]:
            self._note(self._crossing(node, []))
        self._passed += len(nodes)

    def _tell(self, junction: Junction, told: Manoeuvre, crossing: Crossing) -> None:
        number, leaving = self._exits.get(self._passed, (None, junction))
        street = _street(leaving.after, *leaving.inner)
        bearings, point = (_whole(junction.before.ends), _whole(junction.after.starts)), junction.point
        self.steps.append(DrawnStep(*told, street, bearings, point, point, [crossing], number))
        self._last_told = leaving.after

    def _note(self, crossing: Crossing) -> None:
        """A node between just two roads is listed only if something changes there."""
        crossings = self.steps[-1].crossings
        if len(crossing.bearings) > 2 or crossing.classes != crossings[-1].classes:
            crossings.append(crossing)

    def _crossing(self, node: Junction, lanes: list[Lane]) -> Crossing:
        inward, outward = _whole(node.entry.bearing), _whole(node.exit.bearing)
        bearings = sorted({inward, outward, *(_whole(arm.bearing) for arm in node.others)})
        entries = {outward, *(_whole(arm.bearing) for arm in node.choices)}
        if node.may_turn_back:
            entries.add(inward)
        may_enter = [each in entries for each in bearings]
        sides = bearings.index(inward), bearings.index(outward)
        return Crossing(self._points[node.point], bearings, may_enter, *sides, self._classes(node.after), lanes)

    def _classes(self, road: Road) -> list[str]:
        return self._roads.attributes.classes_of(road.link)


def _street(road: Road, *inner: Road) -> Street:
    """A signpost at the mouth of a slip lane counts for the turn that the lane makes."""
    signposts = [each.signpost for each in (*inner, road)]
    destinations = next((signpost.destinations for signpost in signposts if signpost.destinations), "")
    exits = next((signpost.exits for signpost in signposts if signpost.exits), "")
    return Street(road.name, road.signpost.ref, destinations, exits, road.is_ferry)


def _arrows_before(nodes: list[Junction]) -> list[str]:
    """For each node, the value of `turn:lanes` that is about it."""
    found, carried = [], ""
    for node in nodes:
        is_just_past = node.before.metres <= _LANES_LAST_METRES
        arrows = node.before.signpost.lanes or (carried if is_just_past else "")
        found.append(arrows if node.others else "")
        carried = "" if node.choices else arrows
    return found


def _bearing(points: list[Location]) -> float | None:
    """In which a line starts, as a positive number. None if it has no length."""
    lon, lat = points[0]
    steps = ((unwrapped(other_lon, lon) - lon, other_lat - lat) for other_lon, other_lat in points[1:])
    for east, north in steps:
        if east or north:
            return math.degrees(math.atan2(east * math.cos(math.radians(lat)), north)) + 360
    return None


def _whole(bearing: float) -> int:
    return round(bearing) % 360
