"""The work behind OSRM's services and Mapbox's isochrones."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tdroute.formats.tables.wkt import distances_m
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.loaded.roads.road_index import Role
from tdroute.model.answers.directions import Detail, Directions, DrawnLeg, MatchedPath, NoRoadFor, Waypoint, Wish
from tdroute.model.answers.results import Matrix, Route, driven
from tdroute.model.arrays import Floats
from tdroute.model.clock.times import departure_and_as_of, require_one_time
from tdroute.model.errors import InvalidInput, OffTheMap
from tdroute.model.places import Point, Stop
from tdroute.model.stays import Stay, Via, on_day
from tdroute.planning.directions import leg_lines
from tdroute.planning.matching import matcher, tracepoints
from tdroute.planning.reach import isochrones, matrices
from tdroute.planning.rounds.ordering import Round
from tdroute.planning.routes import alternatives
from tdroute.planning.routes.algorithms import Trip
from tdroute.planning.routes.route_request import RouteRequest
from tdroute.planning.routes.sites import Site, on_road
from tdroute.repository.roads import road_tables as stored
from tdroute.service.network.handle import Answer
from tdroute.service.network.network import Network


@dataclass(frozen=True)
class Conditions:
    """The time of a question, its vehicle, and the places that are closed for it alone."""

    depart_at: str | None = None
    arrive_by: str | None = None
    avoid: list[str] | None = None
    profile: str | None = None
    exclude: tuple[str, ...] = ()

    @property
    def is_deadline(self) -> bool:
        return self.arrive_by is not None

    def instants(self, traffic: Traffic) -> tuple[float, float]:
        """The departure or the deadline, and up to when measurements count."""
        require_one_time(self.depart_at, self.arrive_by)
        return departure_and_as_of(self.arrive_by if self.is_deadline else self.depart_at, None, traffic.zone)

    def answer(self, network: Network, solve: Callable[[Traffic], Answer]) -> Answer:
        return network._answer(solve, None, self.avoid, self.profile, self.exclude)


def route(
    network: Network,
    wishes: Sequence[Wish],
    conditions: Conditions,
    count: int,
    may_turn: bool,
    detail: Detail | None,
    stops: Sequence[Stop] | None = None,
) -> Directions:
    """Up to `count` routes, but only one through via points or for a deadline."""

    def solve(traffic: Traffic) -> Directions:
        instant, known = conditions.instants(traffic)
        via_count = len(wishes) - 2
        via_role = Role.TURNING_STOP if may_turn else Role.STOP
        roles = [Role.ORIGIN, *[via_role] * via_count, Role.DESTINATION]
        sites = [_site(traffic, wishes, index, role, instant) for index, role in enumerate(roles)]
        stays = Via(stops[1:-1]).stays(traffic.zone, instant, conditions.is_deadline) if stops else [Stay()] * via_count
        request = RouteRequest(traffic, sites, "anticipatory", stays=stays, may_turn=may_turn, is_bare=True)
        if conditions.is_deadline:
            routes = [request.arriving(instant)]
        elif count > 1 and not via_count:
            horizon = Horizon(traffic.view("anticipatory", instant, known), instant)
            routes = alternatives.different(traffic, horizon, Trip(sites[0], sites[1], instant, "anticipatory"), count)
        else:
            routes = [request.departing(instant)]
        drawn = [(each, _legs(network, traffic, each, sites, detail)) for each in routes]
        return Directions(drawn, _waypoints(traffic, sites), _driving_side(traffic))

    return conditions.answer(network, solve)


def trip(
    network: Network,
    wishes: Sequence[Wish],
    stops: Sequence[Stop] | None,
    ends: tuple[int | None, int | None],
    last_stop: int | None,
    conditions: Conditions,
    detail: Detail,
) -> tuple[Directions, list[int]]:
    """The best trip, and the indices of the coordinates in its order.

    `ends` has the indices that it must start and end at. None leaves that end open.
    """
    start, end = ends
    between = [index for index in range(len(wishes)) if index not in ends]

    def solve(traffic: Traffic) -> tuple[Directions, list[int]]:
        depart, known = conditions.instants(traffic)
        sites = [_site(traffic, wishes, index, Role.TURNING_STOP, depart) for index in range(len(wishes))]
        stays = [Stay()] * len(between)
        if stops:
            stays = Via([stops[index] for index in between]).stays(traffic.zone, depart)
        origin = None if start is None else sites[start]
        destination = None if end is None else sites[end]
        asked = Round(traffic, origin, [sites[each] for each in between], stays, destination, depart, known)
        route = replace(asked, last_stop=None if last_stop is None else between.index(last_stop)).in_best_order()
        order = [between[visit.index] for visit in route.visits]
        if start is not None:
            order.insert(0, start)
        if end is not None:
            order.append(end)
        # An open end has a leg from the first or the last stop to itself, which the reply leaves out.
        passed = [sites[index] for index in order]
        if start is None:
            passed.insert(0, passed[0])
        if end is None:
            passed.append(passed[-1])
        legs = _legs(network, traffic, route, passed, detail)
        if start is None:
            legs = legs[1:]
        if end is None:
            legs = legs[:-1]
        route = replace(route, visits=[replace(visit, index=between[visit.index]) for visit in route.visits])
        return Directions([(route, legs)], _waypoints(traffic, sites), _driving_side(traffic)), order

    return conditions.answer(network, solve)


def table(
    network: Network,
    wishes: Sequence[Wish],
    sources: list[int],
    destinations: list[int],
    conditions: Conditions,
    lengths: bool,
    until: str | None,
    expected: bool,
) -> tuple[Matrix, list[Waypoint], list[Waypoint]]:
    def solve(traffic: Traffic) -> tuple[Matrix, list[Waypoint], list[Waypoint]]:
        instant, known = conditions.instants(traffic)
        origins = [_site(traffic, wishes, index, Role.ORIGIN, instant) for index in sources]
        ends = [_site(traffic, wishes, index, Role.DESTINATION, instant) for index in destinations]
        last = None if until is None else on_day(until, traffic.zone, instant)
        request = matrices.Request(origins, ends, instant, conditions.is_deadline, "anticipatory", lengths, expected)
        matrix = matrices.over_period(traffic, request, known, last)
        return matrix, _waypoints(traffic, origins), _waypoints(traffic, ends)

    return conditions.answer(network, solve)


def isodistances(
    network: Network, point: Point, distances_m: Sequence[float], conditions: Conditions
) -> dict[str, Any]:
    def solve(traffic: Traffic) -> dict[str, Any]:
        instant, _ = conditions.instants(traffic)
        site = on_road(
            traffic, point, Role.DESTINATION if conditions.is_deadline else Role.ORIGIN, instant, "anticipatory"
        )
        return isochrones.isodistances(traffic, site, instant, conditions.is_deadline, distances_m)

    return conditions.answer(network, solve)


def as_the_crow_flies(origins: Sequence[tuple[float, float]], destinations: Sequence[tuple[float, float]]) -> Floats:
    (lon, lat), (other_lon, other_lat) = np.array(origins).T, np.array(destinations).T
    return distances_m(lon[:, None], lat[:, None], other_lon, other_lat)


def nearest(network: Network, wish: Wish, count: int) -> list[Waypoint]:
    def solve(traffic: Traffic) -> list[Waypoint]:
        matcher.require_coordinates(traffic.roads)
        if places := traffic.roads.road_index.nearest(wish.point, wish.spread, count):
            return _on_osm_segments(network, traffic, places)
        raise NoRoadFor(0, f"the point {wish.point} has no such road near it")

    return network._answer(solve)


def match(
    network: Network, points: Sequence[Point], instants: Sequence[int] | None, detail: Detail, may_split: bool
) -> tuple[list[MatchedPath], str]:
    """The unbroken paths of one trace, and the driving side."""

    def solve(traffic: Traffic) -> tuple[list[MatchedPath], str]:
        paths = [
            MatchedPath(_draw(network, traffic, laid.legs, detail), laid.waypoints, laid.confidence, laid.alternatives)
            for laid in tracepoints.lay(traffic, points, instants, time.time(), may_split)
        ]
        return paths, _driving_side(traffic)

    return network._answer(solve)


def _site(traffic: Traffic, wishes: Sequence[Wish], index: int, role: Role, instant: float) -> Site:
    role = Role.ANY if wishes[index].takes_any_road else role
    try:
        return on_road(traffic, wishes[index].point, role, instant, "anticipatory", wishes[index].spread)
    except OffTheMap as error:
        raise NoRoadFor(index, str(error)) from None


def _waypoints(traffic: Traffic, sites: list[Site]) -> list[Waypoint]:
    return [leg_lines.waypoint_of(traffic.roads, site) for site in sites]


def _driving_side(traffic: Traffic) -> str:
    return traffic.roads.driving_side or "right"


def _osm_nodes(network: Network, traffic: Traffic, link_ids: list[str]) -> dict[str, list[int]]:
    """By link id. A link that did not come from OpenStreetMap is missing."""
    with network._server.connect() as connection:
        rows = stored.load_links(connection, traffic.scope, "osm_nodes", ids=link_ids).drop_nulls()
    return dict(rows.select("link_id", "osm_nodes").iter_rows())


def _legs(network: Network, traffic: Traffic, found: Route, sites: list[Site], detail: Detail | None) -> list[DrawnLeg]:
    steps = driven(found)
    if steps is None or not len(steps.line):
        raise InvalidInput("the route has a link whose nodes have no coordinates, so it cannot be drawn")
    if detail is None and found.length_m is not None:
        return []
    legs = [leg_lines.pieces_of(steps, number, site) for number, site in enumerate(sites[:-1])]
    return _draw(network, traffic, legs, detail or Detail())


def _on_osm_segments(network: Network, traffic: Traffic, places: Sequence[tuple[int, float, float]]) -> list[Waypoint]:
    roads = traffic.roads
    ids = [roads.link_names[link] for link, _, _ in places]
    osm_nodes = _osm_nodes(network, traffic, ids)
    found = []
    for link_id, (link, fraction, distance_m) in zip(ids, places, strict=True):
        waypoint = leg_lines.waypoint_on(roads, link, fraction, distance_m)
        found.append(leg_lines.on_osm_segment(roads, waypoint, link, fraction, osm_nodes.get(link_id, [])))
    return found


def _draw(network: Network, traffic: Traffic, legs: list[leg_lines.Pieces], detail: Detail) -> list[DrawnLeg]:
    osm_nodes = None
    if detail.osm_nodes:
        ids = list({link for leg in legs for link in traffic.roads.link_names[leg.link]})
        known = _osm_nodes(network, traffic, ids)
        osm_nodes = known if len(known) == len(ids) else None
    return [leg_lines.draw(traffic.roads, leg, detail.steps, osm_nodes) for leg in legs]
