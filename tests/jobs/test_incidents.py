"""An incident's life: in Python and in SQL, on a new map, and in what is learned."""

import math
import random
from datetime import UTC, datetime, timedelta

import psycopg
import pytest

import tdroute
from tdroute.formats.tables.times import opening_hours
from tests.helpers import at

INSERT = "INSERT INTO tdroute.incident (network, {}) VALUES ({}) RETURNING id, pending"


@pytest.fixture
def cases(shared):
    return shared / "cases/closures"


@pytest.fixture
def town(db, cases):
    return db.import_network("town", cases / "town.osm", timezone="Europe/Berlin")


def closed(network, *links, when=None):
    return [math.isinf(network.link_cost(link, when)) for link in links]


def insert(sql, network, **values):
    placeholders = ", ".join(["%s"] * (len(values) + 1))
    query = INSERT.format(", ".join(values), placeholders)
    return sql(query, network, *values.values())[0]


def test_an_incident_is_extended_changed_and_ended_and_stays_in_the_record(chain):
    incident = chain.add_incident(place="ab", starts_at=at(0), ends_at=at("01:00"), note="crash")
    assert chain.update_incident(incident, ends_at=at("03:00")).note == "crash"
    assert closed(chain, "ab", when=at("02:00")) == [True]
    chain.update_incident(incident.id, place="bc", travel_time=500)
    assert [chain.link_cost(link, at("02:00")) for link in ("ab", "bc")] == [600, 500]
    assert chain.end_incident(incident, at("01:30")).ends_at == at("01:30")
    assert chain.end_incident(incident, at("02:30")).ends_at == at("01:30")
    assert [chain.link_cost("bc", at(clock)) for clock in ("01:00", "02:00")] == [500, 60]
    planned = chain.end_incident(chain.add_incident("ab", starts_at="2099-01-01"))
    assert (planned.ends_at, planned.links, len(chain.incidents())) == (planned.starts_at, [], 2)
    with pytest.raises(tdroute.InvalidInput, match="has no 'colour'"):
        chain.update_incident(incident, colour="red")


def test_sql_repeats_changes_and_ends_an_incident(chain, sql):
    def cost(clock, days=0):
        return sql("SELECT tdroute.link_cost('chain', 'ab', %s)", at(clock, days))[0][0]

    number, is_pending = insert(sql, "chain", link_id="ab", starts_at=at(0), repeat="Mo-Fr 07:00-09:00")
    assert (is_pending, cost("08:00"), cost("10:00"), cost("08:00", 3)) == (False, math.inf, 600, 600)
    sql("UPDATE tdroute.incident SET speed_kmh = 36 WHERE id = %s", number)
    assert (cost("08:00"), chain.incidents()[0].travel_time) == (1000, 1000)
    sql("UPDATE tdroute.incident SET travel_time = NULL")
    sql("SELECT tdroute.end_incident('chain', %s, %s)", number, at(0, 1))
    assert (cost("08:00"), cost("08:00", 1)) == (math.inf, 600)
    assert (sql("DELETE FROM tdroute.incident"), cost("08:00")) == (1, 600)
    with pytest.raises(psycopg.Error, match="needs a place"):
        insert(sql, "chain", note="nowhere")


def test_sql_reads_weekly_hours_as_python_does(sql):
    rng = random.Random(0)
    days = ["Mo", "Tu", "We", "Th", "Fr", "Sa", "Su"]

    def span():
        return f"{rng.randrange(24):02}:{rng.choice(['00', '30'])}-{rng.randrange(1, 25):02}:00"

    def rule():
        on = ",".join("-".join(rng.sample(days, rng.randint(1, 2))) for _ in range(rng.randrange(3)))
        return f"{on} {','.join(span() for _ in range(rng.randint(not on, 2)))}".strip()

    locale = opening_hours.Locale("UTC", None, None)
    understood = 0
    for _ in range(300):
        hours = "; ".join(rule() for _ in range(rng.choice([1, 1, 2])))
        ((changes,),) = sql("SELECT tdroute._weekly_changes(%s)", hours)
        if changes is not None:
            assert changes == opening_hours.expand(hours, locale).changes.tolist(), hours
            understood += 1
    assert understood > 150


