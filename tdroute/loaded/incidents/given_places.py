"""What a caller means by a place of an incident."""

import json
import math
import re
from dataclasses import replace

import shapely

from tdroute.loaded.incidents import laying
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arguments import as_id
from tdroute.model.errors import InvalidInput, NotFound, quoted
from tdroute.model.incidents import CLOSED, IncidentPlace, Location, Stretch, as_direction
from tdroute.model.places import as_pair, as_point

_SHAPE = re.compile(r"(?i)\s*(\{|(SRID=4326;)?(MULTI)?(POINT|LINESTRING|POLYGON|GEOMETRYCOLLECTION)\s*Z?\s*\()")


def location_of(roads: Roads, place: IncidentPlace, of_segment: laying.SegmentStretches, given: Location) -> Location:
    """`given` has what else the caller said. Text is a link's id, a segment's, a node's, or else a street's name."""
    if isinstance(place, str) and (roads.has_link(place) or (is_id(place) and of_segment(place))):
        return replace(given, link_id=place)
    if not roads.has_node(place):
        if point := as_point(place):
            direction = given.direction or as_direction(point.heading)
            return replace(given, geometry=f"POINT ({point.lon} {point.lat})", direction=direction)
        if (isinstance(place, str) or _is_pair(place)) and (pair := as_pair(place)):
            return _junction(roads, roads.node_index.snap(*pair)[0], given)
        if geometry := as_wkt(place):
            return replace(given, geometry=geometry)
    text = as_id(place, "link id")
    if not isinstance(place, str):
        return location_of(roads, text, of_segment, given)
    return _junction(roads, roads.node(text), given) if roads.has_node(text) else replace(given, name=text)


def is_id(place: IncidentPlace) -> bool:
    try:
        return bool(as_id(place, "link id"))
    except InvalidInput:
        return False


def refusal(roads: Roads, place: IncidentPlace, location: Location, problem: str | None) -> Exception:
    if location.link_id or location.node_id or location.geometry or not str(problem).startswith("no street is"):
        return InvalidInput(f"cannot place {quoted(place)}: {problem}")
    return NotFound(f"unknown link {quoted(place)} in {roads.title}; ids must match exactly, and {problem}")


def avoided(roads: Roads, places: IncidentPlace, of_segment: laying.SegmentStretches) -> list[Stretch]:
    """Of one place or a list of them. A shape that lies off the roads has nothing to avoid."""
    is_one = isinstance(places, str | dict) or not hasattr(places, "__iter__") or _is_pair(places)
    found = []
    for place in [places] if is_one else places:
        location = location_of(roads, place, of_segment, Location())
        stretches, problem = laying.lay(roads, location, CLOSED, of_segment)
        if not stretches and problem != laying.OUTSIDE and not str(problem).startswith("the area has no road"):
            raise refusal(roads, place, location, problem)
        found += stretches
    return found


def _is_pair(place: IncidentPlace) -> bool:
    """Two integers in a list are more likely two ids."""
    is_of_numbers = isinstance(place, tuple | list) and all(isinstance(each, int | float) for each in place)
    return is_of_numbers and any(isinstance(each, float) for each in place)


def _junction(roads: Roads, node: int, given: Location) -> Location:
    """With its coordinates, so that it keeps its place on another map."""
    lon, lat = roads.shapes.node_points[node].tolist()
    geometry = None if math.isnan(lon) else f"POINT ({lon} {lat})"
    return replace(given, node_id=roads.node_names[node], geometry=geometry)


def as_wkt(place: IncidentPlace) -> str | None:
    try:
        if isinstance(place, str):
            if not _SHAPE.match(place):
                return None
            is_json = place.lstrip().startswith("{")
            shape = shapely.from_geojson(place) if is_json else shapely.from_wkt(place.rpartition(";")[2])
        elif isinstance(place, list | tuple):
            shape = shapely.LineString(place)
        elif isinstance(found := getattr(place, "__geo_interface__", place), dict):
            shape = shapely.from_geojson(json.dumps(found))
        else:
            return None
    except (shapely.errors.ShapelyError, ValueError, TypeError) as error:
        raise InvalidInput(
            f"cannot read {quoted(place)} as a shape ({str(error).strip()}); give WKT or GeoJSON"
        ) from None
    return str(shapely.to_wkt(shape, rounding_precision=7, output_dimension=2))
