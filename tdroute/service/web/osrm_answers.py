"""Answers for the web layer, with the places on the roads and the turns that OSRM's protocol has."""

import time
from collections.abc import Sequence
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
from tdroute.service.network.network import Network


@dataclass(frozen=True)
class When:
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


def route(
    network: Network,
    wishes: Sequence[Wish],
    when: When,
    count: int,
    may_turn: bool,
    detail: Detail | None,
    stops: Sequence[Stop] | None = None,
) -> Directions:
    """Up to `count` routes, but only one through via points or for a deadline."""

    def solve(traffic: Traffic) -> Directions:
        (instant, known), last = when.instants(traffic), len(wishes) - 1
        roles = [Role.ORIGIN, *[Role.TURNING_STOP if may_turn else Role.STOP] * (last - 1), Role.DESTINATION]
        sites = [_site(traffic, wishes, index, role, instant) for index, role in enumerate(roles)]
        stays = Via(stops[1:-1]).stays(traffic.zone, instant, when.is_deadline) if stops else [Stay()] * (last - 1)
        request = RouteRequest(traffic, sites, "anticipatory", stays=stays, may_turn=may_turn, is_bare=True)
        if when.is_deadline:
            routes = [request.arriving(instant)]
        elif count > 1 and last == 1:
            horizon = Horizon(traffic.view("anticipatory", instant, known), instant)
            routes = alternatives.different(traffic, horizon, Trip(sites[0], sites[1], instant, "anticipatory"), count)
        else:
            routes = [request.departing(instant)]
        drawn = [(each, _legs(network, traffic, each, sites, detail)) for each in routes]
        waypoints = [leg_lines.waypoint_of(traffic.roads, site) for site in sites]
        return Directions(drawn, waypoints, traffic.roads.driving_side or "right")

    return network._answer(solve, None, when.avoid, when.profile, when.exclude)


def trip(
    network: Network,
    wishes: Sequence[Wish],
    stops: Sequence[Stop] | None,
    ends: tuple[int | None, int | None],
    last_stop: int | None,
    when: When,
    detail: Detail | None,
) -> tuple[Directions, list[int]]:
    """With the coordinates in the order of the trip. `ends` are those of them that it must start and end at."""
    between = [index for index in range(len(wishes)) if index not in ends]

    def solve(traffic: Traffic) -> tuple[Directions, list[int]]:
        depart, known = when.instants(traffic)
        sites = [_site(traffic, wishes, index, Role.TURNING_STOP, depart) for index in range(len(wishes))]
        stays = (
            Via([stops[index] for index in between]).stays(traffic.zone, depart) if stops else [Stay()] * len(between)
        )
        origin, destination = (None if end is None else sites[end] for end in ends)
        asked = Round(traffic, origin, [sites[each] for each in between], stays, destination, depart, known)
        route = replace(asked, last_stop=None if last_stop is None else between.index(last_stop)).in_best_order()
        order = [ends[0], *(between[visit.index] for visit in route.visits), ends[1]]
        passed = [order[1] if ends[0] is None else ends[0], *order[1:-1], order[-2] if ends[1] is None else ends[1]]
        legs = _legs(network, traffic, route, [sites[each or 0] for each in passed], detail or Detail())
        # An end that was left open is a leg from the first or the last stop to itself.
        legs = legs[ends[0] is None : len(legs) - (ends[1] is None)]
        route = replace(route, visits=[replace(visit, index=between[visit.index]) for visit in route.visits])
        waypoints = [leg_lines.waypoint_of(traffic.roads, site) for site in sites]
        found = Directions([(route, legs)], waypoints, traffic.roads.driving_side or "right")
        return found, [index for index in order if index is not None]

    return network._answer(solve, None, when.avoid, when.profile, when.exclude)


def table(
    network: Network,
    wishes: Sequence[Wish],
    sources: list[int],
    destinations: list[int],
    when: When,
    lengths: bool,
    until: str | None,
    expected: bool,
) -> tuple[Matrix, list[Waypoint], list[Waypoint]]:
    def solve(traffic: Traffic) -> tuple[Matrix, list[Waypoint], list[Waypoint]]:
        instant, known = when.instants(traffic)
        origins = [_site(traffic, wishes, index, Role.ORIGIN, instant) for index in sources]
        ends = [_site(traffic, wishes, index, Role.DESTINATION, instant) for index in destinations]
        last = None if until is None else on_day(until, traffic.zone, instant)
        request = matrices.Request(origins, ends, instant, when.is_deadline, "anticipatory", lengths, expected)
        starting, ending = ([leg_lines.waypoint_of(traffic.roads, site) for site in sites] for sites in (origins, ends))
        return matrices.over_period(traffic, request, known, last), starting, ending

    return network._answer(solve, None, when.avoid, when.profile, when.exclude)


