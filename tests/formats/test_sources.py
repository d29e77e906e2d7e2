"""GMNS, TNTP, pgRouting edges, and the real networks and feeds."""

import random

import psycopg
import pytest

import tdroute
from tests.helpers import at

NODES = "node_id,x_coord,y_coord 1,0,0 2,0.01,0 3,0.02,0 4,0.01,0.01"
LINKS = "link_id,from_node_id,to_node_id,directed,length,free_speed a,1,2,1,1.2,36 b,2,3,0,1.2,72 c,2,4,1,,36"
CONFIG = "long_length,speed,crs km,kph,4326"
REAL = [
    *(f"osm/{name}.osm.pbf" for name in ("andorra", "harrisburg")),
    *(f"gmns/{name}" for name in ("Arlington_Signals", "Freeway_Interchange", "Lima")),
    *(f"tntp/{name}_net.tntp" for name in ("Anaheim", "ChicagoRegional", "ChicagoSketch", "Hessen-Asym")),
    *(f"tntp/{name}_net.tntp" for name in ("SiouxFalls", "Sydney", "munich")),
]


@pytest.mark.parametrize("path", REAL)
def test_every_real_network_imports_and_routes(shared, db, sql, path):
    network = db.import_network("n", shared / "data" / path)
    starts = [node for (node,) in sql("SELECT from_node FROM tdroute.link ORDER BY position LIMIT 5")]
    tree = max((network.reachable(node) for node in starts), key=len)
    farthest = list(tree)[-1]
    assert len(tree) > network.import_report.nodes / 3
    assert network.route(tree.root, farthest).travel_time == pytest.approx(tree.travel_time(farthest), abs=0.002)


def test_lima_s_miles_are_feet(shared, db, cli):
    said = cli("import", "lima", shared / "data/gmns/Lima").out
    assert "--length-unit" in said
    assert "read lengths in ft" in said
    assert db.network("lima").link_cost("1 100002") == pytest.approx(277 * 0.3048 / (25 * 0.44704), abs=0.001)


def test_gmns_units_directions_and_movements(db, folder):
    movement = "node_id,ib_link_id,ob_link_id,penalty 2,a,b,7 2,a,b,9 2,b,c,"
    network = db.import_network("n", folder(node=NODES, link=LINKS, config=CONFIG, movement=movement))
    assert network.route(1, 3).travel_time == 120 + 7 + 60
    assert network.route(1, 4).links == ["a", "b", "br", "c"]
    assert network.link_cost("c") == pytest.approx(111.195, abs=0.01)


def test_gmns_lengths_that_fit_no_unit_are_refused(db, folder):
    source = folder(node=NODES, link=LINKS.replace("1.2", "40"), config=CONFIG)
    with pytest.raises(tdroute.InvalidInput, match="--length-unit"):
        db.import_network("n", source)
    assert db.import_network("n", source, options=tdroute.ReadOptions(length_unit="km")).link_cost("a") == 4000


def test_gmns_times_of_day(db, folder):
    periods = (
        "link_id,time_day,timeday_id,free_speed,allowed_uses "
        "a,00010000_0700_0900,,18, b,,sunday~night,36, c,11111111_1200_1300,,,bus a,00000001_0000_2400,,5,"
    )
    sets = (
        "timeday_id,monday,tuesday,wednesday,thursday,Friday,saturday,sunday,holiday,start_time,end_time "
        "sunday~night,0,0,0,0,0,0,1,0,22:00,02:00"
    )
    tables = {"node": NODES, "link": LINKS, "config": CONFIG, "link_tod": periods, "time_set_definitions": sets}
    network = db.import_network("n", folder(**tables))
    assert [network.link_cost("a", at("08:00", days)) for days in (-1, 0, 1)] == [120, 240, 120]
    assert [network.link_cost("br", at("01:00", days)) for days in (4, 5)] == [60, 120]
    assert network.route(2, 4, depart_at=at("12:30")).total_wait == 1800


