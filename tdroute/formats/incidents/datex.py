"""The situations of DATEX II, versions 2 and 3. Each record of a situation is an event."""

import math
import re
from collections.abc import Iterator
from datetime import time, tzinfo
from functools import partial
from pathlib import Path

import shapely

from tdroute.formats.incidents import documents
from tdroute.formats.incidents.documents import Events, text_of
from tdroute.formats.incidents.periods import Recurrence, minutes_of, timing_of
from tdroute.formats.tables.files import xml_elements
from tdroute.formats.tables.files.xml_elements import Element
from tdroute.formats.tables.reading import Reading
from tdroute.model.clock.times import WEEKDAYS
from tdroute.model.errors import InvalidInput
from tdroute.model.incidents import CLOSED, Declaration, Effect, Feed, Location, Timing, as_direction

_CLOSING = """roadClosed carriagewayClosures overnightClosures closedPermanentlyForTheWinter roadBlocked
    carriagewayBlocked"""
_CLOSING_A_RAMP = {"doNotUseExit", "doNotUseEntry"}
_NARROWING = """laneClosures singleAlternateLineTraffic contraflow intermittentShortTermClosures lanesBlocked
    doNotUseSpecifiedLanesOrCarriageways lanesPartiallyObstructed
    carriagewayPartiallyObstructed roadPartiallyObstructed"""
_WORKS = {"MaintenanceWorks", "ConstructionWorks", "Accident", "narrowLanes", "lanesDeviated"}
_RAMPS = {"exitSlipRoad", "entrySlipRoad", "slipRoads", "connectingCarriageway", "onConnector"}
_STARTS = "from", "start", "startPointOfLinearElement", "linearCoordinatesStartPoint"
_ENDS = "to", "end", "endPointOfLinearElement", "linearCoordinatesEndPoint"
_MONTHS = "january february march april may june july august september october november december"
_WEEKS = ("first", "second", "third", "fourth", "fifth")


def read(path: Path, reading: Reading) -> Feed:
    feed = Feed("DATEX II")
    name = reading.shown(path)
    published = None
    kinds = set[str]()
    for element in xml_elements.elements(path, "situation", "publicationTime", "updateMethod"):
        if element.name == "situation":
            is_real = _text(element, "informationStatus") in ("real", None)
            for record in _all(element, "situationRecord"):
                read_one = partial(_event, record, is_real, published, reading)
                documents.add_events(feed, record.attributes.get("id"), f"{name}, line {record.line}", read_one)
        elif element.name == "updateMethod":
            feed.is_whole = element.text.strip() == "snapshot"
        elif element.parent:
            published = documents.instant(element.text.strip(), reading.file_zone)
            kinds.add(_kind(element.parent))
    if not len(feed) and "SituationPublication" not in kinds:
        raise InvalidInput(f"{name}: this XML has no DATEX II situations; give a SituationPublication")
    return feed


def _all(element: Element | None, *names: str) -> Iterator[Element]:
    """Those within it, but not within each other or within a diversion."""
    for child in element.children if element else ():
        if child.name in names:
            yield child
        elif child.name not in ("alternativeRoute", "destination", "nonGeneralPublicComment"):
            yield from _all(child, *names)


def _texts(element: Element | None, *names: str) -> list[str]:
    return [text for each in _all(element, *names) for text in _leaves(each)]


def _leaves(element: Element) -> list[str]:
    if element.children:
        return [text for child in element.children for text in _leaves(child)]
    return [element.text.strip()] if element.text.strip() else []


def _text(element: Element | None, *names: str) -> str | None:
    return next(iter(_texts(element, *names)), None)


def _kind(element: Element) -> str:
    return element.attributes.get("type", "").rpartition(":")[2]


def _index(element: Element) -> int:
    return int(element.attributes.get("index", 0))


