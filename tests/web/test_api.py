"""The JSON API, the tiles, and how the server behaves."""

import json
import math
import re
import signal
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import mapbox_vector_tile
import pytest
from psycopg.conninfo import make_conninfo

import tdroute
from tdroute.service.web import osrm_answers
from tdroute.web import limits
from tests import servers
from tests.helpers import eventually
from tests.web.serving import AUTHORIZED, MARKUP, NIGHT, RUSH, TOKEN, TOWN, coordinates, load_town, serving


@pytest.fixture
def own(db, tmp_path):
    """A town that may be changed, and a client with the token."""
    town = load_town(db, tmp_path)
    with serving(db, token=TOKEN) as client:
        client.headers.update(AUTHORIZED)
        yield town, client


def test_stored_trees_guidance_and_departures(own):
    town, http = own
    town.network.add_tree_set("depots", [tdroute.Point(10.0001, 0.007)])
    town.network.add_tree_set("home", [68], direction="guidance")
    town.network.recompute(RUSH)

    def get(path, **query):
        return http.get(f"{TOWN}/{path}", params=query).raise_for_status().json()

    assert [each["node"] for each in get("tree", root="10.0001,0.007", tree_set="depots", seconds=40)] == ["65", "66"]
    assert [int(each["node"]) for each in get("path", tree_set="depots", to=67, **{"from": 65})] == [65, 66, 70, 71, 67]
    assert get("guidance", node=66, to=68, at=RUSH, tree_set="home") == {"link": town.route("BD").links[0]}
    ends = {"from": coordinates(town, "1"), "to": coordinates(town, "3")}
    times = [each["travel_time"] for each in get("departures", start=NIGHT, end=RUSH, step_seconds=18_000, **ends)]
    assert times == [town.route("13", depart_at=time).travel_time for time in (NIGHT, RUSH)]
    assert {each["tree_set"] for each in http.get("/api/status").json()} == {"default", "depots", "home"}
    assert http.get("/api/networks/nowhere").json()["code"] == "NotFound"


def test_current_traffic_drives_into_the_jam_that_the_forecast_avoids(own):
    town, http = own
    town.network.add_incident(town.jammed, starts_at=f"{NIGHT}:05", ends_at=RUSH, travel_time=900)
    query = {"from": coordinates(town, "1"), "to": coordinates(town, "3"), "depart_at": NIGHT}
    found = http.get(f"{TOWN}/comparison", params=query).json()
    current = found["by_current_traffic"]
    assert current["promised_time"] < 70 < found["routes"][0]["travel_time"] < 900 < current["travel_time"]


def test_writes_count_at_once(own, sql):
    town, http = own
    route = f"/route/v1/driving/{coordinates(town, '68')}"
    free = http.get(route).json()["routes"][0]["duration"]
    (link,) = town.route("FG").links
    rows = [{"link_id": link, "travel_time": 100}, {"link_id": "nowhere", "travel_time": 5}]
    stored = http.post(f"{TOWN}/measurements", json=rows).json()
    assert stored == {"stored": 1, "unusable": 1, "problems": ["unusable measurement of link 'nowhere': unknown link"]}
    slowed = http.get(route).json()["routes"][0]["duration"]
    incident = http.post(f"{TOWN}/incidents", json={"link": link, "note": MARKUP}).json()
    assert free < slowed < http.get(route).json()["routes"][0]["duration"]
    road = http.get(f"{TOWN}/measurements", params={"link": link}).json()
    assert ([each["travel_time"] for each in road["measurements"]], road["incidents"]) == ([100], [incident])
    assert road["forecast"][1]["travel_time"] > road["typical"][0]["travel_time"] == pytest.approx(66.7, abs=0.1)
    assert [http.delete(f"{TOWN}/incidents/{incident['id']}").status_code for _ in range(2)] == [204, 404]

    assert http.post(f"{TOWN}/positions", json=[{"vehicle_id": 7, "lon": 10.001, "lat": 0.007}]).json()["stored"] == 1
    assert sql("SELECT vehicle_id FROM tdroute.position") == [("7",)]
    trip = {"from_lon": 10.003, "from_lat": 0.003, "to_node": 72}
    assert http.put(f"{TOWN}/trips/order/17", json=trip).json()["pending"]
    town.network.recompute()
    assert http.get(f"{TOWN}/trips/order/17").json()["links"] == town.route("6H").links
    assert http.put(f"{TOWN}/trips/x", json={"from_lon": 10, "to_node": 72}).status_code == 400
    assert (http.delete(f"{TOWN}/trips/order/17").status_code, http.get(f"{TOWN}/trips").json()) == (204, [])


