"""The map's tools for a dispatcher: finding a place, listing incidents and late trips, and previewing a closure."""

import math
import time
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from tdroute.jobs.incidents import changing
from tdroute.jobs.trees import followed_trips
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.incidents import streets
from tdroute.loaded.incidents.avoiding import Avoiding
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.maps import (
    ClosurePreview,
    Dispatch,
    DrawnIncident,
    DrawnRound,
    DrawnStop,
    FoundPlace,
    LateTrip,
    RoundProgress,
    UnusualRoad,
)
from tdroute.model.answers.results import Route
from tdroute.model.answers.trips import Question
from tdroute.model.clock.times import departure_and_as_of, to_datetime
from tdroute.model.definitions import Incident
from tdroute.model.incidents import Declaration, Location, Stretch, Timing
from tdroute.model.places import Place
from tdroute.planning.maps import places
from tdroute.planning.maps.closure_preview import detour
from tdroute.planning.rounds.progress import point_of
from tdroute.planning.routes import standing_trips
from tdroute.planning.routes.route_request import RouteRequest
from tdroute.repository.costs import incidents, link_states
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks, profiles, schedules
from tdroute.repository.trees import stops, trips
from tdroute.service.network.network import Network

_MOST_INCIDENTS, _MOST_LISTED, _MOST_ROUNDS = 500, 100, 1000


def find(network: Network, text: str) -> list[FoundPlace]:
    return network._answer(lambda traffic: places.find(traffic.roads, text))


def overview(network: Network, at: str | None, with_trips: bool, round_id: str | None) -> Dispatch:
    def look_up(traffic: Traffic) -> Dispatch:
        instant = departure_and_as_of(at, None, traffic.zone)[0]
        with network._server.connect() as connection:
            drawn = _incidents(connection, network.name, traffic, instant)
            since = link_states.unusual(connection, traffic.scope.network_id)
            late = rounds = picked = None
            if with_trips:
                late = _late_trips(connection, network.name, traffic)
                rounds = [RoundProgress(*row) for row in stops.progress(connection, network.name, _MOST_ROUNDS)]
                picked = _round(connection, network.name, traffic, round_id) if round_id else None
        return Dispatch(drawn, _unusual(traffic, since), late, rounds, picked)

    return network._answer(look_up)


def _incidents(connection: Connection, name: str, traffic: Traffic, at: float) -> list[DrawnIncident]:
    """Those that are not over by then or by now, with closures before slowdowns."""
    found = incidents.all_of(connection, name, traffic.zone, ending_after=min(at, time.time()))
    found = [each for each in found if each.ends_at != each.starts_at]
    hours = schedules.load(connection, traffic.scope.network_id, list({each.repeat for each in found if each.repeat}))

    def includes_at(start: datetime, end: datetime | None) -> bool:
        return start.timestamp() <= at and (end is None or at < end.timestamp())

    def holds(incident: Incident) -> bool:
        if not includes_at(incident.starts_at, incident.ends_at):
            return False
        if incident.periods and not any(includes_at(start, end) for start, end in incident.periods):
            return False
        if schedule := hours.get(incident.repeat or ""):
            starts = schedule.periods(int(at), int(at) + 1, traffic.zone)[0]
            return len(starts) > 0
        return True

    found = sorted(found, key=lambda each: (each.travel_time is not None, not holds(each)))[:_MOST_INCIDENTS]
    stretches = incidents.stretches(connection, [each.id for each in found])
    return [DrawnIncident(each, holds(each), places.lines_of(traffic.roads, stretches[each.id])) for each in found]


def _unusual(traffic: Traffic, since: Mapping[str, float]) -> list[UnusualRoad]:
    """One entry for the links of a street that lie near each other, with their sums. The worst comes first."""
    roads = traffic.roads
    now = time.time()
    by_name: dict[str | None, list[int]] = {}
    for link_id in since:
        if roads.has_link(link_id):
            link = roads.link(link_id)
            by_name.setdefault(roads.attributes.name[link], []).append(link)
    found = []
    for name, links in by_name.items():
        for group in streets.by_town(roads, np.array(links)):
            columns = np.sort(roads.topology.link_column[group])
            ids = roads.link_names[group].tolist()
            seconds = float(traffic.seconds_at(columns, now, now).sum())
            found.append(
                UnusualRoad(
                    links=ids,
                    name=name,
                    since=to_datetime(min(since[link_id] for link_id in ids), traffic.zone),
                    travel_time=round(seconds, 1) if seconds < math.inf else None,
                    typical_time=round(float(traffic.typical_at(columns, now).sum()), 1),
                    lines=places.lines_of(roads, _whole(ids)),
                )
            )
    return sorted(found, key=lambda road: road.typical_time - (road.travel_time or 0))[:_MOST_LISTED]


