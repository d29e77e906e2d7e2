"""The fast paths of large networks, against the plain search."""

import random
import subprocess
import sys

import polars as pl
import pytest

from tdroute.solver.trees import simd_sweep
from tests.helpers import LINKS, at, grid


def congested(db, name, seconds=10):
    tables = grid(40, seconds, roots=70)
    rng = random.Random(0)
    rows = [
        (link, f"{hour}:{rng.choice('024')}0", free_flow * rng.uniform(1, factor))
        for link, _, _, free_flow in tables["links"].rows()
        for hour, factor in ((6, 1), (7, 2), (8, 4), (10, 1))
    ]
    costs = pl.DataFrame(rows, ["link_id", "time", "travel_time"], orient="row")
    return db.import_network(name, tables | {"costs": costs})


@pytest.mark.parametrize(("seconds", "shared"), [(10, True), (600, False)])
def test_trees_grown_together_equal_those_grown_alone(shared_db, monkeypatch, seconds, shared):
    """With slow links the trees outlast the range of ticks, and must be grown again."""
    network = congested(shared_db, f"lanes{seconds}", seconds)
    network.add_incident("0-1", starts_at=at("07:00"), ends_at=at("07:40"))
    network.add_incident("41-42", starts_at=at("07:00"))
    pack = simd_sweep.pack
    inexact = []

    def noting_inexact_lanes(*arguments):
        inexact.append(pack(*arguments))
        return inexact[-1]

    monkeypatch.setattr(simd_sweep, "pack", noting_inexact_lanes)
    network.recompute(at("07:31:07"))
    assert (inexact[-1] == 0) == shared
    for root in range(0, 70, 9):
        stored = {node: row.agg_cost for node, row in network.tree(root).items()}
        alone = {node: row.agg_cost for node, row in network.reachable(root, depart_at=at("07:31:07")).items()}
        assert stored == pytest.approx(alone, abs=0.0021)


def test_bounds_for_one_period_stay_exact(shared_db):
    network = congested(shared_db, "periods")
    rng = random.Random(1)
    for number in range(300):
        if number == 200:
            network.record([(f"{n}-{n + 40}", at("07:30"), 1) for n in range(0, 1500, 3)])
        trip = rng.sample(range(1600), 2)
        later = rng.randrange(900)
        depart = at(27_000 + later if number < 200 else 27_000)

        fast, plain = (network.route(*trip, depart_at=depart, algorithm=name) for name in ("astar", "dijkstra"))
        assert fast.travel_time == pytest.approx(plain.travel_time, abs=0.002)
    assert network._cache.use(None, lambda traffic: traffic.forecast(depart.timestamp()).bounds.used)


def test_a_closure_beyond_the_loaded_costs_is_waited_for(db, folder):
    network = db.import_network("n", folder(links=LINKS + "a,A,B,5 b,B,C,5 c,C,D,5"))
    network.add_incident("b", starts_at=at(0), ends_at=at(0, days=3))
    network.recompute(at(0))
    assert network.tree("A").travel_time("D") == 3 * 86_400 + 10


@pytest.mark.parametrize("command", ["--help", "status"])
def test_help_and_status_start_without_the_compiler(url, command):
    arguments = [sys.executable, "-X", "importtime", "-m", "tdroute", "--database-url", url, command]
    imports = subprocess.run(arguments, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports
    assert "numba" not in imports
