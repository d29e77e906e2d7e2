"""Cycles and the scheduler."""

import json
import signal

import psycopg
import pytest

import tdroute
from tdroute.scheduler.clock import Ticks
from tests.helpers import LINKS, at, eventually


def test_ticks_do_not_drift_and_an_overrun_skips():
    ticks = Ticks(1000, 60)
    assert (ticks.advance(1003.7), ticks.due) == (0, 1060)
    assert (ticks.advance(1119.9), ticks.due) == (0, 1120)
    assert (ticks.advance(1250), ticks.due) == (2, 1300)


def test_publishing_notifies_and_drops_the_old_run(chain, url, sql):
    with psycopg.connect(url, autocommit=True) as listener:
        listener.execute("LISTEN tdroute")
        chain.recompute(at("07:55"))
        chain.recompute(at("05:00"))
        messages = [json.loads(note.payload) for note in listener.notifies(timeout=30, stop_after=2)]
    assert [(message["network"], message["tree_set"]) for message in messages] == [("chain", "default")] * 2
    latest = [(messages[1]["run_id"],)]
    assert sql("SELECT id FROM tdroute.run") == sql("SELECT DISTINCT run_id FROM tdroute.tree_chunk") == latest
    assert chain.tree("A").travel_time("C") == 660


def test_a_failing_set_keeps_its_trees_and_stops_no_other(db, chain, folder):
    chain.add_tree_set("a-broken-one", ["C"])
    chain.recompute()
    db.import_network("chain", folder(links=LINKS + "ab,A,B,5"), replace=True)
    with pytest.raises(tdroute.TdrouteError, match=r"'a-broken-one' failed: unknown node 'C'"):
        chain.recompute()
    assert chain.tree("A").travel_time("B") == 5
    assert list(chain.tree("C", "a-broken-one")) == ["C"]
    assert [bool(row.error) for row in db.status()] == [True, False]


def test_dropping_leaves_nothing_behind(db, chain, sql):
    chain.record([("ab", at(0), 5)])
    chain.recompute()
    db.drop_network("chain")
    for table in ("run", "tree_chunk", "layout", "layout_vertex", "link", "typical_cost", "measurement_history"):
        assert sql(f"SELECT count(*) FROM tdroute.{table}") == [(0,)], table


def test_the_scheduler_takes_up_new_networks_and_ends_on_sigterm(db, chain, folder, spawn, sql):
    scheduler = spawn("run", "--interval", "0.2", "--json")
    eventually(lambda: db.status()[0].run_id)
    db.import_network("new", folder(links=LINKS + "a,A,B,4"))
    eventually(lambda: db.status()[1].run_id)
    scheduler.send_signal(signal.SIGTERM)
    assert scheduler.wait(60) == 0
    assert sql("SELECT tdroute.travel_time('new', 'A', 'B')") == [(4,)]
    lines = [json.loads(line) for line in scheduler.log.read_text().splitlines()]
    first_cycle = next(line for line in lines if "phases" in line)
    assert list(first_cycle["phases"]) == ["load", "forecast", "solve", "write", "publish", "clean-up"]
    assert lines[-1]["message"] == "stopped"


def test_status_fails_when_trees_are_stale(chain, cli, sql):
    assert "not computed" in cli("status", status=1).out
    cli("recompute", "chain")
    assert "fresh" in cli("status").out
    sql("UPDATE tdroute.run SET published_at = now() - interval '181 seconds'")
    assert "STALE" in cli("status", status=1).out
