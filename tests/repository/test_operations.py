"""Monitoring, backups and pooling."""

import shutil
import subprocess
import urllib.request
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psycopg
import pytest
import yaml
from psycopg.conninfo import conninfo_to_dict

import tdroute
from tdroute.repository.database.embedded import _leave_root, binaries
from tdroute.repository.traffic import history_upkeep
from tests import servers
from tests.helpers import INSERT, ROOT, at, eventually, free_port, grid
from tests.repository.test_access import READS


def test_status_shows_a_silent_feed(chain, cli):
    chain.recompute()
    chain.record([("ab", datetime.now(UTC) - timedelta(minutes=16), 5)])
    assert "SILENT since" in cli("status").out
    chain.record([("ab", datetime.now(UTC), 5)])
    assert cli("status", "--json").json[0]["feed_silent"] is False


def test_an_unscheduled_network_is_left_alone_and_is_never_stale(db, chain, cli, spawn):
    cli("networks", "set", "chain", "--no-scheduled")
    assert spawn("run", "--cycles", 1).wait(60) == 0
    assert [(row.run_id, row.stale) for row in db.status()] == [(None, False)]


def test_prometheus_metrics(chain, spawn, url):
    port = free_port()
    with psycopg.connect(url) as feed:
        feed.execute(INSERT, ("ab", at(0), 5))
        scheduler = spawn("run", "--interval", "0.2", "--metrics", port)
        eventually(lambda: scheduler.log.read_text().count("cycle:") > 1)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = direct.open(f"http://127.0.0.1:{port}/metrics").read().decode()
        assert f'pid="{feed.info.backend_pid}"}} 1.0' in text
    values = dict(line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))
    assert float(values["tdroute_cycles_total"]) >= 1
    assert float(values['tdroute_phase_seconds{phase="solve"}']) > 0
    assert values['tdroute_trees_stale{network="chain",tree_set="default"}'] == values["tdroute_errors_total"] == "0.0"


def test_a_dump_restores_to_the_same_answers_on_another_server(chain, own_server, sql, url, monkeypatch):
    monkeypatch.setattr(history_upkeep, "PARTITION_ROWS", 1)
    chain.record([("ab", at("07:50"), 700)])
    chain.add_incident("bc", starts_at=at("08:00"), ends_at=at("08:20"))
    chain.add_tree_set("to-c", ["C"], direction="guidance")
    chain.recompute(at("07:55"))
    programs, other = Path(servers.PROGRAMS or binaries()), own_server.start()
    dump = subprocess.run([programs / "pg_dump", "-Fc", "-n", "tdroute", url], capture_output=True, check=True).stdout
    subprocess.run([programs / "pg_restore", "--no-owner", "--exit-on-error", "-d", other], input=dump, check=True)
    with psycopg.connect(other) as connection:
        assert [connection.execute(query).fetchall() for query in READS] == [sql(query) for query in READS]
    with tdroute.connect(other) as db:
        for network in (chain, db.network("chain")):
            network.route("A", "B", depart_at=at("07:55"))
            network.record([("ab", at("07:54"), 900)])
            network.recompute(at("07:55"))
        assert dict(network.tree("A")) == dict(chain.tree("A"))


def test_the_compose_file_starts_things_in_order_and_only_on_loopback(cli):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service.get("ports", []))
    assert services["migrate"]["depends_on"]["postgres"]["condition"] == "service_healthy"
    assert services["scheduler"]["depends_on"]["migrate"]["condition"] == "service_completed_successfully"
    assert services["web"]["depends_on"] == services["scheduler"]["depends_on"]
    assert "--host" in cli(*services["web"]["command"], "--help").out
    assert "The schema is at" in cli(*services["migrate"]["command"]).out
    assert "no tree sets" in cli(*services["scheduler"]["healthcheck"]["test"][2:]).err


@pytest.mark.debian
def test_everything_works_behind_pgbouncer_in_transaction_mode(empty_url, spawn, tmp_path):
    port, target = free_port(), conninfo_to_dict(empty_url)
    (tmp_path / "pgbouncer.ini").write_text(
        f"""[databases]\npooled = host={target["host"]} dbname={target["dbname"]} user={target["user"]}
[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any
pool_mode = transaction\ndefault_pool_size = 4\nserver_round_robin = 1\n"""
    )
    command = [*_leave_root(), shutil.which("pgbouncer") or "/usr/sbin/pgbouncer", tmp_path / "pgbouncer.ini"]
    url = f"postgresql://tdroute@127.0.0.1:{port}/pooled"
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as bouncer:
        try:
            eventually(lambda: psycopg.pq.PGconn.ping(url.encode()) == psycopg.pq.Ping.OK)
            with tdroute.connect(url) as db:
                network = db.import_network("n", grid(30, roots=300))
                schedulers = [spawn("run", "--interval", "0.2", database=url) for _ in range(2)]
                network.record([("0-1", datetime.now(UTC) - timedelta(hours=hour), 30) for hour in range(50)])
                assert network.learn().links == 1
                network.add_incident("0-30")
                eventually(lambda: db.status()[0].run_id and network.tree(0)["30"].pred != "0")
                assert network.route(0, 30).travel_time == pytest.approx(network.tree(0).travel_time(30), abs=0.1)
                logs = [scheduler.log for scheduler in schedulers]
                eventually(lambda: sum("standing by" in log.read_text() for log in logs))
                assert not any("ERROR" in log.read_text() for log in logs)
        finally:
            bouncer.terminate()


def test_changing_the_trees_logging_does_not_queue_behind_a_reader(db, chain, url):
    chain.recompute()
    with psycopg.connect(url) as reader:
        reader.execute("SELECT tdroute.travel_time('chain', 'A', 'C')")
        with pytest.raises(tdroute.DatabaseError, match="try again"):
            db.set_unlogged_trees(True)
