"""GPS positions: matching them, and the link times that they give."""

import json
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import psycopg
import pytest

import tdroute
from benchmarks import matching as simulation
from tests.helpers import at, eventually
from tests.maps import CELL_DEGREES, CELL_METRES, Map

ART = """
          H---------I
          |         |
A---B---C-D---E---F-G---J---K
    |   |
    L---M
"""
WAYS = dict.fromkeys(("AB", "BC", "CD", "DE", "EF", "FG", "GJ", "JK", "DH", "HI", "IG", "BL", "LM", "MC"), "")
MORNING = at("08:00")
HISTORY = "SELECT link_id, observed_at, travel_time FROM tdroute.measurement WHERE network = %s ORDER BY 1, 2, 3"
INSERT = "INSERT INTO tdroute.position (network, vehicle_id, observed_at, lon, lat) VALUES ('town', %s, %s, %s, %s)"


@pytest.fixture
def town(db, tmp_path):
    return Map(ART, WAYS).load(db, tmp_path, "town")


def drive(town, schedule, every=15, vehicle="van", noise=0, start=MORNING, seed=0):
    """`schedule` has the marks passed, each with its second."""
    marks, seconds = zip(*schedule, strict=True)
    times = np.arange(0, seconds[-1] + 1, every)
    points = np.array([town.places[mark] for mark in marks])
    jitter = np.random.default_rng(seed).normal(0, noise / CELL_METRES * CELL_DEGREES, (2, len(times)))
    lon, lat = np.array([np.interp(times, seconds, each) for each in points.T]) + jitter
    instants = [start + timedelta(seconds=int(time)) for time in times]
    return pl.DataFrame({"vehicle_id": vehicle, "observed_at": instants, "lon": lon, "lat": lat})


STEADY = [("A", 0), ("K", 560)]  # 20 s a cell, where free flow takes 11


def times_by_street(town, sql):
    names = dict(sql("SELECT link_id, name FROM tdroute.network_link WHERE network = %s", town.network.name))
    return {names[link]: seconds for link, _, seconds in sql(HISTORY, town.network.name)}


@pytest.mark.parametrize("every", [1, 15, 60])
def test_time_is_shared_among_the_links_driven(town, sql, every):
    report = town.network.track(drive(town, STEADY, every, noise=3))
    found = times_by_street(town, sql)
    assert [found[name] for name in ("BC", "CD", "DE", "EF")] == pytest.approx([80, 40, 80, 80], abs=4)
    assert (report.link_times, report.dropped, "AB" in found) == (len(found), {}, False)


@pytest.mark.parametrize("every", [1, 15, 60])
def test_a_stop_is_no_congestion_and_a_queue_is(town, sql, every):
    town.places["1"] = np.mean([town.places["D"], town.places["E"]], axis=0)
    stopping = [("A", 0), ("1", 140), ("1", 500), ("K", 690)]
    assert town.network.track(drive(town, stopping, every, noise=5)).dropped["parked"] > 0
    found = times_by_street(town, sql)
    assert "DE" not in found
    assert max(found.values()) < 60
    town.network.track(drive(town, [("A", 0), ("D", 120), ("E", 520), ("K", 690)], every, "car", noise=5))
    assert times_by_street(town, sql)["DE"] == pytest.approx(400, rel=0.15)


def test_pieces_late_rows_and_repeats_give_the_history_of_one_file(db, town, tmp_path, sql):
    lap = [("A", 0), ("D", 150), ("H", 200), ("I", 420), ("G", 460), ("D", 700), ("A", 900)]
    laps = [(mark, second + 900 * number) for number in range(4) for mark, second in lap]
    rows = pl.concat(drive(town, laps, 20, name, noise=10, seed=seed) for seed, name in enumerate("ab"))
    town.network.track(rows)
    other = Map(ART, WAYS).load(db, tmp_path, "other").network
    rng = random.Random(0)
    piece_numbers = pl.Series([rng.randrange(6) for _ in range(len(rows))])
    for _, piece in rows.sample(fraction=1, shuffle=True, seed=0).group_by(piece_numbers):
        other.track(piece)
    again = other.track(rows)
    assert (again.stored, again.repeated, again.link_times) == (0, len(rows), 0)
    assert sql(HISTORY, "other") == sql(HISTORY, "town")
    assert len(sql(HISTORY, "town")) > 40


