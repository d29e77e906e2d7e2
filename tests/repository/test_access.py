"""Roles, passwords, and the embedded server's privacy."""

import os
import stat
import subprocess
import sys
import tempfile
import traceback
import uuid
from contextlib import closing, suppress
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

import tdroute
from tdroute.cli import main
from tdroute.repository import migrate
from tdroute.repository.database.server import Server
from tests import servers
from tests.helpers import INSERT, at, eventually, free_port

READS = (
    "SELECT tdroute.travel_time('chain', 'A', 'C')",
    "SELECT count(*) FROM tdroute.path('chain', 'A', 'C')",
    "SELECT count(*) FROM tdroute.tree('chain', 'A'), tdroute.reachable('chain', 'A', 700)",
    "SELECT sum(agg_cost) FROM tdroute.matrix('chain', '{A}', '{B,C}')",
    "SELECT sum(agg_cost) FROM tdroute.path_tree",
    "SELECT tdroute.link_cost('chain', 'bc', '2026-03-04 08:30Z')",
    "SELECT tdroute.next_link('chain', 'A', 'C', '2026-03-04 08:00Z')",
    "SELECT count(*) FROM tdroute.status",
    "SELECT count(*) FROM tdroute.measurement, tdroute.incident",
)
WRITES = (
    "DELETE FROM tdroute.network",
    "DELETE FROM tdroute.measurement_history",
    "UPDATE tdroute.link SET travel_time = 1",
    "SELECT tdroute.add_incident('chain', 'ab')",
    "SELECT tdroute.remove_incident('chain', 1)",
    "SELECT tdroute._note_change(1, 'costs')",
    "CREATE TABLE tdroute.mine ()",
)


@pytest.fixture
def published(chain):
    chain.add_tree_set("to-c", ["C"], direction="guidance")
    chain.recompute(at("07:55"))
    return chain


@pytest.fixture
def granted(published, cli, sql, url):
    """Makes a role with the rights of a reader or a feed, and returns its URL."""
    role = f'tdroute "test {uuid.uuid4().hex[:8]}'
    name = psycopg.sql.Identifier(role).as_string()
    sql(f"CREATE ROLE {name} LOGIN PASSWORD 'x'")

    def grant(access):
        cli("db", "grant", access, role)
        return make_conninfo(url, user=role, password="x")

    yield grant
    sql(f"DROP OWNED BY {name}; DROP ROLE {name}")


def assert_denied(connection, statements):
    for statement in statements:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            connection.execute(statement)


def test_a_reader_reads_everything_and_writes_nothing(granted, sql):
    url = granted("reader")
    with psycopg.connect(url, autocommit=True) as connection:
        assert [connection.execute(query).fetchall() for query in READS] == [sql(query) for query in READS]
        assert_denied(connection, [*WRITES, INSERT % ("'ab'", "now()", 5)])
    with tdroute.connect(url) as db:
        assert db.network("chain").route("A", "C", depart_at=at("07:55")).travel_time == 900
        with pytest.raises(tdroute.DatabaseError, match="permission denied"):
            db.network("chain").recompute()


def test_a_reader_sees_the_queues_but_no_booking(granted, published, sql):
    published.configure(guided_share=0.01)
    url, when = granted("reader"), {"depart_at": at("07:00"), "as_of": at("07:00")}
    with tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as connection:
        assert db.network("chain").route("A", "C", **when).travel_time == 660
        published.book("van", "A", "C", **when)
        assert db.network("chain").route("A", "C", **when) == published.route("A", "C", **when)
        (cost,) = connection.execute("SELECT tdroute.link_cost('chain', 'ab', %s)", [at("07:00")]).fetchone()
        assert cost > 600
        for table in ("booked_route", "booked_load"):
            assert connection.execute(f"SELECT FROM tdroute.{table}").fetchall() == []
        assert_denied(connection, ["SELECT FROM tdroute.booking", "SELECT FROM tdroute_personal.booked_route_rows"])
        with pytest.raises(tdroute.DatabaseError, match="permission denied"):
            db.network("chain").book("other", "A", "C")


