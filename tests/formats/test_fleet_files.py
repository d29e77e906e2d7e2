"""The files in which fleets have their positions and trips."""

import json
import random
import shutil
import zipfile
from collections import Counter
from functools import reduce
from operator import xor
from pathlib import Path

import polars as pl
import pytest
from google.transit.gtfs_realtime_pb2 import FeedMessage

import tdroute
from tdroute.formats.stops import read_stops
from tdroute.formats.tables.reading import Reading
from tdroute.formats.traffic import fleet_files
from tdroute.formats.traffic.measurements import Unusable

TIME, INSTANT = "2026-03-03T09:00:00Z", 1772528400
ROW = {"vehicle_id": "van", "observed_at": TIME, "lon": -10.5, "lat": 50.25}
TRACCAR = {"id": 7, "deviceId": "van", "serverTime": "2026-03-03T09:09:09Z", "fixTime": TIME, "valid": True}
TRACCAR |= {"latitude": 50.25, "longitude": -10.5, "speed": 10, "accuracy": 0, "attributes": {"ignition": False}}


DAMAGE = [b"", b"9", b"null", b"[]", b"-", b"{}", b'"', b",", b"\n", b"\xff", b"\0", b"1e999", b"\\ud800", b" "]


def read(path, content=None, **columns):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    unusable = Unusable(strict=False)
    rows = pl.concat(fleet_files.read(path, unusable, Reading(tdroute.ReadOptions(columns=columns))))
    return rows.to_dicts(), unusable.counts


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def gtfs_realtime():
    report = {"vehicle": {"id": "van"}, "position": {"longitude": -10.5, "latitude": 50.25, "speed": 5}}
    entity = {"id": "1", "vehicle": report | {"current_status": "STOPPED_AT"}}
    return FeedMessage(
        header={"gtfs_realtime_version": "2.0", "timestamp": INSTANT}, entity=[entity]
    ).SerializeToString()


