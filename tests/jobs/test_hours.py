"""Sunrise, sunset and public holidays follow the network's place and settings."""

import math
from datetime import datetime

import numpy as np
import opening_hours
import psycopg
import pytest

import tdroute
from tdroute.formats.tables.times.opening_hours import Locale, expand
from tdroute.jobs import hours
from tests.helpers import LINKS

COPENHAGEN = "node_id,lon,lat A,12.56,55.68 B,12.57,55.68"
EPIPHANY, NEW_YEAR = "2026-01-06T12:00", "2026-01-01T12:00"  # the first is a holiday in Bavaria, but not in Berlin


@pytest.fixture
def roads(folder):
    def write(when=None, nodes=COPENHAGEN):
        rules = {"link_rules": f"link_id,effect,hours a,forbidden,{when}"} if when else {}
        return folder(links=LINKS + "a,A,B,60 b,B,A,60", nodes=nodes, **rules)

    return write


def closed(network, *instants, link="a"):
    return [network.link_cost(link, instant) == math.inf for instant in instants]


def test_the_sun_is_that_of_the_place(db, roads):
    network = db.import_network("n", roads("sunset-sunrise"), timezone="Europe/Copenhagen")
    network.add_incident("b", starts_at="2026-01-01T00:00", repeat="sunrise-sunset")
    # The almanac has 04:25 and 21:57 at midsummer, and 08:37 and 15:38 at midwinter.
    nights = "2026-06-21T04:20", "2026-06-21T22:02", "2026-12-21T08:32", "2026-12-21T15:43"
    days = "2026-06-21T04:30", "2026-06-21T21:52", "2026-12-21T08:42", "2026-12-21T15:33"
    assert closed(network, *nights, *days) == closed(network, *days, *nights, link="b") == [True] * 4 + [False] * 4
    network.configure(timezone="UTC")
    assert closed(network, "2026-06-21T02:20", "2026-06-21T02:30") == [True, False]


def test_the_sun_of_a_network_across_180_degrees(db, roads):
    network = db.import_network("n", roads(nodes="node_id,lon,lat A,179.99,-17 B,-179.99,-17"), timezone="Pacific/Fiji")
    network.add_incident("a", starts_at="2026-01-01T00:00", repeat="sunset-sunrise")
    assert closed(network, "2026-06-21T12:00", "2026-06-21T18:00") == [False, True]


def test_holidays_follow_the_setting(db, roads, sql):
    network = db.import_network("n", roads("PH"), timezone="Europe/Berlin")
    network.add_incident("b", starts_at="2025-01-01T00:00", repeat="PH 10:00-14:00")
    for setting, expected in [("DE-BY", [True, True]), ("2026-01-06", [True, False]), ("DE-BE", [False, True])]:
        network.configure(holidays=setting)
        assert closed(network, EPIPHANY, NEW_YEAR) == closed(network, EPIPHANY, NEW_YEAR, link="b") == expected
        assert sql("SELECT tdroute.link_cost('n', 'a', %s) = 'Infinity'", EPIPHANY) == [(expected[0],)]
    network.configure(holidays=None)
    assert closed(network, NEW_YEAR) == [True]


def test_a_replacement_works_out_the_hours_that_it_keeps(db, roads):
    network = db.import_network("n", roads("sunset-sunrise"))
    db.import_network("n", roads("sunset-sunrise", "node_id,lon,lat A,-122,37 B,-122.01,37"), replace=True)
    assert closed(network, "2026-06-21T10:00", "2026-06-21T23:00") == [True, False]


def test_hours_that_an_earlier_version_stored_are_worked_out_once(db, roads, sql):
    network = db.import_network("n", roads("sunset-sunrise"), timezone="Europe/Copenhagen")
    as_released = expand("sunset-sunrise", Locale("Europe/Copenhagen", None, None))
    sql("UPDATE tdroute.schedule SET changes = %s::integer[]", as_released.changes.tolist())
    assert closed(network, "2026-06-21T20:00") == [True]
    hours.work_out_all_again(db._server)
    assert closed(network, "2026-06-21T20:00") == [False]
    changes = sql("SELECT count(*) FROM tdroute.change")
    hours.work_out_all_again(db._server)
    assert sql("SELECT count(*) FROM tdroute.change") == changes


def test_an_upgrade_works_out_the_stored_hours(second_release, cli):
    with psycopg.connect(second_release) as connection:
        connection.execute("INSERT INTO tdroute.schedule SELECT id, 'PH', false, '{}' FROM tdroute.network")
        connection.execute("UPDATE tdroute.link_incident SET hours = 'PH' WHERE note = 'on First'")
        connection.execute("UPDATE tdroute.network SET holidays = '2026-03-06' WHERE name = 'layer'")
    cli("db", "upgrade", "--database-url", second_release)
    with tdroute.connect(second_release) as db:
        assert closed(db.network("layer"), "2026-03-06T12:00", "2026-03-07T12:00", link=1) == [True, False]


@pytest.mark.parametrize(
    "text",
    [
        "Mo-Fr 07:00-09:00; PH off",
        "Sa,Su,PH 10:00-12:00",
        "Mo-Fr 22:00-06:00; PH off",
        "Apr-Jun PH 22:00-02:00",
        "Su,PH -1 day 18:00-24:00; PH 08:00-10:00",
        "PH +1 day",
        "sunset-sunrise; PH off",
    ],
)
def test_the_setting_s_days_are_read_as_the_library_reads_its_own(text):
    own = opening_hours.OpeningHours("PH", country="DK").intervals(datetime(2025, 1, 1), datetime(2028, 1, 1))
    spans = [(start.date(), end.date()) for start, end, state, _ in own if state == opening_hours.State.OPEN]
    days = ", ".join(str(day) for span in spans for day in np.arange(*span, dtype="datetime64[D]"))
    first, last = (datetime(year, 1, 1).timestamp() / 60 for year in (2026, 2027))
    given, usual = (expand(text, Locale("Europe/Copenhagen", (12.6, 55.7), each)).changes for each in (days, None))
    in_2026 = [changes[(first < changes) & (changes < last)].tolist() for changes in (given, usual)]
    assert in_2026[0] == in_2026[1] != []
