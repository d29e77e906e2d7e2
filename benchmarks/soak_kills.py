"""The soak's random kills: of an upgrade, the scheduler, the web server, a worker, their connections or PostgreSQL."""

import os
import random
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg

import tdroute
from benchmarks.common import scalar
from benchmarks.soak_fleet import TOKEN, Dispatcher, answers_are_whole
from tdroute.repository import migrate
from tdroute.repository.database.embedded import EmbeddedServer
from tdroute.repository.database.server import Server

_DISCONNECT = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'tdroute'"
_TREES_ARE_WHOLE = "SELECT count(DISTINCT start_vid) = max(cardinality(z)) FROM zones, tdroute.matrix('n', z, z[1:20])"
_SCHEMA_IS_CHANGING = """SELECT count(*) > 0 FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE mode = 'AccessExclusiveLock' AND locktype = 'relation' AND application_name = 'tdroute'"""
_RELEASED_SCHEMA = "0010"
_RECOVERY_SECONDS = 60


class _Service:
    """A command that is kept running, as systemd would keep it."""

    def __init__(self, url: str, log: Path, *arguments: object) -> None:
        self._command = [sys.executable, "-m", "tdroute", *map(str, arguments), "--database-url", url]
        self.log, self.faults, self.failed_starts = log, list[str](), 0
        self._start()

    def _start(self) -> None:
        with self.log.open("w") as stderr:
            self.process = subprocess.Popen(self._command, env=os.environ | {"TDROUTE_API_TOKEN": TOKEN}, stderr=stderr)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def restart(self) -> None:
        self.kill()
        self._start()

    def keep_running(self) -> None:
        """`serve` gives up if the database, its port or a worker fails it during the start. Nothing else may end."""
        if self.process.poll() is None:
            return
        said = self.log.read_text()
        if "serve" in self._command and "Ready." not in said and "error: " in said:
            self.failed_starts += 1
        else:
            self.faults.append(f"{self._command[3]} ended by itself: {said[-500:]}")
        self._start()


def kill_at_random(url: str, server: EmbeddedServer, rounds: int, home: Path) -> list[str]:
    """Look at what readers get after each kill, and at what is stored in the end. It returns the faults."""
    rng, faults, killed = random.Random(0), list[str](), Counter[str]()
    with tdroute.connect(url) as db:
        dispatcher = Dispatcher(db)
        scheduler = _Service(url, home / "run.log", "run", "--interval", 0.5)
        web = _Service(url, home / "serve.log", "serve", "--workers", 2, "--port", dispatcher.port)
        kills = {
            "scheduler": scheduler.restart,
            "web server": web.restart,
            "worker": lambda: _kill_a_worker(web, rng),
            "connections": lambda: _end_connections(url),
            "PostgreSQL": lambda: _crash(server),
        }
        try:
            dispatcher.start()
            for number in range(rounds + 1):
                if not _recovers(db, dispatcher, scheduler, web):
                    last_words = [service.log.read_text()[-500:] for service in (scheduler, web)]
                    return [*faults, f"nothing moved for a minute after {number} kills", *last_words]
                if number == rounds:
                    break
                time.sleep(rng.uniform(0, 0.5))
                victim = rng.choice(list(kills))
                kills[victim]()
                killed[victim] += 1
                with psycopg.connect(url, autocommit=True) as sql:
                    if not (scalar(sql, _TREES_ARE_WHOLE) and answers_are_whole(sql)):
                        faults.append(f"a partial run after killing the {victim} in round {number}")
            scheduler.process.terminate()
            scheduler.process.wait()
            faults += dispatcher.finish(url, web.keep_running)
        finally:
            scheduler.kill()
            web.kill()
        db.network("n").recompute()
    with psycopg.connect(url) as sql:
        runs = scalar(sql, "SELECT count(DISTINCT run_id) FROM tdroute.tree_chunk")
    print(f"{rounds} kills: {dict(killed)}; {web.failed_starts} starts of the web server were cut short by them")
    print(f"runs left in storage for the two networks: {runs}")
    if runs > 2:
        faults.append("old runs were left in storage")
    return faults + scheduler.faults + web.faults


def _kill_a_worker(web: _Service, rng: random.Random) -> None:
    while True:
        web.keep_running()
        with suppress(psutil.NoSuchProcess):
            children = psutil.Process(web.process.pid).children()
            if workers := [child for child in children if "spawn_main" in str(child.cmdline())]:
                rng.choice(workers).kill()
                return
        time.sleep(0.1)


def _end_connections(url: str) -> None:
    with psycopg.connect(url, autocommit=True) as sql:
        sql.execute(_DISCONNECT)


def _crash(server: EmbeddedServer) -> None:
    server.stop("immediate")
    server.start()


def _recovers(db: tdroute.Database, dispatcher: Dispatcher, *services: _Service) -> bool:
    """Whether a new run is published and a new request is answered in time."""

    def last_run() -> int:
        return min(status.run_id for status in db.status())

    run_before, replies_before = last_run(), dispatcher.replies["200"]
    deadline = time.monotonic() + _RECOVERY_SECONDS
    while last_run() <= run_before or dispatcher.replies["200"] == replies_before:
        if time.monotonic() > deadline:
            return False
        for service in services:
            service.keep_running()
        time.sleep(0.05)
    return True


def upgrade_under_kills(url: str, rounds: int) -> list[str]:
    """From the last release's schema, while the feed writes. All but the last upgrade are killed once under way."""
    rng, server = random.Random(0), Server(url)
    command = [sys.executable, "-m", "tdroute", "db", "upgrade", "--database-url", url]
    revisions = Counter[str | None]()
    for _ in range(rounds):
        migrate.migrate(server, _RELEASED_SCHEMA)
        with server.connect() as connection, subprocess.Popen(command, stdout=subprocess.DEVNULL) as upgrade:
            while upgrade.poll() is None and not scalar(connection, _SCHEMA_IS_CHANGING):
                time.sleep(0.005)
            time.sleep(rng.uniform(0, 0.3))
            upgrade.kill()
            while scalar(connection, _SCHEMA_IS_CHANGING):
                time.sleep(0.05)
            revisions[migrate.current_revision(connection)] += 1
    server.close()
    subprocess.run(command, capture_output=True, check=True)
    print(f"{rounds} upgrades were killed; they left the schema at {dict(revisions)}")
    half_way = set(revisions) - {_RELEASED_SCHEMA, migrate.revisions()[-1]}
    return [f"an upgrade stopped at revision {revision}" for revision in half_way]
