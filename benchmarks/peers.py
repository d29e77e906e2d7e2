"""tdroute against SciPy and pgRouting, in one run on one server. The peers solve the static problem."""

import argparse
import random
import statistics
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import psycopg
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import tdroute
from benchmarks import common, networks
from benchmarks.common import RUSH_HOUR, mean_seconds, scalar, seconds
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import TabulatedHorizon
from tdroute.service import private_access
from tdroute.solver.trees import whole_trees

EDGES = "SELECT id, source, target, cost FROM edges"
TOLERANCE = 0.01


def report(what: str, ours: float, peer: str, theirs: float) -> None:
    times = f"{ours * 1000:10.3f} ms   {peer:<20}{theirs * 1000:10.2f} ms"
    print(f"{what:<36}{times}   ratio {ours / theirs:.3f}, {theirs / ours:.1f} times faster", flush=True)


def require_equal(ours: Any, theirs: Any, what: str) -> None:
    if not np.allclose(np.array(ours, float), np.array(theirs, float), rtol=0, atol=TOLERANCE, equal_nan=True):
        raise SystemExit(f"{what} disagrees with tdroute's static answers")


def compare_kernels(traffic: Traffic) -> float:
    """Returns SciPy's seconds for all trees. Each side runs on one core, turn by turn."""
    roads, depart = traffic.roads, RUSH_HOUR.timestamp()
    graph, slots = roads.graph, roads.layout(False)[0]
    roots, together = roads.neighbourly(np.flatnonzero(roads.is_zone))
    vertices = roads.topology.origin_vertex[roots]
    horizon = TabulatedHorizon(traffic.view("anticipatory", depart, depart), depart)
    costs = horizon.include(depart, depart + 6 * 3600)
    shape, arrays = (len(graph.through),) * 2, (graph.head.astype(np.int32), graph.first_out.astype(np.int32))
    matrix = csr_array((roads.topology.free_flow.astype(float), *arrays), shape)

    def grow(chosen: Any, shared: bool) -> list[whole_trees.Packed]:
        return list(whole_trees.departing_trees(roads.topology, costs, slots, chosen, depart, shared))

    # SciPy passes through zones, so the two are compared with that allowed.
    open_graph = replace(roads.topology, graph=graph._replace(through=np.ones_like(graph.through)))
    packed = whole_trees.departing_trees(open_graph, traffic.roads.free_flow, slots, roots[:64], depart, together)
    milliseconds = np.array([tree.entries.view([("ms", ">u4"), ("slot", "u1")])["ms"] for tree in packed])
    require_equal(
        np.where(milliseconds == 2**32 - 1, np.inf, milliseconds / 1000),
        dijkstra(matrix, indices=vertices[:64]),
        "SciPy",
    )

    grow(roots[:1], False)
    rounds = [
        (
            seconds(dijkstra, matrix, indices=vertices, return_predecessors=True) / len(roots),
            seconds(grow, roots, together) / len(roots),
            seconds(grow, roots, False) / len(roots),
        )
        for _ in range(3)
    ]
    peer, shared, alone = map(statistics.median, zip(*rounds, strict=True))
    report("one tree of a set, one core", shared, "SciPy dijkstra", peer)
    report("the same, one root at a time", alone, "SciPy dijkstra", peer)
    return peer * len(roots)


def compare_queries(city: tdroute.Network, sql: psycopg.Connection[Any], zones: list[int], at: Any) -> None:
    rng = random.Random(0)
    pairs = [tuple(rng.sample(zones, 2)) for _ in range(1000)]

    def ask(query: str) -> Any:
        return lambda *values: sql.execute(query, values).fetchall()

    def route(origin: int, destination: int) -> None:
        city.route(origin, destination, depart_at=at)

    pairs = [pair for pair in pairs if ask("SELECT tdroute.travel_time('city', %s, %s)")(*pair) != [(None,)]]
    peer = mean_seconds(ask(f"SELECT * FROM pgr_dijkstra('{EDGES}', %s::bigint, %s::bigint)"), pairs[:150])
    for what, work in (
        ("route() in Python", route),
        ("tdroute.path", ask("SELECT * FROM tdroute.path('city', %s, %s)")),
        ("tdroute.travel_time", ask("SELECT tdroute.travel_time('city', %s, %s)")),
    ):
        mean_seconds(work, pairs[:100])
        report(what, statistics.median(mean_seconds(work, pairs) for _ in range(3)), "pgr_dijkstra", peer)
    side = min(100, len(zones))
    sides = [(rng.sample(zones, side), rng.sample(zones, side)) for _ in range(10)]
    peer = mean_seconds(ask(f"SELECT * FROM pgr_dijkstraCost('{EDGES}', %s::bigint[], %s::bigint[])"), sides)
    ours = mean_seconds(ask("SELECT * FROM tdroute.matrix('city', %s, %s)"), sides)
    report("tdroute.matrix, 100 x 100", ours, "pgr_dijkstraCost", peer)


