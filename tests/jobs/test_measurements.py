"""The measurement history: ways in, unusable rows, partitions and retention."""

import math
from datetime import UTC, datetime, timedelta

import pandas as pd
import polars as pl
import psycopg
import pytest

import tdroute
from tdroute.repository.traffic import history_upkeep
from tests.helpers import INSERT, at, eventually

HEADER = "link_id,observed_at,travel_time "

STORED = "SELECT link_id, observed_at, travel_time FROM tdroute.measurement ORDER BY 1, 2, 3"
PARTITIONS = """SELECT replace(tableoid::regclass::text, 'tdroute.', ''), count(*)
    FROM tdroute.measurement_history GROUP BY 1 ORDER BY 1"""


def test_every_way_in_stores_the_same_rows_once(chain, cli, folder, sql, url):
    rows = [("ab", at("06:00"), 610.5), ("bc", at("06:01"), 70.0)]
    file = folder(feed=HEADER + "ab,2026-03-04T06:00Z,610.5 bc,2026-03-04T06:01Z,70") / "feed.csv"
    assert cli("measure", "chain", file, "--json").json["stored"] == 2
    for source in (rows, file, pl.read_csv(file), pd.read_csv(file, parse_dates=["observed_at"])):
        report = chain.record(source)
        assert (report.stored, report.repeated, report.unusable) == (0, 2, {})
    assert sql(INSERT, *rows[0]) == 0
    with psycopg.connect(url) as connection, connection.cursor().copy("COPY tdroute.measurement FROM STDIN") as copy:
        for row in [*rows, ("bc", at("06:02"), 71)]:
            copy.write_row(("chain", *row))
    assert sql(STORED) == [*rows, ("bc", at("06:02"), 71)]


def test_unusable_rows_are_counted_by_cause_while_the_rest_load(chain, cli, folder, sql):
    values = ["zz,2026-03-04T06:00,5", "ab,noon,5", *(f"ab,2026-03-04T06:00,{v}" for v in (0, -1, "NaN", "x", 5))]
    file = folder(feed=HEADER + " ".join(values)) / "feed.csv"
    assert "feed.csv, line 2: link_id is 'zz'" in cli("measure", "chain", file, "--strict", status=1).err
    assert sql(STORED) == []
    report = cli("measure", "chain", file, "--json").json
    assert report["unusable"] == {"unknown link": 1, "unreadable time": 1, "not a number": 2, "zero": 1, "negative": 1}
    assert report["examples"]["negative"] == [f"{file}, line 5: travel_time is '-1'"]
    assert sql(STORED) == [("ab", at("06:00"), 5)]


def test_sql_sets_unusable_rows_aside(chain, sql):
    for link, seconds in (("zz", 5), ("ab", 0), ("ab", -1), ("ab", math.nan), ("ab", 5)):
        sql(INSERT, link, at(0), seconds)
    causes = sql("SELECT cause FROM tdroute.unusable_measurement ORDER BY 1")
    assert causes == [("negative",), ("not a number",), ("unknown link",), ("zero",)]
    assert sql(STORED) == [("ab", at(0), 5)]
    with pytest.raises(psycopg.Error, match="unknown network 'chian'"):
        sql(INSERT.replace("chain", "chian"), "ab", at(0), 5)


def test_speeds_become_times_and_a_speed_of_zero_is_unusable(chain, folder, sql):
    file = folder(feed="link_id,observed_at,speed_kmh bc,2026-03-04T06:00,36 bc,2026-03-04T06:05,0") / "feed.csv"
    assert chain.record(file).unusable == {"zero": 1}
    assert sql(STORED) == [("bc", at("06:00"), pytest.approx(100))]


def test_the_repeated_autumn_hour_gives_two_rows(chain):
    assert chain.record([("ab", "2023-11-05 01:59-04:00", 5), ("ab", "2023-11-05 01:59-05:00", 5)]).stored == 2


def test_a_file_that_breaks_off_stores_nothing(chain, folder, sql):
    file = folder(feed=HEADER + 'ab,2026-03-04T06:00,5 "ab,2026-03-04T06:01,5') / "feed.csv"
    with pytest.raises(tdroute.InvalidInput, match="line 3"):
        chain.record(file)
    assert sql(STORED) == []


def test_months_get_partitions_whichever_way_their_rows_came(chain, sql, monkeypatch):
    monkeypatch.setattr(history_upkeep, "PARTITION_ROWS", 3)
    chain.record([("ab", at(second), 5) for second in range(3)] + [("ab", at(0, days=-400), 5)])
    for second in range(4):
        sql(INSERT, "ab", at(second, days=31), 5)
    chain.recompute()
    names = [f"measurement_history_{name}" for name in ("2026_03", "2026_04", "default")]
    assert sql(PARTITIONS) == list(zip(names, (3, 4, 1), strict=True))


def test_retention_is_off_by_default_and_spares_other_networks(db, chain, folder, sql, monkeypatch):
    monkeypatch.setattr(history_upkeep, "PARTITION_ROWS", 1)
    other = db.import_network("other", folder(links="link_id,from_node,to_node,travel_time ab,A,B,1"))
    now = datetime.now(UTC)
    chain.record([("ab", now - timedelta(days=days), days) for days in (1, 11, 100, 200)])
    other.record([("ab", now - timedelta(days=100), 7)])
    chain.recompute()
    assert len(sql(STORED)) == 5
    chain.configure(retention_days=10)
    chain.recompute()
    assert sql("SELECT network, travel_time FROM tdroute.measurement ORDER BY 1") == [("chain", 1), ("other", 7)]
    assert sql("SELECT to_regclass(%s)", f"tdroute.measurement_history_{now - timedelta(days=200):%Y_%m}") == [(None,)]


def test_a_cycle_reads_no_more_of_a_longer_history(db, chain, url, sql):
    def rows_read():
        db.close()  # a backend reports its counts when it ends
        others = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = %s"
        eventually(lambda: sql(others, "tdroute") == [(0,)])
        query = """SELECT sum(coalesce(seq_tup_read, 0) + coalesce(idx_tup_fetch, 0)) FROM pg_stat_user_tables
                   WHERE relname LIKE 'measurement_history%'"""
        return sql(query)[0][0]

    chain.add_tree_set("frozen", ["A"], mode="quasi-dynamic")
    chain.record([(link, at(-60 * minute), 70) for minute in range(30_000) for link in ("ab", "bc")])
    chain.recompute(at(0))
    sql("ANALYZE")
    before = rows_read()
    with tdroute.connect(url) as fresh:
        fresh.network("chain").recompute(at(0))
    assert 0 < rows_read() - before < 2000


@pytest.mark.parametrize("mode", ["anticipatory", "quasi-dynamic"])
def test_removed_measurements_stop_counting(chain, cli, sql, mode):
    chain.record([("ab", at(0), 9000), ("ab", at(60), 9000), ("bc", at(0), 60), ("ab", at(86_400), 600)])
    assert chain.route("A", "B", depart_at=at(7000 if mode == "quasi-dynamic" else 60), mode=mode).travel_time > 4000
    done = cli("remove-measurements", "chain", "--from", at(0), "--until", at(86_400), "--links", "ab")
    assert done.out == "Removed 2 measurements.\n"
    assert chain.route("A", "B", depart_at=at(7000 if mode == "quasi-dynamic" else 60), mode=mode).travel_time == 600
    assert chain.remove_measurements(at(0), at(0, days=2)) == 2


def test_future_rows_are_noted(chain):
    assert "dated in the future" in chain.record([("ab", "2162-03-04T08:00", 5)]).notes[0]
