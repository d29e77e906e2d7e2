"""Any table or GIS layer of closures."""

import hashlib
import json
import re
import time
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import polars as pl
import shapely

from tdroute.formats.incidents import documents
from tdroute.formats.incidents.documents import Fields, field_of
from tdroute.formats.tables import coordinates, wkt
from tdroute.formats.tables.cells import Cells, batches, no_numbers
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.files.frames import Rows, text_column
from tdroute.formats.tables.projection import transformer
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import LINE, Table
from tdroute.formats.tables.times import opening_hours, spellings, timestamp_column
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.incidents import CLOSED, Declaration, Effect, Feed, Location, Skipped, Timing, as_direction
from tdroute.model.options import SECONDS

_COLUMNS = Columns(
    {
        "id": "incident_id event_id closure_id permit_id globalid uuid objectid",
        "geometry": coordinates.GEOMETRY,
        "link_id": "link edge_id",
        "segment_id": "tmc segment",
        "node_id": "node junction",
        "lon": "longitude lng long x",
        "lat": "latitude y",
        **coordinates.ENDS,
        "name": "street street_name road road_name on_street strasse",
        "from_street": "beginning_cross_street from_cross_street cross_street_1",
        "to_street": "ending_cross_street to_cross_street cross_street_2",
        "direction": "",
        "starts_at": "start start_time start_date start_datetime starts begin begin_date "
        "valid_from validity_from date_from from_date",
        "ends_at": "end end_time end_date end_datetime ends until valid_to validity_to date_to to_date",
        "repeat": "",
        "travel_time": "",
        "lanes_closed": "closed_lanes",
        "lanes": "total_lanes",
        "speed_kmh": "",
        "crossing": "",
        "effect": "impact closure_type severity",
        "kind": "subtype type",
        "note": "description comment reason content",
    },
    ("geometry|link_id|name|lon|segment_id|node_id|start_lon",),
    "id",
)
# What the words in `effect` or `kind` mean. The first that fits holds, and without any the road is closed.
_EFFECTS = {
    r"\b(full|all.lanes.closed|road.closed)|voll|fahrtrichtung": CLOSED,
    r"sidewalk|shoulder|parking|\bopen\b|\bnone\b|gefahr|warning": Effect(lanes_closed=0),
    r"lane|partial|alternat|halbseit|fahrstreif": Effect(lanes_closed=1),
    r"baustelle": Effect(lanes_closed=0),
}


def of_json(document: Any, name: str, reading: Reading) -> Rows:
    """GeoJSON, or a list of features or of rows. A nested value's column has the names of both."""
    stated = field_of(field_of(field_of(document, "crs"), "properties"), "name")
    epsg = re.search(r"EPSG:+(\d+)", str(stated))
    members = _members(document)
    if not _are_objects(members):
        raise InvalidInput(f"{name}: this JSON is no WZDx, Open511, CIFS or GeoJSON, and no list of rows")
    rows = [_row_of(each, f"SRID={epsg[1]};" if epsg else "") for each in members]
    names = list(dict.fromkeys(key for row in rows for key in row)) or ["geometry"]
    return Rows(name, pl.DataFrame([text_column(key, [row.get(key) for row in rows]) for key in names]).lazy())


def _are_objects(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) for each in value)


def _members(document: Any) -> Any:
    if not isinstance(document, dict):
        return document
    if document.get("type") == "Feature":
        return [document]
    lists = [value for value in document.values() if _are_objects(value)]
    return document.get("features", lists[0] if len(lists) == 1 else None)


def _row_of(member: Fields, srid: str) -> dict[str, str | None]:
    fields = member.get("properties")
    if not (fields and isinstance(fields, dict)):
        fields = {} if member.get("type") == "Feature" else member
    row = _flattened({key: value for key, value in fields.items() if key != "geometry"})
    if member.get("id") is not None:
        row.setdefault("id", str(member["id"]))
    if geometry := member.get("geometry"):
        row["geometry"] = srid + (geometry if isinstance(geometry, str) else json.dumps(geometry))
    return row


def _flattened(fields: Fields, prefix: str = "") -> dict[str, str | None]:
    row: dict[str, str | None] = {}
    for key, value in fields.items():
        if isinstance(value, dict) and not prefix:
            row |= _flattened(value, f"{key}_")
        else:
            row[str(documents.text_of(prefix + key))] = documents.text_of(value)
    return row


def read(source: Source, reading: Reading) -> Feed:
    table = Table(source, _COLUMNS, reading)
    feed = Feed("a table")
    for cells in batches(table):
        cells.refuse_long_rows()
        for row in _values(cells).iter_rows(named=True):
            try:
                feed.add(*_event(row))
            except InvalidInput as error:
                raise InvalidInput(f"{table.where(row[LINE])}: {error}") from None
    if feed.events and table.usage.ignored and "starts_at" not in table and "ends_at" not in table:
        cure = "if it has them, say --column starts_at=NAME --column ends_at=NAME"
        reading.warn(f"{table.name}: found no dates, so its incidents hold from now until they are ended; {cure}")
    return feed


