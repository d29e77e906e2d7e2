"""OSRM's route, table, nearest, match and trip services, which here also take a time of departure or arrival."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse

from tdroute.model.answers.directions import DrawnLeg, MatchedPath
from tdroute.model.answers.results import Route
from tdroute.model.arrays import Floats
from tdroute.model.cancellation import stop_if_cancelled
from tdroute.model.clock.times import LATEST
from tdroute.model.errors import quoted
from tdroute.model.limits import ORDERED_STOPS
from tdroute.model.places import Stop
from tdroute.service.web import osrm_answers
from tdroute.web import limits
from tdroute.web.osrm import replies
from tdroute.web.osrm.replies import Json, Style, waypoint
from tdroute.web.osrm.requests import (
    AVOID,
    DRAWING,
    GENERAL,
    PERIOD,
    STOPS,
    TIMES,
    Options,
    coordinates_of,
    in_openapi,
    number,
    whole,
)
from tdroute.web.problems import Refusal, documented
from tdroute.web.site import as_time, site_of

router = APIRouter(tags=["OSRM"], responses=documented(400, 404, 503))
_ROUTE = (
    GENERAL
    | TIMES
    | AVOID
    | DRAWING
    | STOPS
    | {
        "alternatives": "`true`, `false` (default) or how many. Only between two coordinates, and for a departure.",
        "continue_straight": "`true`, or `false` (default) to allow turning round at a via point.",
    }
)
_TABLE = (
    GENERAL
    | TIMES
    | PERIOD
    | AVOID
    | {
        "sources": "`all` (default), or indices: 0;2",
        "destinations": "`all` (default), or indices: 1;3",
        "annotations": "`duration` (default), `distance` or `duration,distance`.",
        "fallback_speed": "Metres a second, as the crow flies, for the pairs with no route.",
        "fallback_coordinate": "`input` (default) or `snapped`.",
        "scale_factor": "Multiplies the durations.",
    }
)
_TRIP = (
    GENERAL
    | {"depart_at": TIMES["depart_at"]}
    | AVOID
    | {name: meaning for name, meaning in DRAWING.items() if name != "waypoints"}
    | STOPS
    | {
        "roundtrip": "`true` (default) to come back to the start, or `false`.",
        "source": "`any` (default) or `first`.",
        "destination": "`any` (default) or `last`.",
    }
)
_NEAREST = GENERAL | {"number": "How many roads, by default 1."}
_MATCH = (
    GENERAL
    | DRAWING
    | {
        "radiuses": "For each position, its standard error in metres. One that is three times as far off is left out.",
        "timestamps": "For each position, its seconds since 1970. With them, durations are as driven.",
        "gaps": "`split` (default) after a silence of over 15 minutes, or `ignore`.",
        "tidy": "`true` or `false`. Traces are always tidied.",
    }
)


def _service(name: str, options: Mapping[str, str]) -> Callable[[Any], Any]:
    return router.get(f"/{name}/v1/{{profile}}/{{coordinates}}", openapi_extra=in_openapi(options))


def _ok(options: Options, fields: Json, **waypoints: list[Any]) -> JSONResponse:
    return JSONResponse({"code": "Ok", **fields, **({} if options.flag("skip_waypoints") else waypoints)})


@_service("route", _ROUTE)
def route(request: Request, profile: str, coordinates: str) -> JSONResponse:
    """The fastest route through the coordinates, in order."""
    options = Options(request, _ROUTE)
    pairs = coordinates_of(coordinates, 2, limits.ROUTE_COORDINATES)
    style = Style.of(options)
    leg_ends = _leg_ends(options, len(pairs))
    others = options.value("alternatives", lambda text: whole({"true": "1", "false": "0"}.get(text, text))) or 0
    if others > limits.ALTERNATIVES:
        raise Refusal("TooBig", f"ask for at most {limits.ALTERNATIVES} alternatives")
    may_turn = options.choice("continue_straight", "default", "true", "false") != "true"
    detail = style.detail if style.needs_drawn_legs or len(leg_ends) < len(pairs) else None
    network, vehicle = site_of(request).with_vehicle(profile)
    wishes = options.wishes(pairs)
    stops = _with_plain_ends(options.stops(wishes), (0, len(pairs) - 1))
    found = osrm_answers.route(network, wishes, options.conditions(vehicle), 1 + others, may_turn, detail, stops)
    style = replace(style, driving_side=found.driving_side) if style.steps else style
    routes = [_route(style, each, legs, leg_ends) | (_visits(each, 1) if stops else {}) for each, legs in found.routes]
    return _ok(options, {"routes": routes}, waypoints=[waypoint(found.waypoints[end], options) for end in leg_ends])


def _route(style: Style, found: Route, drawn: list[DrawnLeg], leg_ends: Iterable[int]) -> Json:
    if drawn:
        line = replies.whole_line(drawn)
        legs = [style.leg(replies.joined(drawn[start:end])) for start, end in pairwise(leg_ends)]
    else:
        line = replies.line_of(found)
        legs = [style.plain_leg(leg) for leg in found.legs]
    return style.route(line, legs) | {
        "duration": found.travel_time,
        "expected_duration": found.expected_time,
        "depart_at": found.depart_at.isoformat(),
        "arrive_at": found.arrive_at.isoformat(),
        "classes": found.classes,
    }


def _with_plain_ends(stops: list[Stop] | None, ends: Iterable[int | None]) -> list[Stop] | None:
    if stops and any(end is not None and stops[end] != Stop(stops[end].place) for end in ends):
        raise Refusal("InvalidOptions", "the start and the end take no stop_seconds and no window; leave theirs empty")
    return stops


def _visits(found: Route, first: int) -> Json:
    """Each has the index of its coordinate, which for the first stop is `first`."""
    return {
        "visits": [
            {
                "index": first + visit.index,
                "arrive_at": visit.arrive_at.isoformat(),
                "depart_at": visit.depart_at.isoformat(),
                "wait_seconds": visit.wait_seconds,
                "late_seconds": visit.late_seconds,
            }
            for visit in found.visits
        ]
    }


@_service("trip", _TRIP)
def trip(request: Request, profile: str, coordinates: str) -> JSONResponse:
    """The fastest trip through all the coordinates, in any order."""
    options = Options(request, _TRIP)
    pairs = coordinates_of(coordinates, 2, ORDERED_STOPS + 2)
    style = Style.of(options)
    wishes = options.wishes(pairs)
    start = 0 if options.choice("source", "any", "first") == "first" else None
    end = len(pairs) - 1 if options.choice("destination", "any", "last") == "last" else None
    last_stop = None
    if options.flag("roundtrip", default=True):
        if start is None:
            start = end or 0
        else:
            last_stop = end
        end = start
    stops = _with_plain_ends(options.stops(wishes), (start, end))
    network, vehicle = site_of(request).with_vehicle(profile)
    found, order = osrm_answers.trip(
        network, wishes, stops, (start, end), last_stop, options.conditions(vehicle), style.detail
    )
    best, legs = found.routes[0]
    style = replace(style, driving_side=found.driving_side)
    waypoints = [
        waypoint(each, options) | {"trips_index": 0, "waypoint_index": order.index(index)}
        for index, each in enumerate(found.waypoints)
    ]
    written = _route(style, best, legs, range(len(order))) | _visits(best, 0)
    return _ok(options, {"trips": [written]}, waypoints=waypoints)


def _leg_ends(options: Options, count: int) -> list[int]:
    """The indices of the coordinates at which the reply's legs start and end."""
    ends = options.indices("waypoints", count)
    if ends != sorted(set(ends)) or (ends[0], ends[-1]) != (0, count - 1):
        raise Refusal("InvalidOptions", "waypoints must rise, from the first coordinate to the last")
    return ends