FILES = {
    "van.csv": (f"time,lat,lon,speed\n{TIME},50.25,-10.5,0", {"speed_kmh": 0}),
    "no_unit.csv": (f"unit,time,lat,lon,speed\nvan,{TIME},50.25,-10.5,30", {"speed_kmh": None}),
    "db2.csv": ("unit,time,lat,lon\nvan,2026-03-03-09.00.00.000000,50.25,-10.5", {}),
    "aligned.txt": (f"vehicle   time   lon  lat \nvan  {TIME}  -10.5   50.25 \n", {}),
    "rows.json": (json.dumps([ROW], indent=1), {}),
    "wrapped.json": (json.dumps({"count": 1, "positions": [ROW]}), {}),
    "lines.jsonl": (f"{json.dumps(ROW)}\n\n{json.dumps(ROW | {'hdop': 3})}\n", {"accuracy_m": 15}),
    "traccar.json": (json.dumps([TRACCAR]), {"speed_kmh": 18.52, "ignition": False, "accuracy_m": None}),
    "traccar.csv": (
        f"deviceid,fixtime,valid,latitude,longitude,speed,attributes\nvan,{TIME},1,50.25,-10.5,10,ignition=true in=3",
        {"speed_kmh": 18.52, "ignition": True},
    ),
    "van.nmea": (
        "\0junk\n" + sentence("GNRMC,090000.00,A,5015.0000,N,01030.0000,W,10,90,030326,,,A")
        + sentence("GNGGA,090000.00,5015.0000,N,01030.0000,W,1,08,4,0,M,0,M,,"),
        {"speed_kmh": 18.52, "heading": 90, "accuracy_m": 20},
    ),
    "feed.pb": (gtfs_realtime(), {"speed_kmh": 18, "at_stop": True}),
    "flat.csv": (
        "id,vehicle_position_latitude,vehicle_position_longitude,vehicle_position_speed,vehicle_timestamp,"
        f"vehicle_vehicle_id\n1,50.25,-10.5,5,{INSTANT},van",
        {"speed_kmh": 18},
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", FILES)
def test_a_position_in_each_layout(tmp_path, name):
    content, details = FILES[name]
    (*_, row), unusable = read(tmp_path / name, content)
    expected = ROW | {"observed_at": INSTANT} | details
    assert ({key: row[key] for key in expected}, unusable) == (expected, {})


def test_nmea_without_a_fix_or_with_a_wrong_checksum_is_counted(tmp_path):
    good = sentence("GPRMC,090000,A,5015.0000,N,01030.0000,W,10,90,030326,,")
    content = good + good.replace("5015", "5016") + sentence("GPRMC,090001,V,,,,,,,030326,,,N")
    rows, unusable = read(tmp_path / "van.log", content)
    assert (len(rows), unusable) == (1, {"invalid fix": 2})


def test_a_folder_or_a_zip_has_a_file_for_each_vehicle(tmp_path):
    (folder := tmp_path / "fleet").mkdir()
    texts = {"a.csv": FILES["van.csv"][0], "b.nmea": FILES["van.nmea"][0], "readme.txt": "Our vans."}
    with zipfile.ZipFile(tmp_path / "fleet.zip", "w") as archive:
        for name, text in texts.items():
            (folder / name).write_text(text)
            archive.writestr(f"logs/{name}", text)
    for source in (folder, tmp_path / "fleet.zip"):
        rows, unusable = read(source)
        assert ([row["vehicle_id"] for row in rows], unusable) == (["a", "b"], {"unreadable file": 1})


TRIPS = {
    "own": f"trip_id,depart_at,arrive_at,from_lon,from_lat,to_lon,to_lat\n1,{TIME},2026-03-03T09:20:34Z,1.5,2,1.6,2.1",
    "New York": "VendorID,tpep_pickup_datetime,tpep_dropoff_datetime,trip_distance,pickup_longitude,pickup_latitude,"
    "dropoff_longitude,dropoff_latitude\n2,2026-03-03 09:00:00,2026-03-03 09:20:34,1.1,1.5,2,1.6,2.1",
    "Chicago": "Trip ID,Taxi ID,Trip Start Timestamp,Trip End Timestamp,Trip Seconds,Pickup Centroid Latitude,"
    "Pickup Centroid Longitude,Pickup Centroid Location,Dropoff Centroid Latitude,Dropoff Centroid Longitude\n"
    'a,b,03/03/2026 09:00:00 AM,03/03/2026 09:15:00 AM,"1,234",2,1.5,POINT (1.5 2),2.1,1.6',
    "minutes and seconds": f"start_time,duration,start_lng,start_lat,end_lng,end_lat\n{TIME},20:34,1.5,2,1.6,2.1",
}


@pytest.mark.parametrize("layout", TRIPS)
def test_a_trip_in_each_layout(tmp_path, layout):
    (row,), _ = read(tmp_path / "trips.csv", TRIPS[layout])
    assert list(row.values())[2:] == [INSTANT, 1234, 1.5, 2, 1.6, 2.1]


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("vehicle_id,a,b\n1,2,3", "no column observed_at or date .* and no lon and no lat"),
        ("pickup_datetime,dropoff_datetime,from_lon,from_lat\n1,2,3,4", "no column to_lon .* and no to_lat"),
        ("tpep_pickup_datetime,tpep_dropoff_datetime,PULocationID\n1,2,3", "taxi zones"),
        ('trip_id,timestamp,polyline\n1,2,"[]"', "row for each point"),
        ("driver,time,lon,lat\n" + "".join(f"{n},{TIME},1{n},50\n" for n in range(6)), "vehicle_id=NAME"),
        (json.dumps([ROW])[:-5], "line 1: not valid JSON"),
        (f"{json.dumps(ROW)}\n{json.dumps(ROW)[:-5]}", "line 2: not one whole JSON object"),
        (gtfs_realtime()[:-3], "cut short"),
        (sentence("GPGGA,090000,5015,N,01030,W,1,08,4,0,M,0,M,,"), "only those have the date"),
    ],
)
def test_a_refusal_says_what_to_do(tmp_path, content, problem):
    with pytest.raises(tdroute.InvalidInput, match=problem):
        read(tmp_path / "file.txt", content)