def test_no_link_time_rests_on_a_later_position(db, town, tmp_path, sql):
    rows = drive(town, [("A", 0), ("D", 150), ("H", 200), ("I", 420), ("G", 460), ("K", 700)], 10, noise=10)
    town.network.track(rows)
    growing = Map(ART, WAYS).load(db, tmp_path, "growing").network
    for count in range(7, len(rows), 7):
        growing.track(rows.head(count))
        known = [row for row in sql(HISTORY, "town") if row[1] <= rows["observed_at"][count - 1]]
        assert sql(HISTORY, "growing") == known
    assert known


def test_dirty_traces_are_matched_and_what_is_dropped_is_counted(town):
    clean = drive(town, STEADY)
    wild = clean.with_columns(pl.col("lat") + 0.5 * (pl.int_range(pl.len()) == 10))
    later = drive(town, STEADY, start=at("10:00"))
    away = later.tail(3).with_columns(pl.col("observed_at") + timedelta(minutes=2), pl.col("lat") + 0.01)
    nowhere = clean.head(1).with_columns(lon=0.0, lat=0.0)
    routes = town.network.match(pl.concat((later, away, wild.reverse(), wild.head(2), nowhere)))
    assert [route.nodes for route in routes] == [[str(ord(mark)) for mark in "ABCDEFGJK"]] * 2
    assert routes.dropped == {"not a place": 1, "repeated": 2, "wild": 1, "off the map": 3}
    assert (routes[0].depart_at, routes[0].travel_time) == (at("08:00"), 555)
    assert routes[0].elapsed[1] == pytest.approx(80, abs=0.1)


@pytest.mark.parametrize(
    "rules",
    [
        {"ways": WAYS | {"BC": "oneway=-1"}},
        {"ways": WAYS, "restrictions": [("AB", "B", "BC", "restriction=no_straight_on")]},
    ],
)
def test_a_match_keeps_one_ways_and_turn_rules(streets, rules):
    town = streets(ART, **rules)
    town.places |= {"1": np.mean([town.places["A"], town.places["B"]], axis=0)}
    (route,) = town.network.match(drive(town, [("1", 0), ("E", 120), ("K", 360)], 120))
    assert route.names[:4] == ["AB", "BL", "LM", "MC"]


