"""Standing trips."""

import json
import random
import threading
import uuid
from datetime import timedelta

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import tdroute
from tdroute.jobs.trees import cycle, trip_batch
from tdroute.jobs.trees.shards import Threads
from tdroute.repository.trees import trips
from tests.helpers import at, eventually, grid
from tests.web.serving import load_town

ADD = """INSERT INTO tdroute.trip (network, trip_id, from_node, to_node, depart_at, arrive_by)
    VALUES ('chain', %s, %s, %s, %s, %s)"""
ETAS = "SELECT trip_id, travel_time, depart_at, late FROM tdroute.trip_eta ORDER BY 1"


@pytest.fixture
def events(url):
    """The notifications since it was last called."""
    with psycopg.connect(url, autocommit=True) as listener:
        listener.execute("LISTEN tdroute_trip")

        def since():
            listener.execute("SELECT")
            told = [json.loads(note.payload) for note in listener.notifies(timeout=0.1)]
            return sorted((each["trip_id"], each["event"], each["moved_seconds"]) for each in told)

        yield since


def test_a_cycle_answers_every_kind_of_trip_and_a_bad_one_stops_no_other(chain, sql):
    for row in (
        ("now", "A", "C", None, None),
        ("next week", "B", "C", at("08:30", days=7), None),
        ("in time", "A", "C", None, at("12:00")),
        ("late", "A", "C", None, at("08:00")),
        ("backwards", "C", "A", None, None),
        ("typo", "A", "Z", None, None),
        ("never", "A", "C", "infinity", None),
    ):
        sql(ADD, *row)
    assert sql("SELECT bool_and(pending), count(travel_time) FROM tdroute.trip_eta") == [(True, 0)]
    assert [report.trip_count for report in chain.recompute(at("07:55"))] == [0, 7]
    assert [row for row in sql(ETAS) if row[1]] == [
        ("in time", 660, at("11:49"), False),
        ("late", 900, at("07:55"), True),
        ("next week", 300, at("08:30", days=7), None),
        ("now", 900, at("07:55"), None),
    ]
    errors = {eta.trip_id: eta.error for eta in chain.trips() if eta.error}
    assert errors["backwards"].startswith("no route fro")
    assert errors["typo"].startswith("unknown node")
    assert errors["never"].startswith("the trip's t")
    assert sql("SELECT * FROM tdroute.trip_path('chain', 'now')") == sql(
        "SELECT * FROM tdroute.path('chain', 'A', 'C')"
    )
    assert sql("SELECT * FROM tdroute.trip_path('chain', 'typo')") == []
    with pytest.raises(psycopg.errors.NoDataFound, match="unknown trip"):
        sql("SELECT * FROM tdroute.trip_path('chain', 'other')")
    with pytest.raises(psycopg.errors.CheckViolation, match="give_to_lon_and_lat_or_to_node"):
        sql(ADD, "half", "A", None, None, None)


def test_trips_agree_with_routes_and_use_the_trees_own_costs(db, sql, monkeypatch):
    monkeypatch.setattr(trip_batch, "_LEGS_PER_SHARD", 20)
    network, rng = db.import_network("chain", grid(35, seconds=40)), random.Random(0)
    network.record([(f"{n}-{n + 1}", at(-60), 900) for n in range(30)])
    asked = []
    for number in range(150):
        origin, destination = rng.sample(range(35), 2)
        depart_at = rng.choice([None, None, at(rng.randrange(200_000))])
        asked.append((str(number), str(origin), str(destination), depart_at, None))
        sql(ADD, *asked[-1])
    expected = {row[0]: network.route(*row[1:3], depart_at=row[3] or at(0), as_of=at(0)).travel_time for row in asked}
    answer = cycle.Cycle._answer_trips

    def after_a_late_measurement(*arguments):
        network.record([(f"{n + 1}-{n}", at(-30), 900) for n in range(30)])
        return answer(*arguments)

    monkeypatch.setattr(cycle.Cycle, "_answer_trips", after_a_late_measurement)
    network.recompute(at(0))
    leaving_now = [row for row in asked if row[3] is None or row[3] > at(20_000)]
    assert [network.trip(row[0]).travel_time for row in leaving_now] == [expected[row[0]] for row in leaving_now]


