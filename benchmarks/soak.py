"""The scheduler under a feed and pgbench for many cycles, or under random kills. Exits with 1 on a fault."""

import argparse
import json
import operator
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import psutil
import psycopg

import tdroute
from benchmarks import networks
from benchmarks.common import scalar
from benchmarks.soak_fleet import TOKEN, Dispatcher, answers_are_whole
from tdroute.repository import migrate
from tdroute.repository.database.embedded import EmbeddedServer, binaries
from tdroute.repository.database.server import Server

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
TREES_ARE_WHOLE = "SELECT count(DISTINCT start_vid) = max(cardinality(z)) FROM zones, tdroute.matrix('n', z, z[1:20])"
FLAT = 1.15
RELEASED_SCHEMA = "0010"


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


def start_scheduler(url: str, *options: object, log: int = subprocess.PIPE) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", "tdroute", "run", "--json", "--database-url", url, *map(str, options)]
    return subprocess.Popen(command, stderr=log, text=True)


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


def start_web(url: str, port: int, log: Path) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "tdroute", "serve", "--workers", "2", "--port", str(port), "--database-url", url]
    with log.open("w") as stderr:
        return subprocess.Popen(command, env=os.environ | {"TDROUTE_API_TOKEN": TOKEN}, stderr=stderr)


def kill(url: str, server: EmbeddedServer, rounds: int, web_log: Path) -> list[str]:
    """Kill the scheduler, the web server, a worker, their connections or PostgreSQL, and see what readers get."""
    rng, faults = random.Random(0), []
    with tdroute.connect(url) as db:
        dispatcher = Dispatcher(db)
        starts = {
            "scheduler": lambda: start_scheduler(url, "--interval", 0.5, log=subprocess.DEVNULL),
            "web server": lambda: start_web(url, dispatcher.port, web_log),
        }
        processes = {name: start() for name, start in starts.items()}
        try:
            dispatcher.start()
            for number in range(rounds):
                if not recovers(db, dispatcher):
                    return [*faults, f"nothing moved for a minute before round {number}"]
                time.sleep(rng.uniform(0, 0.5))
                if (victim := rng.choice((*processes, "worker", "connections", "PostgreSQL"))) in processes:
                    processes[victim].kill()
                    processes[victim].wait()
                    processes[victim] = starts[victim]()
                elif victim == "worker":
                    kill_a_worker(processes["web server"].pid, rng, web_log)
                elif victim == "PostgreSQL":
                    server.stop("immediate")
                    server.start()
                with psycopg.connect(url, autocommit=True) as sql:
                    if victim == "connections":
                        sql.execute(DISCONNECT)
                    if not (scalar(sql, TREES_ARE_WHOLE) and answers_are_whole(sql)):
                        faults.append(f"a partial run after killing the {victim} in round {number}")
            faults += ["nothing moved after the last round"] * (not recovers(db, dispatcher))
            processes["scheduler"].terminate()
            processes["scheduler"].wait()
            faults += dispatcher.finish(url)
        finally:
            for process in processes.values():
                process.kill()
                process.wait()
        db.network("n").recompute()
    with psycopg.connect(url) as sql:
        runs = scalar(sql, "SELECT count(DISTINCT run_id) FROM tdroute.tree_chunk")
    print(f"{rounds} kills; runs left in storage for the two networks: {runs}")
    return faults + ["debris was left"] * (runs > 2)


def kill_a_worker(server: int, rng: random.Random, log: Path) -> None:
    """One that dies before the server is ready would end it, so this waits for their start."""
    while "Ready." not in log.read_text() and psutil.Process(server).status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.2)
    with suppress(psutil.NoSuchProcess):
        rng.choice(
            [child for child in psutil.Process(server).children() if "spawn_main" in str(child.cmdline())]
        ).kill()


def upgrade_under_kills(url: str, rounds: int) -> list[str]:
    """From the last release's schema, while the feed writes. Each upgrade but the last is killed at some moment."""
    rng, faults, server = random.Random(0), [], Server(url)
    command, newest = [sys.executable, "-m", "tdroute", "db", "upgrade", "--database-url", url], migrate.revisions()[-1]
    for _ in range(rounds):
        migrate.migrate(server, RELEASED_SCHEMA)
        with suppress(subprocess.TimeoutExpired):
            subprocess.run(command, timeout=rng.uniform(0.5, 2.5), capture_output=True, check=True)
        with server.connect() as connection:
            faults += ["an upgrade stopped half-way"] * (
                migrate.current_revision(connection) not in (RELEASED_SCHEMA, newest)
            )
    server.close()
    subprocess.run(command, capture_output=True, check=True)
    return faults


def recovers(db: tdroute.Database, dispatcher: Dispatcher) -> bool:
    """Whether a new run is published and a new request is answered, within a minute."""

    def progress() -> tuple[int, int]:
        return min(status.run_id for status in db.status()), dispatcher.replies["200"]

    before, deadline = progress(), time.monotonic() + 60
    while not all(map(operator.gt, progress(), before)):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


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
        faults = upgrade_under_kills(url, options.kills // 25 + 1) + kill(url, server, options.kills, home / "web.log")
    else:
        faults = soak(url, home, options.cycles, options.interval)
    feed.stop.set()
    feed.join()
    with psycopg.connect(url) as sql:
        stored = scalar(sql, "SELECT array_agg(observed_at) FROM tdroute.measurement WHERE network = 'n'")
    lost, doubled = len(set(feed.acknowledged) - set(stored)), len(stored) - len(set(stored))
    print(f"{len(feed.acknowledged):,} measurements acknowledged, {lost} lost, {doubled} doubled")
    return faults + ["measurements were lost or doubled"] * bool(lost or doubled)


if __name__ == "__main__":
    main()
