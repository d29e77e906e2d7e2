"""Saving a result as GeoJSON, CSV or a picture, by the file's name."""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from tdroute.formats.output import features
from tdroute.formats.output.pictures import canvas, charts, maps
from tdroute.formats.output.writing import FilePath
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.model.answers.results import Departures, Route, Tree
from tdroute.model.arrays import Floats, Floats32
from tdroute.model.clock.times import to_datetime
from tdroute.model.errors import InvalidInput
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import road_tables
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.traffic import history
from tdroute.solver.costs.cost_function import ANYWHERE, incident_at

Savable = Route | Sequence[Route] | Departures | Tree | dict[str, Any]
_LINK_SECONDS_BEFORE, _LINK_SECONDS_AFTER = 8 * 3600, 4 * 3600


def shapes_of(connection: Connection, network_id: int) -> features.Shapes:
    scope = Scope(network_id)
    links = road_tables.load_links(connection, scope, "from_node", "to_node", "geometry")
    return features.Shapes.of(road_tables.load_nodes(connection, scope), links)


def save(
    result: Savable, path: FilePath, shapes: features.Shapes, zone: ZoneInfo, tree_of: Callable[[Route], Tree]
) -> None:
    suffix = Path(path).suffix.lower()
    known = features.SUFFIXES + canvas.SUFFIXES
    if suffix not in known:
        raise InvalidInput(f"{path}: the name must end in one of {', '.join(known)}")
    is_picture = suffix in canvas.SUFFIXES
    if isinstance(result, dict) and result.get("type") == "FeatureCollection":
        if is_picture:
            return maps.draw_areas(result, shapes, path)
        return features.write_areas(result, path)
    if isinstance(result, Tree):
        if is_picture:
            return maps.draw_tree(result, [], shapes, path)
        return features.write(features.of_tree(result, shapes), shapes, path)
    routes = _routes_in(result)
    if not is_picture:
        return features.write(features.of_routes(routes, shapes, zone), shapes, path)
    if routes[0].algorithm == "matched":
        return maps.draw_matches(routes, shapes, path)
    if isinstance(result, Departures):
        return charts.draw_departures(result, zone, path)
    return maps.draw_tree(tree_of(routes[0]), routes, shapes, path)


def _routes_in(result: Savable) -> Sequence[Route]:
    if isinstance(result, Route):
        return [result]
    routes = result.routes if isinstance(result, Departures) else result
    if not isinstance(routes, Sequence) or not routes or not all(isinstance(route, Route) for route in routes):
        raise InvalidInput(
            f"cannot save {type(result).__name__}; give a route, routes, departures, a tree or isochrones"
        )
    return routes


def draw_link(connection: Connection, traffic: Traffic, link: str, at: float, as_of: float, path: FilePath) -> None:
    """The hours around `at`. Measurements after `as_of` are shown too, to judge the forecast by."""
    roads, zone = traffic.roads, traffic.zone
    step = traffic.settings.slice_seconds
    column = roads.column(link)
    link = roads.link_names[roads.links.whole[roads.link(link)]]
    first, last = at - _LINK_SECONDS_BEFORE, at + _LINK_SECONDS_AFTER
    times = np.arange(first // step + 1, last // step) * step
    typical, forecast = traffic.curves(column, (times // step).astype(np.int64), as_of)
    live = Horizon(traffic.view("anticipatory", at, as_of), first).include(first, last)
    instants, seconds = history.of_link(connection, traffic.scope.network_id, link, first, last)

    def points(instants: Floats, seconds: Floats | Floats32) -> list[tuple[datetime, float]]:
        return [(to_datetime(time, zone), each) for time, each in zip(instants.tolist(), seconds.tolist(), strict=True)]

    is_ahead = times >= as_of
    by_incidents = [incident_at(live, np.uint32(column), time, ANYWHERE)[0] for time in times[is_ahead].tolist()]
    ahead = points(times[is_ahead], np.maximum(forecast[is_ahead], by_incidents))
    measured = points(instants, seconds)
    charts.draw_link(link, measured, points(times, typical), ahead, to_datetime(as_of, zone), zone, path)
