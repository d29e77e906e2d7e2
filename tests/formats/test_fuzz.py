"""tdroute's own parsers on damaged input, from fixed seeds. Each gives a sound value, or refuses in words.

`test_limits.py`, `test_fleet_files.py` and `test_incident_feeds.py` damage the other kinds of file.
"""

import json
import math
import random
import re
from contextlib import suppress
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

import tdroute
from tdroute.formats.incidents.recognition import read_incidents
from tdroute.formats.networks.osm import access, lanes, sizes, speeds
from tdroute.formats.networks.osm.conditions import Conditions
from tdroute.formats.networks.recognition import read_network
from tdroute.formats.tables import units, wkt
from tdroute.formats.tables.cells import batches
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.times import opening_hours, spellings, stated_zones
from tdroute.formats.traffic import fleet_files, positions, sumo_edge_data
from tdroute.formats.traffic.measurements import KNOWN, Unusable
from tdroute.formats.traffic.segments import read_segments
from tdroute.loaded.incidents import given_places
from tdroute.model import profiles, stays
from tdroute.model.clock import holidays, times
from tdroute.model.incidents import as_direction
from tdroute.model.places import as_point
from tests.formats import test_incident_feeds as feeds
from tests.formats.test_capacities_and_sumo import EDGE_DATA, NET

PIECES = ["", " ", *"0123456789-+.,:;|/@()[]{}<>='\"\\\n\0é²٣", "99", "24:00", "1e999", "nan", "9" * 30, " AND "]
JSON_VALUES = [None, True, 0, -1, 1e308, "", "text", "\ud800", [], {}, [1], [[]], ["text"], [{}], {"a": 1}]
PARIS = ZoneInfo("Europe/Paris")
ROUNDS = 1  # raise it for a longer search


def damaged(samples, count):
    """The samples, and then copies in which up to two spans are replaced by odd text or by a span of a sample."""
    yield from samples
    rng = random.Random(samples[0])
    for _ in range(count * ROUNDS):
        text = rng.choice(samples)
        for _ in range(rng.randint(1, 2)):
            borrowed = rng.choice(samples)[rng.randrange(20) :][: rng.randrange(12)]
            piece = borrowed if rng.random() < 0.25 else rng.choice(PIECES)
            start = rng.randint(0, len(text))
            text = text[:start] + piece + text[start + rng.randrange(4) :]
        yield text


def check_hours(text):
    schedule = opening_hours.expand(opening_hours.check(text), opening_hours.Locale("UTC", (10, 50), None))
    assert len(schedule.changes) % 2 == 0
    assert (np.diff(schedule.changes) > 0).all()


def check_condition(text):
    for key in ("access", "oneway", "maxweight", "maxspeed"):
        tags = {"highway": "primary", f"{key}:conditional": text}
        for passage in access.of_way(tags, Conditions()).values():
            for _, hours, vehicles in passage.limits:
                assert hours is None or opening_hours.is_understood(hours)
                assert vehicles is None or profiles.is_condition(vehicles)
        assert all(kmh > 0 for kmh, _ in speeds.of_way(tags, "primary", "forward", "DE", Conditions())[0])


def check_size(text):
    for size in profiles.SIZES:
        if value := sizes.read(size, text):
            tdroute.Profile(**{profiles.SIZES[size]: value})


def check_vehicles(text):
    if profiles.is_condition(text):
        assert profiles.holds_for(text, profiles.CAR) in (True, False)


def check_line(text):
    points = wkt.parse_line(text)
    if points and wkt.in_degrees(points):
        wkt.is_in_pieces(text)
        assert len(wkt.parse_line(wkt.line_text(points))) == len(points) > 1


def check_timestamp(text):
    if moment := spellings.parse_timestamp(text, PARIS, day_first=True):
        assert math.isfinite(moment.timestamp())


def check_days(text):
    assert set(spellings.parse_days(text) or ()) <= set(range(7))


def within(least, most, parse):
    def check(text):
        value = parse(text)
        assert value is None or least <= value <= most

    return check


