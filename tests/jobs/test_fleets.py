"""What a fleet's positions and trips may teach, and what they must not."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import psycopg
import pytest

import tdroute
from benchmarks import deliveries, matching
from tests.helpers import at
from tests.jobs.test_tracking import ART, HISTORY, MORNING, STEADY, WAYS, drive, times_by_street
from tests.maps import Map
from tests.web.serving import AUTHORIZED, TOKEN, coordinates, serving


def load(db, folder, name="town", ways=WAYS):
    """1 is half-way from D to E, and 2 is just before the junction G."""
    town = Map(ART, ways).load(db, folder, name)
    town.places["1"] = np.mean([town.places["D"], town.places["E"]], axis=0)
    town.places["2"] = np.subtract(town.places["G"], (0.0001, 0))
    return town


@pytest.fixture
def town(db, tmp_path):
    return load(db, tmp_path)


def halting(town, mark, seconds, vehicle="van", after=0):
    """It drives at 10 m/s, so DE takes 44 s and FG 22 s."""
    arrival = {"1": 133, "2": 221}[mark]
    schedule = [("A", 0), (mark, arrival), (mark, arrival + seconds), ("K", 311 + seconds)]
    return drive(town, schedule, 10, vehicle, noise=2, start=MORNING + timedelta(seconds=after), seed=after)


def times_of(street, sql, network="town"):
    query = """SELECT m.travel_time FROM tdroute.measurement m JOIN tdroute.network_link USING (network, link_id)
               WHERE network = %s AND name = %s ORDER BY observed_at"""
    return [seconds for (seconds,) in sql(query, network, street)]


def test_a_halt_is_a_stop_in_the_middle_of_a_street_and_a_wait_at_a_junction(town, sql):
    assert town.network.track(halting(town, "1", 60)).untimed == {"halt": 1}
    assert times_of("DE", sql) == []
    town.network.track(halting(town, "2", 60, "car", after=7200))
    assert times_of("FG", sql) == pytest.approx([22, 82], abs=4)


@pytest.mark.parametrize("column", ["ignition", "at_stop"])
def test_a_vehicle_may_say_that_it_has_stopped(town, sql, column):
    stands = pl.col("observed_at").is_between(at("08:03:45"), at("08:04:35"))
    report = town.network.track(halting(town, "2", 60).with_columns((stands == (column == "at_stop")).alias(column)))
    assert times_of("FG", sql) == []
    assert report.untimed["stop"] > 0


def test_the_threshold_is_a_setting(town, sql):
    town.network.configure(stop_after_seconds=40)
    town.network.track(halting(town, "2", 60))
    assert times_of("FG", sql) == []


@pytest.mark.parametrize("order", [1, -1])
def test_a_vehicle_that_overtakes_shows_a_stop_whenever_its_positions_come(town, sql, order):
    for rows in (halting(town, "2", 110), halting(town, "2", 0, "car", after=60))[::order]:
        town.network.track(rows)
    assert times_of("FG", sql) == pytest.approx([22], abs=3)


@pytest.mark.parametrize("order", [1, -1])
def test_vehicles_that_stand_together_show_a_jam(town, sql, order):
    for number in range(4)[::order]:
        town.network.track(halting(town, "1", 200, f"van{number}", after=20 * number))
    assert times_of("DE", sql) == pytest.approx([244, 244], abs=5)


def test_a_fleet_with_stops_gives_one_history_in_any_pieces(db, tmp_path, sql):
    whole, pieces, rng = load(db, tmp_path), load(db, tmp_path, "pieces"), np.random.default_rng(0)
    vans = [halting(whole, rng.choice(["1", "2"]), rng.choice([0, 60, 200]), str(n), after=70 * n) for n in range(25)]
    slow = drive(whole, [(mark, 500 * n) for n, mark in enumerate("AKAKAKAK")], 200, "slow")
    rows = pl.concat([*vans, slow])
    whole.network.track(rows)
    for _, piece in rows.group_by(pl.Series(rng.integers(5, size=len(rows))), maintain_order=True):
        pieces.network.track(piece)
    assert sql(HISTORY, "pieces") == sql(HISTORY, "town") != []


def test_driving_the_wrong_way_invents_no_detour_and_is_listed(db, tmp_path, sql, cli):
    town = load(db, tmp_path, ways=WAYS | {"BC": "oneway=-1"})
    for number in range(3):
        assert not town.network.check().map_contradictions
        town.network.track(drive(town, [("A", 0), ("K", 250)], 15, str(number), start=at(3600 * number)))
    assert times_by_street(town, sql).keys() <= {"DE", "EF", "FG", "GJ"}
    (place,) = town.network.check().map_contradictions
    assert (place.name, place.times, place.vehicles) == ("BC", 3, 3)
    assert "against the map" in cli("check", "town").out


def test_what_a_vehicle_does_between_two_trips_is_no_fault_of_the_map(db, tmp_path):
    town = load(db, tmp_path, ways=WAYS | {"BC": "oneway=-1"})
    for number in range(3):
        rows = drive(town, [("A", 0), ("K", 250)], 15, str(number), start=at(3600 * number))
        is_half_way_to_c = pl.col("lon") > np.mean([town.places["B"][0], town.places["C"][0]])
        town.network.track(rows.with_columns(trip_id=is_half_way_to_c.cast(pl.String)))
    assert not town.network.check().map_contradictions


@pytest.mark.parametrize(
    "hints", [{}, {"speed_kmh": pl.lit(36.0)}, {"valid": ~pl.col("is_frozen")}, {"accuracy": 900 * pl.col("is_frozen")}]
)
def test_a_frozen_fix_gives_no_wrong_time(town, sql, hints):
    is_frozen = pl.int_range(pl.len()).is_between(24, 32)
    rows = drive(town, [("A", 0), ("K", 311)], 5).with_columns(is_frozen=is_frozen)
    rows = rows.with_columns(pl.when(~is_frozen).then(pl.col("lon")).forward_fill(), **hints)
    town.network.track(rows)
    found, true = times_by_street(town, sql), {"BC": 44, "CD": 22, "DE": 44, "EF": 44, "FG": 22, "GJ": 44}
    assert found == pytest.approx({name: true[name] for name in found}, abs=2)
    assert "BC" in found


def test_impossible_dates_are_unusable_in_files_and_in_sql(town, sql):
    starts = datetime.now(UTC) + timedelta(days=400), datetime(1980, 1, 6, tzinfo=UTC)
    report = town.network.track(pl.concat(drive(town, STEADY, start=start) for start in starts))
    assert (report.stored, report.unusable) == (0, {"impossible date": 76})
    insert = "INSERT INTO tdroute.position (network, vehicle_id, observed_at, lon, lat) VALUES ('town', 1, %s, 10, 0)"
    assert [sql(insert, instant) for instant in (*starts, MORNING)] == [0, 0, 1]


@pytest.mark.parametrize("every", [180, 300, 880])
def test_a_slow_tracker_teaches_where_the_way_is_clear(db, tmp_path, sql, every):
    marks = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
    road = Map(" ".join(f"{mark:<17}" for mark in marks), " ".join(map(str.__add__, marks, marks[1:])))
    rows = drive(road.load(db, tmp_path, "road"), [("A", 0), ("Z", 25 * 240)], every)
    (route,) = road.network.match(rows)
    assert route.length_m == pytest.approx(route.travel_time * 2001.5 / 240, rel=0.01)
    assert road.network.track(rows).link_times >= 12
    times = [seconds for _, _, seconds in sql(HISTORY, "road")]
    assert times == pytest.approx([240] * len(times), abs=3)


def test_a_slow_tracker_teaches_nothing_where_two_ways_are_alike(db, tmp_path):
    art = """
        C-----D
       /       \\
