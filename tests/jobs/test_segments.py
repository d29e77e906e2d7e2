"""Providers' segments and pairs of OSM nodes: laying them, and feeds that name them."""

import math
from itertools import permutations

import polars as pl
import psycopg
import pytest

import tdroute
from tdroute import Point, ReadOptions
from tdroute.repository.traffic import history_upkeep
from tests.helpers import INSERT, LINKS, at
from tests.maps import CELL_METRES, CELL_SECONDS, Map

ART = """
    X       Y
A---B---1---C---D
"""
WAYS = "AB BC CD BX CY"
HISTORY = "SELECT link_id, observed_at, travel_time FROM tdroute.measurement ORDER BY 1, 2"
AB, BC, CD = "1:65:66", "2:66:67", "3:67:68"
FREE = 4 * CELL_SECONDS  # of a segment's half


@pytest.fixture
def road(db, tmp_path):
    """`west` runs from A to half-way along BC, `east` on to D, and `back` from D to A."""
    road = Map(ART, WAYS).load(db, tmp_path, "road")
    ends = {"west": "A1", "east": "1D", "back": "DA"}
    rows = [(name, *road.places[a], *road.places[b]) for name, (a, b) in ends.items()] + [("lost", 11, 1, 11.01, 1)]
    columns = ["segment_id", "start_lon", "start_lat", "end_lon", "end_lat"]
    road.report = road.network.import_segments(pl.DataFrame(rows, columns, orient="row"))
    return road


def test_segments_are_laid_in_their_direction_and_survive_a_new_map(db, road, sql, tmp_path):
    query = "SELECT segment_id, array_agg(link_id ORDER BY seq) FROM tdroute.network_segment GROUP BY 1"
    assert dict(sql(query)) == {
        "west": [AB, BC],
        "east": [BC, CD],
        "back": [f"{link}r" for link in (CD, BC, AB)],
        "lost": [None],
    }
    assert (road.report.laid, road.report.unfit) == (3, {"lost": "no road there runs that way"})
    assert "3 of 4" in Map(ART, "ABCD").load(db, tmp_path, "road").notes
    assert dict(sql(query))["west"] == ["1:65:68"]


def test_a_segment_lies_on_its_own_carriageway_and_a_wrong_length_is_reported(db, folder, cli, sql):
    nodes = "node_id,lon,lat a,0,1 b,0.01,1 c,0.01,1.0002 d,0,1.0002"
    db.import_network(
        "n", folder(nodes=nodes, links="link_id,from_node,to_node,travel_time out,a,b,60 in,c,d,60 x,b,c,2 y,d,a,2")
    )
    rows = 'out1,"LINESTRING(0~1.00015,0.005~1.00015,0.01~1.00015)", long,"LINESTRING(0~1,0.01~1)",3000'
    file = folder(s=f"segment_id,geometry,length_m {rows}") / "s.csv"
    assert "long: it is 3,000 m long" in cli("segments", "import", "n", file).out
    assert sql("SELECT link_id FROM tdroute.network_segment WHERE link_id IN ('in', 'out')") == [("out",)]


@pytest.mark.parametrize("order", list(permutations(range(3)))[::2])
def test_each_segment_keeps_its_own_state_in_any_order(road, sql, order):
    rows = [("west", at(0), 400.0), ("east", at(60), 200.0), ("east", at(9000), 200.0)]
    road.network.record([rows[order[0]], rows[order[1]]])
    sql("INSERT INTO tdroute.measurement VALUES ('road', %s, %s, %s)", *rows[order[2]])
    shared = [(moment, seconds) for link, moment, seconds in sql(HISTORY) if link == BC]
    assert shared == [
        (at(time), pytest.approx(seconds, abs=0.01))
        for time, seconds in ((0, 200 + FREE), (60, 300), (9000, 100 + FREE))
    ]
    assert road.network.record(rows).stored == 0


