"""Made this folder's dump and answers. It runs on the second release alone, with PostgreSQL 15:

    PYTHONPATH=RELEASE:CHECKOUT python record.py EMPTY_DATABASE_URL OTHER_EMPTY_DATABASE_URL

What it wrote is never written again: a later version has to live up to it.
"""

import json
import os
import subprocess
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import polars as pl
import psycopg
import questions
import town

import tdroute
from tdroute.repository import bundles, measurements

HERE = Path(__file__).resolve().parent
ROWS_BY_SQL = """
    INSERT INTO tdroute.position VALUES ('town', 'van 0', '2026-03-04T06:44Z', 10.001, 0.01);
    INSERT INTO tdroute.measurement VALUES ('town', 'nowhere', '2026-03-04T06:00Z', 5);
    INSERT INTO tdroute.trip (network, trip_id, from_node, to_node) VALUES ('town', 'unanswered', '1', '2');
    INSERT INTO tdroute.scheduler_lease VALUES (true, 'gone', '2026-03-04T07:00Z', 60)"""


def saved(name, text):
    Path(name).write_text(text)
    return name


def table(text):
    return pl.read_csv("\n".join(text.split()).encode(), infer_schema=False)


def add_town(db):
    network = db.import_network("town", saved("town.osm", town.streets()), timezone="Europe/Copenhagen")
    network.configure(holidays="DK, 2026-03-06", position_retention_days=36_500)
    network.import_segments(saved("segments.csv", town.SEGMENTS))
    network.track(saved("positions.csv", town.positions()))
    moments = [town.FIRST_DAY + timedelta(minutes=30 * step) for step in range(8 * 48 + 14)]
    network.record([("low east", at, 80 + 50 * (at.hour in (6, 7)) + step % 5) for step, at in enumerate(moments)])
    network.learn("2026-03-04T00:00")
    speeds = saved("speeds.csv", "3,2,15\n8,7,0\n")
    network.record(speeds, options=tdroute.ReadOptions(observed_at="2026-03-04T07:40"))
    network.add_incident("mill south", starts_at="2026-03-04T12:00", ends_at="2026-03-04T13:00", note="crane")
    (east_lane,) = network.route(8, 4, depart_at=questions.AS_OF).links
    network.add_incident(east_lane, starts_at="2026-03-01T00:00", travel_time=300, repeat="Mo-Fr 16:00-18:00")
    for direction in ("arrive", "guidance"):
        network.add_tree_set(direction, [4, 8], direction=direction, horizon_seconds=900)
    network.set_trip("now", tdroute.Point(10.001, 0.01, heading=90), tdroute.Point(10.014, 0.005))
    network.set_trip("planned", 2, 6, depart_at="2026-03-04T08:00", notify_seconds=None)
    network.set_trip("late", 1, 8, arrive_by="2026-03-04T07:46")
    network.set_trip("lost", tdroute.Point(20, 20), 8)


def add_plain(db):
    """With no turn rules its trees are in format 1, and it is stored as a large network would be."""
    tables = {
        "links": table("link_id,from_node,to_node,travel_time,road_class ab,A,B,600,main bc,B,C,60,main ca,C,A,90,"),
        "costs": table("link_id,time,travel_time bc,07:00,60 bc,08:00,300 bc,09:00,60"),
        "distributions": table("link_id,time,travel_time,probability ca,00:00,80,0.8 ca,00:00,130,0.2"),
    }
    usual, bundles.FEWEST_ROWS = bundles.FEWEST_ROWS, 1
    plain = db.import_network("plain", tables)
    bundles.FEWEST_ROWS = usual
    plain.import_costs(table("link_id,time,travel_time ab,2026-03-04T06:00,600 ab,2026-03-04T08:00,720"))
    plain.add_subnetwork("main", road_classes=["main"])
    db.import_network("turning", tables | {"turns": table("from_link,to_link,penalty ab,bc,15 bc,ca,forbidden")})


def add_layer(db):
    layer = db.import_network("layer", saved("roads.geojson", town.layer()))
    layer.record([(link, "2026-03-04T06:40", 100 * link) for link in (1, 2, 3)])
    layer.add_incident(1, starts_at="2026-03-05T00:00", note="on First")


def main(url, client_url):
    measurements.PARTITION_ROWS = 500  # so that February gets a partition, and March does not
    with tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as connection:
        add_town(db)
        add_plain(db)
        add_layer(db)
        for name in db.networks():
            db.network(name).recompute(questions.AS_OF)
        connection.execute(ROWS_BY_SQL)
    subprocess.run(["pg_dump", "-Fc", "-O", "-n", "tdroute*", "-f", HERE / "database.dump", url], check=True)
    write(HERE / "answers.json", questions.from_trees(url) | questions.from_the_rest(url))
    environment = {**os.environ, "TDROUTE_DATABASE_URL": client_url}
    printed = subprocess.check_output([sys.executable, HERE / "client.py"], env=environment)
    write(HERE / "client.json", json.loads(printed))


def write(path, answers):
    lines = (f"{json.dumps(question)}: {json.dumps(answer)}" for question, answer in answers.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(*sys.argv[1:])
