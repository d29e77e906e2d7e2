"""Real processes that are killed or stalled, and a real server that goes away."""

import json
import random
import signal
import time

import psycopg
import pytest

import tdroute
from tdroute.repository.trees import runs
from tests.helpers import LINKS, at, eventually, grid

OURS = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'tdroute'"


def kill_while_writing(process, sql, table, seed):
    """At a random moment after the process has begun to write to the table."""
    query = """SELECT FROM pg_locks WHERE relation = %s::regclass AND mode = 'RowExclusiveLock'
               AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"""
    eventually(lambda: sql(query, f"tdroute.{table}") or process.poll() is not None)
    time.sleep(random.Random(seed).uniform(0, 0.15))
    process.kill()
    process.wait()


@pytest.mark.parametrize("seed", range(2))
def test_a_killed_import_leaves_the_old_network_or_the_new(db, chain, spawn, sql, tmp_path, seed):
    links = grid(90)["links"]
    links.write_csv(tmp_path / "big.csv")
    kill_while_writing(spawn("import", "chain", tmp_path / "big.csv", "--replace"), sql, "link", seed)
    (counts,) = sql("SELECT count(*), (SELECT count(*) FROM tdroute.typical_cost) FROM tdroute.link")
    assert counts in {(2, 1), (len(links), 0)}
    assert db.import_network("chain", grid(3), replace=True).route(0, 1).travel_time == 20


def test_a_killed_load_loses_nothing_that_was_acknowledged(chain, cli, spawn, sql, tmp_path):
    chain.record([("ab", at(0), 5)])
    rows = "".join(f"bc,{1772582400 + second},9\n" for second in range(120_000))
    (tmp_path / "feed.csv").write_text("link_id,observed_at,travel_time\n" + rows)
    kill_while_writing(spawn("measure", "chain", tmp_path / "feed.csv"), sql, "measurement_history", 0)
    assert sql("SELECT count(*) FROM tdroute.measurement")[0][0] in {1, 120_001}
    cli("measure", "chain", tmp_path / "feed.csv")
    assert sql("SELECT count(*) FROM tdroute.measurement") == [(120_001,)]


def test_a_killed_cycle_shows_nothing_and_its_debris_goes(db, spawn, sql):
    network = db.import_network("n", grid(40, roots=1600))
    network.recompute()
    query = "SELECT count(*), sum(agg_cost) FROM tdroute.matrix('n', ARRAY(SELECT generate_series(0, 1599)), '{7}')"
    whole = sql(query)
    for seed in range(2):
        kill_while_writing(spawn("recompute", "n"), sql, "tree_chunk", seed)
        assert sql(query) == whole
    eventually(lambda: not sql(f"SELECT {OURS} AND state <> 'idle'"))
    network.recompute()
    assert sql("SELECT count(DISTINCT run_id), (SELECT count(*) FROM tdroute.run) FROM tdroute.tree_chunk") == [(1, 1)]


@pytest.mark.parametrize("unlogged", [False, True])
def test_the_scheduler_and_a_long_lived_db_outlive_a_server_crash(own_server, spawn, unlogged):
    url = own_server.start()
    with tdroute.connect(url) as db:
        db.set_unlogged_trees(unlogged)
        network = db.import_network("n", grid(3))
        network.recompute()
        network.record([("0-1", at(0), 500)])
        own_server.stop("immediate")
        with pytest.raises(tdroute.DatabaseError, match="cannot reach PostgreSQL"):
            network.route(0, 1)
        own_server.start()
        assert network.link_cost("0-1", at(0)) == 212
        assert db.status()[0].stale == unlogged
        if unlogged:
            with pytest.raises(tdroute.NotFound, match="lost when the server crashed"):
                network.tree(0)
        scheduler = spawn("run", "--interval", "0.2", database=url)
        eventually(lambda: "cycle: 3 roots" in scheduler.log.read_text())
        own_server.stop("immediate")
        eventually(lambda: "cannot reach PostgreSQL" in scheduler.log.read_text())
        own_server.start()
        last = db.status()[0].run_id
        eventually(lambda: db.status()[0].run_id > last)
        assert network.tree(0).travel_time(1) == 20
        assert "Traceback" not in scheduler.log.read_text()


def test_dropped_connections_are_replaced(db, chain, spawn, sql):
    scheduler = spawn("run", "--interval", "0.05")
    for _ in range(8):
        last = eventually(lambda: db.status()[0].run_id)
        sql(f"SELECT pg_terminate_backend(pid, 5000) {OURS}")
        assert chain.route("A", "B").travel_time == 600
        eventually(lambda last=last: db.status()[0].run_id > last)
    assert "Traceback" not in scheduler.log.read_text()