@pytest.mark.filterwarnings("ignore::tdroute.TdrouteWarning")  # about the columns whose names were damaged
@pytest.mark.parametrize("name", [*FILES, *TRIPS, "stops"])
def test_a_damaged_file_is_read_or_refused_in_words(tmp_path, name):
    stops = "order_id,lon,lat,seconds,opens_at,closes_at,curb\na,10,50,2:30,09:00,2026-03-04T10:00,yes"
    sample = FILES[name][0] if name in FILES else TRIPS.get(name, stops)
    rng, refused = random.Random(name), Counter()
    for _ in range(40):
        content = bytearray(sample if isinstance(sample, bytes) else sample.encode())
        start = rng.randrange(len(content))
        content[start : start + rng.randrange(4)] = rng.choice(DAMAGE)
        (tmp_path / name).write_bytes(content)
        try:
            if name == "stops":
                read_stops(tmp_path / name, Reading())
            else:
                read(tmp_path / name)
        except tdroute.TdrouteError as error:
            refused[str(tmp_path / name) in str(error)] += 1
    assert refused[False] == 0
    assert refused[True] < 40


def test_files_of_one_name_in_several_folders_are_several_vehicles(tmp_path):
    for van in ("a", "b"):
        (tmp_path / "fleet" / van).mkdir(parents=True)
        (tmp_path / "fleet" / van / "monday.csv").write_text(f"time,lon,lat\n{TIME},10,50")
    archive = Path(shutil.make_archive(tmp_path / "export", "zip", tmp_path / "fleet"))
    assert [row["vehicle_id"] for row in read(tmp_path / "fleet")[0]] == ["a/monday", "b/monday"]
    assert len({row["vehicle_id"] for row in read(archive)[0]}) == 2


@pytest.mark.parametrize(("ids", "vehicles"), [("abab", {"a", "b"}), ("1234", {"van"})])
def test_ids_that_repeat_name_the_vehicles(tmp_path, ids, vehicles):
    lines = [f"{name},{INSTANT + second},10,50,Ignition Off" for second, name in enumerate(ids)]
    rows, _ = read(tmp_path / "van.csv", "\n".join(["id,time,lon,lat,ignition", *lines]))
    assert {(row["vehicle_id"], row["ignition"]) for row in rows} == {(name, False) for name in vehicles}


@pytest.mark.parametrize("feeds", [1, 2])
def test_a_json_feed_is_dated_by_its_header(tmp_path, feeds):
    report = {"vehicle": {"id": "bus"}, "position": {"longitude": 10, "latitude": 50}}
    feed = {"header": {"timestamp": str(INSTANT)}, "entity": [{"id": "1", "vehicle": report}]}
    rows, _ = read(tmp_path / "feed.json", "\n".join([json.dumps(feed)] * feeds))
    assert [(row["vehicle_id"], row["observed_at"]) for row in rows] == [("bus", INSTANT)] * feeds


def test_a_log_book_has_one_date_for_both_ends(tmp_path):
    header = "date,start_time,end_time,start_lon,start_lat,end_lon,end_lat"
    lines = [f"2026-03-03,{times},10,50,10.1,50" for times in ("09:00,09:07", "23:55,00:05", "10:00,10:01")]
    rows, unusable = read(tmp_path / "log.csv", "\n".join([header, *lines]))
    assert [(row["depart_at"] - INSTANT, row["seconds"]) for row in rows] == [(0, 420), (53_700, 600)]
    assert unusable == {"impossible speed": 1}
