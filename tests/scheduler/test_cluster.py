"""Shards on real Dask workers, on loopback."""

import psycopg
import pytest

import tdroute
from tdroute.jobs.trees import shards
from tests.helpers import eventually, free_port, grid

TREES = "SELECT md5(string_agg(entries, '' ORDER BY root, chunk)), count(DISTINCT root) FROM tdroute.tree_chunk"
WAITING_WRITERS = "SELECT count(*) FROM pg_locks WHERE relation = 'tdroute.tree_chunk'::regclass AND NOT granted"


def test_workers_write_the_same_trees_and_one_may_die(db, spawn, sql, url):
    network = db.import_network("n", grid(60, roots=400))
    network.set_trip("across", 0, 3599)
    network.recompute()
    local, first_run = sql(TREES), db.status()[0].run_id
    address = f"tcp://127.0.0.1:{free_port()}"
    quiet = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    spawn("scheduler", "--host", address, *quiet, module="dask")
    options = ("--no-nanny", "--nthreads", 1, "--host", "127.0.0.1", *quiet)
    workers = [spawn("worker", address, *options, module="dask", database=None) for _ in range(2)]
    eventually(lambda: all("Registered to" in worker.log.read_text() for worker in workers))

    with psycopg.connect(url) as blocker:
        blocker.execute("LOCK TABLE tdroute.tree_chunk IN SHARE MODE")
        coordinator = spawn("run", "--cluster", address, "--cycles", 1)
        eventually(lambda: sql(WAITING_WRITERS) == [(2,)])
        workers[0].kill()
        assert db.status()[0].run_id == first_run
    assert coordinator.wait(120) == 0
    assert "400 roots in 1 set, 1 trip," in coordinator.log.read_text()
    assert network.trip("across").travel_time == network.route(0, 3599).travel_time
    assert db.status()[0].run_id > first_run
    assert sql(TREES) == local


def test_a_shard_that_runs_twice_is_written_once(db, sql, monkeypatch):
    network, solve = db.import_network("n", grid(10)), shards.solve_shard
    network.recompute()
    once = sql(TREES)

    def solve_twice(*task):
        solve(*task)
        return solve(*task)

    monkeypatch.setattr(shards, "solve_shard", solve_twice)
    network.recompute()
    assert sql(TREES) == once


def test_a_worker_on_another_database_is_reported(db, new_database, template, monkeypatch):
    network, solve = db.import_network("n", grid(10)), shards.solve_shard
    with new_database(template) as url, tdroute.connect(url) as other:
        monkeypatch.setattr(shards, "solve_shard", lambda _, *task: solve(other._server, *task))
        with pytest.raises(tdroute.TdrouteError, match="a worker did not find the run"):
            network.recompute()


def test_workers_keep_no_graph_whose_zones_have_changed(db, sql):
    tables, digests = grid(5), []
    for through in (True, False):
        nodes = tables["nodes"].with_columns(through=through)
        db.import_network("n", tables | {"nodes": nodes}, replace=True).recompute()
        digests += sql("SELECT digest FROM tdroute.layout")
    assert len(set(digests)) == 2


def test_a_bad_address_is_named(cli):
    assert "cannot reach the Dask scheduler at 'nowhere://'" in cli("run", "--cluster", "nowhere://", status=1).err
