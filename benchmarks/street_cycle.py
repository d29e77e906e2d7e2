"""The time and bytes of a cycle on an OpenStreetMap extract, against those of another checkout of tdroute."""

import argparse
import os
import random
import subprocess
import sys
from pathlib import Path

import polars as pl
import psycopg

import tdroute
from benchmarks import common

_ROOTS = 400


def measure(file: Path, direction: str) -> tuple[float, float]:
    """Seconds and megabytes of WAL. Every link is measured before each cycle."""
    with common.scratch_server() as url, tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as sql:
        network = db.import_network("streets", file)
        rows = sql.execute("SELECT link_id, travel_time::float8 FROM tdroute.link ORDER BY link_id").fetchall()
        links = pl.DataFrame(rows, ["link_id", "travel_time"], orient="row")
        # Every version has the nodes of the primary and secondary roads.
        query = "SELECT DISTINCT from_node FROM tdroute.link WHERE road_class IN ('primary', 'secondary') ORDER BY 1"
        nodes = [node for (node,) in sql.execute(query)]
        network.add_tree_set("roots", random.Random(0).sample(nodes, min(_ROOTS, len(nodes))), direction=direction)
        if "default" in [tree_set.name for tree_set in network.tree_sets()]:
            network.drop_tree_set("default")
        seconds, megabytes, _ = common.timed_cycles(network, sql, range(9), links)
        return seconds, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--against", type=Path, help="the other checkout")
    parser.add_argument("--direction", default="depart")
    options = parser.parse_args()
    ours = measure(options.file, options.direction)
    print(f"{ours[0]:.3f} s {ours[1]:.2f} MB")
    if options.against:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join((str(options.against), str(Path.cwd())))}
        command = [sys.executable, "-P", __file__, options.file, "--direction", options.direction]
        printed = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
        time, size = (own / float(other) for own, other in zip(ours, printed.split()[::2], strict=True))
        print(f"the other checkout: {printed.strip()}; ratios {time:.2f} and {size:.2f}")


if __name__ == "__main__":
    main()
