"""`tdroute serve` under load on loopback, beside a feed and the scheduler. It needs `wrk`."""

import argparse
import json
import os
import random
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import psutil
import psycopg

import tdroute
from benchmarks import common
from benchmarks.feed import Clock, connected_nodes, feeding

_ROOTS, _TRIPS, _SAMPLES = 200, 1000, 10
_SCRIPT = """local paths = {}
for line in io.lines("%s") do paths[#paths + 1] = line end
request = function() return wrk.format("GET", paths[math.random(#paths)]) end"""


@contextmanager
def running(url: str, log: Path, sign_of_life: str, *arguments: object) -> Iterator[subprocess.Popen[bytes]]:
    """One of tdroute's commands, once it has logged some words."""
    command, environment = [sys.executable, "-m", "tdroute", *map(str, arguments)], {"TDROUTE_DATABASE_URL": url}
    with log.open("w") as file, subprocess.Popen(command, env=os.environ | environment, stderr=file) as process:
        try:
            while sign_of_life not in log.read_text():
                if process.poll() is not None:
                    raise SystemExit(log.read_text())
                time.sleep(0.1)
            yield process
        finally:
            process.terminate()


def prepare(url: str, extract: Path, folder: Path) -> None:
    """Trees, standing trips, and the requests for `wrk`."""
    with tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as sql:
        network, rng = db.import_network("n", extract), random.Random(0)
        nodes = connected_nodes(network)
        network.add_tree_set("roots", rng.sample(nodes, _ROOTS))
        query = "INSERT INTO tdroute.trip (network, trip_id, from_node, to_node) VALUES ('n', %s, %s, %s)"
        sql.cursor().executemany(query, [(number, *rng.sample(nodes, 2)) for number in range(_TRIPS)])
        rows = sql.execute("SELECT lon + 0.0001, lat FROM tdroute.node WHERE node_id = ANY (%s) ORDER BY 1, 2", [nodes])
        places = [f"{lon:.6f},{lat:.6f}" for lon, lat in rows]
    paths = (f"/route/v1/driving/{rng.choice(places)};{rng.choice(places)}\n" for _ in range(20_000))
    (folder / "paths").write_text("".join(paths))
    (folder / "routes.lua").write_text(_SCRIPT % (folder / "paths"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--seconds", type=int, default=300)
    options = parser.parse_args()
    with common.scratch_server() as url, tempfile.TemporaryDirectory() as scratch:
        prepare(url, options.extract, folder := Path(scratch))
        with (
            feeding(url, Clock(datetime.now(UTC))),
            running(url, folder / "run.log", '"runs"', "run", "--json"),
            running(url, folder / "serve.log", "Ready", "serve", "--port", 0) as server,
        ):
            address, megabytes = (folder / "serve.log").read_text().split()[2], []
            command = [
                "wrk",
                "-t1",
                "-c4",
                f"-d{options.seconds}",
                "--latency",
                "--timeout",
                "30",
                "-s",
                folder / "routes.lua",
            ]
            with subprocess.Popen([*command, address], stdout=subprocess.PIPE, text=True) as load:
                for _ in range(_SAMPLES):
                    time.sleep(options.seconds / _SAMPLES)
                    megabytes.append(round(psutil.Process(server.pid).memory_info().rss / 2**20))
                printed = load.communicate()[0]
        cycles = [line for line in map(json.loads, (folder / "run.log").read_text().splitlines()) if "runs" in line]
    print(*re.findall(r"(?m)^\s*((?:50%|99%|Requests/sec|Non-2xx|Socket errors).*)", printed), sep="\n")
    print("The server's MB:", *megabytes)
    skipped = sum(cycle["skipped_ticks"] for cycle in cycles)
    failed = sum(len(cycle["errors"]) for cycle in cycles)
    longest = max(cycle["seconds"] for cycle in cycles)
    print(f"{len(cycles)} cycles of at most {longest:.1f} s; {skipped} missed, {failed} failed")


if __name__ == "__main__":
    main()
