"""Made this folder's dump and answers. It runs on the first release alone, with PostgreSQL 15:

    PYTHONPATH=RELEASE python record.py EMPTY_DATABASE_URL OTHER_EMPTY_DATABASE_URL

What it wrote is never written again: a later version has to live up to it.
"""

import json
import os
import subprocess
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

import polars as pl
import psycopg
import questions

import tdroute
from tdroute.repository import measurements

HERE = Path(__file__).parent
STREETS = """<osm version="0.6">
<node id="1" lon="10.000" lat="0"/><node id="2" lon="10.010" lat="0"/><node id="3" lon="10.020" lat="0"/>
<node id="4" lon="10.010" lat="0.010"/><node id="5" lon="10.015" lat="0.002"/>
<node id="6" lon="10.020" lat="0.010"><tag k="barrier" v="bollard"/></node><node id="7" lon="10.030" lat="0.010"/>
<way id="10"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/><tag k="name" v="High Street"/></way>
<way id="11"><nd ref="2"/><nd ref="5"/><nd ref="3"/><tag k="highway" v="residential"/></way>
<way id="12"><nd ref="2"/><nd ref="4"/><tag k="highway" v="tertiary"/><tag k="maxspeed" v="30 mph"/></way>
<way id="13"><nd ref="4"/><nd ref="6"/><nd ref="7"/><tag k="highway" v="service"/></way>
<relation id="1"><member type="way" ref="10" role="from"/><member type="node" ref="2" role="via"/>
<member type="way" ref="12" role="to"/><tag k="type" v="restriction"/><tag k="restriction" v="no_left_turn"/></relation>
</osm>"""


def table(text):
    return pl.read_csv("\n".join(text.split()).encode(), infer_schema=False)


def town_tables():
    return {
        "nodes": table(
            """node_id,lon,lat,zone,through home,10,56,true,true bridge,10.1,56,false,true
            village,10.08,56.04,false,true work,10.13,56,true,true depot,10.05,55.98,true,false"""
        ),
        "links": table(
            """link_id,from_node,to_node,travel_time,length_m,name,road_class highway,home,bridge,300,6500,E45,main
            crossing,bridge,work,120,2000,Åbroen,main lane,home,village,450,7000,,rural
            detour,village,work,360,5600,,rural return,work,home,450,8500,,main spur,bridge,village,200,4600,,rural
            in,home,depot,100,3800,,rural out,depot,work,100,5400,,rural"""
        ),
        "turns": table("from_link,to_link,penalty highway,spur,forbidden highway,crossing,15"),
        "costs": table(
            "link_id,time,travel_time,day crossing,07:30,120,mon-fri crossing,08:00,900,mon-fri "
            "crossing,09:00,120,mon-fri"
        ),
        "distributions": table("link_id,time,travel_time,probability lane,00:00,400,0.8 lane,00:00,650,0.2"),
    }


def add_town(db):
    town = db.import_network("town", town_tables(), timezone="Europe/Copenhagen")
    town.configure(alpha=0.5)
    town.import_costs(table("link_id,time,travel_time detour,2026-03-04T07:00,360 detour,2026-03-04T09:00,480"))
    start = datetime(2026, 2, 24, tzinfo=UTC)
    moments = [start + timedelta(minutes=30 * step) for step in range(8 * 48 + 14)]
    town.record([("highway", at, 300 + 90 * (at.hour in (6, 7)) + number % 7) for number, at in enumerate(moments)])
    town.learn("2026-03-04T00:00")
    town.add_incident("return", starts_at="2026-03-04T08:00", ends_at="2026-03-04T08:20", note="it's shut")
    town.add_incident("spur", starts_at="2026-03-04T06:00", travel_time=260)
    town.add_subnetwork("main", road_classes=["main"])
    town.add_subnetwork("south", bbox=[9, 55, 11, 56.01], nodes=["home", "bridge", "work"], links=["highway"])
    for direction, mode in product(questions.DIRECTIONS, questions.MODES):
        town.add_tree_set(f"{direction} {mode}", ["home", "work"], direction=direction, mode=mode, horizon_seconds=900)
    town.add_tree_set("later", "all", subnetwork="main", offset_seconds=1800)


def add_others(db):
    strict = db.import_network("strict", town_tables(), waiting="forbidden", slice_seconds=60)
    strict.configure(scheduled=False, retention_days=36_500)
    strict.add_incident("crossing", starts_at="2026-03-04T06:50", ends_at="2026-03-04T07:00")
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "streets.osm").write_text(STREETS)
        db.import_network("streets", Path(folder) / "streets.osm")
    # A node with over 255 links gives trees their wider entries.
    parallel = " ".join(f"p{number},A,B,{600 - number}" for number in range(300))
    db.import_network("hub", table(f"link_id,from_node,to_node,travel_time {parallel} on,B,C,5"))


def main(url, client_url):
    measurements.PARTITION_ROWS = 200  # so that February gets a partition, and March does not
    with tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as connection:
        add_town(db)
        add_others(db)
        for name in db.networks():
            db.network(name).recompute(questions.AS_OF)
        connection.execute("INSERT INTO tdroute.measurement VALUES ('town', 'nowhere', '2026-03-04T06:00Z', 5)")
        connection.execute("INSERT INTO tdroute.scheduler_lease VALUES (true, 'gone', '2026-03-04T07:00Z', 60)")
    subprocess.run(["pg_dump", "-Fc", "-O", "-n", "tdroute", "-f", HERE / "database.dump", url], check=True)
    write(HERE / "answers.json", questions.from_trees(url) | questions.from_the_rest(url))
    environment = {**os.environ, "TDROUTE_DATABASE_URL": client_url}
    printed = subprocess.check_output([sys.executable, HERE / "client.py"], env=environment)
    write(HERE / "client.json", json.loads(printed))


def write(path, answers):
    lines = (f"{json.dumps(question)}: {json.dumps(answer)}" for question, answer in answers.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
