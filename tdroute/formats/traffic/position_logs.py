"""GPX tracks, NMEA logs and GTFS-realtime feeds, as tables of positions."""

import re
from collections.abc import Iterator
from functools import reduce
from itertools import chain
from operator import xor
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from tdroute.formats.tables.files import file_types, json_rows, text, xml_elements
from tdroute.formats.tables.files.frames import Rows
from tdroute.formats.tables.reading import Reading
from tdroute.model.errors import InvalidInput, missing_extra

Fields = dict[str, Any]
_SENTENCE = re.compile(r"\$([A-Z]{2}(RMC|GGA),[^*$\r\n]*)(?:\*([0-9A-Fa-f]{2}))?")
_NO_FIX_MODES = ("N", "E")  # none, or estimated by dead reckoning


def read(path: Path, reading: Reading) -> Rows | None:
    """None for a file of another kind."""
    head, name = text.head_of(path), reading.shown(path)
    if path.name.lower().removesuffix(".gz").endswith(".gpx") or xml_elements.root_name(path) == "gpx":
        rows = _gpx(path, name, vehicle_named_after(name, reading))
        lack = "track points; routes and waypoints have no times to match by"
    elif re.match(file_types.NMEA, head, re.DOTALL):
        rows = _nmea(path)
        lack = "RMC sentences, and only those have the date; let the receiver log them"
    elif re.match(file_types.GTFS_REALTIME, head, re.DOTALL):
        rows = _gtfs_realtime(path, name)
        lack = "vehicle positions; give the feed of those"
    else:
        return None
    if (first := next(rows, None)) is None:
        raise InvalidInput(f"{name}: the file has no {lack}")
    return json_rows.as_table(name, chain([first], rows))


def vehicle_named_after(name: str, reading: Reading) -> str:
    """A file's path in the folder that was given, since each vehicle may have a folder of like names."""
    file = Path(name)
    folder = next((folder for folder in map(Path, reading.folders) if folder in file.parents), file.parent)
    unpacked = re.sub(r"(?i)\.(gz|bz2)$", "", file.relative_to(folder).as_posix())
    return re.sub(r"(?i)\.[a-z][a-z0-9]{1,7}$", "", unpacked)


def _gpx(path: Path, name: str, default_vehicle: str) -> Iterator[Fields]:
    """A track is a vehicle, called by its name or else by the file's."""
    parser: Any = ElementTree.XMLPullParser()
    try:
        for block in text.blocks(path):
            parser.feed(block)
            for _, element in parser.read_events():
                if element.tag.rpartition("}")[2] == "trk":
                    vehicle = (element.findtext("{*}name") or "").strip() or default_vehicle
                    yield from (_track_point(vehicle, point) for point in element.iterfind(".//{*}trkpt"))
                    element.clear()
        parser.close()
    except ElementTree.ParseError as error:
        raise InvalidInput(f"{name}: not well-formed GPX ({error}); export it again") from None
    except (ValueError, LookupError) as error:
        raise InvalidInput(f"{name}: cannot read it ({error})") from None


def _track_point(vehicle: str, point: ElementTree.Element) -> Fields:
    return {
        "vehicle_id": vehicle,
        "time_utc": point.findtext("{*}time"),
        "lon": point.get("lon"),
        "lat": point.get("lat"),
        "heading": point.findtext(".//{*}course"),
        "hdop": point.findtext("{*}hdop"),
        "valid": point.findtext("{*}fix") != "none",
    }


def _nmea(path: Path) -> Iterator[Fields]:
    """RMC has the position, and the GGA of the same instant its precision. Loggers leave stray bytes between them."""
    fix: Fields = {}
    fix_clock = hdop_clock = hdop = ""
    for line in text.TextFile(path, "latin-1", []).lines(strict=False):
        for body, kind, checksum in _SENTENCE.findall(line):
            fields = [*body.split(","), *[""] * 12]
            is_whole = not checksum or reduce(xor, body.encode("latin-1")) == int(checksum, 16)
            if kind == "RMC":
                if fix:
                    yield fix
                fix, fix_clock = _of_rmc(fields, is_whole), fields[1]
            elif is_whole:
                hdop_clock, hdop = fields[1], fields[8]
            if fix and hdop_clock == fix_clock:
                fix["hdop"] = hdop
    if fix:
        yield fix


def _of_rmc(fields: list[str], is_whole: bool) -> Fields:
    _, clock, status, lat, north_south, lon, east_west, knots, course, date, _, _, mode = fields[:13]
    century = "19" if date[4:] >= "80" else "20"
    return {
        "observed_at": f"{century}{date[4:]}-{date[2:4]}-{date[:2]}T{clock[:2]}:{clock[2:4]}:{clock[4:]}Z",
        "lon": _degrees(lon, east_west),
        "lat": _degrees(lat, north_south),
        "heading": course,
        "speed_knots": knots,
        "valid": is_whole and status == "A" and mode not in _NO_FIX_MODES,
    }


def _degrees(packed: str, hemisphere: str) -> float | None:
    """It is written as degrees and then minutes."""
    found = re.fullmatch(r"([0-9]{1,3})([0-9]{2}(?:\.[0-9]*)?)", packed)
    if not found:
        return None
    size = round(int(found[1]) + float(found[2]) / 60, 8)
    return -size if hemisphere in ("S", "W") else size


def _gtfs_realtime(path: Path, name: str) -> Iterator[Fields]:
    try:
        from google.protobuf.message import DecodeError
        from google.transit.gtfs_realtime_pb2 import FeedMessage
    except ImportError as error:
        raise missing_extra("Reading GTFS-realtime", "geo", error.name or "", error) from None
    try:
        feed = FeedMessage.FromString(b"".join(text.blocks(path)))
    except (DecodeError, UnicodeError):
        raise InvalidInput(f"{name}: the GTFS-realtime feed is cut short or damaged; fetch it again") from None
    for entity in feed.entity:
        if (report := entity.vehicle).HasField("position"):
            position = report.position
            yield {
                "vehicle_id": report.vehicle.id or report.vehicle.label or entity.id,
                "timestamp": report.timestamp or feed.header.timestamp,
                "lon": round(position.longitude, 6),
                "lat": round(position.latitude, 6),
                "heading": position.bearing if position.HasField("bearing") else None,
                "speed_kmh": 3.6 * position.speed if position.HasField("speed") else None,
                "trip_id": report.trip.trip_id,
                "at_stop": report.current_status == report.STOPPED_AT,
            }