@_service("table", _TABLE)
def table(request: Request, profile: str, coordinates: str) -> JSONResponse:
    """The durations and distances from each source to each destination, null where there is no route."""
    options = Options(request, _TABLE)
    pairs = coordinates_of(coordinates, 2, 2 * limits.TABLE_SIDE)
    sources = options.indices("sources", len(pairs))
    destinations = options.indices("destinations", len(pairs))
    rows, columns = len(sources), len(destinations)
    if rows * columns > limits.TABLE_SIDE**2 or rows + columns > 4 * limits.TABLE_SIDE:
        raise Refusal("TooBig", f"a table has at most {limits.TABLE_SIDE**2:,} cells; ask in parts")
    wanted = options.some_of("annotations", ("duration", "distance"), "duration")
    speed, scale = options.value("fallback_speed", number), options.value("scale_factor", number)
    if any(value is not None and not 1e-6 < value < 1e6 for value in (speed, scale)):
        raise Refusal("InvalidOptions", "fallback_speed and scale_factor must be above 0, and below a million")
    is_snapped = options.choice("fallback_coordinate", "input", "snapped") == "snapped"
    network, vehicle = site_of(request).with_vehicle(profile)
    wishes = options.wishes(pairs)
    matrix, starts, ends = osrm_answers.table(
        network,
        wishes,
        sources,
        destinations,
        options.conditions(vehicle),
        "distance" in wanted,
        as_time(options.text("until")),
        options.flag("expected"),
    )
    if "distance" in wanted and matrix.lengths_m is None:
        raise Refusal("InvalidOptions", f"network {quoted(network.name)} has links with no length and no geometry")
    seconds = matrix.travel_times
    metres = np.zeros_like(matrix.travel_times) if matrix.lengths_m is None else matrix.lengths_m
    is_same = np.array(sources)[:, None] == destinations
    seconds[is_same] = metres[is_same] = 0
    fields: Json = {}
    if speed:
        from_points = [each.location for each in starts] if is_snapped else [pairs[index] for index in sources]
        to_points = [each.location for each in ends] if is_snapped else [pairs[index] for index in destinations]
        straight = osrm_answers.as_the_crow_flies(from_points, to_points)
        missing = np.isinf(seconds)
        seconds[missing] = straight[missing] / speed
        metres[missing] = straight[missing]
        fields["fallback_speed_cells"] = np.argwhere(missing).tolist()
    if "duration" in wanted:
        fields["durations"] = _with_nulls((seconds * (scale or 1)).round(3))
    if "distance" in wanted:
        fields["distances"] = _with_nulls(metres.round(1))
    starting = [waypoint(each, options) for each in starts]
    ending = [waypoint(each, options) for each in ends]
    return _ok(options, fields, sources=starting, destinations=ending)


