"""Clock changes, and time zone rules of different ages."""

import csv
import os
import pickle
import shutil
import subprocess
import sys
from importlib import resources

import pytest

from tests.helpers import LINKS, POINTS


def test_a_route_s_clocks_follow_a_clock_change(db, cli, folder, tmp_path):
    db.import_network("n", folder(links=LINKS + "a,A,B,1200 b,B,C,600"), timezone="Europe/Copenhagen")
    printed = cli("route", "n", "A", "C", "--depart-at", "2026-03-29T01:50", "--output", tmp_path / "route.csv").out
    assert "03:10:00" in printed
    assert "02:10:00" not in printed
    with (tmp_path / "route.csv").open() as file:
        assert [row["arrive_at"][11:] for row in csv.DictReader(file)] == ["01:50:00+01:00", "03:10:00+02:00"]


@pytest.mark.parametrize(("version", "offset"), [("1999a", "1:00:00"), ("2999a", "9:00:00")])
def test_the_newer_of_the_system_s_and_the_package_s_rules_hold(tmp_path, version, offset):
    (tmp_path / "Europe").mkdir()
    shutil.copy(resources.files("tzdata") / "zoneinfo/Asia/Tokyo", tmp_path / "Europe/Paris")
    (tmp_path / "tzdata.zi").write_text(f"# version {version}\n")
    code = """import tdroute, datetime
print(tdroute.Settings("Europe/Paris").tzinfo.utcoffset(datetime.datetime(2026, 1, 1)))"""
    printed = subprocess.check_output([sys.executable, "-c", code], env={**os.environ, "PYTHONTZPATH": str(tmp_path)})
    assert printed.decode().strip() == offset


@pytest.mark.parametrize("zone", ["America/Vancouver", "Africa/Casablanca", "Australia/Lord_Howe", "America/Coyhaique"])
def test_sql_reads_the_clock_as_python_does(db, sql, folder, zone):
    network = db.import_network(
        "n", folder(links=LINKS + "a,A,B,1", costs=POINTS + "a,00:00,1 a,23:00,2301"), timezone=zone
    )
    query = """SELECT at, tdroute.link_cost('n', 'a', at)
               FROM generate_series('2026-01-01Z'::timestamptz, '2028-01-01Z', '173 hours') at"""
    for moment, cost in sql(query):
        assert cost == pytest.approx(network.link_cost("a", moment), abs=0.002)
    assert pickle.loads(pickle.dumps(network.settings.tzinfo)) is network.settings.tzinfo


def test_check_reports_other_rules_and_an_upgrade_replaces_older_ones(chain, cli, sql):
    assert chain.check().time_zone_disagreements == []
    sql("UPDATE tdroute.zone_offset SET offset_seconds = 3600, rules_version = '1999a'")
    assert "differ from the rules that tdroute's SQL functions use" in cli("check", "chain").out
    cli("db", "upgrade")
    assert chain.check().time_zone_disagreements == []
