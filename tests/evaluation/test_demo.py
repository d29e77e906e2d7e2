"""The generated city, its samples and its live map."""

import re

import httpx
import psycopg
import pytest

import tdroute
from tdroute.evaluation.demo import city, drivers, loading
from tdroute.evaluation.demo.rush_hours import RushHours
from tdroute.service import administration
from tests.helpers import LINKS, eventually


def test_each_driver_who_knows_more_arrives_no_later(db):
    network = loading.load(db, "demo", city.generate(), RushHours())
    assert network.import_report.connected_nodes == network.import_report.nodes
    assert network.check().fifo_violations == []
    static, current, anticipating = drivers.compare(network, drivers.departure())
    assert [plan.uses_motorway for plan in (static, current, anticipating)] == [True, True, False]
    assert anticipating.route.travel_time == anticipating.actual.travel_time < current.actual.travel_time - 120


def test_the_first_release_s_city_is_replaced(db, folder):
    links = "west-e2,west,e2,29 e2-west,e2,west,29 west-f1,west,f1,36 f1-west,f1,west,36"
    db.import_network("demo", folder(links=LINKS + links))
    assert loading.load(db, "demo", city.generate(), RushHours()).route("west", "east").length_m > 10_000


def test_samples_never_overwrite_a_folder(cli, folder):
    own = folder(links=LINKS + "a,A,B,1")
    assert "name a new folder" in cli("demo", "--samples", own, status=1).err
    assert [path.name for path in own.iterdir()] == ["links.csv"]


@pytest.mark.slow
def test_the_live_demo_matches_its_vehicles_and_routes_round_the_coming_jam(db, sql, spawn):
    demo = spawn("demo", "--live", "--port", 0, "--database-url", db.url)
    printed = eventually(lambda: "Ctrl-C" in (text := demo.log.read_text()) and text, 300)
    address, start, end = re.search(r"(http://\S+/)#from=(\S+)&to=(\S+)", printed).groups()
    with httpx.Client(base_url=address, timeout=60) as http:
        assert "maplibre" in http.get("/").text
        assert len(http.get("/vehicles.json").json()) == 200
        # A slow start must not decide the test, so it asks for the instant at which the vehicles caught up.
        (started,) = sql("SELECT min(observed_at) + interval '5 minutes' FROM tdroute.position")[0]
        question = {"from": start, "to": end, "depart_at": started.isoformat()}
        answer = http.get("/api/networks/demo-live/comparison", params=question).json()
    assert "Ring Road" in answer["routes"][0]["via"]
    assert answer["by_current_traffic"]["travel_time"] > answer["routes"][0]["travel_time"] + 60
    (before,) = db.status()
    assert before.matched_share > 0.9
    eventually(lambda: db.status()[0].last_measured_at > before.last_measured_at)
    demo.terminate()
    assert demo.wait(60) == 0
    with pytest.raises(tdroute.NotFound):
        db.network("demo-live")


def test_a_scratch_server_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("TDROUTE_HOME", str(tmp_path))
    with administration.scratch_server() as url, psycopg.connect(url) as connection:
        assert connection.execute("SHOW data_directory").fetchone()[0].startswith(str(tmp_path))
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(psycopg.OperationalError):
        psycopg.connect(url)