LINES = ["LINESTRING (10 50, 10.1 50)", "SRID=4326;MULTILINESTRING Z ((179 1 0, 180 1 0), (-180 1 0, -179 1 0))"]
LINES += ["010200000002000000" + "000000000000F03F" * 4]
SHAPES = ["GEOMETRYCOLLECTION (POINT (1 2), LINESTRING (0 0, 1 1))", '{"type": "Point", "coordinates": [10, 50]}']
CONDITIONS = ["no @ (Mo-Fr 07:00-09:00); yes @ delivery", "no @ (weight>7.5 AND 22:00-06:00)", "30 @ (hgv AND Su)"]
TIMESTAMPS = ["2026-03-04T07:30:00+01:00", "14.03.2026 7.45", "4 Mar 2026 7:30 PM EST", "1772528400", "20260304 24:00"]
# By parser: what to call, how often, and the texts to damage.
VALUES = {
    "weekly hours": (check_hours, 500, ["Mo-Fr 07:00-09:00; Sa 22:00-02:00", "mon - fri AND NOT (12:00-13:00)"]),
    "dated hours": (
        check_hours,
        40,
        ["2026-03-04 - 2026-04-01", "winter", "2026 PH +1 day", "2026 Mar sunset-sunrise"],
    ),
    "OSM conditions": (check_condition, 80, CONDITIONS),
    "OSM sizes": (check_size, 1000, ["3.5 m", "12'6\"", "10,000 lbs", "7,5;12|none"]),
    "OSM speeds": (within(1, 2000, lambda text: speeds.limit_kmh(text, "GB")), 1000, ["55 mph;30", "DE:zone:30"]),
    "OSM durations": (within(1, 4e7, speeds.duration_seconds), 1000, ["1:20:30", "20 min", "P1DT2H30M5S"]),
    "OSM lanes": (within(1, 30, lambda text: lanes.of_way({"lanes": text}, "forward", False)), 300, ["4", "3;2"]),
    "vehicles": (check_vehicles, 1000, ["hgv|bus weight>7.5 length<=12 hazmat"]),
    "WKT": (check_line, 1000, LINES),
    "timestamps": (check_timestamp, 1000, TIMESTAMPS),
    "instants": (lambda text: times.to_seconds(text, UTC), 1000, ["2026-03-04 07.45", "2026-03-04T07:30Z", "7:55"]),
    "clock times": (within(0, times.DAY, spellings.parse_clock), 1000, ["07:05:30", "7:05 p.m.", "24:00"]),
    "periods": (spellings.start_of_period, 1000, ["2026-03-04 11:45-12:00 PM", "4 am to 5 pm"]),
    "weekdays": (check_days, 1000, ["mon-fri", "6,7", "weekends; tue."]),
    "holidays": (lambda text: holidays.days_of(holidays.as_setting(text)), 200, ["2026-12-25,2026-12-26"]),
    "zones": (lambda text: stated_zones.named(text, PARIS), 100, ["UTC+01:00", "CEST", "Europe/Paris"]),
    "headings": (units.split_heading, 500, ["Length (in km)", "speed_mph", "Time [UTC+1]"]),
    "directions": (as_direction, 500, ["northbound", "270.5", "BOTH_DIRECTIONS"]),
    "stops' windows": (lambda text: stays.on_day(text, PARIS, 1772528400), 500, ["7:30", "24:00", "2026-03-04T07:30"]),
    "shapes of places": (given_places.as_wkt, 500, SHAPES),
    "points": (as_point, 500, ["@10.5,-50.25,90"]),
}


@pytest.mark.filterwarnings("ignore:overflow encountered in from_wkt")
@pytest.mark.parametrize("parser", VALUES)
def test_a_damaged_value_is_read_soundly_or_refused(parser):
    check, count, samples = VALUES[parser]
    for text in damaged(samples, count):
        try:
            check(text)
        except tdroute.InvalidInput:
            assert text not in samples


@pytest.mark.parametrize(
    ("read", "samples"),
    [
        (lambda cells: cells.measures("seconds", units.TIMES, "h", False), ["1 day, 2:03:04.5", "1 h 5 min", "90 s"]),
        (lambda cells: cells.numbers_or_null("seconds", lenient=True), ["1,234.5", "1 234,5", "-1.5e3"]),
        (lambda cells: positions.degrees(cells, "seconds"), ["47°36'03.6\"N", "122.4 W"]),
    ],
    ids=["durations", "numbers", "degrees"],
)
def test_a_damaged_cell_is_a_finite_number_or_none(read, samples):
    frame = pl.DataFrame({"seconds": list(damaged(samples, 3000))})
    table = Table(frame, Columns({"seconds": ""}, ("seconds",)), Reading(tdroute.ReadOptions(decimal=".")))
    values = read(next(batches(table)))
    assert not values[: len(samples)].has_nulls()
    assert values.is_finite().all()


class NoNames:
    def of_ids(self, ids, segments_first):
        return pl.DataFrame(schema=KNOWN)


def network(path):
    return read_network(path, 300, Reading())


def folder_of(path):
    return network(path.parent)


def edge_data(path):
    reading = Reading(tdroute.ReadOptions(observed_at="2026-03-04T07:00"))
    return list(sumo_edge_data.read(path, NoNames(), Unusable(strict=False), reading))