def _event(record: Element, is_real: bool, published: float | None, reading: Reading) -> Events:
    is_over = "true" in _texts(next(_all(record, "lifeCycleManagement"), None), "cancel", "end")
    if not is_real or is_over or not (timing := _timing(next(_all(record, "validity"), None), published, reading)):
        return documents.OVER
    place = next(_all(record, "groupOfLocations", "locationReference"), None)
    if not (shape := _shape(place)):
        return documents.WITHOUT_COORDINATES
    if _text(record, "probabilityOfOccurrence") == "riskOf" or (effect := _effect(record)) is None:
        return documents.WITHOUT_EFFECT
    groups = [_leaves(each) for each in _all(record, "forVehiclesWithCharacteristicsOf")]
    if groups and not any(set(group) <= {"anyVehicle", "car", "carOrLightVehicle"} for group in groups):
        return documents.FOR_SOME_VEHICLES
    is_point = not shapely.get_dimensions(shape)
    described = {*_texts(place, "carriageway", "locationDescriptor"), *_texts(record, "reroutingManagementType")}
    on_ramp = is_point and bool(described & (_RAMPS | _CLOSING_A_RAMP))
    location = Location(
        geometry=documents.as_wkt(shape),
        name=None if on_ramp else _name(place),
        direction=_direction(place, is_point),
        on_ramp=on_ramp,
    )
    comments = sorted(
        _all(record, "generalPublicComment"), key=lambda each: _text(each, "commentType") == "locationDescriptor"
    )
    note = text_of(*(_text(each, "value") for each in comments), _text(record, "causeType"), _kind(record))
    return [("", Declaration(location, timing, effect, note))]


def _effect(record: Element) -> Effect | None:
    names = "roadOrCarriagewayOrLaneManagementType", "trafficConstrictionType", "reroutingManagementType"
    words = {_kind(record), *_texts(record, *names)}
    lanes = set(_texts(record, "lane")) - {"true", "false"}
    names_closed_lanes = words & {"doNotUseSpecifiedLanesOrCarriageways", "lanesBlocked"}
    is_all_lanes = "allLanesCompleteCarriageway" in lanes and names_closed_lanes
    is_closing = words & {*_CLOSING.split(), *_CLOSING_A_RAMP}
    if is_closing or is_all_lanes or _text(record, "numberOfOperationalLanes") == "0":
        return CLOSED
    closed = documents.lanes(_text(record, "numberOfLanesRestricted"))
    is_narrowed = bool(words & set(_NARROWING.split()))
    if closed is None:
        closed = int(is_narrowed and lanes != {"hardShoulder"})
    limit = documents.speed(_text(record, "temporarySpeedLimit"))
    return Effect(None, closed, limit) if closed or limit or is_narrowed or words & _WORKS else None


def _shape(place: Element | None) -> shapely.Geometry | None:
    """A location may be given in several ways at once, of which the most exact is taken."""
    if place is None:
        return None
    if members := list(_all(place, "locationContainedInItinerary", "locationContainedInGroup")):
        members.sort(key=_index)
        parts = [shape for each in members if (shape := _shape(each))]
        parts = [part for part in parts if shapely.get_dimensions(part)] or parts
        if len(parts) > 1 and all(isinstance(part, shapely.LineString) for part in parts):
            return shapely.line_merge(shapely.MultiLineString(list(map(shapely.get_coordinates, parts))), directed=True)
        if len(parts) > 1 and members[0].name.endswith("Itinerary") and not shapely.get_dimensions(parts).any():
            return shapely.LineString(shapely.get_coordinates(parts))
        return shapely.GeometryCollection(parts) if len(parts) > 1 else next(iter(parts), None)
    if rings := [_positions(each) for area in _all(place, "gmlPolygon") for each in _all(area, "exterior")]:
        return shapely.MultiPolygon([shapely.Polygon(ring) for ring in rings])
    if line := next(_all(place, "gmlLineString"), None):
        return documents.through(_positions(line))
    ends = [next((each for each in _all(place, *names) if _point(each)), None) for names in (_STARTS, _ENDS)]
    if all(ends):
        between = sorted(_all(place, "intermediatePointOnLinearElement", "intermediate"), key=_index)
        return documents.through([point for each in (ends[0], *between, ends[1]) if (point := _point(each))])
    spots = _all(place, "pointByCoordinates", "tpegPointLocation", "locationForDisplay", "coordinatesForDisplay")
    found = [point for each in sorted(spots, key=lambda each: each.name.endswith("Display")) if (point := _point(each))]
    return shapely.Point(found[0]) if found else None