@pytest.mark.parametrize(
    ("view", "faults"),
    [
        ("position", {"lon": [None, math.nan, 181, "east", True], "lat": [math.inf, [0]], "vehicle_id": [None, ""]}),
        ("position", {"vehicle_id": ["x" * 251, "é" * 200, "a\0b", "\ud800", 1.5], "trip_id": ["x" * 251]}),
        (
            "position",
            {"observed_at": ["soon", "", "2026-02-30T10:00", "0001-01-01T00:00", "9999-01-01T00:00", "\ud800"]},
        ),
        ("measurement", {"travel_time": [None, math.nan, 0, -1, 1.7e308, 10**400, "n/a"], "link_id": [None, "a\0"]}),
        ("measurement", {"observed_at": ["soon", "1800-01-01T00:00", {}]}),
    ],
)
def test_a_bad_value_costs_only_its_row(own, sql, view, faults):
    town, http = own
    good = {
        "position": {"vehicle_id": "van", "lon": 10, "lat": 0},
        "measurement": {"link_id": town.jammed, "travel_time": 50},
    }[view]
    bad = [None, {}, *(good | {name: value} for name, values in faults.items() for value in values)]
    body = json.dumps([good | {"observed_at": NIGHT}, *bad, good | {"observed_at": RUSH}])
    stored = http.post(f"{TOWN}/{view}s", content=body, headers={"Content-Type": "application/json"}).json()
    assert (stored["stored"], stored["unusable"]) == (2, len(bad))
    assert stored["problems"][0] == f"unusable {view} in row 2: not a JSON object of fields"
    assert sql(f"SELECT count(*) FROM tdroute.{view}") == [(2,)]


def test_an_impossible_heading_is_left_out_but_an_unknown_field_refuses_all(own, sql):
    _, http = own
    row = {"vehicle_id": "van", "lon": 10, "lat": 0, "heading": math.nan, "speed_kmh": -1}

    def post(*rows):
        return http.post(f"{TOWN}/positions", content=json.dumps(rows), headers={"Content-Type": "application/json"})

    assert "row 2: unknown field 'time'" in post(row, row | {"time": NIGHT}).json()["message"]
    assert post(row).json()["stored"] == 1
    assert sql("SELECT heading, speed_kmh FROM tdroute.position") == [(None, None)]


def test_a_trips_error_has_no_coordinates(own, sql):
    town, http = own
    for link in [town.route(marks, depart_at=NIGHT).links[0] for marks in ("BC", "CB", "FG", "GF")]:
        town.network.add_incident(link, starts_at=NIGHT)
    home = {"from_lon": 10.0031, "from_lat": 0.0071}
    trips = {
        "no route": home,
        "no route in time": home | {"arrive_by": "2026-03-04T09:00"},
        "far away": {"from_lon": 11.2345, "from_lat": 1.2345},
        "swapped": {"from_lon": home["from_lat"], "from_lat": home["from_lon"]},
        "as a node": {"from_node": "10.0031,0.0071"},
    }
    for name, origin in trips.items():
        row = {"network": "town", "trip_id": name, "to_lon": 10.0151, "to_lat": 0.0071} | origin
        sql(f"INSERT INTO tdroute.trip ({', '.join(row)}) VALUES ({', '.join(['%s'] * len(row))})", *row.values())
    town.network.recompute(RUSH)
    errors = dict(sql("SELECT trip_id, error FROM tdroute.trip_eta"))
    assert errors == {each["trip_id"]: each["error"] for each in http.get(f"{TOWN}/trips").json()}
    assert errors.keys() == trips.keys()
    assert [error for error in errors.values() if re.search(r"\d\.\d", error) or "origin" not in error] == []