def isodistances(network: Network, point: Point, distances_m: Sequence[float], when: When) -> dict[str, Any]:
    def solve(traffic: Traffic) -> dict[str, Any]:
        instant, _ = when.instants(traffic)
        site = on_road(traffic, point, Role.DESTINATION if when.is_deadline else Role.ORIGIN, instant, "anticipatory")
        return isochrones.isodistances(traffic, site, instant, when.is_deadline, distances_m)

    return network._answer(solve, None, when.avoid, when.profile, when.exclude)


def as_the_crow_flies(origins: Sequence[tuple[float, float]], destinations: Sequence[tuple[float, float]]) -> Floats:
    (lon, lat), (other_lon, other_lat) = np.array(origins).T, np.array(destinations).T
    return distances_m(lon[:, None], lat[:, None], other_lon, other_lat)


def nearest(network: Network, wish: Wish, count: int) -> list[Waypoint]:
    def solve(traffic: Traffic) -> list[Waypoint]:
        matcher.require_coordinates(traffic.roads)
        if places := traffic.roads.road_index.nearest(wish.point, wish.spread, count):
            return _on_osm_segments(network, traffic, places)
        raise NoRoadFor(0, f"the point {wish.point} has no such road near it")

    return network._cache.use(None, solve)


def match(
    network: Network, points: Sequence[Point], instants: Sequence[int] | None, detail: Detail, may_split: bool
) -> tuple[list[MatchedPath], str]:
    """The unbroken paths of one trace, and the driving side."""

    def solve(traffic: Traffic) -> tuple[list[MatchedPath], str]:
        paths = [
            MatchedPath(_draw(network, traffic, laid.legs, detail), laid.waypoints, laid.confidence, laid.alternatives)
            for laid in tracepoints.lay(traffic, points, instants, time.time(), may_split)
        ]
        return paths, traffic.roads.driving_side or "right"

    return network._cache.use(None, solve)


def _site(traffic: Traffic, wishes: Sequence[Wish], index: int, role: Role, instant: float) -> Site:
    role = Role.ANY if wishes[index].takes_any_road else role
    try:
        return on_road(traffic, wishes[index].point, role, instant, "anticipatory", wishes[index].spread)
    except OffTheMap as error:
        raise NoRoadFor(index, str(error)) from None


def _legs(network: Network, traffic: Traffic, found: Route, sites: list[Site], detail: Detail | None) -> list[DrawnLeg]:
    steps = driven(found)
    if steps is None or not len(steps.line):
        raise InvalidInput("the route has a link whose nodes have no coordinates, so it cannot be drawn")
    if detail is None and found.length_m is not None:
        return []
    legs = [leg_lines.pieces_of(steps, number, site) for number, site in enumerate(sites[:-1])]
    return _draw(network, traffic, legs, detail or Detail())


def _on_osm_segments(network: Network, traffic: Traffic, places: Sequence[tuple[int, float, float]]) -> list[Waypoint]:
    roads, found = traffic.roads, []
    ids = [roads.link_names[link] for link, _, _ in places]
    with network._server.connect() as connection:
        rows = stored.load_links(connection, traffic.scope, "osm_nodes", ids=ids).drop_nulls()
    osm_nodes = dict(rows.select("link_id", "osm_nodes").iter_rows())
    for link_id, (link, fraction, distance_m) in zip(ids, places, strict=True):
        waypoint = leg_lines.waypoint_on(roads, link, fraction, distance_m)
        found.append(leg_lines.on_osm_segment(roads, waypoint, link, fraction, osm_nodes.get(link_id, [])))
    return found


def _draw(network: Network, traffic: Traffic, legs: list[leg_lines.Pieces], detail: Detail) -> list[DrawnLeg]:
    osm_nodes = None
    if detail.osm_nodes:
        ids = list({link for leg in legs for link in traffic.roads.link_names[leg.link]})
        with network._server.connect() as connection:
            rows = stored.load_links(connection, traffic.scope, "osm_nodes", ids=ids).drop_nulls()
        osm_nodes = dict(rows.select("link_id", "osm_nodes").iter_rows()) if len(rows) == len(ids) else None
    return [leg_lines.draw(traffic.roads, leg, detail.steps, osm_nodes) for leg in legs]