def _late_trips(connection: Connection, name: str, traffic: Traffic) -> list[LateTrip]:
    paths = dict(trips.paths(connection, name, only_late=True))
    late = [eta for eta in trips.etas(connection, name, traffic.zone) if eta.trip_id in paths] if paths else []
    return [
        LateTrip(eta.trip_id, eta.arrive_at, places.lines_of(traffic.roads, _whole(paths[eta.trip_id])))
        for eta in late[:_MOST_LISTED]
    ]


def _round(connection: Connection, name: str, traffic: Traffic, trip_id: str) -> DrawnRound | None:
    if not (found := trips.etas(connection, name, traffic.zone, trip_id)):
        return None
    at = {seq: point_of(traffic.roads, place) for seq, place in stops.places(connection, name, trip_id).items()}
    drawn = [DrawnStop(eta, at.get(eta.seq)) for eta in trips.stop_etas(connection, name, traffic.zone, trip_id)]
    return DrawnRound(trip_id, found[0].error, places.lines_of(traffic.roads, _whole(found[0].links or [])), drawn)


def _whole(links: list[str]) -> list[Stretch]:
    return [Stretch(link, 0, 1, None) for link in links]


def _trips_on(connection: Connection, name: str, roads: Roads, stretches: Sequence[Stretch]) -> list[Question]:
    """The standing trips whose latest route uses any of these links."""
    columns = [roads.column(each.link_id) for each in stretches]
    ids = set(roads.link_names[np.isin(roads.topology.link_column, columns)].tolist())
    hit = {trip_id for trip_id, links in trips.paths(connection, name) if ids.intersection(links)}
    if not hit:
        return []
    return [each for each in trips.questions(connection, name, False) if each.trip_id in hit]


def preview(
    network: Network, closure: Mapping[str, Any], ends: tuple[Place, Place] | None, depart_at: str | None
) -> ClosurePreview:
    """`closure` has the arguments of `add_incident`. The route leaves at `depart_at` if it holds then."""

    def solve(traffic: Traffic) -> ClosurePreview:
        roads, now = traffic.roads, time.time()
        with network._server.connect() as connection:
            row = networks.get(connection, network.name)
            blank = Declaration(Location(), Timing(math.floor(now)))
            declared, laid = changing.changed(connection, row, roads, blank, closure)
        stretches = laid.stretches if laid else network._avoided(traffic, declared.location.link_id)
        start = declared.timing.starts_at or now
        end = declared.timing.ends_at or math.inf
        closed = Avoiding(traffic, stretches, start, end)
        asked = departure_and_as_of(depart_at, None, traffic.zone)[0]
        depart = asked if start <= asked < end else start

        def route(conditions: Traffic) -> Route:
            return RouteRequest(conditions, ends or (), "anticipatory").departing(depart)

        def trip(question: Question, conditions: Traffic) -> Route:
            profile = network._profile(profiles.from_text(question.profile))
            conditions = Avoiding(traffic, stretches if conditions is closed else [], start, end, profile)
            placed = standing_trips.place(conditions, question, now)
            is_open_ended = question.is_under_way or (question.depart_at is None and question.arrive_by is None)
            if is_open_ended:
                placed = placed._replace(time=max(now, start))
            return standing_trips.route_of(conditions, placed)[0]

        with network._server.connect() as connection:
            questions = _trips_on(connection, network.name, roads, stretches)
            questions = followed_trips.follow(connection, traffic, questions, now)[0]
        return ClosurePreview(
            streets=places.names_of(roads, stretches),
            lines=places.lines_of(roads, stretches),
            problem=laid.problem if laid else None,
            route=detour(traffic, closed, None, route) if ends else None,
            trips=[
                detour(traffic, closed, each.trip_id, partial(trip, each)) for each in sorted(questions)[:_MOST_LISTED]
            ],
            trip_count=len(questions),
        )

    return network._answer(solve)