def test_a_failed_write_keeps_the_last_run(db, chain, sql):
    chain.recompute(at("07:55"))
    sql("ALTER TABLE tdroute.tree_chunk ADD CONSTRAINT disk_full CHECK (root <> 'C') NOT VALID")
    with pytest.raises(tdroute.TdrouteError, match="disk_full"):
        chain.recompute(at("05:00"))
    assert (chain.tree("A").travel_time("C"), "disk_full" in db.status()[0].error) == (900, True)
    sql("ALTER TABLE tdroute.tree_chunk DROP CONSTRAINT disk_full")
    chain.recompute(at("05:00"))
    assert (chain.tree("A").travel_time("C"), db.status()[0].error) == (660, None)


def test_a_standby_takes_over_and_a_stalled_scheduler_publishes_nothing_old(db, chain, spawn, sql, url):
    with psycopg.connect(url) as blocker:
        blocker.execute("LOCK TABLE tdroute.tree_chunk IN SHARE MODE")
        first = spawn("run", "--interval", "1")
        eventually(lambda: sql(f"SELECT {OURS} AND wait_event_type = 'Lock' AND query LIKE 'COPY%'"))
        second = spawn("run", "--interval", "1")
        eventually(lambda: "standing by" in second.log.read_text())
        assert sql("SELECT count(*) FROM tdroute.run") == [(1,)]
        first.send_signal(signal.SIGSTOP)
    with psycopg.connect(url, autocommit=True) as listener:
        listener.execute("LISTEN tdroute")
        newer = eventually(lambda: db.status()[0].run_id)
        first.send_signal(signal.SIGCONT)
        eventually(lambda: "cycle: 0 roots" in first.log.read_text() and "standing by" in first.log.read_text())
        published = [json.loads(note.payload)["run_id"] for note in listener.notifies(timeout=0.2)]
    assert min(published) >= newer > 1
    second.kill()
    eventually(lambda: "cycle: 3 roots" in first.log.read_text())


def test_readers_get_whole_answers_while_runs_come_and_go(db, spawn, sql, url):
    def answer(connection):
        query = (
            "SELECT count(*), sum(agg_cost) FROM tdroute.matrix('n', ARRAY(SELECT generate_series(0, 299)), '{399}')"
        )
        return connection.execute(query).fetchone()

    network = db.import_network("n", grid(20, roots=300))
    network.recompute()
    with psycopg.connect(url) as long, psycopg.connect(url, autocommit=True) as short:
        long.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        original, seen = answer(long), set()

        def note_answer():
            now = answer(short)
            seen.add(now)
            return now

        spawn("run", "--interval", "0.01")
        for seconds in (20, 10, 20):
            db.import_network("n", grid(20, seconds, roots=300), replace=True)
            wanted = (300, original[1] * seconds / 10)
            eventually(lambda wanted=wanted: note_answer() == wanted)
            assert answer(long) == original
        assert long.execute("SELECT count(*) FROM tdroute.path('n', 0, 399)").fetchone() == (39,)
    assert seen == {original, (300, 2 * original[1])}


def test_replacing_a_network_keeps_its_history_and_tree_sets(db, chain, folder):
    chain.record([("ab", at(0), 1100), ("bc", at(0), 500)])
    chain.add_tree_set("mine", ["A"], mode="quasi-dynamic")
    db.import_network("chain", folder(links=LINKS + "new,A,C,1 ab,A,B,100"), replace=True)
    chain.recompute(at(60))
    assert chain.tree("A", "mine").travel_time("B") == 0.4 * 1100 + 0.6 * 100


def test_a_road_can_be_closed_while_costs_are_being_learned(chain, sql):
    chain.record([("ab", at(300 * step), 700) for step in range(50)])
    sql("SET lock_timeout = '20s'")
    chain.learn(progress=lambda _: sql("SELECT tdroute.add_incident('chain', 'ab')"))
    assert chain.incidents()


def test_a_restarted_run_does_not_overtake_a_later_one(chain, url, sql):
    with psycopg.connect(url, autocommit=True) as connection:
        sets = [set_id for (set_id,) in sql("SELECT id FROM tdroute.tree_set")]
        (stalled,), (later,) = (runs.begin(connection, sets, as_of) for as_of in (0.0, 60.0))
        with pytest.raises(runs.Superseded):
            runs.restart(connection, stalled)
        assert runs.is_wanted(connection, runs.restart(connection, later))
