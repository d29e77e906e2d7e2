"""A cycle's time, memory and WAL on large networks, and A* against Dijkstra on each."""

import argparse
import random
from typing import Any

import psycopg

import tdroute
from benchmarks import common, networks
from benchmarks.common import RUSH_HOUR, apart, mean_seconds, scalar, seconds
from tdroute.repository.roads import road_tables
from tdroute.repository.roads.subnetworks import Scope
from tdroute.service import private_access

_CYCLES = 5
_ASTAR_WARM_UPS = 5  # its bounds are made on demand


def _import(url: str, source: str, roots: int) -> None:
    with tdroute.connect(url) as db:
        print(f"  import {seconds(db.import_network, 'n', networks.load(source, roots)):.0f} s,", end=" ")
        print(f"{common.peak_megabytes():,.0f} MB", flush=True)


def _measure(url: str, minute: int) -> None:
    with tdroute.connect(url) as db, psycopg.connect(url) as sql:
        links = road_tables.load_links(sql, Scope(scalar(sql, "SELECT id FROM tdroute.network")), "travel_time")
        common.measure_every_link(db.network("n"), links.sample(min(len(links), 100_000), seed=minute), minute)


def _cycles(url: str, unlogged: bool) -> float:
    """Returns the nanoseconds per node and root."""
    with tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as sql:
        db.set_unlogged_trees(unlogged)
        network = db.network("n")
        nodes, roots = sql.execute("SELECT count(*), count(*) FILTER (WHERE zone) FROM tdroute.node").fetchall()[0]
        first = seconds(network.recompute, RUSH_HOUR)
        warm, wal, phases = common.timed_cycles(network, sql, range(1, _CYCLES + 1))
    print(f"  {nodes:,} nodes, {roots:,} roots: first cycle {first:.1f} s, then {warm:.2f} s {phases}")
    print(f"  {common.peak_megabytes():,.0f} MB of memory, {wal:,.1f} MB of WAL a cycle", flush=True)
    return float(1e9 * warm / nodes / roots)


def _routes(url: str, hour: int) -> None:
    with tdroute.connect(url) as db:
        network, rng = db.network("n"), random.Random(0)
        nodes = private_access.with_traffic(
            network, lambda traffic: list(traffic.roads.node_names[traffic.roads.connected])
        )
        pairs, times, found = [tuple(rng.sample(nodes, 2)) for _ in range(200)], {}, {}
        depart = RUSH_HOUR.replace(hour=hour)
        for algorithm in ("dijkstra", "astar"):

            def route(*pair: str, algorithm: Any = algorithm) -> None:
                seconds = network.route(*pair, depart_at=depart, algorithm=algorithm).travel_time
                if abs(found.setdefault(pair, seconds) - seconds) > 0.002:
                    raise SystemExit(f"astar and dijkstra disagree on {pair}")

            for _ in range(_ASTAR_WARM_UPS if algorithm == "astar" else 1):
                mean_seconds(route, pairs)
            times[algorithm] = 1000 * mean_seconds(route, pairs)
    print(f"  route at {depart:%H:%M}: dijkstra {times['dijkstra']:.2f} ms, astar {times['astar']:.2f} ms,", end=" ")
    print(f"{times['dijkstra'] / times['astar']:.1f} times faster", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+", metavar="SOURCE[=ROOTS]", help="the first is the yardstick")
    parser.add_argument("--unlogged", action="store_true", help="keep the trees out of the WAL")
    parser.add_argument("--routes", action="store_true", help="compare A* with Dijkstra too")
    options, yardstick = parser.parse_args(), None
    for entry in options.networks:
        source, _, roots = entry.partition("=")
        print(source, flush=True)
        with common.scratch_server() as url:
            apart(_import, url, source, int(roots or 100))
            for minute in range(1, _CYCLES + 1):
                apart(_measure, url, minute)
            nanoseconds = apart(_cycles, url, options.unlogged)
            yardstick = yardstick or nanoseconds
            print(f"  {nanoseconds:.0f} ns per node and root, {nanoseconds / yardstick:.2f} times the first network's")
            for hour in (7, 12) if options.routes else ():
                apart(_routes, url, hour)


if __name__ == "__main__":
    main()