A-----B         E-----F-----G
       \\       /
        H-----I
"""
    town = Map(art, "AB BC CD DE BH HI IE EF FG").load(db, tmp_path, "town")
    town.places["1"] = np.mean([town.places["F"], town.places["G"]], axis=0)
    report = town.network.track(drive(town, [("A", 0), ("1", 300)], 300))
    assert (report.link_times, list(report.untimed)) == (0, ["unclear way"])
    assert "no link times" in report.notes[0]


def test_match_over_http(db, town):
    west, north = town.places["A"]

    def match(metres_east, query="", metres_north=0):
        points = ";".join(f"{west + east / 111_195:.7f},{north - metres_north / 111_195:.7f}" for east in metres_east)
        return client.get(f"/match/v1/town/{points}?{query}").json().get("matchings", [])

    with serving(db) as client:
        assert [each["distance"] for each in match([100, 130])] == pytest.approx([30], abs=0.5)
        assert [len(match([100, 200, 300], query, 75)) for query in ("", "radiuses=50;50;50")] == [0, 1]
        steady, hurried = (match([50, 200, 350], f"timestamps=0;{step};{2 * step}") for step in (15, 2))
        assert hurried[0]["confidence"] < 0.05 < 0.9 < steady[0]["confidence"]
        silent = "timestamps=0;10;5000;5010&gaps="
        assert [len(match([50, 150, 250, 350], silent + gaps)) for gaps in ("split", "ignore")] == [2, 1]


def test_a_trace_between_two_roads_has_alternatives(db, tmp_path):
    town = Map("A---B\nC---D", {"AB": "oneway=yes", "CD": "oneway=yes"}).load(db, tmp_path, "town")
    town.places |= {"1": (10.001, 0.0015), "2": (10.003, 0.0015)}
    with serving(db) as client:
        answer = client.get(f"/match/v1/town/{coordinates(town, '12')}?radiuses=40;40").json()
    assert [each["alternatives_count"] for each in answer["tracepoints"]] == [1, 1]
    assert answer["matchings"][0]["confidence"] == pytest.approx(0.5, abs=0.05)


def test_http_takes_speeds_segments_and_a_trackers_details(db, town, sql):
    (link,) = town.route("AB").links
    start, end = town.places["D"], town.places["E"]
    town.network.import_segments(
        pl.DataFrame({"segment_id": ["s"], "geometry": ["LINESTRING({} {},{} {})".format(*start, *end)]})
    )
    rows = [
        {"link_id": link, "speed_kmh": 18},
        {"segment_id": "s", "speed_mph": 10},
        {"segment_id": link, "travel_time": 9},
    ]
    position = {"vehicle_id": "van", "lon": 10, "lat": 0.002, "ignition": False, "accuracy_m": 12}
    with serving(db, token=TOKEN) as client:
        measured = client.post("/api/networks/town/measurements", json=rows, headers=AUTHORIZED).json()
        placed = client.post(
            "/api/networks/town/positions", json=[position, position | {"valid": False}], headers=AUTHORIZED
        )
    assert (measured["stored"], measured["unusable"]) == (2, 1)
    assert (placed.json()["stored"], placed.json()["unusable"]) == (1, 1)
    assert times_by_street(town, sql) == pytest.approx({"AB": 89, "DE": 99.5}, abs=0.2)
    assert sql("SELECT ignition, accuracy_m FROM tdroute.position_detail") == [(False, 12)]


def trips_of(town, days=3):
    """West of E a cell takes 30 s and east of it 15 s, but all takes twice as long from 08:00 to 09:00."""
    rng = np.random.default_rng(0)
    reached = {"A": 0, "B": 120, "C": 240, "E": 420, "F": 480, "J": 570, "K": 630}
    rows = []
    for number in range(500 * days):
        origin, destination = rng.choice(list(reached), 2, replace=False)
        depart = at(int(rng.integers(6 * 3600, 11 * 3600)), days=-1 - number % days)
        seconds = abs(reached[origin] - reached[destination])
        seconds *= 2 if (depart + timedelta(seconds=seconds / 2)).hour == 8 else 1
        ends = *town.places[origin], *town.places[destination]
        rows.append((f"cab{number % 7}", number, depart, depart + timedelta(seconds=seconds), *ends))
    columns = "vehicle_id trip_id depart_at arrive_at from_lon from_lat to_lon to_lat"
    return pl.DataFrame(rows, columns.split(), orient="row")


def as_positions(trips):
    ends = {"from": "depart_at", "to": "arrive_at"}.items()
    return pl.concat(
        trips.select("trip_id", vehicle_id="trip_id", observed_at=time, lon=f"{side}_lon", lat=f"{side}_lat")
        for side, time in ends
    )


@pytest.mark.parametrize("shape", [pl.DataFrame.clone, as_positions])
def test_the_ends_of_trips_give_a_week(db, tmp_path, cli, shape):
    town = load(db, tmp_path, ways={name: "" for name in WAYS if not set(name) & set("HILM")})
    town.network.track(shape(trips_of(town)))
    assert town.network.learn().trips_by_ends > 1400
    found = [
        town.route(ends, depart_at=at(hour, days=6)).expected_time
        for hour in ("10:20", "08:25")
        for ends in ("AE", "EK")
    ]
    assert found == pytest.approx([420, 210, 840, 420], rel=0.1)
    backtest = cli("backtest", "town", "--from", at(0, days=-1), "--until", at(0), "--recorded", "--json")
    scores = backtest.json["recorded"]
    assert scores["expected_time"]["eta_error"] < scores["fitted free flow"]["eta_error"] / 2


def test_trips_fill_in_what_measurements_leave_open(town):
    (link,) = town.route("AB").links
    town.network.record([(link, at(600 * number, days=-2), 200 + number % 2) for number in range(144)])
    rows = [(at(1000 * number, days=-1), 620, *town.places["A"], *town.places["K"]) for number in range(40)]
    town.network.track(
        pl.DataFrame(rows, ["depart_at", "seconds", "from_lon", "from_lat", "to_lon", "to_lat"], orient="row")
    )
    town.network.learn()
    assert [town.route(ends).travel_time for ends in ("AB", "AK")] == pytest.approx([200, 620], rel=0.05)


def test_trips_are_personal_data(town, sql, db, url):
    trips = trips_of(town, days=1).head(14)
    assert [town.network.track(trips).trips for _ in range(2)] == [14, 0]
    assert (town.network.forget_vehicle("cab0"), sql("SELECT count(*) FROM tdroute.recorded_trip")) == (2, [(12,)])
    with psycopg.connect(url) as reader:
        reader.execute("SET ROLE pg_read_all_data")
        assert reader.execute("SELECT * FROM tdroute.recorded_trip").fetchall() == []
    town.network.configure(position_retention_days=1)
    town.network.recompute()
    assert sql("SELECT * FROM tdroute.recorded_trip") == []


def test_trips_off_the_map_say_so(town):
    town.network.track(trips_of(town, days=1).head(20).with_columns(pl.col("from_lat", "to_lat") + 1))
    with pytest.raises(tdroute.NotFound, match="lie on the map"):
        town.network.learn()


def test_a_delivery_fleet_on_a_real_map(shared, db):
    network = db.import_network("harrisburg", shared / "data/osm/harrisburg.osm.pbf")
    routes = list(matching.random_routes(network, db.url, 30, 2000, 8000))
    rows, truth = deliveries.simulate(routes, deliveries.main_links(network, db.url), 10, True, 6, seed=2)
    network.track(rows.select("vehicle_id", "observed_at", "lon", "lat"))
    found = deliveries.ratios(network, db.url, truth)
    assert [found["free"], found["jammed"]] == pytest.approx([1, 1], abs=0.05)
    assert min(matching.recall_and_precision(network, routes, 300)) > 0.85