def check_against_pgrouting(db: tdroute.Database, sql: psycopg.Connection[Any], zones: list[int]) -> None:
    """On the same edges, where zones can be passed through."""
    static, some = db.import_network("static", edges=EDGES), zones[:: len(zones) // 40 + 1]
    static.add_tree_set("sample", some)
    static.recompute(tree_set="sample")
    query = f"""SELECT ours.agg_cost, theirs.agg_cost
        FROM pgr_dijkstraCost('{EDGES}', %(ids)s::bigint[], %(ids)s::bigint[]) theirs
        FULL JOIN (SELECT * FROM tdroute.matrix('static', %(ids)s, %(ids)s, 'sample') WHERE start_vid <> end_vid) ours
        ON (ours.start_vid, ours.end_vid) = (theirs.start_vid::text, theirs.end_vid::text)"""
    rows = sql.execute(query, {"ids": some}).fetchall()
    require_equal(*zip(*rows, strict=True), "pgRouting")
    print(f"Static answers agree with SciPy and with pgRouting ({len(rows):,} pairs) to {TOLERANCE} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", help="a CSV folder with zones and integer ids, or a TNTP file")
    parser.add_argument("--programs", type=Path, default=common.DEBIAN_PROGRAMS, help="a PostgreSQL with pgRouting")
    options = parser.parse_args()
    with (
        common.scratch_server(options.programs) as url,
        tdroute.connect(url) as db,
        psycopg.connect(url, autocommit=True) as sql,
    ):
        print(f"Import: {seconds(db.import_network, 'city', networks.load(options.network, 0)):.1f} s")
        city = db.network("city")
        sql.execute(
            """CREATE EXTENSION pgrouting CASCADE;
               CREATE TABLE edges AS SELECT link_id::bigint AS id, from_node::bigint AS source,
                   to_node::bigint AS target, travel_time::float8 AS cost FROM tdroute.link;
               ANALYZE edges"""
        )
        zones = scalar(sql, "SELECT array_agg(node_id::bigint ORDER BY position) FROM tdroute.node WHERE zone")
        links = pl.DataFrame(
            sql.execute("SELECT id, cost FROM edges").fetchall(), ["link_id", "travel_time"], orient="row"
        )
        scipy_seconds = private_access.with_traffic(city, compare_kernels)

        common.timed_cycles(city, sql, range(3), links)
        cycle, wal, phases = common.timed_cycles(city, sql, range(3, 10), links)
        compare_queries(city, sql, zones, RUSH_HOUR.replace(minute=39))
        batches = [zones[start : start + 100] for start in range(0, len(zones), 100)]  # all at once exceeds its 1 GB
        select = f"SELECT * FROM pgr_drivingDistance('{EDGES}', %s::bigint[], 1e9)"
        sql.execute(f"CREATE TABLE peer_trees AS {select % 'ARRAY[1]'} WITH NO DATA")
        peer = sum(seconds(sql.execute, f"INSERT INTO peer_trees {select}", [batch]) for batch in batches)
        report(f"a cycle of {len(zones):,} trees, all cores", cycle, "pgr_drivingDistance", peer)
        report("the same cycle", cycle, "SciPy, not stored", scipy_seconds)
        print(f"The cycle wrote {wal:.0f} MB of WAL. Its phases in seconds: {phases}")
        check_against_pgrouting(db, sql, zones)


if __name__ == "__main__":
    main()