def test_a_role_for_trips_books_and_unbooks_them_but_sees_no_load(granted, published, sql):
    columns = "(network, trip_id, from_node, to_node, booked)"
    with psycopg.connect(granted("trips"), autocommit=True) as connection:
        connection.execute(f"INSERT INTO tdroute.trip {columns} VALUES ('chain', 't', 'A', 'C', true)")
        published.recompute()
        assert sql("SELECT trip_id FROM tdroute.booking") == [("t",)]
        assert_denied(connection, ["SELECT tdroute._booked_load(1, NULL, 0)", "SELECT FROM tdroute.booking"])
        connection.execute("DELETE FROM tdroute.trip")
    assert sql("SELECT trip_id FROM tdroute.booking") == []


def test_a_feed_can_only_add_measurements(granted, published):
    with psycopg.connect(granted("feed"), autocommit=True) as connection:
        connection.execute(INSERT, ("ab", at(0), 1100))
        with connection.cursor().copy("COPY tdroute.measurement FROM STDIN") as copy:
            copy.write_row(("chain", "bc", at(0), 160))
        assert_denied(connection, [*READS, *WRITES])
    assert [published.link_cost(link, at(0)) for link in ("ab", "bc")] == [800, 100]


def test_functions_ignore_the_caller_s_search_path(published, sql):
    expected = [sql(query) for query in READS]
    sql("""CREATE SCHEMA decoy; SET search_path = decoy, pg_catalog;
           CREATE TABLE network (); CREATE TABLE run (); CREATE TEMP TABLE link ();
           CREATE FUNCTION get_byte(bytea, integer) RETURNS integer RETURN 0;
           CREATE FUNCTION round(double precision) RETURNS double precision RETURN 0""")
    assert [sql(query) for query in READS] == expected
    assert sql(INSERT, "ab", at(0), 5) == 1


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://me:hunter2@127.0.0.1:{port}/db",
        "postgresql://me:hunter2@x@127.0.0.1:{port}/db",
        "postgresql://me:x@hunter2@127.0.0.1:{port}/db",
        "postgresql://me:hunter2/x@127.0.0.1:{port}/db",
        "postgresql://me:hunter2%zz@127.0.0.1:{port}/db",
        "mysql://me:hunter2@127.0.0.1:{port}/db",
        "host=127.0.0.1 port={port} password=x hunter2",
    ],
)
def test_passwords_reach_no_error(cli, form):
    url = form.format(port=free_port())
    with pytest.raises(tdroute.TdrouteError) as raised:
        tdroute.connect(url)
    said = [
        "".join(traceback.format_exception(raised.value)),
        cli("status", "--database-url", url, status=1).err,
        cli("import", "n", url, "--edges", "SELECT 1", status=1).err,
        cli("import", "n", url, status=1).err,
    ]
    assert ["hunter2" in text for text in said] == [False] * 4


def test_passwords_reach_no_log(own_server, spawn):
    scheduler = spawn("run", "--interval", "0.1", "--json", database=own_server.start() + "&password=hunter2")
    eventually(lambda: "cycle" in scheduler.log.read_text())
    own_server.stop()
    eventually(lambda: "cannot reach" in scheduler.log.read_text())
    assert "hunter2" not in scheduler.log.read_text()


def test_the_embedded_server_is_private_and_loosens_nothing():
    with tempfile.TemporaryDirectory() as parent:
        server = servers.embedded(Path(parent))
        try:
            url = server.start()
            assert stat.S_IMODE(Path(parent).stat().st_mode) == 0o700
            Path(parent).chmod(0o755)
            sockets = Path(conninfo_to_dict(url)["host"])
            assert stat.S_IMODE(sockets.stat().st_mode) == 0o700
            with psycopg.connect(url) as connection:
                assert connection.execute("SHOW listen_addresses").fetchone() == ("",)
            for user in (12345, 65534) if os.geteuid() == 0 else ():  # only root can become another user
                listing = subprocess.run(
                    ["ls", sockets / ".s.PGSQL.5432"], user=user, group=user, capture_output=True, env={}
                )
                assert b"Permission denied" in listing.stderr
        finally:
            server.stop("immediate")


def test_a_reader_cannot_start_the_scheduler(granted, spawn):
    scheduler = spawn("run", database=granted("reader"))
    assert scheduler.wait(60) == 1
    assert "permission denied" in scheduler.log.read_text()