def test_an_edge_query(db, cli, sql, empty_url):
    with psycopg.connect(empty_url) as connection:
        connection.execute("CREATE TABLE ways (id int, source int, target int, cost float8, reverse_cost float8)")
        connection.execute("INSERT INTO ways VALUES (1, 10, 20, -1, 5), (2, 20, 30, 2, 3), (3, 10, 30, 'inf', NULL)")
    query = "SELECT * FROM ways WHERE id::text LIKE '%';"
    assert cli("import", "n", empty_url, "--edges", query, "--time-unit", "min", "--json").json["links"] == 3
    route = db.network("n").route(30, 10)
    assert (route.links, route.travel_time) == (["2r", "1r"], 480)
    with pytest.raises(tdroute.NoRoute):
        db.network("n").route(10, 20)


@pytest.mark.parametrize(
    "query",
    ["SELECT nextval('counter') AS id, 1 AS source, 2 AS target, 1 AS cost", "SELECT 1; COMMIT; DROP SEQUENCE counter"],
)
def test_an_edge_query_cannot_write(db, sql, query):
    sql("CREATE SEQUENCE counter")
    with pytest.raises(tdroute.DatabaseError, match=r"read-only|multiple commands"):
        db.import_network("n", edges=query)
    assert sql("SELECT is_called FROM counter") == [(False,)]


@pytest.mark.debian
def test_static_costs_give_pgr_dijkstra_s_times(db, sql):
    sql("CREATE EXTENSION pgrouting CASCADE")
    sql("CREATE TABLE ways (id int, source int, target int, cost float8, reverse_cost float8)")
    rng, query = random.Random(0), "SELECT * FROM ways"
    for number in range(400):
        costs = (rng.choice([-1, 0, *[rng.uniform(1, 500)] * 3]) for _ in range(2))
        sql("INSERT INTO ways VALUES (%s, %s, %s, %s, %s)", number, number % 150, rng.randrange(150), *costs)
    db.import_network("n", edges=query).recompute()
    nodes = list(range(150))
    theirs = sql(
        "SELECT start_vid::text, end_vid::text, agg_cost FROM pgr_dijkstraCost(%s, %s, %s)", query, nodes, nodes
    )
    ours = sql("SELECT * FROM tdroute.matrix('n', %s, %s) WHERE start_vid <> end_vid", nodes, nodes)
    assert len(theirs) > 15_000
    assert {row[:2]: row[2] for row in ours} == pytest.approx({row[:2]: row[2] for row in theirs}, abs=0.002)


def test_the_raw_aarhus_feed_loads_with_a_mapping(shared, cli, sql):
    cli("import", "aarhus", shared / "data/aarhus", "--timezone", "Europe/Copenhagen")
    mapping = ("--column", "link_id=REPORT_ID", "--column", "travel_time=avgMeasuredTime", "--timezone", "UTC")
    assert (
        cli("measure", "aarhus", shared / "data/aarhus/raw_feed_one_hour.csv", *mapping, "--json").json["stored"] > 4000
    )
    query = "SELECT travel_time FROM tdroute.measurement WHERE link_id = '158324' AND observed_at = '2014-09-02 06:05Z'"
    assert sql(query) == [(244,)]


@pytest.mark.parametrize(
    ("columns", "values"),
    [("travel_time_seconds", "90"), ("travel_time_minutes", "1.5"), ("speed,average_speed", "40,55")],
)
def test_npmrds_needs_no_mapping(db, folder, sql, columns, values):
    network = db.import_network("n", folder(links="link_id,source,target,cost,length_m 115+04099,A,B,60,1609.344"))
    network.record(
        folder(feed=f"tmc_code,measurement_tstamp,{columns} 115+04099,2026-03-04~00:00:00,{values}") / "feed.csv"
    )
    assert sql("SELECT * FROM tdroute.measurement") == [("n", "115+04099", at(0), pytest.approx(90))]
