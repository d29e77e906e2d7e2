"""Waze's Closure and Incident Feed Specification, as JSON or XML."""

from collections.abc import Iterable
from functools import partial

from tdroute.formats.incidents import documents
from tdroute.formats.incidents.documents import Events, Fields, as_list, text_of
from tdroute.formats.incidents.periods import Recurrence, span_of, timing_of
from tdroute.formats.tables.reading import Reading
from tdroute.model.clock.times import WEEKDAYS
from tdroute.model.incidents import CLOSED, Declaration, Effect, Feed, Location, as_direction


def read(incidents: Iterable[tuple[str, Fields]], reading: Reading) -> Feed:
    """Each comes with where it stands in the file."""
    feed = Feed("CIFS")
    for where, incident in incidents:
        event_id = text_of(incident.get("id"), incident.get("incident_id")) if isinstance(incident, dict) else None
        documents.add_events(feed, event_id, where, partial(_event, incident, reading))
    return feed


def _event(incident: Fields, reading: Reading) -> Events:
    incident = incident | (incident.get("location") or {})
    if (effect := _effect(incident)) is None:
        return documents.WITHOUT_EFFECT
    if not incident.get("polyline"):
        return documents.WITHOUT_COORDINATES
    start, end = (documents.instant(incident.get(name), reading.file_zone) for name in ("starttime", "endtime"))
    weekly = [
        Recurrence(zone=reading.file_zone, minutes=_spans(spans), weekdays=[WEEKDAYS.index(day.lower())])
        for day, spans in (incident.get("schedule") or {}).items()
        if spans
    ]
    if not (timing := timing_of(start, end, reading.zone, weekly)):
        return documents.OVER
    shape = documents.as_wkt(documents.through(documents.latitude_first(incident["polyline"])))
    direction = as_direction(incident.get("direction")) or ("forward" if shape.startswith("LINE") else None)
    location = Location(geometry=shape, name=text_of(incident.get("street")), direction=direction)
    return [("", Declaration(location, timing, effect, text_of(incident.get("description"))))]


def _spans(text: str) -> list[tuple[int, int]]:
    return [span_of(span) for span in text.split(",")]


def _effect(incident: Fields) -> Effect | None:
    kind, subtype = str(incident["type"]).upper(), str(incident.get("subtype")).upper()
    if kind == "ROAD_CLOSED":
        return CLOSED
    lanes = [lane for lane in as_list(incident.get("lanes"), "lane") if "SHOULDER" not in str(lane.get("type")).upper()]
    closed = documents.lanes((incident.get("lane_impact") or {}).get("total_closed_lanes"))
    closed = closed or sum(str(lane.get("status")).upper() == "CLOSED" for lane in lanes)
    if not closed and "LANE_CLOSED" in subtype:
        closed = 1
    return Effect(lanes_closed=closed) if closed or kind == "ACCIDENT" or "CONSTRUCTION" in kind + subtype else None