def _values(cells: Cells) -> pl.DataFrame:
    places = ("link_id", "segment_id", "node_id", "name", "from_street", "to_street", "direction")
    texts = ("id", *places, "repeat", "effect", "kind", "note")
    return pl.DataFrame(
        {name: cells.words(name).str.replace_all("\0", "") for name in texts}
        | {name: cells.numbers(name, 0, 1000) for name in ("lanes_closed", "lanes", "speed_kmh")}
        | {name: _instants(cells, name) for name in ("starts_at", "ends_at")}
        | {
            "travel_time": cells.measures("travel_time", SECONDS, cells.unit("travel_time", SECONDS) or "s"),
            "crossing": cells.flags("crossing", True),
            "geometry": _shapes(cells),
            LINE: cells.rows[LINE],
        }
    )


def _instants(cells: Cells, column: str) -> pl.Series:
    """An end that is a date alone is the end of that day."""
    if column not in cells.table or cells.is_blank(column).all():
        return no_numbers(len(cells.rows))
    is_never = cells.is_blank(column) | cells.text(column).str.contains(r"^(9999|2999)-|^infinity$")
    cells = cells.with_column(cells.rows[column].set(is_never, None))
    instants = timestamp_column.read(cells, column, needs_clock=False)
    cells.refuse(
        instants.is_null() & ~is_never, f"{column} is {{{column}}}, which is no time; write it as 2026-03-04T07:30"
    )
    if column == "starts_at":
        return instants
    zone = cells.table.reading.file_zone
    is_date = cells.rows[column].str.contains(spellings.DATE_WITHOUT_CLOCK)
    ends = [
        (datetime.fromtimestamp(at, zone) + timedelta(days=1)).timestamp() if is_day else at
        for at, is_day in zip(instants, is_date, strict=True)
    ]
    return pl.Series(ends, dtype=pl.Float64)


def _shapes(cells: Cells) -> pl.Series:
    table = cells.table
    given_crs = None if table.is_layer else table.reading.options.crs

    def in_degrees(text: str) -> str | None:
        stated = re.match(r"(?i)SRID=(\d+);", text)
        body = text[stated.end() :] if stated else text
        if not (shape := wkt.parse_shape(body)):
            return None
        if (crs := given_crs or (stated and stated[1])) and (convert := transformer(crs)):
            shape = shapely.transform(shape, lambda points: np.column_stack(convert(*points.T)))
        return documents.as_wkt(shape) if (abs(shapely.get_coordinates(shape)) <= (180, 90)).all() else None

    table.reading.applied.add("crs")
    shapes = cells.mapped("geometry", in_degrees, pl.String)
    is_empty = coordinates.has_no_geometry(cells)
    cure = "put the longitude first, or name the coordinates' system with --crs"
    cells.refuse(shapes.is_null() & ~is_empty, f"geometry is {{geometry}}, which is no shape in degrees; {cure}")
    ends = [
        *coordinates.coordinates(cells, "start_lon", "start_lat"),
        *coordinates.coordinates(cells, "end_lon", "end_lat"),
    ]
    straight = pl.select(pl.format("LINESTRING ({} {}, {} {})", *ends)).to_series()
    point = pl.select(pl.format("POINT ({} {})", *coordinates.coordinates(cells, "lon", "lat"))).to_series()
    return shapes.fill_null(straight).fill_null(point)


def _event(row: dict[str, Any]) -> tuple[str, Declaration | Skipped]:
    has_shape = row["geometry"] is not None
    link_id = row["link_id"] or (None if has_shape else row["segment_id"])
    location = Location(
        link_id=link_id,
        node_id=row["node_id"],
        geometry=None if link_id else row["geometry"],
        name=row["name"],
        from_street=None if has_shape else row["from_street"],
        to_street=None if has_shape else row["to_street"],
        direction=as_direction(row["direction"]),
        crossing=row["crossing"],
    )
    start, end = row["starts_at"], row["ends_at"]
    event_id = row["id"] or row["segment_id"] or hashlib.sha256(repr((location, start)).encode()).hexdigest()[:12]
    if not (link_id or has_shape or row["node_id"] or row["name"]):
        return event_id[:250], "without coordinates"
    if start is not None and end is not None and end < start:
        raise InvalidInput("it ends before it starts")
    if end is not None and end <= (time.time() if start is None else start):
        return event_id[:250], "over, cancelled or a test"
    if row["travel_time"] == 0:
        raise InvalidInput("a slowdown cannot take 0 seconds")
    if len((row["repeat"] or "").encode()) > 250:
        raise InvalidInput(f"{quoted(row['repeat'])} is too long")
    timing = Timing(start, end, row["repeat"] and opening_hours.check(row["repeat"]))
    return event_id[:250], Declaration(location, timing, _effect(row), row["note"])


def _effect(row: dict[str, Any]) -> Effect:
    closed = documents.lanes(row["lanes_closed"])
    speed = row["speed_kmh"]
    if row["travel_time"]:
        return Effect(row["travel_time"])
    if speed == 0 or (closed and closed >= (row["lanes"] or 1000)):
        return CLOSED
    if closed or speed:
        return Effect(None, closed, speed and max(speed, 0.1))
    for words in filter(None, (row["effect"], row["kind"])):
        if effect := next((each for pattern, each in _EFFECTS.items() if re.search(pattern, words.lower())), None):
            return effect
    return CLOSED if closed is None else Effect(lanes_closed=0)
