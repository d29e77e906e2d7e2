"""The scheduler under a feed and pgbench for many cycles, or under random kills. Exits with 1 on a fault."""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import threading
import time
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil
import psycopg

import tdroute
from benchmarks import networks
from benchmarks.common import scalar
from tdroute.repository.embedded import EmbeddedServer, binaries

INSERT = "INSERT INTO tdroute.measurement VALUES ('n', %s, %s, %s)"
SIZE = """SELECT (pg_database_size(current_database()) - sum(pg_total_relation_size(relid))) / 1e6
          FROM pg_partition_tree('tdroute.measurement_history')"""
# The division fails if a path and a travel time are not of one whole run.
READER = """\\set origin random(1, {zones})
\\set destination random(1, {zones})
SELECT 1 / (tdroute.travel_time('n', z[:origin], z[:destination]) IS NOT DISTINCT FROM
    (SELECT max(agg_cost) FROM tdroute.path('n', z[:origin], z[:destination])))::integer FROM zones;
"""
DISCONNECT = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'tdroute'"
FLAT = 1.15


class Feed(threading.Thread):
    """Writes single measurements, and counts those that the server acknowledged."""

    def __init__(self, url: str, links: list[tuple[str, float]]) -> None:
        super().__init__(daemon=True)
        self.url, self.links, self.acknowledged, self.stop = url, links, [], threading.Event()

    def run(self) -> None:
        rng = random.Random(0)
        while not self.stop.wait(0.1):
            try:
                with psycopg.connect(self.url, autocommit=True) as connection:
                    while not self.stop.wait(0.02):
                        (link, free_flow), now = rng.choice(self.links), datetime.now(UTC)
                        connection.execute(INSERT, (link, now, free_flow * rng.uniform(1, 2)))
                        self.acknowledged.append(now)
            except psycopg.OperationalError:
                continue


def start_scheduler(url: str, *options: object) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", "tdroute", "run", "--json", "--database-url", url, *map(str, options)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def soak(url: str, home: Path, cycles: int, interval: float) -> list[str]:
    with psycopg.connect(url, autocommit=True) as sql:
        (home / "reader.sql").write_text(READER.format(zones=scalar(sql, "SELECT cardinality(z) FROM zones")))
        pgbench = [binaries() / "pgbench", "-n", "-c2", "-R100", "-T3", "-f", home / "reader.sql", url]
        scheduler = start_scheduler(url, "--interval", interval, "--cycles", cycles)
        reads, samples, records = [], [], []

        def read() -> None:
            while scheduler.poll() is None:
                reads.append(subprocess.run(pgbench, capture_output=True, text=True))

        reader = threading.Thread(target=read)
        reader.start()
        for record in map(json.loads, scheduler.stderr):
            records.append(record)
            if "phases" in record and len(samples) < cycles - 1:
                samples.append((float(scalar(sql, SIZE)), psutil.Process(scheduler.pid).memory_info().rss / 1e6))
        reader.join()
    done = [record for record in records if "phases" in record]
    starts = [datetime.fromisoformat(record["time"]).timestamp() - record["seconds"] for record in done]
    gaps = [later - earlier for earlier, later in pairwise(starts)]
    answers = sum(int(run.stdout.partition("actually processed: ")[2].split()[0]) for run in reads if run.stdout)
    print(f"{len(done)} cycles, {min(gaps):.3f} to {max(gaps):.3f} s apart; {answers:,} reads by pgbench")
    faults = [record["message"] for record in records if record["level"] == "ERROR"]
    faults += [run.stderr for run in reads if run.returncode]
    for what, values in zip(
        ("database without its history", "scheduler's memory"), zip(*samples, strict=True), strict=True
    ):
        early, late = max(values[: len(values) // 2]), max(values[len(values) // 2 :])
        print(f"{what}: at most {early:,.0f} MB in the first half, {late:,.0f} MB in the second")
        faults += [f"the {what} grew"] * (late > FLAT * early)
    return faults


def kill(url: str, server: EmbeddedServer, rounds: int) -> list[str]:
    """Kill the scheduler, its connections or the server at random, and look at what readers then get."""
    rng, faults, scheduler = random.Random(0), [], start_scheduler(url, "--interval", 0.5)
    whole = "SELECT count(DISTINCT start_vid) = max(cardinality(z)) FROM zones, tdroute.matrix('n', z, z[1:20])"
    with tdroute.connect(url) as db:
        for number in range(rounds):
            time.sleep(rng.uniform(0, 1))
            if (fault := rng.choice(("scheduler", "connections", "server"))) == "scheduler":
                scheduler.kill()
                scheduler = start_scheduler(url, "--interval", 0.5)
            elif fault == "server":
                server.stop("immediate")
                server.start()
            with psycopg.connect(url, autocommit=True) as sql:
                if fault == "connections":
                    sql.execute(DISCONNECT)
                faults += [f"a partial run after killing the {fault}"] * (not scalar(sql, whole))
            last, deadline = db.status()[0].run_id, time.monotonic() + 60
            while db.status()[0].run_id == last and time.monotonic() < deadline:
                time.sleep(0.05)
            faults += [f"no new run after killing the {fault} in round {number}"] * (db.status()[0].run_id == last)
        scheduler.terminate()
        scheduler.communicate()
        db.network("n").recompute()
    with psycopg.connect(url) as sql:
        runs = scalar(sql, "SELECT count(DISTINCT run_id) FROM tdroute.tree_chunk")
    print(f"{rounds} kills; runs left in storage: {runs}")
    return faults + ["debris was left"] * (runs > 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", help="a CSV folder with zones, or a TNTP file")
    parser.add_argument("--cycles", type=int, default=500)
    parser.add_argument("--interval", type=float, default=0.3)
    parser.add_argument("--kills", type=int, help="kill things this many times instead")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="tdroute-soak-") as home:
        server = EmbeddedServer(Path(home))
        try:
            faults = run(server, Path(home), options)
        finally:
            server.stop("immediate")
    print("\n".join(faults) or "No faults.")
    sys.exit(bool(faults))


def run(server: EmbeddedServer, home: Path, options: Any) -> list[str]:
    url = server.start()
    with tdroute.connect(url) as db, psycopg.connect(url) as sql:
        db.import_network("n", networks.load(options.network, 100)).recompute()
        sql.execute("CREATE TABLE public.zones AS SELECT array_agg(node_id) AS z FROM tdroute.node WHERE zone")
        feed = Feed(
            url, sql.execute("SELECT link_id, travel_time::float8 FROM tdroute.link WHERE travel_time > 0").fetchall()
        )
    feed.start()
    faults = kill(url, server, options.kills) if options.kills else soak(url, home, options.cycles, options.interval)
    feed.stop.set()
    feed.join()
    with psycopg.connect(url) as sql:
        lost = set(feed.acknowledged) - set(scalar(sql, "SELECT array_agg(observed_at) FROM tdroute.measurement"))
    print(f"{len(feed.acknowledged):,} measurements acknowledged, {len(lost)} lost")
    return faults + ["measurements were lost"] * bool(lost)


if __name__ == "__main__":
    main()