def _with_nulls(cells: Floats) -> Any:
    return np.where(np.isinf(cells), np.array(None), cells).tolist()


@_service("nearest", _NEAREST)
def nearest(request: Request, profile: str, coordinates: str) -> JSONResponse:
    """The nearest places on the roads. Each also has its `link`."""
    options = Options(request, _NEAREST)
    (wish,) = options.wishes(coordinates_of(coordinates, 1, 1))
    count = options.value("number", whole)
    count = 1 if count is None else count
    if not 1 <= count <= limits.NEAREST:
        raise Refusal("TooBig" if count else "InvalidOptions", f"number is 1 to {limits.NEAREST}")
    network, _ = site_of(request).with_vehicle(profile)
    found = osrm_answers.nearest(network, wish, count)
    waypoints = [
        waypoint(each, options) | {"link": each.link, "nodes": [_osm_id(node) for node in each.nodes]} for each in found
    ]
    return _ok(options, {}, waypoints=waypoints)


def _osm_id(node: str) -> int:
    return int(node) if node.isascii() and node.isdigit() else 0


@_service("match", _MATCH)
def match(request: Request, profile: str, coordinates: str) -> JSONResponse:
    """Lay a GPS trace on the roads. Nothing is stored."""
    options = Options(request, _MATCH)
    pairs = coordinates_of(coordinates, 2, limits.MATCH_COORDINATES)
    style = Style.of(options)
    leg_ends = set(_leg_ends(options, len(pairs)))
    instants = options.values("timestamps", whole)
    options.flag("tidy")  # only checked, since traces are always tidied
    if instants and (len(instants) != len(pairs) or instants != sorted(instants) or instants[-1] >= LATEST):
        raise Refusal("InvalidOptions", "give one timestamp for each coordinate, in seconds, and none before the last")
    points = [wish.point for wish in options.wishes(pairs, is_capped=False)]
    network, _ = site_of(request).with_vehicle(profile)
    may_split = options.choice("gaps", "split", "ignore") == "split"
    paths, side = osrm_answers.match(network, points, instants, style.detail, may_split)
    if not paths:
        raise Refusal("NoMatch", "the trace fits no road; check the network, and that the longitude comes first")
    is_whole = len(paths) == 1 and paths[0].waypoints.keys() >= leg_ends
    if len(leg_ends) < len(pairs) and not is_whole:
        raise Refusal("NoMatch", "the trace is split, or one of the waypoints could not be matched")
    style = replace(style, driving_side=side)
    matchings = []
    tracepoints: list[Json | None] = [None] * len(pairs)
    for index, path in enumerate(paths):
        ends = {row: number for number, row in enumerate(sorted(path.waypoints.keys() & leg_ends))}
        matchings.append(_matching(style, path, list(ends)))
        for row, place in path.waypoints.items():
            own = {
                "matchings_index": index,
                "waypoint_index": ends.get(row),
                "alternatives_count": path.alternatives[row],
            }
            tracepoints[row] = waypoint(place, options) | own
    return _ok(options, {"matchings": matchings}, tracepoints=tracepoints)


def _matching(style: Style, path: MatchedPath, ends: list[int]) -> Json:
    leg_at = {row: number for number, row in enumerate(path.waypoints)}
    stop_if_cancelled()
    legs = [style.leg(replies.joined(path.legs[leg_at[start] : leg_at[end]])) for start, end in pairwise(ends)]
    return style.route(replies.whole_line(path.legs), legs) | {"confidence": round(path.confidence, 3)}
