"""Times of the slower algorithms, and the candidates that the paper's improvements save Hall's."""

import argparse
import random
import statistics
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

import tdroute
from benchmarks import common, networks
from benchmarks.common import RUSH_HOUR, seconds

TRIPS = 40
AARHUS_RUSH_HOUR = "2014-09-09T07:30"


def timed(what: str, ask: Callable[..., Any], pairs: list[list[str]], **options: Any) -> list[Any]:
    answers: list[Any] = []

    def record(pair: list[str]) -> None:
        with suppress(tdroute.LimitExceeded):
            answers.append(ask(*pair, **options))

    ask(*pairs[0], **options)
    answers.clear()
    times = [seconds(record, pair) for pair in pairs]
    refused = f", {len(pairs) - len(answers)} refused" if len(answers) < len(pairs) else ""
    print(f"{what:<22}median {statistics.median(times):.3f} s, longest {max(times):.3f} s{refused}", flush=True)
    return answers


def without_fifo(db: tdroute.Database, tntp: str) -> None:
    """A fifth of the links cost 20 minutes more until a moment in the rush hour, and then drop at once."""
    tables, rng = networks.load(tntp, 0), random.Random(0)
    rows = [
        (link, f"{minute // 60}:{minute % 60:02}", free_flow + extra)
        for link, free_flow in rng.sample(
            tables["links"].select("link_id", "travel_time").rows(), len(tables["links"]) // 5
        )
        for drop in [rng.randrange(455, 510, 5)]
        for minute, extra in ((360, 0), (420, 1200), (drop, 1200), (drop + 5, 0))
    ]
    tables["costs"] = pl.DataFrame(rows, ["link_id", "time", "travel_time"], orient="row")
    network = db.import_network("violating", tables, waiting="forbidden")
    pairs = [rng.sample(tables["nodes"]["node_id"].to_list(), 2) for _ in range(5 * TRIPS)]
    bounds = timed("dijkstra", network.route, pairs, depart_at=RUSH_HOUR, algorithm="dijkstra")
    exact = timed("cooke-halsey", network.route, pairs, depart_at=RUSH_HOUR, algorithm="cooke-halsey")
    faster = sum(route.travel_time < bound.travel_time - 1 for route, bound in zip(exact, bounds, strict=False))
    print(f"  of {len(pairs)} trips, {sum(route.optimal for route in exact)} are optimal and {faster} beat dijkstra")


def stochastic(db: tdroute.Database, folder: Path) -> None:
    network = db.import_network("aarhus", folder, timezone="Europe/Copenhagen")
    rng = random.Random(0)
    print(f"measure: {seconds(network.record, folder / 'measurements.csv.gz'):.0f} s,", end=" ")
    print(f"learn: {seconds(network.learn, '2014-09-08'):.0f} s")
    nodes = pl.read_csv(folder / "nodes.csv")["node_id"].to_list()
    pairs = [rng.sample(nodes, 2) for _ in range(TRIPS)]
    for algorithm in ("equation-4", "hall-original", "hall-first-bound", "hall-timed-bounds", "hall"):
        routes = timed(algorithm, network.expected_route, pairs, depart_at=AARHUS_RUSH_HOUR, algorithm=algorithm)
        if algorithm != "equation-4":
            proved = sum(route.optimal for route in routes)
            gap = statistics.fmean(route.gap for route in routes)
            candidates = sum(route.candidates for route in routes)
            print(f"  {candidates:,} candidates, {proved} of {TRIPS} proved, mean gap {gap:.0f} s")
    timed("policy", network.policy, pairs, depart_at=AARHUS_RUSH_HOUR)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tntp", help="ChicagoSketch_net.tntp")
    parser.add_argument("aarhus", type=Path, help="a CSV folder with measurements.csv.gz")
    options = parser.parse_args()
    with common.scratch_server() as url, tdroute.connect(url) as db:
        without_fifo(db, options.tntp)
        stochastic(db, options.aarhus)


if __name__ == "__main__":
    main()