def test_gpx_is_matched_saved_and_drawn(town, cli, sql, tmp_path):
    points = "".join(
        f'<trkpt lat="{lat}" lon="{lon}"><time>{time:%Y-%m-%dT%H:%M:%S}Z</time></trkpt>'
        for _, time, lon, lat in drive(town, STEADY).rows()
    )
    file = tmp_path / "van.gpx"
    file.write_text(f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><trk><trkseg>{points}</trkseg></trk></gpx>')
    (route,) = cli("match", "town", file, "--json", "-o", tmp_path / "m.geojson", "--plot", tmp_path / "m.svg").json
    assert (route["vehicle_id"], len(route["links"])) == ("van", 8)
    assert sql("SELECT count(*) FROM tdroute.position") == [(0,)]
    assert len(json.loads((tmp_path / "m.geojson").read_text())["features"][-1]["geometry"]["coordinates"]) == 38
    assert "matched route" in (tmp_path / "m.svg").read_text()
    assert "Stored 38 positions" in cli("track", "town", file).out
    file.write_text("<gpx><trk>")
    assert "van.gpx: not well-formed GPX" in cli("track", "town", file, status=1).err


def test_gpx_files_are_vehicles_by_their_whole_names(town, cli, sql, tmp_path):
    for name in ("van.1.gpx", "van.2.GPX"):
        point = '<trkpt lat="0.001" lon="10"><time>2026-03-04T08:00:00Z</time></trkpt>'
        (tmp_path / name).write_text(f"<gpx><trk><trkseg>{point}</trkseg></trk></gpx>")
        cli("track", "town", tmp_path / name)
    assert sql("SELECT vehicle_id FROM tdroute.position ORDER BY 1") == [("van.1",), ("van.2",)]


def test_the_scheduler_matches_positions_from_sql_and_a_kill_loses_none(db, town, tmp_path, sql, url, spawn):
    rows = pl.concat(drive(town, STEADY, vehicle=str(number), noise=5, seed=number) for number in range(40))
    with psycopg.connect(url) as connection:
        connection.cursor().executemany(INSERT, rows.rows())
    assert db.status()[0].position_backlog == len(rows)
    with psycopg.connect(url) as blocker:
        blocker.execute("LOCK tdroute.vehicle_block IN SHARE MODE")
        first = spawn("run", "--interval", 0.2)
        eventually(
            lambda: sql("SELECT FROM pg_locks WHERE NOT granted AND relation = 'tdroute.vehicle_block'::regclass")
        )
        published = db.status()[0].run_id
        eventually(lambda: db.status()[0].run_id != published)
        first.kill()
    spawn("run", "--interval", 0.2)
    eventually(lambda: db.status()[0].position_backlog == 0)
    Map(ART, WAYS).load(db, tmp_path, "filed").network.track(rows)
    assert sql(HISTORY, "town") == sql(HISTORY, "filed") != []
    assert db.status()[1].matched_share == 1


def test_positions_can_be_deleted_and_expire_by_themselves(town, sql, cli):
    now = datetime.now(UTC)
    starts = {"old": now - timedelta(days=9), "new": now - timedelta(days=1), "gone": now - timedelta(days=2)}
    town.network.track(pl.concat(drive(town, STEADY, vehicle=name, start=start) for name, start in starts.items()))
    history = sql(HISTORY, "town")
    assert cli("forget-vehicle", "town", "gone").out == "Deleted 38 positions.\n"
    cli("networks", "set", "town", "--position-retention-days", 7)
    town.network.recompute()
    vehicles = "SELECT vehicle_id FROM tdroute.position UNION SELECT vehicle_id FROM tdroute.vehicle_block"
    assert sql(vehicles) == [("new",)]
    sql("DELETE FROM tdroute.position WHERE vehicle_id = 'new'")
    assert (sql(vehicles), sql(HISTORY, "town")) == ([], history)


def test_expected_time_is_fitted_to_whole_trips_and_scored_on_later_ones(town, cli):
    def trip(number):
        end, seconds = (("E", 280), ("K", 560))[number % 2]
        schedule = [("A", 0), ("A", 90), (end, 90 + seconds)]
        return drive(town, schedule, 10, start=at(1800 * number, days=-2)).with_columns(trip_id=pl.lit(str(number)))

    route = town.route("AK")
    assert route.expected_time == route.travel_time
    town.network.track(pl.concat(map(trip, range(96))))
    assert town.network.learn().trips == 96
    assert [town.route(ends).expected_time for ends in ("AE", "AK")] == pytest.approx([370, 650], rel=0.03)
    assert town.route("AK").travel_time < 600
    backtest = cli("backtest", "town", "--from", at(0, days=-1), "--until", at(0), "--recorded", "--json")
    scores = backtest.json["recorded"]
    assert scores["expected_time"]["eta_error"] < 10 < scores["travel_time"]["eta_error"]


def test_positions_need_a_network_with_coordinates(chain):
    with pytest.raises(tdroute.InvalidInput, match="no coordinates"):
        chain.track(pl.DataFrame({"vehicle_id": [1], "observed_at": [at(0)], "lon": [1.0], "lat": [1.0]}))


def test_simulated_traces_and_segments_on_a_real_map(shared, db):
    network = db.import_network("harrisburg", shared / "data/osm/harrisburg.osm.pbf")
    routes = list(simulation.random_routes(network, db.url, 40, 2000, 12_000))
    for every, least in ((1, 0.98), (15, 0.98), (30, 0.96), (60, 0.94)):
        assert min(simulation.recall_and_precision(network, routes, every)) >= least
    assert simulation.share_laid_right(network, db.url, routes, by_ends=False)[1] >= 0.97