def test_speeds_costs_and_incidents_take_a_segment_s_id(road, sql, folder):
    network = road.network
    network.record(folder(feed="segment_id,observed_at,speed_kmh back,2026-03-04T00:00,18") / "feed.csv")
    assert sum(seconds for _, _, seconds in sql(HISTORY)) == pytest.approx(16 * CELL_METRES / 5, abs=0.1)
    network.import_costs(folder(costs="link_id,time,travel_time west,08:00,400 east,08:00,200") / "costs.csv")
    assert [network.link_cost(link, at("12:00")) for link in (AB, BC, CD)] == pytest.approx([200, 300, 100], abs=0.01)
    closure = network.add_incident("east", starts_at=at(0))
    assert ([each.link for each in network.incidents()], network.link_cost(CD, at(1))) == (["east"], math.inf)
    assert road.passes("A1") == "AB1"  # the open half of a link that is closed beyond it
    network.remove_incident(closure)
    assert (network.incidents(), road.passes("AD")) == ([], "ABCD")


@pytest.fixture
def case(shared, db):
    def load(name, **files):
        folder = shared / "cases/feeds" / name
        network = db.import_network(name, folder / "map.osm")
        for file, clock in files.items():
            network.report = network.record(
                folder / f"{file}.csv", options=ReadOptions(observed_at=clock and at(clock))
            )
        return network

    return load


def test_a_file_of_changes_does_not_reopen_a_closure(case):
    route = case("delta-reopens-closure", first="08:00", second="08:02").route(1, 2, depart_at=at("08:03"))
    assert {link.split(":")[0] for link in route.links} == {"11"}


def test_a_stated_speed_is_believed(case, sql):
    network = case("speed-file-blended", first="07:55", second="08:00")
    assert network.route(1, 2, depart_at=at("08:00")).travel_time == pytest.approx(800, abs=2)
    ((in_sql,),) = sql("SELECT tdroute.link_cost(%s, '10:1:2', %s)", network.name, at("08:00"))
    assert in_sql == pytest.approx(800, abs=2)


def test_a_closure_holds_only_on_its_own_stretch(case):
    route = case("part-closed-link", closed="08:00").route(Point(10.0, -0.007), 4, depart_at=at("08:00"))
    assert (route.length_m, route.total_wait) == (pytest.approx(1890, abs=2), 0)
    route = case("closed-destination", closed="08:00").route(1, Point(10.0108, 0), depart_at=at("08:00"))
    assert (route.length_m, route.total_wait) == (pytest.approx(1112, abs=1), 0)


def test_files_that_only_look_like_speeds(case):
    with pytest.raises(tdroute.InvalidInput, match="turn penalty file"):
        case("turn-penalty-file", turns=None)
    assert case("empty-speed-file", empty=None).report.stored == 0


def test_dated_speeds_by_pair_of_nodes(case, sql):
    case("dated-osm-node-pairs", speeds=None)
    assert [(link.split(":")[0], moment) for link, moment, _ in sql(HISTORY)] == [("700", at("13:00", days=9))]


def test_a_segment_s_reading_looks_into_no_other_month(db, url, monkeypatch):
    monkeypatch.setattr(history_upkeep, "PARTITION_ROWS", 1)
    nodes = pl.DataFrame({"node_id": [0, 1], "lon": [0.0, 0.002], "lat": 0.0})
    links = pl.DataFrame([("road", 0, 1, 20)], LINKS.strip().split(","), orient="row")
    network = db.import_network("chain", {"nodes": nodes, "links": links})
    network.import_segments(pl.DataFrame({"segment_id": ["s"], "geometry": ["LINESTRING (0 0, 0.002 0)"]}))
    network.record([("road", at(0, -30 * month), 30) for month in range(6)])
    scanned = "SELECT relname FROM pg_stat_xact_user_tables WHERE relname ~ 'history_\\d' AND seq_scan + idx_scan > 0"
    with psycopg.connect(url) as connection:
        for seconds in (40, 50):  # the slower reading of an instant replaces the other
            connection.execute(INSERT, ("s", at("08:00"), seconds))
        assert connection.execute(scanned).fetchall() == [("measurement_history_2026_03",)]
        latest = "SELECT travel_time FROM tdroute.measurement WHERE observed_at = %s"
        assert connection.execute(latest, [at("08:00")]).fetchall() == [(50,)]
