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
from tdroute.formats.tables import coordinates
from tdroute.formats.tables.cells import Cells, batches
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.files.frames import Rows
from tdroute.formats.tables.projection import transformer
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import LINE, OVERFULL, Table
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
    crs = document.get("crs") if isinstance(document, dict) else None
    stated = ((crs or {}).get("properties") or {}).get("name") if isinstance(crs, dict) else None
    if isinstance(document, dict):
        lists = [
            value
            for value in document.values()
            if isinstance(value, list) and all(isinstance(each, dict) for each in value)
        ]
        document = (
            [document]
            if document.get("type") == "Feature"
            else document.get("features", lists[0] if len(lists) == 1 else None)
        )
    if not isinstance(document, list) or not all(isinstance(each, dict) for each in document):
        raise InvalidInput(f"{name}: this JSON is no WZDx, Open511, CIFS or GeoJSON, and no list of rows")
    rows = []
    for each in document:
        row = _flattened({key: value for key, value in (each.get("properties") or each).items() if key != "geometry"})
        if each.get("type") == "Feature" and not each.get("properties"):
            row = {}
        if each.get("id") is not None:
            row.setdefault("id", str(each["id"]))
        geometry = each.get("geometry")
        prefix = f"SRID={found[1]};" if stated and (found := re.search(r"EPSG:+(\d+)", str(stated))) else ""
        rows.append(
            row
            | (
                {"geometry": prefix + (geometry if isinstance(geometry, str) else json.dumps(geometry))}
                if geometry
                else {}
            )
        )
    names = list(dict.fromkeys(key for row in rows for key in row)) or ["geometry"]
    return Rows(
        name, pl.LazyFrame({key: [row.get(key) for row in rows] for key in names}, dict.fromkeys(names, pl.String))
    )


def _flattened(fields: dict[str, Any], prefix: str = "") -> dict[str, str | None]:
    row: dict[str, str | None] = {}
    for key, value in fields.items():
        if isinstance(value, dict) and not prefix:
            row |= _flattened(value, f"{key}_")
        else:
            row[str(documents.text_of(prefix + key))] = documents.text_of(value)
    return row


def read(source: Source, reading: Reading) -> Feed:
    table, feed = Table(source, _COLUMNS, reading), Feed("a table")
    for cells in batches(table):
        cells.refuse(pl.col(OVERFULL), "more cells than the header has; quote any cell that holds the separator")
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
    texts = (
        "id",
        "link_id",
        "segment_id",
        "node_id",
        "name",
        "from_street",
        "to_street",
        "direction",
        "repeat",
        "effect",
        "kind",
        "note",
    )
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
        return pl.Series([None] * len(cells.rows), dtype=pl.Float64)
    is_never = cells.is_blank(column) | cells.text(column).str.contains(r"^(9999|2999)-|^infinity$")
    cells = Cells(cells.table, cells.rows.with_columns(cells.rows[column].set(is_never, None)))
    instants = timestamp_column.read(cells, column, needs_clock=False)
    cells.refuse(
        instants.is_null() & ~is_never, f"{column} is {{{column}}}, which is no time; write it as 2026-03-04T07:30"
    )
    if column == "starts_at":
        return instants
    zone, is_date = cells.table.reading.file_zone, cells.rows[column].str.contains(spellings.DATE_WITHOUT_CLOCK)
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
        parse = (
            shapely.from_geojson if body.startswith("{") else shapely.from_wkb if body[:1] == "0" else shapely.from_wkt
        )
        if not (shape := parse(body, on_invalid="ignore")):
            return None
        if (crs := given_crs or (stated and stated[1])) and (convert := transformer(crs)):
            shape = shapely.transform(shape, lambda points: np.column_stack(convert(*points.T)))
        return documents.as_wkt(shape) if (abs(shapely.get_coordinates(shape)) <= (180, 90)).all() else None

    table.reading.applied.add("crs")
    shapes = cells.mapped("geometry", in_degrees, pl.String)
    is_empty = cells.is_blank("geometry") | cells.text("geometry").str.to_uppercase().str.ends_with(" EMPTY")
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
    if row["travel_time"] == 0 or len((row["repeat"] or "").encode()) > 250:
        raise InvalidInput(
            f"{quoted(row['repeat'])} is too long" if row["travel_time"] else "a slowdown cannot take 0 seconds"
        )
    timing = Timing(start, end, row["repeat"] and opening_hours.check(row["repeat"]))
    return event_id[:250], Declaration(location, timing, _effect(row), row["note"])


def _effect(row: dict[str, Any]) -> Effect:
    closed, speed = documents.lanes(row["lanes_closed"]), row["speed_kmh"]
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
