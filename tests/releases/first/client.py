"""A user's program, written against the first release. It prints what it got as JSON. Never edit it."""

import csv
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg

import tdroute

FILES = {
    "links.csv": """link_id,from_node,to_node,length_m,speed_kmh,road_class
        ab,1,2,6000,72,main bd,2,4,2000,60,main ac,1,3,7000,60,rural cd,3,4,5000,60,rural da,4,1,8000,60,main""",
    "nodes.csv": "node_id,lon,lat,zone 1,10,56,true 2,10.09,56,false 3,10.08,56.04,false 4,10.12,56,true",
    "costs.csv": "link_id,time,travel_time bd,07:30,120 bd,08:00,900 bd,09:00,120",
    "distributions.csv": "link_id,time,travel_time,probability ac,00:00,400,0.8 ac,00:00,650,0.2",
}
EARLY, PEAK = "2026-03-04T07:00", "2026-03-04T07:55"
got = {}


def error_of(call, *arguments):
    try:
        call(*arguments)
    except tdroute.TdrouteError as error:
        return next(kind.__name__ for kind in type(error).__mro__ if kind.__name__ in tdroute.__all__)


def use_python(db):
    city = db.import_network("city", "city", timezone="Europe/Copenhagen", options=tdroute.ReadOptions(decimal="."))
    report = city.import_report
    got["import"] = [report.format, report.nodes, report.zones, report.links, report.connected_nodes]
    for name, route in {
        "early": city.route(1, 4, depart_at=EARLY),
        "peak": city.route("1", "4", depart_at=PEAK, algorithm="astar"),
        "frozen": city.route(1, 4, depart_at="2026-03-04T07:35", mode="quasi-dynamic"),
        "via": city.route(1, 4, arrive_by=PEAK, via=[3]),
        "given": city.drive(["ab", "bd"], depart_at=PEAK),
        "second": city.routes(1, 4, 2, depart_at=EARLY)[1],
        "best": city.departures(1, 4, EARLY, PEAK, step_seconds=600).best,
    }.items():
        times = [route.travel_time, str(route.depart_at), str(route.arrive_at), route.total_wait, route.elapsed]
        got[f"route {name}"] = [route.nodes, route.links, route.optimal, *times]
    ((lon, lat, node, metres),) = city.route((10.001, 56.0), 4, depart_at=EARLY).snaps
    got["snap"] = [lon, lat, node, metres]
    matrix = city.matrix([1, 2], [4, 1], depart_at=PEAK)
    got["matrix"] = [matrix.origins, matrix.destinations, matrix.travel_times.tolist(), matrix.travel_time(1, 4)]
    got["own matrix"] = tdroute.Matrix(["a"], ["b"], matrix.travel_times, True).travel_time("a", "b")
    reached = city.reachable(1, 450, depart_at=EARLY).values()
    got["reachable"] = [[node, pred, edge, cost, str(at)] for node, pred, edge, cost, at in reached]
    got["percentile"] = city.distribution(["ac", "cd"], depart_at=PEAK).percentile(90)
    got["expected"] = [city.expected_route(1, 4, depart_at=PEAK).links, city.policy(1, 4, depart_at=PEAK).rules[0].link]
    recorded = city.record([("da", EARLY, 600), ("nowhere", EARLY, 1)])
    got["record"] = [recorded.stored, recorded.unusable, city.link_cost("da", EARLY)]
    closure = city.add_incident("da", starts_at="2026-03-04T12:00", ends_at="2026-03-04T12:10", note="parade")
    got["closure"] = [city.route(4, 1, depart_at="2026-03-04T12:05").waits, city.incidents() == [closure]]
    got["own incident"] = (
        tdroute.Incident(closure.id, "da", closure.starts_at, closure.ends_at, None, "parade") == closure
    )
    city.remove_incident(closure)
    city.add_subnetwork("main", road_classes=["main"])
    city.add_tree_set("to work", [4], direction="guidance")
    got["recompute"] = [[run.tree_set, run.published, run.root_count] for run in city.recompute(PEAK)]
    got["trees"] = [city.tree(1).travel_time(4), city.next_link(1, 4, PEAK), [row.stale for row in db.status()]]
    got["settings"] = [city.configure(alpha=0.5).alpha, city.settings.timezone, len(city.check().fifo_violations)]
    got["errors"] = [error_of(city.route, 1, 9), error_of(db.import_network, "city", "city"), error_of(city.drive, [])]
    got["export"] = city.export("copy")


def run(line):
    done = subprocess.run([sys.executable, "-m", "tdroute", *line.split()], capture_output=True, text=True)
    return json.loads(done.stdout) if "--json" in line else done.returncode


def use_the_command_line():
    got["cli import"] = run("import copy copy --json")
    got["cli route"] = run(f"route copy 10.001,56 4 --depart-at {PEAK} --output route.csv --json")
    with Path("route.csv").open() as file:
        got["cli saved"] = list(csv.DictReader(file))
    Path("origins.txt").write_text("1\n10.09,56\n")
    got["cli matrix"] = run(f"matrix copy @origins.txt 4,1 --depart-at {PEAK} --json")
    got["cli incident"] = run(f"incident add copy ab --from {EARLY} --until {PEAK} --travel-time 400 --json")
    got["cli exits"] = [run("route copy 1 9"), run("route copy"), run("status")]


def use_sql(connection):
    for query in (
        "SELECT tdroute.travel_time('city', 1, 4)",
        "SELECT * FROM tdroute.path('city', '1', '4')",
        "SELECT * FROM tdroute.tree('city', 4)",
        "SELECT * FROM tdroute.matrix('city', ARRAY[1, 4], ARRAY[2, 3]) ORDER BY 1, 2",
        "SELECT tdroute.next_link_after('city', 'da', 4, '2026-03-04T07:00Z')",
        "INSERT INTO tdroute.measurement VALUES ('city', 'cd', '2026-03-04T15:00Z', 400) RETURNING link_id",
        "SELECT tdroute.link_cost('city', 'cd', '2026-03-04T15:00Z')",
        "SELECT tdroute.add_incident('city', 'ab', '2026-03-04T16:00Z', NULL, 999, 'works') > 0",
        "SELECT link_id, starts_at, ends_at, travel_time, note FROM tdroute.incident WHERE network = 'city'",
        "SELECT count(tdroute.remove_incident(network, id)::text) FROM tdroute.incident",
    ):
        got[query] = [[str(cell) for cell in row] for row in connection.execute(query)]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tdroute.connect() as database:
        os.chdir(folder)
        Path("city").mkdir()
        for file_name, text in FILES.items():
            Path("city", file_name).write_text("\n".join(text.split()))
        use_python(database)
        use_the_command_line()
        with psycopg.connect(database.url, autocommit=True, options="-c timezone=UTC") as sql:
            use_sql(sql)
    print(json.dumps(got))
