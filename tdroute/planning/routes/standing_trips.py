"""Answering standing trips on costs that are given."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from tdroute.loaded.conditions import Conditions, Still
from tdroute.loaded.roads.node_index import FARTHEST_METRES
from tdroute.loaded.roads.road_index import Role
from tdroute.model import limits
from tdroute.model.answers.results import Route
from tdroute.model.answers.trips import Answer, End, Question
from tdroute.model.clock.times import DAY, EARLIEST, LATEST
from tdroute.model.clock.zones import YEARS
from tdroute.model.errors import InvalidInput, NoRoute, NotFound, OffTheMap, TdrouteError
from tdroute.model.places import Point
from tdroute.model.stays import Stay, least_seconds
from tdroute.planning.routes.route_request import RouteRequest
from tdroute.planning.routes.sites import Site, locate, node_site
from tdroute.solver.trees.whole_trees import BeyondWindow

_COORDINATES = re.compile(r"\d\.\d+[,; ]+[+-]?\d")


class Placed(NamedTuple):
    """A question with its ends on the roads. `time` is its departure or its deadline."""

    question: Question
    sites: Sequence[Site]
    time: float
    as_of: float
    stays: Sequence[Stay] = ()

    @property
    def likely_end(self) -> float:
        """Of a round, which would otherwise run out of costs again and again."""
        seconds = max(least_seconds(self.stays, self.time), self.question.last_travel_time if self.stays else 0)
        return self.time + min(seconds, DAY)


class Beyond(NamedTuple):
    """The trip needs the costs around `time`."""

    trip: Placed
    time: float


def place(traffic: Conditions, question: Question, as_of: float) -> Placed:
    given = question.depart_at if question.arrive_by is None else question.arrive_by
    time = as_of if given is None or question.is_under_way else given
    if not EARLIEST <= time < LATEST:
        raise InvalidInput(f"the trip's time is outside the years {YEARS[0]} to {YEARS[-1]}")
    if question.origin is None:
        raise NotFound("the trip's vehicle has no position yet; give the trip a start to use until then")
    limits.enforce(len(question.stops), limits.PATHS, "the trip's stops", "split it")
    sites = [_site(traffic, question.origin, "origin", Role.ORIGIN, time)]
    stays = [stop.stay for stop in question.stops]
    for stop in question.stops:
        if not (stop.stay.opens_at < LATEST and stop.stay.closes_at > EARLIEST):
            raise InvalidInput(
                f"the window of the trip's stop {stop.seq} is outside the years {YEARS[0]} to {YEARS[-1]}"
            )
        sites.append(_site(traffic, stop.place, f"stop {stop.seq}", Role.TURNING_STOP, time, stop.curb))
        if stop.arrived_at is not None:  # only the rest of its time is still to come
            seconds_left = max(stop.stay.left_at(stop.arrived_at) - time, 0)
            sites[0] = sites[1]
            stays[0] = Stay(seconds_left, is_door_to_door=True)
    sites.append(_site(traffic, question.destination, "destination", Role.DESTINATION, time))
    return Placed(question, sites, time, as_of, stays)


def _site(traffic: Conditions, end: End, name: str, role: Role, time: float, curb: bool = False) -> Site:
    """A trip's error is shown to those who may not see its ends, so neither a message nor a label has coordinates."""
    if isinstance(end, str):
        if not traffic.roads.has_node(end) and _COORDINATES.search(end):
            raise NotFound(f"unknown node as the trip's {name}; give a longitude and a latitude in their own columns")
        return node_site(traffic.roads, traffic.roads.node(end))
    try:
        point = Point(*end, curb=curb)
    except InvalidInput:
        raise InvalidInput(f"the trip's {name} has an impossible longitude, latitude or heading") from None
    try:
        return replace(locate(traffic, point, role, time), label=name)
    except OffTheMap:
        cure = "check its heading, and that longitude and latitude are in degrees and not swapped"
        raise OffTheMap(f"the trip's {name} has no suitable road within {FARTHEST_METRES:,.0f} m; {cure}") from None


def answer(still: Still, trip: Placed) -> Answer | Beyond:
    try:
        return answer_of(trip, *route_of(still, trip))
    except BeyondWindow as beyond:
        return Beyond(trip, beyond.time)
    except TdrouteError as error:
        return Answer(trip.question.trip_id, trip.question.revision, str(error))


def answer_of(trip: Placed, route: Route, is_late: bool | None) -> Answer:
    milliseconds = [round(1000 * seconds) for seconds in route.elapsed]
    path = json.dumps([route.nodes, route.links, milliseconds], separators=(",", ":"))
    times = route.depart_at.timestamp(), route.travel_time, route.expected_time
    found = Answer(trip.question.trip_id, trip.question.revision, None, is_late, *times)
    return found._replace(length_m=route.length_m, path=path, gap=route.gap, visits=_visits(trip, route))


def _visits(trip: Placed, route: Route) -> str | None:
    visits = {}
    for stop, visit in zip(trip.question.stops, route.visits, strict=True):
        arrival = stop.arrived_at or visit.arrive_at.timestamp()
        visits[stop.seq] = (
            arrival,
            visit.depart_at.timestamp(),
            round(stop.stay.lateness(arrival), 3),
            stop.stay.stop_id,
        )
    return json.dumps(visits) if visits else None


def last_links(question: Question) -> list[str]:
    return json.loads(question.last_path)[1] if question.last_path else []


def route_of(traffic: Conditions, trip: Placed) -> tuple[Route, bool | None]:
    """The route, and whether it misses a deadline."""
    deadline, guess = trip.question.arrive_by, trip.question.last_travel_time
    request = RouteRequest(traffic, trip.sites, "anticipatory", as_of=trip.as_of, stays=trip.stays, guess=guess)
    if deadline is None or trip.question.is_under_way:
        route = request.departing(trip.time)
        return route, None if deadline is None else route.arrive_at.timestamp() > deadline
    if trip.time >= trip.as_of:
        with suppress(NoRoute):  # a closure may be over for one who leaves now
            latest = request.arriving(trip.time)
            if latest.depart_at.timestamp() >= trip.as_of:
                return latest, False
    soonest = request.departing(trip.as_of)
    return soonest, soonest.arrive_at.timestamp() > trip.time