def fleet(path):
    return list(fleet_files.read(path, Unusable(strict=False), Reading()))


def incidents(path):
    return read_incidents(path, Reading(any_shapes=True))


LINE = '"LINESTRING(10 50,10.01 50)"'
BESIDE = {
    "own/links.csv": "link_id,from_node,to_node,travel_time\na,A,B,1\nb,B,A,2",
    "gmns/link.csv": "link_id,from_node_id,to_node_id,length,free_speed\na,1,2,1,30\nb,2,1,1,30",
    "gmns/config.csv": "long_length,speed\nkm,kph",
    "gmns/movement.csv": "mvmt_id,node_id,ib_link_id,ob_link_id\nm,2,a,b",
}
FILES = {
    "own/link_rules.csv": (
        folder_of,
        'link_id,after_links,effect,travel_time,hours,vehicles\na,a > b,slowed,5,Su,hgv\nb,["a"],forbidden,,,bus',
    ),
    "gmns/movement_tod.csv": (folder_of, "mvmt_id,time_day,penalty\nm,01111100_0700_0900,5\nm,10000010_2200_0200,9"),
    "gmns/time_set_definitions.csv": (
        folder_of,
        f"timeday_id,{','.join(times.WEEKDAYS)},start_time,end_time\npeak,1,1,1,1,1,0,0,07:00,09:00",
    ),
    "gmns/use_group.csv": (folder_of, 'use_group,uses\nall,"cars, truck"\ncars,"sov, all"'),
    "roads.csv": (network, f"oneway,speed_kmh,maxheight,wkt\nFT,50,3.5,{LINE}"),
    "town.net.xml": (network, re.sub(' projParameter="[^"]*"', "", NET)),
    "edges.xml": (edge_data, EDGE_DATA),
    "segments.csv": (lambda path: read_segments(path, Reading()), f"tmc,miles,direction,wkt\na,0.44,E,{LINE}"),
    "van.gpx": (
        fleet,
        '<gpx><trk><name>van</name><trkseg><trkpt lon="10" lat="50"><time>2026-03-03T09:00:00Z</time>'
        "<hdop>2</hdop></trkpt></trkseg></trk></gpx>",
    ),
    "closures.csv": (incidents, f"id,start,end,repeat,lanes_closed,wkt\na,14.03.2027 07:00,2098-01-01,Su,1,{LINE}"),
    "cifs.xml": (incidents, feeds.as_xml("incidents", {"incident": feeds.CIFS | {"schedule": feeds.DAYS}})),
}


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    read, sample = FILES[name]
    for other, text in BESIDE.items():
        (tmp_path / other).parent.mkdir(exist_ok=True)
        (tmp_path / other).write_text(text)
    for text in damaged([sample], 6):
        (tmp_path / name).write_text(text, "utf-8")
        try:
            read(tmp_path / name)
        except tdroute.TdrouteError:
            assert text != sample


def with_one_value_replaced(document, rng):
    """A copy for each value at any depth. Damage to the text seldom leaves JSON that is valid but of another shape."""
    for _ in range(ROUNDS):
        yield rng.choice(JSON_VALUES)
    if isinstance(document, dict):
        for key, value in document.items():
            yield from (document | {key: other} for other in with_one_value_replaced(value, rng))
    elif isinstance(document, list):
        for index, value in enumerate(document):
            for other in with_one_value_replaced(value, rng):
                yield [*document[:index], other, *document[index + 1 :]]


FEATURE = {
    "type": "Feature",
    "id": 1,
    "properties": {"name": "Elm"},
    "geometry": {"type": "Point", "coordinates": [1, 2]},
}
DOCUMENTS = {
    "WZDx": json.loads(feeds.wzdx(a=feeds.MARKET)),
    "Open511": json.loads(feeds.open511({"recurring_schedules": [feeds.SCHEDULE]})) | {"pagination": {"next_url": ""}},
    "CIFS": {"incidents": [feeds.CIFS | {"schedule": feeds.DAYS, "lanes": [{"status": "CLOSED"}]}]},
    "GeoJSON": {"crs": {"properties": {"name": "EPSG:4326"}}, "features": [FEATURE]},
}


@pytest.mark.parametrize("kind", DOCUMENTS)
def test_an_incident_document_of_another_shape_is_read_or_refused(tmp_path, kind):
    rng = random.Random(kind)
    for document in with_one_value_replaced(DOCUMENTS[kind], rng):
        (tmp_path / "feed.json").write_text(json.dumps(document))
        with suppress(tdroute.InvalidInput):
            incidents(tmp_path / "feed.json")
