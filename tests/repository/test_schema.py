"""Migrations, and the schema that they build."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

import tdroute
from tdroute.repository import migrate
from tdroute.repository.database.server import Server
from tests.helpers import LINKS, ROOT

SQL_FOLDER = ROOT / "tdroute/repository/sql"
# Each file needs only those before it.
SUBJECTS = """networks roads incidents costs measurements segments positions trees tree_queries guidance trips bookings
    link_states status"""
DEFINITIONS = """
    WITH relation AS (
        SELECT *, oid::regclass::text AS name FROM pg_class
        WHERE relnamespace::regnamespace::text ~ '^tdroute' AND relname !~ '^(alembic|tdroute)_'
    )
    SELECT name, concat_ws(' ', relkind, reloptions, relrowsecurity, relreplident, pg_get_partkeydef(oid),
        pg_get_indexdef(oid), pg_get_viewdef(oid), obj_description(oid, 'pg_class')) FROM relation
    UNION ALL SELECT name, concat_ws(' ', rank() OVER (PARTITION BY attrelid ORDER BY attnum), attname,
        format_type(atttypid, atttypmod), attnotnull, attidentity,
        attstorage, (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE (adrelid, adnum) = (attrelid, attnum)))
        FROM pg_attribute JOIN relation r ON r.oid = attrelid WHERE attnum > 0 AND NOT attisdropped
    UNION ALL SELECT name, pg_get_constraintdef(c.oid) FROM pg_constraint c JOIN relation r ON r.oid = conrelid
    UNION ALL SELECT name, pg_get_triggerdef(t.oid) FROM pg_trigger t JOIN relation r ON r.oid = tgrelid
        WHERE NOT tgisinternal
    UNION ALL SELECT proname, concat_ws(' ', pg_get_functiondef(oid), proacl, obj_description(oid, 'pg_proc'))
        FROM pg_proc WHERE pronamespace = 'tdroute'::regnamespace"""
OBJECTS = """SELECT relname FROM pg_class
    WHERE relnamespace = 'tdroute'::regnamespace AND relname !~ '^(alembic|tdroute)_'
    UNION ALL SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace = 'tdroute'::regnamespace
    UNION ALL SELECT typname FROM pg_type WHERE typnamespace = 'tdroute'::regnamespace AND typtype = 'd' ORDER BY 1"""


def test_the_migrations_arrive_at_today_s_sql(sql, empty_url):
    files = [SQL_FOLDER / f"{subject}.sql" for subject in SUBJECTS.split()]
    assert set(files) == set(SQL_FOLDER.iterdir())
    with psycopg.connect(empty_url) as connection:
        connection.execute("CREATE SCHEMA tdroute; SET check_function_bodies = off; SET search_path = pg_catalog")
        for file in files:
            connection.execute(file.read_text())
        declared = set(connection.execute(DEFINITIONS))
    sql("SET search_path = pg_catalog")
    assert len(declared) > 500
    assert set(sql(DEFINITIONS)) == declared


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