def _point(element: Element | None) -> tuple[float, float] | None:
    lon, lat = _text(element, "longitude"), _text(element, "latitude")
    return (float(lon), float(lat)) if lon and lat else None


def _positions(element: Element) -> list[tuple[float, float]]:
    dimensions = int(element.attributes.get("srsDimension") or _text(element, "srsDimension") or 2)
    points = documents.latitude_first(_text(element, "posList") or "", dimensions)
    is_longitude_first = "CRS84" in (element.attributes.get("srsName") or _text(element, "srsName") or "")
    return [(lat, lon) for lon, lat in points] if is_longitude_first else points


def _name(place: Element | None) -> str | None:
    of_points = [
        _text(each, "value")
        for each in _all(place, "name")
        if _text(each, "tpegOtherPointDescriptorType") == "linkName"
    ]
    return text_of(";".join(dict.fromkeys(filter(None, (*_texts(place, "roadName", "roadNumber"), *of_points)))))


def _direction(place: Element | None, is_point: bool) -> str | None:
    """A line runs in the direction of the traffic that it concerns."""
    names = (
        "tpegDirection",
        "tpegDirectionRoad",
        "alertCDirectionCoded",
        "alertCAffectedDirection",
        "directionRelativeOnLinearSection",
        "directionRelativeAtPoint",
        "direction",
    )
    stated = _texts(place, *names)
    if {"both", "bothWays", "allDirections"} & set(stated):
        return "both"
    if bearing := is_point and _text(place, "bearing"):
        return as_direction(float(bearing))
    compass = next((word for word in stated if re.fullmatch("(north|south|east|west).*Bound", word)), None)
    return as_direction(compass) if is_point or compass else "forward"


def _timing(validity: Element | None, published: float | None, reading: Reading) -> Timing | None:
    if (status := _text(validity, "validityStatus")) == "suspended":
        return None
    start = documents.instant(_text(validity, "overallStartTime"), reading.file_zone)
    end = documents.instant(_text(validity, "overallEndTime"), reading.file_zone)
    within = [_period(each, reading.file_zone) for each in _all(validity, "validPeriod")]
    excepted = [_period(each, reading.file_zone) for each in _all(validity, "exceptionPeriod")]
    timing = timing_of(start, end, reading.zone, within, excepted)
    # Both say that it holds now, whatever was planned.
    is_held_open = status == "active" or _text(validity, "overrunning") == "true"
    is_overdue = timing and timing.ends_at is not None and timing.ends_at <= (published or math.inf)
    has_lapsed = not timing or (is_overdue and (published or status != "active"))
    return Timing(start) if is_held_open and has_lapsed else timing


def _period(period: Element, zone: tzinfo) -> Recurrence:
    start, end = (documents.instant(_text(period, f"{name}OfPeriod"), zone) for name in ("start", "end"))
    clocks = list(zip(_texts(period, "startTimeOfPeriod"), _texts(period, "endTimeOfPeriod"), strict=True))
    return Recurrence(
        start or -math.inf,
        end or math.inf,
        (time.fromisoformat(clocks[0][0]).tzinfo if clocks else None) or zone,
        [(minutes_of(first[:5]), minutes_of(last[:5])) for first, last in clocks],
        [WEEKDAYS.index(day) for day in _texts(period, "applicableDay")],
        [_WEEKS.index(week.removesuffix("WeekOfMonth")) for week in _texts(period, "applicableWeek")],
        [_MONTHS.split().index(month) + 1 for month in _texts(period, "applicableMonth")],
    )
