"""`tdroute serve` under load on loopback, beside a feed and the scheduler, or beside `osrm-routed`. It needs `wrk`."""

import argparse
import json
import os
import random
import re
import socket
import statistics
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
from tdroute.model.cores import thread_count

_ROOTS, _TRIPS, _SAMPLES = 200, 1000, 10
_ROUNDS, _CONNECTIONS = 3, 16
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


def load_command(folder: Path, address: str, connections: int, seconds: int) -> list[str]:
    options = f"-t1 -c{connections} -d{seconds} --latency --timeout 30".split()
    return ["wrk", *options, "-s", str(folder / "routes.lua"), address]


def family(pid: int) -> list[psutil.Process]:
    return [psutil.Process(pid), *psutil.Process(pid).children()]


def under_a_feed(url: str, folder: Path, workers: int, seconds: int) -> None:
    with (
        feeding(url, Clock(datetime.now(UTC))),
        running(url, folder / "run.log", '"runs"', "run", "--json"),
        running(url, folder / "serve.log", "Ready", "serve", "--port", 0, "--workers", workers) as server,
    ):
        address, megabytes = (folder / "serve.log").read_text().split()[2], []
        with subprocess.Popen(load_command(folder, address, 4, seconds), stdout=subprocess.PIPE, text=True) as load:
            for _ in range(_SAMPLES):
                time.sleep(seconds / _SAMPLES)
                megabytes.append(round(sum(each.memory_info().rss for each in family(server.pid)) / 2**20))
            printed = load.communicate()[0]
    cycles = [line for line in map(json.loads, (folder / "run.log").read_text().splitlines()) if "runs" in line]
    print(*re.findall(r"(?m)^\s*((?:50%|99%|Requests/sec|Non-2xx|Socket errors).*)", printed), sep="\n")
    print("The server's MB:", *megabytes)
    skipped = sum(cycle["skipped_ticks"] for cycle in cycles)
    failed = sum(len(cycle["errors"]) for cycle in cycles)
    longest = max(cycle["seconds"] for cycle in cycles)
    print(f"{len(cycles)} cycles of at most {longest:.1f} s; {skipped} missed, {failed} failed")


@contextmanager
def osrm_routed(package: Path, extract: Path, folder: Path) -> Iterator[tuple[int, str]]:
    """Its process id and its address."""
    (folder / "map.osm.pbf").symlink_to(extract.resolve())
    steps = {
        "extract": ["-p", package / "share/profiles/car.lua", folder / "map.osm.pbf"],
        "partition": [folder / "map.osrm"],
        "customize": [folder / "map.osrm"],
    }
    for step, arguments in steps.items():
        subprocess.run([package / f"bin/osrm-{step}", *arguments], check=True, capture_output=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = f"--algorithm MLD --ip 127.0.0.1 --port {port} --threads {thread_count()} --verbosity WARNING".split()
    command, environment = [package / "bin/osrm-routed", *options, folder / "map.osrm"], {"DISABLE_ACCESS_LOGGING": "1"}
    with subprocess.Popen(command, env=os.environ | environment) as process:
        try:
            while not psutil.Process(process.pid).net_connections():
                if process.poll() is not None:
                    raise SystemExit("osrm-routed did not start")
                time.sleep(0.1)
            yield process.pid, f"http://127.0.0.1:{port}/"
        finally:
            process.terminate()


def measured(pid: int, command: list[str]) -> tuple[float, float, float]:
    """Routes a second, the server's milliseconds of CPU for each, and the share that was refused."""

    def cpu_seconds() -> float:
        return sum(each.cpu_times().user + each.cpu_times().system for each in family(pid))

    before, printed = cpu_seconds(), subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    count, rate, refused = (
        sum(map(float, re.findall(pattern, printed)))
        for pattern in (r"(\d+) requests in", r"Requests/sec: *(\S+)", r"Non-2xx.*: (\d+)")
    )
    return rate, 1000 * (cpu_seconds() - before) / count, refused / count


def beside_osrm(url: str, folder: Path, workers: int, seconds: int, osrm: tuple[int, str]) -> None:
    """The two take turns, and each one's median round counts."""
    with running(url, folder / "serve.log", "Ready", "serve", "--port", 0, "--workers", workers) as server:
        servers = {"tdroute": (server.pid, (folder / "serve.log").read_text().split()[2]), "osrm-routed": osrm}
        rounds: dict[str, list[tuple[float, float, float]]] = {name: [] for name in servers}
        for length in (1, *[seconds] * _ROUNDS):
            for name, (pid, address) in servers.items():
                rounds[name].append(measured(pid, load_command(folder, address, _CONNECTIONS, length)))
    medians = {name: statistics.median_low(results[1:]) for name, results in rounds.items()}
    for name, (rate, milliseconds, refused) in medians.items():
        print(f"{name:<12}{rate:7,.0f} routes a second, {milliseconds:.2f} ms of CPU each, {refused:.1%} refused")
    print(f"tdroute serves {medians['tdroute'][0] / medians['osrm-routed'][0]:.2f} of osrm-routed's routes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--seconds", type=int, help="300, or 10 for each round beside OSRM")
    parser.add_argument("--workers", type=int, help="1, or one for each core beside OSRM")
    parser.add_argument("--osrm", type=Path, help="the folder of the Python package osrm, with bin/ and share/")
    options = parser.parse_args()
    with common.scratch_server() as url, tempfile.TemporaryDirectory() as scratch:
        prepare(url, options.extract, folder := Path(scratch))
        if options.osrm:
            with osrm_routed(options.osrm, options.extract, folder) as osrm:
                beside_osrm(url, folder, options.workers or thread_count(), options.seconds or 10, osrm)
        else:
            under_a_feed(url, folder, options.workers or 1, options.seconds or 300)


if __name__ == "__main__":
    main()
