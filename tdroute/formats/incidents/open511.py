"""Open511's events, as JSON or XML."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import partial
from typing import Any

import shapely

from tdroute.formats.incidents import documents
from tdroute.formats.incidents.documents import Events, Fields, as_list, text_of
from tdroute.formats.incidents.periods import DAY_MINUTES, Recurrence, minutes_of, span_of, timing_of
from tdroute.formats.tables.reading import Reading
from tdroute.model.clock.zones import time_zone
from tdroute.model.incidents import CLOSED, Declaration, Effect, Feed, Location, Timing, as_direction

_WORKS = ("CONSTRUCTION", "INCIDENT", "SPECIAL_EVENT")


def read(events: Sequence[tuple[str, Fields]], has_next_page: bool, reading: Reading) -> Feed:
    """Each comes with where it stands in the file."""
    feed = Feed("Open511", is_whole=not has_next_page)
    in_utc = not reading.options.timezone and any(_starts_when_created_in_utc(event) for _, event in events)
    if in_utc:
        reading.note("read the intervals in UTC, since one starts at the very minute of its creation in UTC")
    for where, event in events:
        documents.add_events(feed, documents.field_of(event, "id"), where, partial(_events, event, in_utc, reading))
    return feed


def _starts_when_created_in_utc(event: Fields) -> bool:
    """The specification wants local time, but some publishers write UTC."""
    try:
        created = datetime.fromisoformat(event["created"])
        interval = as_list(event["schedule"]["intervals"], "interval")[0]
    except (LookupError, TypeError, ValueError):
        return False
    return bool(created.utcoffset()) and str(interval).startswith(f"{created.astimezone(UTC):%Y-%m-%dT%H:%M}/")


def _events(event: Fields, in_utc: bool, reading: Reading) -> Events:
    zone = time_zone(event["timezone"]) if event.get("timezone") else reading.file_zone
    timing = _timing(event.get("schedule") or {}, zone, UTC if in_utc and not event.get("timezone") else zone, reading)
    if str(event.get("status")).upper() == "ARCHIVED" or not timing:
        return documents.OVER
    if not (geography := event.get("+closure_geometry") or event.get("geography")):
        return documents.WITHOUT_COORDINATES
    shape = documents.as_wkt(documents.from_geojson(geography) if "type" in geography else _from_gml(geography))
    note = text_of(event.get("description"), event.get("headline"))
    found = list[Declaration]()
    for road in as_list(event.get("roads"), "road") or [{}]:
        if effect := _effect(road, str(event.get("event_type")).upper() in _WORKS):
            location = Location(
                geometry=shape, name=text_of(road.get("name")), direction=as_direction(road.get("direction"))
            )
            found.append(Declaration(location, timing, effect, note))
    return [("", each) for each in found] or documents.WITHOUT_EFFECT


def _effect(road: Fields, is_works: bool) -> Effect | None:
    systems = as_list(road.get("impacted_systems"), "impacted_system")
    if systems and "ROAD" not in systems:
        return None
    state = str(road.get("state")).upper().replace(" ", "_")
    if state == "CLOSED":
        return CLOSED
    restrictions = as_list(road.get("restrictions"), "restriction")
    limits = [each["value"] for each in restrictions if each["restriction_type"] == "SPEED"]
    closed = documents.lanes(road.get("lanes_closed")) or int(state in ("SOME_LANES_CLOSED", "SINGLE_LANE_ALTERNATING"))
    limit = documents.speed(limits[0]) if limits else None
    return Effect(None, closed, limit) if closed or limits or is_works else None


def _timing(schedule: Fields, zone: tzinfo, interval_zone: tzinfo, reading: Reading) -> Timing | None:
    within, excepted, extra = [], [], []
    for interval in as_list(schedule.get("intervals"), "interval"):
        start, end = (documents.instant(part, interval_zone) for part in interval.split("/"))
        within.append(Recurrence(start or -math.inf, end or math.inf))
    for each in as_list(schedule.get("recurring_schedules"), "recurring_schedule"):
        opens = minutes_of(each.get("daily_start_time") or "00:00")
        closes = minutes_of(each.get("daily_end_time") or "24:00")
        last_minute = closes if closes > opens else closes + DAY_MINUTES
        end = _on_day(each["end_date"], last_minute, zone) if each.get("end_date") else math.inf
        weekdays = [int(day) - 1 for day in as_list(each.get("days"), "day")]
        within.append(Recurrence(_on_day(each["start_date"], opens, zone), end, zone, [(opens, closes)], weekdays))
    for exception in as_list(schedule.get("exceptions"), "exception"):
        # A date alone is a day off, and one with hours has those in place of the usual ones.
        day, *spans = exception.split()
        start, end = _on_day(day, 0, zone), _on_day(day, 2 * DAY_MINUTES, zone)
        weekdays = [date.fromisoformat(day).weekday()]
        excepted += [Recurrence(start, end, zone, each.minutes, weekdays) for each in within]
        if spans:
            extra.append(Recurrence(start, end, zone, list(map(span_of, spans)), weekdays))
    return timing_of(None, None, reading.zone, within, excepted, extra)


def _on_day(day: str, minutes: int, zone: tzinfo) -> float:
    return (datetime.fromisoformat(day[:10]).replace(tzinfo=zone) + timedelta(minutes=minutes)).timestamp()


def _from_gml(element: Any) -> shapely.Geometry:
    """`pos` and `posList` have the latitude first, and the older `coordinates` the longitude."""
    parts = []
    for name, value in element.items():
        for each in as_list(value):
            if name in ("pos", "posList"):
                parts.append(documents.through(documents.latitude_first(each)))
            elif name == "coordinates":
                points = [tuple(map(float, pair.split(","))) for pair in re.findall(r"\S+", each)]
                parts.append(documents.through(points))
            elif isinstance(each, dict) and name not in ("interior", "innerBoundaryIs"):
                inner = _from_gml(each)
                parts.append(shapely.Polygon(shapely.get_coordinates(inner)) if name == "LinearRing" else inner)
    return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)
