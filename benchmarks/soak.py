"""The scheduler under a feed and pgbench for many cycles, or under random kills. Exits with 1 on a fault."""

import argparse
import json
import random
import subprocess
import sys
import tempfile
import threading
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil
import psycopg

import tdroute
from benchmarks import networks
from benchmarks.common import scalar
from benchmarks.soak_kills import kill_at_random, upgrade_under_kills
from tdroute.repository.database.embedded import EmbeddedServer, binaries

INSERT = "INSERT INTO tdroute.measurement VALUES ('n', %s, %s, %s)"
SIZE = """SELECT (pg_database_size(current_database()) - sum(pg_total_relation_size(relid))) / 1e6
          FROM pg_partition_tree('tdroute.measurement_history')"""
# The division fails if a path and a travel time are not of one whole run.
READER = """\\set origin random(1, {zones})
\\set destination random(1, {zones})
SELECT 1 / (tdroute.travel_time('n', z[:origin], z[:destination]) IS NOT DISTINCT FROM
    (SELECT max(agg_cost) FROM tdroute.path('n', z[:origin], z[:destination])))::integer FROM zones;
"""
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
        if late > FLAT * early:
            faults.append(f"the {what} grew")
    return faults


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
    if options.kills:
        faults = upgrade_under_kills(url, options.kills // 25 + 1)
        faults += kill_at_random(url, server, options.kills, home)
    else:
        faults = soak(url, home, options.cycles, options.interval)
    feed.stop.set()
    feed.join()
    with psycopg.connect(url) as sql:
        stored = scalar(sql, "SELECT array_agg(observed_at) FROM tdroute.measurement WHERE network = 'n'")
    lost, doubled = len(set(feed.acknowledged) - set(stored)), len(stored) - len(set(stored))
    print(f"{len(feed.acknowledged):,} measurements acknowledged, {lost} lost, {doubled} doubled")
    if lost or doubled:
        faults.append("measurements were lost or doubled")
    return faults


if __name__ == "__main__":
    main()
