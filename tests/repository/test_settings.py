"""Servers and roles that are set up in other ways than the default."""

import time

import psycopg
import pytest
from alembic.runtime.migration import MigrationContext
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy import NullPool, create_engine

import tdroute
from tdroute.formats.networks import recognition
from tdroute.repository.traffic import history_upkeep
from tests.helpers import INSERT, LINKS, POINTS, at


@pytest.mark.parametrize(
    "setting",
    [
        "standard_conforming_strings=off",
        "quote_all_identifiers=on",
        "array_nulls=off",
        "DateStyle=German",
        "default_transaction_isolation=serializable",
    ],
)
def test_set_up_and_use_under_an_unusual_setting(empty_url, folder, setting):
    url = make_conninfo(empty_url, options=f"-c {setting}")
    tables = {"links": LINKS + r"a\\b,1,2,5 c,2,3,5 d,2,4,5", "turns": r"from_link,to_link,penalty a\\b,c,7"}
    with tdroute.connect(url) as db, psycopg.connect(url) as connection:
        network = db.import_network("n", folder(**tables))
        assert network.record([(r"a\\b", at(0), 10)]).stored == 1
        network.recompute(at(0))
        assert connection.execute("SELECT edge, agg_cost FROM tdroute.path('n', 1, 3)").fetchall() == [
            (r"a\\b", 0),
            ("c", 7),
            (None, 19),
        ]
        assert network.tree(2)["2"].edge is None


def test_a_user_s_tables_and_alembic_stay_out_of_the_private_schema(own_server, folder):
    url = own_server.start()
    with tdroute.connect(url) as db:
        db.import_network("chain", folder(links=LINKS + "ab,A,B,5")).recompute()
    with create_engine(
        "postgresql+psycopg://", creator=lambda: psycopg.connect(url), poolclass=NullPool
    ).connect() as own:
        assert MigrationContext.configure(own).get_current_revision() is None
        own.exec_driver_sql("CREATE TABLE link (mine integer)")
        assert own.exec_driver_sql("SELECT count(*) FROM public.link").scalar() == 0
        assert own.exec_driver_sql("SELECT travel_time('chain', 'A', 'B') FROM status").scalar() == 5


def test_clean_up_works_with_every_table_published(chain, sql, monkeypatch):
    monkeypatch.setattr(history_upkeep, "PARTITION_ROWS", 1)
    sql("CREATE PUBLICATION everything FOR ALL TABLES")
    for link in ("ab", "nowhere"):
        sql(INSERT, link, at(0), 5)
    sql("UPDATE tdroute.rejected_measurement SET received_at = now() - interval '8 days'")
    chain.recompute()
    chain.recompute()
    assert sql(
        "SELECT (SELECT count(*) FROM tdroute.rejected_measurement), count(*) FROM tdroute.measurement_history_2026_03"
    ) == [(0, 1)]
    without_identity = """SELECT relname FROM pg_class c WHERE relnamespace = 'tdroute'::regnamespace AND relkind = 'r'
        AND relreplident <> 'f' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)"""
    assert sql(without_identity) == []


def test_no_file_is_read_inside_a_transaction(url, sql, folder, monkeypatch):
    idle = "SELECT count(*) FROM pg_stat_activity WHERE datname = %s AND state LIKE 'idle in%%'"
    open_while_reading = []

    def watched(read):
        def read_and_note(*arguments):
            open_while_reading.extend(sql(idle, conninfo_to_dict(url)["dbname"]))
            return read(*arguments)

        return read_and_note

    for name in ("read_network", "read_costs"):
        monkeypatch.setattr(recognition, name, watched(getattr(recognition, name)))
    with tdroute.connect(make_conninfo(url, options="-c idle_in_transaction_session_timeout=50")) as db:
        network = db.import_network("n", folder(links=LINKS + "a,A,B,1"), progress=lambda _: time.sleep(0.1))
        network.import_costs(folder(costs=POINTS + "a,00:00,9") / "costs.csv", progress=lambda _: time.sleep(0.1))
        assert (open_while_reading, network.link_cost("a")) == ([(0,), (0,)], 9)


def test_a_file_is_read_again_if_the_time_zone_changes_meanwhile(db, chain, folder):
    zones = ["Asia/Tokyo"]

    def change_once(_):
        if zones:
            chain.configure(timezone=zones.pop())

    tables = folder(links=LINKS + "a,A,B,1", costs=POINTS + "a,2026-03-04T09:00,50 a,2026-03-04T10:00,50")
    db.import_network("chain", tables, replace=True, progress=change_once)
    assert (chain.settings.timezone, chain.link_cost("a", at("00:30"))) == ("Asia/Tokyo", 50)