def test_notifications_tell_of_a_moved_eta_a_missed_deadline_and_a_failure(chain, sql, events):
    chain.set_trip("van", "A", "C")
    chain.set_trip("calm", "A", "C", notify_seconds=None)
    chain.set_trip("due", "A", "C", arrive_by=at("05:30"), notify_seconds=5000)
    for clock in ("05:00", "05:05"):
        chain.recompute(at(clock))
    assert events() == []
    for seconds, told in (
        (100, []),
        (140, [("van", "moved", 80)]),
        (2000, [("due", "late", 1940), ("van", "moved", 1860)]),
    ):
        chain.add_incident("bc", starts_at=at(0), travel_time=seconds)
        chain.recompute(at("05:05"))
        assert events() == told
    sql("UPDATE tdroute.trip SET from_node = 'B' WHERE trip_id = 'van'")
    assert (chain.trip("van").pending, chain.trip("van").travel_time) == (True, 2600)
    chain.recompute(at("05:15"))
    assert events() == []
    chain.set_trip("van", "B", "A")
    assert chain.trip("van").travel_time is None
    for _ in range(2):
        chain.recompute(at("05:15"))
    assert events() == [("van", "failed", None)]


def test_a_stalled_batch_replaces_no_later_answer_and_an_open_change_holds_up_nothing(db, chain, url, sql):
    for name in "ab":
        chain.set_trip(name, "B", "C")
    with db._server.connect() as connection:
        number, _ = trips.begin(connection, "chain")
    chain.recompute(at("08:30"))
    stalled = trip_batch.TripBatch(chain._cache, Threads(db._server), threading.Event(), number, at(0).timestamp())
    assert stalled.run(only_pending=False) == 0
    with psycopg.connect(url) as editor:
        editor.execute("UPDATE tdroute.trip SET from_node = 'A' WHERE trip_id = 'a'")
        chain.recompute(at("12:00"))
    assert [(eta.travel_time, eta.pending) for eta in chain.trips()] == [(300, True), (60, False)]
    db.drop_network("chain")
    assert sql("SELECT trip_id FROM tdroute.trip_eta") == []


def test_a_running_scheduler_answers_between_its_cycles_for_a_role_that_can_do_nothing_else(
    chain, url, sql, cli, spawn
):
    role = f"dispatch_{uuid.uuid4().hex[:8]}"
    scheduler = spawn("run", "--interval", 3600)
    sql(f"CREATE ROLE {role} LOGIN PASSWORD 'x'")
    try:
        cli("db", "grant", "trips", role)
        eventually(lambda: "cycle:" in scheduler.log.read_text())
        with psycopg.connect(make_conninfo(url, user=role, password="x"), autocommit=True) as own:
            own.execute(ADD, ["a", "A", "B", None, None])
            eventually(lambda: own.execute("SELECT FROM tdroute.trip_eta WHERE travel_time = 600").rowcount)
            own.execute("UPDATE tdroute.trip SET to_node = 'C'")
            eventually(lambda: own.execute("SELECT FROM tdroute.trip_path('chain', 'a')").rowcount == 3)
            for query in (
                "SELECT FROM tdroute.network_link",
                "SELECT tdroute.add_incident('chain', 'ab')",
                "DELETE FROM tdroute.trip_answer",
            ):
                with pytest.raises(psycopg.errors.InsufficientPrivilege):
                    own.execute(query)
            assert own.execute("DELETE FROM tdroute.trip").rowcount == 1
    finally:
        sql(f"DROP OWNED BY {role}; DROP ROLE {role}")


def test_the_command_line_manages_trips(chain, cli):
    cli("trips", "set", "chain", "order-17", "A", "C", "--arrive-by", at("07:00").isoformat())
    assert "pending" in cli("trips", "list", "chain").out
    cli("recompute", "chain", "--at", (at("07:00") - timedelta(minutes=1)).isoformat())
    assert "LATE" in cli("trips", "list", "chain").out
    assert cli("trips", "show", "chain", "order-17", "--json").json["links"] == ["ab", "bc"]
    cli("trips", "remove", "chain", "order-17")
    assert "unknown trip" in cli("trips", "remove", "chain", "order-17", status=1).err


def test_sql_and_tree_sets_find_the_node_that_python_finds(db, sql, cli, tmp_path):
    town, rng = load_town(db, tmp_path), random.Random(0)
    for _ in range(60):
        place = rng.uniform(9.99, 10.02), rng.uniform(-0.008, 0.012)
        assert sql("SELECT tdroute.nearest_node('town', %s, %s)", *place) == [
            (town.network.route(place, place).nodes[0],)
        ]
    assert sql("SELECT tdroute.nearest_node('town', 10, 0.001), tdroute.nearest_node('town', 11, 0)") == [("69", None)]
    cli("trees", "add", "town", "depots", "--roots", "@10.0001,0.007;@10.0179,0.003")
    assert town.network.tree_sets()[1].roots == ["65", "72"]
    town.network.recompute()
    assert town.network.tree(tdroute.Point(10.0001, 0.007), "depots").root == "65"