def test_what_sql_cannot_lay_counts_at_once_and_is_stored_by_a_cycle(town, sql):
    town.add_subnetwork("middle", bbox=[10.002, 49, 10.01, 51])
    assert insert(sql, "town", geometry="LINESTRING(10.006 50.002,10.009 50.002)")[1]
    assert insert(sql, "town", name="Hill Road", repeat="Jan-Dec 00:00-24:00")[1]
    insert(sql, "town", name="Mill Road")
    insert(sql, "town", link_id="1:100:101", repeat="now and then")
    for _ in "pending", "laid":
        assert closed(town, "2:112:113", "2:112:113r", "3:120:121") == [True, True, True]
        assert closed(town, "2:111:112", "1:100:101") == [False, False]
        assert "2:112:113" not in town.route(112, 113, subnetwork="middle").links
        town.recompute()
    rows = sql("SELECT pending, cardinality(links), left(problem, 16) FROM tdroute.incident ORDER BY id")
    assert rows == [(False, 2, None), (False, 10, None), (False, 0, "no street is cal"), (False, 0, "cannot read the ")]
    assert sql("SELECT tdroute.link_cost('town', '2:112:113')") == [(math.inf,)]


def test_a_segment_of_two_points_lies_on_its_alley(db, cases, sql):
    network = db.import_network("alley", cases / "two-point-line/alley.osm")
    assert network.import_segments(cases / "two-point-line/works.csv").laid == 2
    assert sql("SELECT DISTINCT link_id FROM tdroute.network_segment") == [("1:1:2",)]


def test_a_closure_moves_with_its_segment(town, cases):
    town.import_segments(cases / "moved-segment/monday.csv")
    town.add_incident("paving")
    town.add_incident("paving", direction="both", starts_at="2099-01-01")
    town.import_segments(cases / "moved-segment/tuesday.csv")
    assert closed(town, "2:111:112", "2:113:114") == [False, True]
    assert town.incidents()[1].links == ["2:113:114", "2:113:114r"]


@pytest.mark.parametrize("as_segments", [False, True])
def test_both_directions(town, cases, as_segments):
    if as_segments:
        town.import_segments(cases / "both-directions/works.csv")
        assert town.link_cost("market") == pytest.approx(3 * town.link_cost("2:111:112"), rel=1e-3)
        for segment in ("market", "quay"):
            town.add_incident(segment)
    else:
        town.import_incidents(cases / "both-directions/works.csv")
    assert closed(town, "2:111:112", "2:113:114r", "1:102:103", "2:110:111") == [True, True, True, False]


def test_a_point_and_an_area_in_a_table(town, cases):
    for name in ("crash", "flood"):
        town.import_incidents(cases / f"point-and-area/{name}.csv")
    crash, flood = town.incidents()
    assert crash.links == ["2:112:113", "2:112:113r"]
    assert (len(flood.links), flood.source, flood.source_id) == (14, "flood", "flood")


def test_incidents_keep_their_places_on_a_new_map(db, town, cases):
    town.add_incident("2:112:113")
    town.add_incident("Market Street", between=("Lane 2", "Lane 3"), starts_at="2099-01-01")
    report = db.import_network("town", cases / "replace-drops-closure/town_newer.osm", replace=True).import_report
    assert closed(town, "2:112:200", "2:200:113", "2:112:200r") == [True, True, False]
    assert (len(town.incidents()[1].links), "lost its place" in str(report.notes)) == (4, False)
    report = db.import_network("town", cases / "two-point-line/alley.osm", replace=True).import_report
    assert [f"incident {each.id}" in str(report.notes) and each.links == [] for each in town.incidents()] == [True] * 2


def test_declared_works_stay_out_of_the_typical_week(db, cases):
    network = db.import_network("n", cases / "works-learned/links.csv")
    network.record(cases / "works-learned/feed.csv")
    network.learn()
    assert network.link_cost("bridge", "2026-12-23T08:20Z") > 150
    network.add_incident("bridge", starts_at="2026-12-07", ends_at="2026-12-15", travel_time=400)
    network.learn()
    assert network.link_cost("bridge", "2026-12-23T08:20Z") == pytest.approx(100, abs=10)


def test_a_question_about_the_past_finds_the_incidents_that_are_long_over(chain):
    now = datetime.now(UTC)
    chain.add_incident("ab", starts_at=now - timedelta(days=91), ends_at=now - timedelta(days=89))
    assert [closed(chain, "ab", when=now - timedelta(days=days)) for days in (0, 90, 0)] == [[False], [True], [False]]


def test_the_command_line(town, cli):
    assert "It lies on 2 links" in cli("incident", "add", "town", "Market St", "--between", "Lane 2", "Lane 3").out
    assert "until 2099-01-01 00:00:00+01:00" in cli("incident", "update", "town", 1, "--until", "2099-01-01").out
    assert "until it is removed" in cli("incident", "update", "town", 1, "--until", "never").out
    assert "Market St between Lane 2 and Lane 3" in cli("incident", "list", "town").out
    cli("incident", "end", "town", 1)
    assert cli("route", "town", 112, 113, "--json").json["links"] == ["2:112:113"]
    detour = cli("route", "town", 112, 113, "--avoid", "Market Street", "--avoid", "Hill Road", "--json").json
    assert len(detour["links"]) == 3