def test_tiles_show_the_roads_by_their_delay_at_the_time(own):
    town, http = own

    def layers(time):
        tile = http.get("/tiles/12/2161/2047", params={"network": "town", "at": time})
        return mapbox_vector_tile.decode(tile.content)

    def lines_by_delay(time):
        found = {}
        for feature in layers(time)["roads"]["features"]:
            shape = feature["geometry"]["coordinates"]
            lines = shape if isinstance(shape[0][0], list) else [shape]
            found.setdefault(feature["properties"]["delay"], []).extend(lines)
        return found

    assert {delay: len(lines) for delay, lines in lines_by_delay(NIGHT).items()} == {0: 22}
    town.network.add_incident(town.route("AE").links[0], starts_at=RUSH)
    rush = lines_by_delay(RUSH)
    assert {delay: len(lines) for delay, lines in rush.items()} == {0: 20, 4: 1, 5: 1}
    assert rush[4] == [[[round(((lon + 180) / 360 * 4096 - 2161) * 4096), 326] for lon in (10.006, 10.012)]]
    assert [each["properties"]["name"] for each in layers(NIGHT)["names"]["features"]] == ["High Street"]


def test_bookings_are_made_shown_in_tiles_and_cancelled(own, sql):
    town, http = own
    town.network.configure(guided_share=0.01, max_gap_seconds=0)
    route = town.route("AE", depart_at=NIGHT)
    trip = {"from_node": route.nodes[0], "to_node": route.nodes[-1], "depart_at": NIGHT}

    def load_levels():
        options = {"network": "town", "at": NIGHT, "colours": "load"}
        tile = mapbox_vector_tile.decode(http.get("/tiles/12/2161/2047", params=options).content)
        return {feature["properties"]["delay"] for feature in tile["roads"]["features"]}

    assert load_levels() == {0}
    booked = [http.put(f"{TOWN}/bookings/fleet/{number}", json=trip).json() for number in range(3)]
    assert (booked[0]["links"], booked[0]["gap"]) == (route.links, 0)
    assert booked[-1]["travel_time"] > booked[0]["travel_time"]
    assert load_levels() == {0, 4}
    assert [http.delete(f"{TOWN}/bookings/fleet/2").status_code for _ in range(2)] == [204, 404]
    assert sorted(sql("SELECT trip_id FROM tdroute.booking")) == [("fleet/0",), ("fleet/1",)]


def test_writes_need_the_token_and_other_origins_need_leave(http, web_db):
    def status(client, **headers):
        return client.post(f"{TOWN}/measurements", json=[], headers=headers).status_code

    def allowed(client, origin):
        return client.get("/health", headers={"Origin": origin}).headers.get("access-control-allow-origin")

    assert [status(http), status(http, Authorization="Bearer guess"), status(http, **AUTHORIZED)] == [401, 401, 200]
    assert [allowed(http, f"http://127.0.0.1:{port}") for port in (1, 2)] == ["http://127.0.0.1:1", None]
    with serving(web_db) as plain:
        assert (status(plain, **AUTHORIZED), allowed(plain, "http://127.0.0.1:1")) == (403, None)


def test_large_requests_and_long_queues_are_refused_at_once(http, town, monkeypatch):
    body = b" " * (limits.BODY_BYTES + 1)
    for content in (body, iter([body])):
        assert http.post(f"{TOWN}/measurements", content=content, headers=AUTHORIZED).status_code == 413
    release, arrived = threading.Event(), []

    def held_nearest(*_):
        arrived.append(1)
        return release.wait(60) and []

    monkeypatch.setattr(limits, "WAITING_REQUESTS", 0)
    monkeypatch.setattr(osrm_answers, "nearest", held_nearest)
    with ThreadPoolExecutor(limits.WORKING_REQUESTS) as pool:
        held = [pool.submit(http.get, "/nearest/v1/town/10,0") for _ in range(limits.WORKING_REQUESTS)]
        eventually(lambda: len(arrived) == limits.WORKING_REQUESTS)
        refused, health = http.get("/api/networks"), http.get("/health")
        release.set()
    assert (refused.status_code, refused.json()["code"], refused.headers["retry-after"]) == (503, "TooBusy", "1")
    assert {health.status_code, *(each.result().status_code for each in held)} == {200}
    assert 'tdroute_http_requests_total{service="api",status="503"} 1' in http.get("/metrics").text