def test_a_reader_can_dump(granted):
    dump = subprocess.run([servers.program("pg_dump"), "-n", "tdroute", granted("reader")], capture_output=True)
    assert (dump.stderr, b"COPY tdroute.tree_chunk" in dump.stdout) == (b"", True)


def test_a_reader_from_before_the_upgrade_can_dump(granted, url, sql, cli):
    reader = granted("reader")
    role = psycopg.sql.Identifier(conninfo_to_dict(reader)["user"]).as_string()
    with closing(Server(url)) as server:
        migrate.migrate(server, "0004")
    sql(f"REVOKE ALL ON ALL SEQUENCES IN SCHEMA tdroute FROM {role}")
    cli("db", "upgrade")
    assert subprocess.run([servers.program("pg_dump"), "-n", "tdroute", reader], capture_output=True).stderr == b""


@pytest.mark.parametrize(
    "command", ["{}", "status {}", "route {} A B", "route chain {} B", "measure chain {}", "run --cycles={}", "db {}"]
)
@pytest.mark.parametrize("stray", [f"postgresql://{'me' * 20}:hunter2{'x' * 30}@db/x", "host=db password=hunter2"])
def test_a_stray_url_is_not_echoed_with_its_password(chain, url, monkeypatch, capsys, command, stray):
    monkeypatch.setattr(
        sys, "argv", ["tdroute", "--database-url", url, *(word.format(stray) for word in command.split())]
    )
    with pytest.raises(SystemExit):
        main()
    said = capsys.readouterr().err
    assert (said[:6], "hunter" in said) == ("error:", False)


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("postgresql://me:hunter2@127.0.0.1/db?currentSchema=x", "unknown parameter 'currentSchema'"),
        ("postgresql://127.0.0.1/db?password=x&hunter2=y", "unknown parameter"),
        ("postgresql://me:x?hunter2=y@127.0.0.1/db?x", "cannot read the database URL"),
    ],
)
def test_an_unknown_url_parameter_is_named(url, said):
    with pytest.raises(tdroute.InvalidInput, match=said) as raised:
        tdroute.connect(url)
    assert "hunter2" not in str(raised.value)


def test_a_feed_adds_positions_and_no_reader_sees_them(granted, sql):
    with psycopg.connect(granted("feed")) as feed:
        feed.execute("INSERT INTO tdroute.position VALUES ('chain', 'van', now(), 10, 56)")
    tables = sql(
        """SELECT format('%s.%I', relnamespace::regnamespace, relname) FROM pg_attribute JOIN pg_class c
            ON c.oid = attrelid
            AND relkind IN ('r', 'p', 'v') WHERE attname = 'vehicle_id' AND relname <> 'trip'"""
    )
    assert len(tables) >= 5
    with psycopg.connect(granted("reader"), autocommit=True) as reader:
        for (table,) in tables:
            with suppress(psycopg.errors.InsufficientPrivilege):
                assert reader.execute(f"SELECT * FROM {table}").fetchall() == []
        assert reader.execute("SELECT DISTINCT position_backlog FROM tdroute.status").fetchall() == [(1,)]


def test_a_dashboard_reads_roads_and_trees_but_nothing_that_shows_a_vehicle(granted, published, sql):
    published.set_trip("van", "A", "C")
    published.record([("ab", at(0), 700)])
    allowed = [query for query in READS if "link_cost" not in query and "measurement" not in query]
    allowed += ["SELECT tdroute.next_link_after('chain', 'ab', 'C', '2026-03-04 08:00Z')", "TABLE tdroute.incident"]
    revealing = sql(
        """SELECT DISTINCT format('TABLE %s.%I', relnamespace::regnamespace, relname)
           FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
           WHERE relkind IN ('r', 'p', 'v') AND attname IN ('vehicle_id', 'trip_id', 'observed_at', 'packed')"""
    )
    assert len(revealing) > 12
    with psycopg.connect(granted("dashboard"), autocommit=True) as connection:
        assert [connection.execute(query).fetchall() for query in allowed] == [sql(query) for query in allowed]
        functions = ["SELECT tdroute.link_cost('chain', 'ab')", "SELECT tdroute.trip_path('chain', 'van')"]
        assert_denied(connection, [*(query for (query,) in revealing), *functions, *WRITES])
