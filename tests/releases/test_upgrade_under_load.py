"""`db upgrade` beside feeds, a dashboard and the release's own scheduler."""

import itertools
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

import tdroute
from tdroute.repository.database import schema_lock
from tdroute.service import administration
from tests.helpers import ROOT, eventually

COMMITS = {"first": "1afc7bb", "second": "83cb33a"}
A_LINK = "SELECT link_id FROM tdroute.network_link WHERE network = 'town' LIMIT 1"
FEED = f"""INSERT INTO tdroute.measurement SELECT 'town', ({A_LINK}), to_timestamp(1e9 + %s), 77.5"""


@pytest.fixture
def old_scheduler(release, restored, tmp_path):
    archive = subprocess.run(["git", "archive", COMMITS[release.name]], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the release's commit")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "TDROUTE_DATABASE_URL": restored, "NUMBA_DISABLE_JIT": "1"}
    command, log = [sys.executable, "-m", "tdroute", "run", "--interval", "2"], tmp_path / "old.log"
    with (
        log.open("w") as file,
        subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=file, stderr=file) as process,
    ):
        try:
            eventually(lambda: "cycle:" in log.read_text())
            yield log
        finally:
            process.kill()


@pytest.mark.slow
def test_no_row_is_lost_and_the_new_scheduler_takes_over(restored, old_scheduler, cli, spawn):
    stop, numbers, acknowledged = threading.Event(), itertools.count(), []

    def feed(rows_at_once):
        with psycopg.connect(restored) as connection:
            while not stop.is_set():
                for _ in range(rows_at_once):
                    connection.execute(FEED, [next(numbers)])
                connection.commit()
                acknowledged.append(rows_at_once)

    def dashboard():
        with psycopg.connect(restored, autocommit=True, prepare_threshold=None) as connection:
            while not stop.wait(0.005):
                connection.execute("SELECT stale, tdroute.travel_time(network, 1, 4) FROM tdroute.status LIMIT 0")

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(feed, 1), pool.submit(feed, 30), pool.submit(dashboard)]
        try:
            eventually(lambda: len(acknowledged) > 20 or any(client.done() for client in clients))
            cli("db", "upgrade", "--database-url", restored)
            so_far = len(acknowledged)
            eventually(lambda: len(acknowledged) > so_far + 20 or any(client.done() for client in clients))
        finally:
            stop.set()
    assert [client.exception() for client in clients] == [None] * 3

    new_scheduler = spawn("run", "--interval", "2", "--cycles", 2, database=restored)
    assert new_scheduler.wait(300) == 0
    assert "failed" not in new_scheduler.log.read_text()
    assert "standing by" in old_scheduler.read_text()
    with psycopg.connect(restored) as connection:
        stored = connection.execute("SELECT count(*) FROM tdroute.measurement WHERE travel_time = 77.5").fetchone()
    assert stored == (sum(acknowledged),)


def test_an_upgrade_that_gets_no_turn_names_the_transaction_in_its_way(restored, monkeypatch):
    monkeypatch.setattr(schema_lock, "PATIENCE_SECONDS", 0.2)
    with psycopg.connect(restored) as feed:
        feed.execute(FEED, [0])
        with pytest.raises(tdroute.DatabaseError, match=f"nothing was upgraded, as process {feed.info.backend_pid} "):
            administration.upgrade(restored)
