"""How far a vehicle has come on its round, by its positions."""

import math
from collections.abc import Iterator

import numpy as np

from tdroute.formats.tables.wkt import distances_m
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.trips import AskedStop, End, Question
from tdroute.model.arrays import Floats
from tdroute.model.places import Point
from tdroute.solver.matching.fixes import MOVING_KMH

_LOOK_BACK_SECONDS = 2 * 3600
_AT_STOP_METRES = 60  # beyond the stop's distance from its road
_FARTHEST_ROAD_METRES = 300
_NEXT_STOP_SECONDS, _ANY_STOP_SECONDS = 30, 90  # a shorter halt may be a red light


def looks_back_to(question: Question, as_of: float) -> float:
    return max(as_of - _LOOK_BACK_SECONDS, question.depart_at or -math.inf, question.last_served_at or -math.inf)


def followed(roads: Roads, question: Question, track: Floats, as_of: float) -> tuple[Question, dict[int, float]]:
    """The rest of a trip from where its vehicle is, and by their numbers when it has served any stops.

    `track` is [the instant, lon, lat, heading and speed; position].
    """
    if not track.size:
        return question, {}
    instant, lon, lat, heading, speed = track[:, -1].tolist()
    here = lon, lat, None if math.isnan(heading) or speed < MOVING_KMH else heading
    since = looks_back_to(question, as_of)
    is_before_departure = as_of < (question.depart_at or as_of)
    has_not_been_seen = instant < since and question.origin and not question.last_served_at
    if is_before_departure or has_not_been_seen:
        return question._replace(origin=question.origin or here), {}
    remaining, served = _serve(roads, question, track[:3, track[0] >= since])
    return question._replace(origin=here, stops=remaining, is_under_way=True), served


def _serve(roads: Roads, question: Question, track: Floats) -> tuple[tuple[AskedStop, ...], dict[int, float]]:
    """The next stop needs only a short halt. One out of turn needs a long one, and not at the round's own ends."""
    remaining, served = list(question.stops), dict[int, float]()
    ends = [point for end in (question.origin, question.destination) if end and (point := point_of(roads, end))]
    halts = sorted(halt for stop in remaining for halt in _halts_at(roads, stop, track))
    for first, last, _, stop in halts:
        if stop not in remaining:
            continue
        stay = stop.stay
        is_next = stop == remaining[0]
        is_there_now = last == track[0, -1]
        lon, lat = point_of(roads, stop.place) or (math.nan, math.nan)
        if not is_next and any(distances_m(*np.array([lon, lat, *end])) < _AT_STOP_METRES for end in ends):
            continue
        least = min(stay.seconds / 2, _NEXT_STOP_SECONDS) if is_next else max(stay.seconds / 2, _ANY_STOP_SECONDS)
        is_open = last >= stay.opens_at
        if not (is_open or is_there_now):  # it may have found the door shut
            least = max(stay.seconds, _ANY_STOP_SECONDS)
        if last - first >= least and (not is_there_now or last >= stay.left_at(first)):
            served[stop.seq] = last
            remaining.remove(stop)
        elif is_there_now and (is_next or last - first >= least) and remaining[0].arrived_at is None:
            remaining.remove(stop)
            remaining.insert(0, stop._replace(arrived_at=first))
    return tuple(remaining), served


def _halts_at(roads: Roads, stop: AskedStop, track: Floats) -> Iterator[tuple[float, float, int, AskedStop]]:
    """The first and the last instant of each run of positions near a stop."""
    if not track.size or not (point := point_of(roads, stop.place)):
        return
    metres = distances_m(track[1], track[2], *np.array(point))
    if metres.min() < _AT_STOP_METRES + _FARTHEST_ROAD_METRES and roads.shapes.has_lines:
        nearest = roads.road_index.nearest(Point(*point, radius_m=_FARTHEST_ROAD_METRES), 180, 1)
        is_near = metres < _AT_STOP_METRES + (nearest[0][2] if nearest else 0)
        changes = np.flatnonzero(np.diff(is_near, prepend=False, append=False))
        for start, end in changes.reshape(-1, 2).tolist():
            yield track.item(0, start), track.item(0, end - 1), stop.seq, stop


def point_of(roads: Roads, place: End) -> tuple[float, float] | None:
    """None for a place that is unknown or impossible."""
    if isinstance(place, str) and not roads.has_node(place):
        return None
    lon, lat = roads.shapes.node_points[roads.node(place)].tolist() if isinstance(place, str) else place[:2]
    return (lon, lat) if abs(lon) <= 180 and abs(lat) <= 90 else None
