"""Answering standing trips on costs that are given."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from tdroute.loaded.conditions import Conditions, Still
from tdroute.loaded.roads.node_index import FARTHEST_METRES
from tdroute.loaded.roads.road_index import Role
from tdroute.model.answers.results import Route
from tdroute.model.answers.trips import Answer, End, Question
from tdroute.model.clock.times import EARLIEST, LATEST
from tdroute.model.clock.zones import YEARS
from tdroute.model.errors import InvalidInput, NoRoute, NotFound, OffTheMap, TdrouteError
from tdroute.model.places import Point
from tdroute.planning.routes.route_request import RouteRequest
from tdroute.planning.routes.sites import Site, locate, node_site
from tdroute.solver.trees.whole_trees import BeyondWindow

_COORDINATES = re.compile(r"\d\.\d+[,; ]+[+-]?\d")


class Placed(NamedTuple):
    """A question with its ends on the roads. `time` is its departure or its deadline."""

    question: Question
    sites: tuple[Site, Site]
    time: float
    as_of: float


class Beyond(NamedTuple):
    """The trip needs the costs around `time`."""

    trip: Placed
    time: float


def place(traffic: Conditions, question: Question, as_of: float) -> Placed:
    given = question.depart_at if question.arrive_by is None else question.arrive_by
    time = as_of if given is None else given
    if not EARLIEST <= time < LATEST:
        raise InvalidInput(f"the trip's time is outside the years {YEARS[0]} to {YEARS[-1]}")

    origin = _site(traffic, question.origin, Role.ORIGIN, time)
    sites = origin, _site(traffic, question.destination, Role.DESTINATION, time)
    return Placed(question, sites, time, as_of)


def _site(traffic: Conditions, end: End, role: Role, time: float) -> Site:
    """A trip's error is shown to those who may not see its ends, so neither a message nor a label has coordinates."""
    name = "origin" if role is Role.ORIGIN else "destination"
    if isinstance(end, str):
        if not traffic.roads.has_node(end) and _COORDINATES.search(end):
            raise NotFound(f"unknown node as the trip's {name}; give a longitude and a latitude in their own columns")
        return node_site(traffic.roads, traffic.roads.node(end))
    try:
        point = Point(*end)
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
    return Answer(trip.question.trip_id, trip.question.revision, None, is_late, *times, route.length_m, path, route.gap)


def last_links(question: Question) -> list[str]:
    return json.loads(question.last_path)[1] if question.last_path else []


def route_of(traffic: Conditions, trip: Placed) -> tuple[Route, bool | None]:
    """The route, and whether it misses a deadline."""
    request = RouteRequest(traffic, trip.sites, "anticipatory", as_of=trip.as_of, guess=trip.question.last_travel_time)
    if trip.question.arrive_by is None:
        return request.departing(trip.time), None
    with suppress(NoRoute):  # a closure may be over for one who leaves now
        if trip.time >= trip.as_of and (latest := request.arriving(trip.time)).depart_at.timestamp() >= trip.as_of:
            return latest, False
    soonest = request.departing(trip.as_of)
    return soonest, soonest.arrive_at.timestamp() > trip.time
