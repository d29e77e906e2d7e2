"""Migrations, and the schema that they build."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import tdroute
from tdroute.repository import migrate, schema
from tdroute.repository.database.server import Server
from tests.helpers import LINKS

_TABLES = "SELECT oid FROM pg_class WHERE relnamespace = 'tdroute'::regnamespace AND relkind IN ('r', 'p')"
_OWN_TABLES = f"({_TABLES} AND NOT relispartition AND relname !~ '^(alembic|tdroute)_')"
STRUCTURE = f"""
    SELECT attrelid::regclass::text, concat_ws(' ', attname, format_type(atttypid, atttypmod), attnotnull, attidentity,
        (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE (adrelid, adnum) = (attrelid, attnum)))
    FROM pg_attribute WHERE attnum > 0 AND NOT attisdropped AND attrelid IN {_OWN_TABLES}
    UNION ALL SELECT conrelid::regclass::text, pg_get_constraintdef(oid) FROM pg_constraint
        WHERE conrelid IN {_OWN_TABLES}
    UNION ALL SELECT indrelid::regclass::text, pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid IN {_OWN_TABLES}
    UNION ALL SELECT oid::regclass::text, pg_get_partkeydef(oid) FROM {_OWN_TABLES} t"""
OBJECTS = """SELECT relname FROM pg_class
    WHERE relnamespace = 'tdroute'::regnamespace AND relname !~ '^(alembic|tdroute)_'
    UNION ALL SELECT oid::regprocedure::text FROM pg_proc WHERE pronamespace = 'tdroute'::regnamespace
    UNION ALL SELECT typname FROM pg_type WHERE typnamespace = 'tdroute'::regnamespace AND typtype = 'd' ORDER BY 1"""


def test_the_migrations_give_the_declared_schema(sql, empty_url):
    with closing(Server(empty_url)) as server:
        with server.engine.begin() as connection:
            connection.exec_driver_sql("CREATE SCHEMA tdroute")
            schema.metadata.create_all(connection)
        with server.connect() as connection:
            declared = set(connection.execute(STRUCTURE))
    assert len(declared) > 200
    assert set(sql(STRUCTURE)) == declared


def test_migrations_go_down_and_up(url, sql):
    steps = ["base", *migrate.revisions()]
    with closing(Server(url)) as server:
        on_the_way_down = []
        for revision in reversed(steps):
            migrate.migrate(server, revision)
            on_the_way_down.insert(0, sql(OBJECTS))
        assert on_the_way_down[0] == []
        for revision, objects in zip(steps, on_the_way_down, strict=True):
            migrate.migrate(server, revision)
            assert sql(OBJECTS) == objects


def test_an_older_schema_names_the_upgrade_and_keeps_its_data(chain, url, cli):
    with closing(Server(url)) as server:
        migrate.migrate(server, "0001")
    assert "tdroute db upgrade" in cli("status", status=1).err
    cli("db", "upgrade")
    assert cli("route", "chain", "A", "C", "--depart-at", "07:55", "--json").json["travel_time"] == 900


def test_a_newer_schema_is_refused(url, sql):
    sql("UPDATE tdroute.tdroute_revision SET version_num = '9999'")
    with pytest.raises(tdroute.DatabaseError, match="newer tdroute"):
        tdroute.connect(url)


def test_an_ordinary_role_sets_up_a_schema_and_nothing_outside_it(empty_url, folder):
    role = f"tdroute_test_{uuid.uuid4().hex[:8]}"
    with psycopg.connect(empty_url, autocommit=True) as admin:
        admin.execute(f"CREATE ROLE {role} LOGIN PASSWORD 'x'; CREATE SCHEMA tdroute AUTHORIZATION {role}")
        try:
            with tdroute.connect(make_conninfo(empty_url, user=role, password="x")) as db:
                assert db.import_network("n", folder(links=LINKS + "a,A,B,1")).recompute()[0].published
            assert admin.execute("SELECT FROM pg_class WHERE relnamespace = 'public'::regnamespace").rowcount == 0
        finally:
            admin.execute(f"DROP OWNED BY {role} CASCADE; DROP ROLE {role}")


def test_two_processes_can_be_first(empty_url, spawn):
    processes = [spawn("status", database=empty_url) for _ in range(2)]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda _: tdroute.connect(empty_url).close(), range(3))) == [None] * 3
    assert [process.wait() for process in processes] == [0, 0]


def test_an_upgrade_moves_a_user_s_table_out_of_its_way(url, sql):
    with closing(Server(url)) as server:
        migrate.migrate(server, "0004")
        sql("CREATE TABLE tdroute.segment AS SELECT 7 AS mine")
        with pytest.warns(tdroute.TdrouteWarning, match="public.segment"):
            migrate.migrate(server)
    assert sql("SELECT mine FROM public.segment") == [(7,)]