def test_a_reader_serves_questions_and_with_more_rights_writes(db, url, sql, cli, tmp_path):
    town, role = load_town(db, tmp_path), f"reader_{uuid.uuid4().hex[:8]}"
    sql(f"CREATE ROLE {role} LOGIN PASSWORD 'x'")
    writes = {
        "feed": ("POST", "measurements", [{"link_id": town.jammed, "travel_time": 50}]),
        "trips": ("PUT", "trips/a", {"from_node": 65, "to_node": 66}),
    }
    try:
        cli("db", "grant", "reader", role)
        with (
            tdroute.connect(make_conninfo(url, user=role, password="x")) as reader,
            serving(reader, token=TOKEN) as http,
        ):
            assert_answers_questions(http, town)
            for access, (method, path, body) in writes.items():
                assert http.request(method, f"{TOWN}/{path}", json=body, headers=AUTHORIZED).status_code == 403
                cli("db", "grant", access, role)
                assert http.request(method, f"{TOWN}/{path}", json=body, headers=AUTHORIZED).status_code == 200
    finally:
        sql(f"DROP OWNED BY {role}; DROP ROLE {role}")


def assert_answers_questions(http, town):
    paths = [f"/{service}/v1/x/{coordinates(town, '147')}" for service in ("route", "table", "match")]
    paths += [TOWN, f"{TOWN}/trips", f"{TOWN}/measurements?link={town.jammed}", "/tiles/0/0/0?network=town", "/health"]
    assert {path: http.get(path).status_code for path in paths} == dict.fromkeys(paths, 200)


def test_a_standby_serves_questions_and_a_lost_database_gives_503_until_it_is_back(own_server, tmp_path):
    with tdroute.connect(own_server.start()) as primary:
        town = load_town(primary, tmp_path)
        standby = servers.standby_of(primary.url, tmp_path / "standby")
        route = f"/route/v1/x/{coordinates(town, '13')}"
        try:
            with tdroute.connect(standby.start()) as database, serving(database, token=TOKEN) as http:
                assert_answers_questions(http, town)
                assert http.post(f"{TOWN}/incidents", json={"link": town.jammed}, headers=AUTHORIZED).status_code == 403
                standby.stop("immediate")
                assert [http.get(path).status_code for path in (route, "/health", "/")] == [503, 503, 200]
                assert "tdroute_database_up 0" in http.get("/metrics").text
                standby.start()
                assert_answers_questions(http, town)
        finally:
            standby.stop("immediate")


def test_the_command_listens_on_loopback_and_stops_cleanly(db, tmp_path, spawn, cli):
    load_town(db, tmp_path)
    process = spawn("serve", "--port", 0)
    eventually(lambda: "Ready" in process.log.read_text() or process.poll())
    address = process.log.read_text().split()[2]
    assert address.startswith("http://127.0.0.1:")
    assert httpx.get(f"{address}static/maplibre-gl.js", trust_env=False).status_code == 200
    assert "try another --port" in cli("serve", "--port", address.split(":")[2].strip("/"), status=1).err
    assert "unknown network" in cli("serve", "--network", "other", status=1).err
    assert "Warning: without TDROUTE_READ_TOKEN" in process.log.read_text()
    assert "no scheme or port" in cli("serve", "--allow-host", "http://maps.example:80", status=1).err
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0


def test_the_command_takes_the_read_token_and_the_hosts(db, spawn, monkeypatch):
    monkeypatch.setenv("TDROUTE_READ_TOKEN", "r")
    process = spawn("serve", "--port", 0, "--allow-host", "Maps.Example")
    eventually(lambda: "Ready" in process.log.read_text() or process.poll())
    assert "Warning" not in process.log.read_text()
    with httpx.Client(base_url=process.log.read_text().split()[2], trust_env=False) as http:
        asked = [("maps.example", "r"), ("maps.example", "x"), ("other.example", "r")]
        replies = [http.get(f"/api/networks?access_token={token}", headers={"Host": host}) for host, token in asked]
    assert [reply.status_code for reply in replies] == [200, 401, 400]


@pytest.mark.slow
def test_schemathesis_finds_the_description_true(own, tmp_path):
    town, http = own
    town.network.recompute(RUSH)
    known = {"network": "town", "profile": "town", "query.link": town.jammed, "coordinates": coordinates(town, "147")}
    (tmp_path / "schemathesis.toml").write_text(
        "[parameters]\n" + "".join(f'"{k}" = "{v}"\n' for k, v in known.items())
    )
    # A request of the right shape can still name a link or a time that does not exist.
    options = "--exclude-checks positive_data_acceptance --phases coverage,fuzzing --max-examples 5 --seed 1"
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{http.base_url}openapi.json", *options.split()]
    done = subprocess.run(
        [*command, "-H", f"Authorization: Bearer {TOKEN}"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
