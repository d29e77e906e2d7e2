"""How import, learning, snapping, routes and the cycle grow, on copies of one extract laid side by side."""

import argparse
import math
import random
import tempfile
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import osmium
import polars as pl
import psycopg
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import tdroute
from benchmarks import common
from benchmarks.common import RUSH_HOUR, apart, mean_seconds, seconds

_ID_STEP = 10**11
_ROOTS, _MEASURED_SHARE, _READINGS = 32, 0.05, 30


def _joined_main_nodes(ways: list[tuple[int, list[int], dict[str, str]]]) -> list[int]:
    """The nodes of the largest connected set of two-way main roads."""
    is_main = ("primary", "secondary", "tertiary")
    pairs = [
        pair for _, refs, tags in ways if tags["highway"] in is_main and "oneway" not in tags for pair in pairwise(refs)
    ]
    ids, ends = np.unique(pairs, return_inverse=True)
    part = connected_components(coo_array((np.ones(len(pairs)), ends.T), (len(ids),) * 2), directed=False)[1]
    return ids[part == np.bincount(part).argmax()].tolist()


def write_tiles(source: Path, count: int, file: Path) -> None:
    """Each copy is joined to those beside it by roads from the outermost nodes of its main roads."""
    nodes, ways, rules = {}, [], []
    for item in osmium.FileProcessor(source):
        if isinstance(item, osmium.osm.Node):
            nodes[item.id] = item.lon, item.lat, dict(item.tags)
        elif isinstance(item, osmium.osm.Way) and "highway" in item.tags:
            ways.append((item.id, [node.ref for node in item.nodes], dict(item.tags)))
        elif isinstance(item, osmium.osm.Relation) and item.tags.get("type") == "restriction":
            rules.append((item.id, [(each.type, each.ref, each.role) for each in item.members], dict(item.tags)))
    main = _joined_main_nodes(ways)
    size = 1.02 * np.ptp([nodes[node][:2] for _, refs, _ in ways for node in refs], axis=0)
    side = math.ceil(math.sqrt(count))
    with osmium.SimpleWriter(file) as writer:
        for tile in range(count):
            east, north = size * (tile % side, tile // side)
            for number, (lon, lat, tags) in nodes.items():
                writer.add_node(
                    osmium.osm.mutable.Node(id=tile * _ID_STEP + number, location=(lon + east, lat + north), tags=tags)
                )
        for tile in range(count):
            base = tile * _ID_STEP
            for number, refs, tags in ways:
                writer.add_way(osmium.osm.mutable.Way(id=base + number, nodes=[base + ref for ref in refs], tags=tags))
            for axis, other in enumerate((tile + 1 if (tile + 1) % side else count, tile + side)):
                if other < count:
                    here, there = (pick(main, key=lambda node, axis=axis: nodes[node][axis]) for pick in (max, min))
                    ends = [base + here, other * _ID_STEP + there]
                    writer.add_way(
                        osmium.osm.mutable.Way(id=base + _ID_STEP - 2 + axis, nodes=ends, tags={"highway": "primary"})
                    )
        for base in range(0, count * _ID_STEP, _ID_STEP):
            for number, members, tags in rules:
                moved = [(kind, base + ref, role) for kind, ref, role in members]
                writer.add_relation(osmium.osm.mutable.Relation(id=base + number, members=moved, tags=tags))


def _import(url: str, file: Path) -> None:
    with tdroute.connect(url) as db:
        took = seconds(db.import_network, "n", file)
    print(f"  import {took:.0f} s, {common.peak_megabytes():,.0f} MB", flush=True)


def _use(url: str) -> None:
    with tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as sql:
        network, rng = db.network("n"), np.random.default_rng(0)
        links = pl.DataFrame(
            sql.execute("SELECT link_id, travel_time FROM tdroute.network_link").fetchall(),
            ["link_id", "travel_time"],
            orient="row",
        )
        rows = pl.concat([links.sample(fraction=_MEASURED_SHARE, seed=0)] * _READINGS)
        ago = pl.duration(seconds=pl.Series(rng.integers(86_400, 8 * 86_400, len(rows))))
        network.record(
            rows.with_columns(pl.col("travel_time") * rng.uniform(1, 2, len(rows)), observed_at=pl.lit(RUSH_HOUR) - ago)
        )
        print(f"  {len(links):,} links; learn {seconds(network.learn):.0f} s", flush=True)
        nodes = sql.execute("SELECT node_id, lon, lat FROM tdroute.network_node ORDER BY 1").fetchall()
        network.add_tree_set("roots", [node for node, _, _ in random.Random(0).sample(nodes, _ROOTS)])
        network.recompute(RUSH_HOUR, tree_set="roots")
        print(
            f"  cycle {seconds(network.recompute, RUSH_HOUR + timedelta(minutes=1), tree_set='roots'):.1f} s",
            flush=True,
        )

        unrouted = set()

        def route(origin: tdroute.Point, destination: tdroute.Point) -> None:
            try:
                network.route(origin, destination, depart_at=RUSH_HOUR)
            except tdroute.NoRoute:
                unrouted.add(origin)

        points = [tdroute.Point(lon + 1e-4, lat) for _, lon, lat in random.Random(1).sample(nodes, 120)]
        trips = {
            "snapping twice": [(point, point) for point in points],
            "a route anywhere": list(zip(points, points[::-1], strict=True)),
        }
        for what, pairs in trips.items():
            mean_seconds(route, pairs)
            print(f"  {what} {1000 * mean_seconds(route, pairs):.2f} ms", flush=True)
        print(f"  {len(unrouted)} of {len(points)} trips have no route; {common.peak_megabytes():,.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("copies", type=int, nargs="+")
    options = parser.parse_args()
    for count in options.copies:
        print(f"{count} copies", flush=True)
        with common.scratch_server() as url, tempfile.TemporaryDirectory() as folder:
            write_tiles(options.extract, count, file := Path(folder) / "tiles.osm.pbf")
            apart(_import, url, file)
            apart(_use, url)


if __name__ == "__main__":
    main()
