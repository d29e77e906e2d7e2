"""A user's program, written against the second release. It prints what it got as JSON. Never edit it."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psycopg
import town

import tdroute

PEAK, TOKEN = "2026-03-04T07:45", "secret"
ENDS = "10.001,0.01;10.014,0.005"
API = "/api/networks/town"
COMMAND = [sys.executable, "-m", "tdroute"]
got = {}


def picked(value, names):
    return {name: value[name] if isinstance(value, dict) else getattr(value, name) for name in names.split()}


def use_python(db):
    city = db.import_network("town", "town.osm", timezone="Europe/Copenhagen")
    start, end = tdroute.Point(10.001, 0.01, heading=90), tdroute.Point(10.014, 0.005, radius_m=50)
    city.import_segments("segments.csv")
    got["track"] = picked(city.track("positions.csv"), "stored matched")
    got["match"] = city.match("positions.csv")[0].links
    got["record"] = city.record([("low east", "2026-03-04T07:40", 200)]).stored
    got["learn"] = city.learn("2026-03-04T00:00").links
    route = city.route(start, end, via=[3], stop_seconds=30, continue_straight=True, depart_at=PEAK)
    got["route"] = picked(route, "links travel_time length_m geometry")
    got["alternatives"] = [each.links for each in city.alternatives(1, 8, 2, depart_at=PEAK)]
    got["matrix"] = city.matrix([start], [end, 4], arrive_by=PEAK, lengths=True).travel_times.tolist()
    got["isochrones"] = [each["properties"] for each in city.isochrones(start, [60, 120], depart_at=PEAK)["features"]]
    works = city.add_incident("mill south", starts_at="2026-03-01T00:00", repeat="Mo-Fr 12:00-13:00")
    got["repeat"] = [works.link, works.repeat]
    city.set_trip("parcel", start, 8, arrive_by="2026-03-04T09:00")
    city.add_tree_set("guide", [8], direction="guidance", horizon_seconds=600)
    city.recompute(PEAK)
    got["trip"] = picked(city.trip("parcel"), "travel_time late pending links")
    got["forget"] = city.forget_vehicle("van 1")


def use_the_command_line():
    for line in (f"route town @10.001,0.01 @10.014,0.005 --depart-at {PEAK}", "trips list town"):
        got[line] = json.loads(subprocess.check_output([*COMMAND, *line.split(), "--json"]))


def use_sql(connection):
    for query in (
        "INSERT INTO tdroute.position VALUES ('town', 'cab', '2026-03-04T06:00Z', 10.001, 0.01) RETURNING vehicle_id",
        "DELETE FROM tdroute.position WHERE vehicle_id = 'cab' RETURNING lon",
        "INSERT INTO tdroute.measurement VALUES ('town', 'mill south', '2026-03-04T15:00Z', 90) RETURNING link_id",
        """INSERT INTO tdroute.trip (network, trip_id, from_node, to_node) VALUES ('town', 'parcel', 2, 8)
           ON CONFLICT (network, trip_id) DO UPDATE SET notify_seconds = 5 RETURNING notify_seconds""",
        "SELECT trip_id, travel_time, late, pending FROM tdroute.trip_eta",
        "SELECT * FROM tdroute.trip_path('town', 'parcel')",
    ):
        got[" ".join(query.split())] = [[str(cell) for cell in row] for row in connection.execute(query)]


@contextmanager
def server():
    environment, log = {**os.environ, "TDROUTE_API_TOKEN": TOKEN}, Path("serve.log")
    with log.open("w") as file:
        process = subprocess.Popen([*COMMAND, "serve", "--port", "0"], env=environment, stdout=file, stderr=file)
    try:
        while not (address := re.search(r"http://127\.0\.0\.1:\d+/", log.read_text())):
            assert process.poll() is None, log.read_text()
            time.sleep(0.05)
        with httpx.Client(base_url=address[0], timeout=600, trust_env=False) as client:
            yield client
    finally:
        process.kill()
        process.wait()


def use_osrms_protocol(http):
    reply = http.get(f"/route/v1/driving/{ENDS}?depart_at={PEAK}&steps=true&overview=full").json()
    (route,) = reply["routes"]
    got["http route"] = picked(route, "duration distance geometry depart_at arrive_at expected_duration")
    got["http steps"] = [[step["name"], step["maneuver"]["type"]] for step in route["legs"][0]["steps"]]
    got["http waypoints"] = [picked(each, "name location") for each in reply["waypoints"]]
    table = http.get(f"/depart_at/{PEAK}/table/v1/town/{ENDS}?annotations=duration,distance").json()
    got["http table"] = picked(table, "code durations distances")
    got["http nearest"] = picked(http.get("/nearest/v1/town/10.001,0.0101").json()["waypoints"][0], "location link")
    matched = http.get("/match/v1/town/10.001,0.01;10.004,0.01;10.007,0.01?timestamps=0;20;40").json()
    got["http match"] = [each["distance"] for each in matched["matchings"]]
    areas = http.get(f"/isochrone/v1/town/10.001,0.01?contours_minutes=1,2&depart_at={PEAK}").json()
    got["http isochrone"] = [each["properties"] for each in areas["features"]]


def use_the_api(http):
    for path in (
        "/api/networks",
        f"{API}/tree-sets",
        f"{API}/tree?root=1&seconds=100",
        f"{API}/path?from=1&to=8",
        f"{API}/guidance?node=2&to=8&at={PEAK}",
        f"{API}/departures?from=1&to=8&start={PEAK}&end=2026-03-04T07:50",
        f"{API}/comparison?from=10.001,0.01&to=8&depart_at={PEAK}",
        f"{API}/incidents",
        f"{API}/trips",
        f"{API}/trips/parcel",
    ):
        got[path] = http.get(path).json()
    got["overview"] = picked(http.get(API).json(), "timezone bounds credit")
    got["open pages"] = [http.get(path).status_code for path in ("/", "/health", "/metrics", "/openapi.json")]
    got["by another name"] = http.get("/api/status", headers={"Host": "routes.example"}).status_code
    refused = [http.post(f"{API}/incidents", json={"link": "low east"}), http.get(f"{API}/trips/none")]
    got["refusals"] = [[reply.status_code, reply.json()["code"]] for reply in refused]
    http.headers["Authorization"] = f"Bearer {TOKEN}"
    readings = [{"link_id": link, "travel_time": 70, "observed_at": PEAK} for link in ("low east", "nowhere")]
    got["post measurements"] = picked(http.post(f"{API}/measurements", json=readings).json(), "stored unusable")
    got["post positions"] = http.post(f"{API}/positions", json=[{"vehicle_id": "cab", "lon": 10, "lat": 0.01}]).json()
    got["put trip"] = http.put(f"{API}/trips/web", json={"from_node": "1", "to_lon": 10.014, "to_lat": 0.005}).json()
    closure = got["post incident"] = http.post(f"{API}/incidents", json={"link": "low east", "starts_at": PEAK}).json()
    got["deletes"] = [http.delete(f"{API}/{path}").status_code for path in (f"incidents/{closure['id']}", "trips/web")]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tdroute.connect() as database:
        os.chdir(folder)
        Path("town.osm").write_text(town.streets())
        Path("segments.csv").write_text(town.SEGMENTS)
        Path("positions.csv").write_text(town.positions())
        use_python(database)
        use_the_command_line()
        with psycopg.connect(database.url, autocommit=True, options="-c timezone=UTC") as sql:
            use_sql(sql)
        with server() as client:
            use_osrms_protocol(client)
            use_the_api(client)
    print(json.dumps(got))
