"""The generated city in the files that users bring, for the manual's examples."""

import itertools
import json
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import polars as pl

from tdroute.evaluation.demo.city import SPEED_KMH, City, Link
from tdroute.evaluation.demo.fleet import Fleet
from tdroute.evaluation.demo.rush_hours import RushHours
from tdroute.formats.networks.network_data import BACKWARD
from tdroute.formats.output.writing import FilePath, csv_bytes, replacing
from tdroute.model.errors import InvalidInput

_HIGHWAYS = {"motorway": "motorway", "ring": "trunk", "avenue": "secondary", "street": "residential"}
# From Monday to Wednesday: when the files start, and how bad that day's rush hour is.
_MORNINGS = {datetime(2026, 3, day, 7, tzinfo=UTC): severity for day, severity in ((2, 0.9), (3, 1.1), (4, 1.0))}
_HOURS, _VEHICLES = 2, 60


def require_new_folder(folder: FilePath) -> None:
    if Path(folder).exists() and (not Path(folder).is_dir() or any(Path(folder).iterdir())):
        raise InvalidInput(f"{folder} is already there; name a new folder for the samples")


def write(folder: FilePath, city: City) -> list[str]:
    """Returns the names of the files."""
    files = {
        "city.osm": _openstreetmap(city),
        "positions.csv": csv_bytes(_positions(city)),
        "roads.geojson": _layer(city),
        "feed.csv": csv_bytes(_feed(city)),
        "segments.csv": csv_bytes(_segments(city)),
    }
    with replacing(folder) as draft:
        draft.mkdir()
        for name, content in files.items():
            (draft / name).write_bytes(content)
    return list(files)


def _openstreetmap(city: City) -> bytes:
    root = ElementTree.Element("osm", version="0.6")
    ids: dict[tuple[float, float], str] = {}
    lines = [[(lon, lat) for lon, lat in stretch.points.tolist()] for stretch in city.stretches]
    for number, (lon, lat) in enumerate(dict.fromkeys(itertools.chain(*lines)), 1):
        ids[lon, lat] = str(number)
        ElementTree.SubElement(root, "node", id=str(number), lon=str(lon), lat=str(lat))
    for number, (stretch, line) in enumerate(zip(city.stretches, lines, strict=True), 1):
        way = ElementTree.SubElement(root, "way", id=str(number))
        for point in line:
            ElementTree.SubElement(way, "nd", ref=ids[point])
        limit = str(SPEED_KMH[stretch.road_class])
        tags = {"highway": _HIGHWAYS[stretch.road_class], "name": stretch.name, "maxspeed": limit, "oneway": "no"}
        for key, value in tags.items():
            ElementTree.SubElement(way, "tag", k=key, v=value)
    ElementTree.indent(root)
    content: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return content


def _positions(city: City) -> pl.DataFrame:
    days = []
    for morning, severity in _MORNINGS.items():
        fleet = Fleet(city, RushHours(), _VEHICLES, morning.timestamp(), severity)
        rows = pl.DataFrame(fleet.reports(morning.timestamp() + _HOURS * 3600))
        days.append(rows.with_columns(trip_id=f"{morning:%a}-" + pl.col("trip_id")))
    return pl.concat(days)


def _layer(city: City) -> bytes:
    features = [
        {
            "type": "Feature",
            "properties": {
                "id": number,
                "name": stretch.name,
                "class": _HIGHWAYS[stretch.road_class],
                "speed_kmh": SPEED_KMH[stretch.road_class],
                "oneway": "no",
            },
            "geometry": {"type": "LineString", "coordinates": stretch.points.tolist()},
        }
        for number, stretch in enumerate(city.stretches, 1)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def _feed(city: City) -> pl.DataFrame:
    """Speeds on the layer's main roads, every five minutes."""
    links: dict[str, Link] = {}
    for number, stretch in enumerate(city.stretches, 1):
        if stretch.road_class != "street":
            links |= {str(number): stretch, f"{number}{BACKWARD}": stretch.reversed()}
    rush = RushHours()
    draw = random.Random(0)
    rows = []
    for (morning, severity), minutes in itertools.product(_MORNINGS.items(), range(0, _HOURS * 60 + 1, 5)):
        moment = morning + timedelta(minutes=minutes)
        for link_id, link in links.items():
            seconds = rush.travel_time(link, moment.timestamp(), severity) * draw.uniform(1, 1.08)
            rows.append((link_id, f"{moment:%Y-%m-%d %H:%M}", round(3.6 * link.line.length / seconds, 1)))
    return pl.DataFrame(rows, ["link_id", "timestamp", "speed_kmh"], orient="row")


def _segments(city: City) -> pl.DataFrame:
    """The motorway as a provider might cut it, known only by the ends."""
    places = [city.nodes[zone].tolist() for zone in ("west", "centre", "east")]
    rows = [
        (f"{direction}-{number}", *start, *end)
        for direction, in_order in (("eastbound", places), ("westbound", places[::-1]))
        for number, (start, end) in enumerate(itertools.pairwise(in_order), 1)
    ]
    return pl.DataFrame(rows, ["segment_id", "start_lon", "start_lat", "end_lon", "end_lat"], orient="row")
