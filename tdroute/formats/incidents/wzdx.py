"""The Work Zone Data Exchange, versions 3 and 4."""

from functools import partial

from tdroute.formats.incidents import documents
from tdroute.formats.incidents.documents import Events, Fields, field_of, text_of
from tdroute.formats.incidents.periods import timing_of
from tdroute.formats.tables.reading import Reading
from tdroute.model.incidents import CLOSED, Declaration, Effect, Feed, Location, as_direction

_ONE_LANE_LESS = ("some-lanes-closed", "alternating-one-way", "flagging", "temporary-traffic-signal")
_KMH_PER_MPH = 1.609344


def is_wzdx(document: Fields) -> bool:
    first = next(iter(documents.as_list(document.get("features"))), None)
    properties = field_of(first, "properties")
    has_details = isinstance(properties, dict) and "core_details" in properties
    return has_details or "feed_info" in document or "road_event_feed_info" in document


def read(document: Fields, name: str, reading: Reading) -> Feed:
    feed = Feed("WZDx")
    for number, feature in enumerate(documents.as_list(document.get("features")), 1):
        event_id = text_of(field_of(feature, "id"), field_of(field_of(feature, "properties"), "road_event_id"))
        documents.add_events(feed, event_id, f"{name}, feature {number}", partial(_event, feature, reading))
    return feed


def _event(feature: Fields, reading: Reading) -> Events:
    event = feature["properties"] | feature["properties"].get("core_details", {})
    if event.get("event_type") == "restriction":
        return documents.FOR_SOME_VEHICLES
    if event.get("event_type", "work-zone") != "work-zone" or "device_type" in event:
        return documents.WITHOUT_EFFECT
    start, end = (documents.instant(event.get(name), reading.file_zone) for name in ("start_date", "end_date"))
    if event.get("event_status") == "cancelled" or not (timing := timing_of(start, end, reading.zone)):
        return documents.OVER
    if not (geometry := feature.get("geometry")):
        return documents.WITHOUT_COORDINATES
    is_by_ends = geometry["type"] == "MultiPoint"
    shape = documents.through(geometry["coordinates"]) if is_by_ends else documents.from_geojson(geometry)
    names = ";".join(documents.as_list(event.get("road_names") or event.get("road_name")))
    location = Location(
        geometry=documents.as_wkt(shape), name=text_of(names), direction=as_direction(event.get("direction"))
    )
    return [("", Declaration(location, timing, _effect(event), text_of(event.get("description"))))]


def _effect(event: Fields) -> Effect:
    impact = str(event.get("vehicle_impact"))
    lanes = [
        lane for lane in event.get("lanes") or () if _is_for_driving(str(lane.get("type") or lane.get("lane_type")))
    ]
    closed = sum((lane.get("status") or lane.get("lane_status")) == "closed" for lane in lanes)
    if impact == "all-lanes-closed" or (impact in ("unknown", "None") and lanes and closed == len(lanes)):
        return CLOSED
    limit = documents.speed(event.get("reduced_speed_limit_kph"))
    limit = limit or documents.speed(event.get("reduced_speed_limit"), _KMH_PER_MPH)
    is_listed = any(lane.get("status") == "closed" for lane in event.get("lanes") or ())
    return Effect(None, closed if is_listed or closed else int(impact.startswith(_ONE_LANE_LESS)), limit)


def _is_for_driving(kind: str) -> bool:
    return not any(word in kind for word in ("shoulder", "sidewalk", "bike", "parking", "median"))
