"""The learned model: the kind of day, drift, holidays, inference and bad sensors."""

from contextlib import closing

import numpy as np
import polars as pl
import psycopg
import pytest

import tdroute
from tests.helpers import MIDNIGHT, at, grid

TOWN = grid(4, seconds=60)
FREE = dict(TOWN["links"].select("link_id", "travel_time").rows())
UNMEASURED, MEASURED = "5-6", [link for link in FREE if link != "5-6"]
LINK = "0-1"


def feed(start, end, delay=1.0, links=MEASURED, factor=1.0, seed=0):
    """Every ten minutes between two hours since the test day began. On weekdays the peak at 08:00 doubles each time."""
    seconds, rng = np.arange(start * 3600, end * 3600, 600), np.random.default_rng(seed)
    is_weekday = (seconds // 86_400 + MIDNIGHT.weekday()) % 7 < 5
    usual = 1.2 + 1.2 * delay * is_weekday * np.exp(-((seconds % 86_400 / 3600 - 8) ** 2) / 2)
    instants = pl.Series([at(int(second)) for second in seconds])
    return pl.concat(
        pl.DataFrame(
            {
                "link_id": link,
                "observed_at": instants,
                "travel_time": factor * FREE[link] * usual * rng.uniform(0.95, 1.05, len(usual)),
            }
        )
        for link in links
    )


def readings(link, *values, start="06:00"):
    return [(link, at(start) + number * (at(300) - at(0)), value) for number, value in enumerate(values)]


@pytest.fixture
def town(db):
    network = db.import_network("town", TOWN)
    network.record(feed(-9 * 24, 0))
    network.report = network.learn()
    return network


def ratio(network, link, clock, as_of=None):
    return network.link_cost(link, at(clock), as_of=as_of and at(as_of)) / FREE[link]


def test_a_quiet_morning_is_noticed_from_the_whole_network(town):
    assert ratio(town, LINK, "08:00", "06:55") == pytest.approx(2.4, rel=0.06)
    town.record(feed(0, 7, delay=0, links=MEASURED[1:]))
    assert ratio(town, LINK, "08:00", "06:55") < 1.55
    assert ratio(town, LINK, "08:00", "02:00") == pytest.approx(2.4, rel=0.06)


def test_the_forecast_leans_towards_current_traffic_only_while_that_is_more_right(town, sql):
    town.record(feed(0, 7.5))
    assert sql("SELECT max(lean) FROM tdroute.outlook") == [(0,)]
    town.record(feed(24, 31.5, delay=0, factor=0.7))  # far below any usual night
    morning, ahead = at("07:25", days=1), at("07:50", days=1)
    layers = town.explain_cost(LINK, ahead, as_of=morning).layers
    truth = 0.7 * 1.2 * FREE[LINK]
    assert abs(layers["leaning to current traffic"] - truth) < abs(layers["live measurements"] - truth) / 2
    in_sql = sql("SELECT tdroute.link_cost('town', %s, %s, %s)", LINK, ahead, morning)
    assert in_sql == [(pytest.approx(layers["leaning to current traffic"], abs=0.003),)]


def test_a_link_s_slow_drift_is_followed(town):
    town.record(pl.concat((feed(0, 20, links=[LINK], factor=1.6), feed(0, 20, links=MEASURED[1:]))))
    assert ratio(town, LINK, "23:59", "20:00") > 1.55
    assert ratio(town, "1-2", "23:59", "20:00") < 1.25


def test_a_holiday_is_a_sunday_and_stays_out_of_the_weekdays(town, cli, sql):
    town.record(feed(0, 48, delay=0))
    cli("networks", "set", "town", "--holidays", "dk,2026-03-04 2026-03-05")
    town.learn()
    mornings = [f"{day}T08:00Z" for day in ("2026-03-11", "2026-04-06", "2026-03-05")]  # the second is Easter Monday
    costs = [town.link_cost(LINK, morning, as_of="2026-01-01") for morning in mornings]
    assert np.array(costs) / FREE[LINK] == pytest.approx([2.4, 1.2, 1.2], rel=0.06)
    in_sql = sql(
        "SELECT tdroute.link_cost('town', %s, t::timestamptz, '2026-01-01') FROM unnest(%s::text[]) t", LINK, mornings
    )
    assert [cost for (cost,) in in_sql] == pytest.approx(costs, abs=0.01)
    assert "US has no region 'XX'" in cli("networks", "set", "town", "--holidays", "US-XX", status=1).err


def test_an_unmeasured_link_is_inferred_and_says_so(db, town, cli, tmp_path):
    assert (town.report.inferred, ratio(town, UNMEASURED, "08:00")) == (1, pytest.approx(2.4, rel=0.2))
    shown = cli("costs", "show", "town", UNMEASURED, "--at", at("08:00"), "--json").json
    assert (shown["source"], shown["layers"]["free flow"]) == ("inferred", FREE[UNMEASURED])
    assert town.explain_cost(LINK, at("08:00")).source == "measured"
    assert town.drive([UNMEASURED], depart_at=at("08:00"), mode="quasi-dynamic").travel_time == FREE[UNMEASURED]
    town.export(tmp_path / "out")
    assert ratio(db.import_network("copy", tmp_path / "out"), UNMEASURED, "08:00") == pytest.approx(
        ratio(town, UNMEASURED, "08:00")
    )


def test_nothing_is_inferred_where_held_out_links_are_not_helped(db):
    network, rng = db.import_network("town", TOWN), np.random.default_rng(0)
    network.record(pl.concat(feed(-48, 0, 0, [link], rng.choice([0.5, 1.5]) / 1.2) for link in MEASURED))
    assert (network.learn().inferred, ratio(network, UNMEASURED, "08:00")) == (0, 1)


def test_an_unmeasured_link_gets_the_live_state_of_its_area_once_that_is_shown_to_help(db):
    network, rng = db.import_network("town", TOWN), np.random.default_rng(0)
    network.record(
        pl.concat(feed(hour, hour + 3, 0, factor=rng.uniform(0.8, 1.6), seed=-hour) for hour in range(-120, 0, 3))
    )
    network.learn()
    calm = ratio(network, UNMEASURED, "12:55")
    network.record(feed(12, 13, 0, factor=2.2))
    assert ratio(network, UNMEASURED, "12:55") > 1.3 * calm


def test_a_wild_value_is_doubted_and_a_jam_is_believed_at_its_second_reading(town):
    town.record(readings(LINK, 160, 99_999) + readings("1-2", 1, start="06:05") + readings("2-3", 5000, 5100))
    assert ratio(town, LINK, "06:05") < 1.6
    assert ratio(town, "1-2", "06:05") > 1.2
    assert ratio(town, "2-3", "06:00") < 1.6
    assert town.link_cost("2-3", at("06:05")) > 2500


def test_a_wild_value_stops_counting_at_the_next_reading_without_learning(chain, sql):
    chain.record(readings("bc", 60, 99_999, 60))
    assert chain.link_cost("bc", at("06:05")) > 4000
    assert chain.link_cost("bc", at("06:10")) == 60
    assert sql("SELECT link_id, travel_time, cause FROM tdroute.suspect_measurement") == [("bc", 99_999, "wild")]
    assert chain.route("B", "C", depart_at=at("06:10"), mode="quasi-dynamic").travel_time > 20_000


def test_stuck_sensors_are_named_and_kept_out_of_costs_and_learning(town, cli):
    stuck = {LINK: 1, "1-2": 10 * FREE["1-2"], UNMEASURED: 1}
    town.record([row for link, value in stuck.items() for row in readings(link, *[value] * 288, start="00:00")])
    assert [ratio(town, link, "20:00") for link in (LINK, "1-2")] == pytest.approx([1.2, 1.2], rel=0.06)
    town.learn()
    assert [ratio(town, link, "20:00") for link in stuck] == pytest.approx([1.2] * 3, rel=0.15)
    named = cli("check", "town", "--json").json["suspect_sensors"]
    assert {(each["link"], each["cause"]) for each in named} == {(link, "stuck") for link in stuck}


def test_sql_agrees_fifo_holds_and_the_order_of_arrival_changes_nothing(db, town, url):
    rng = np.random.default_rng(1)
    rows = pl.concat((feed(0, 9, delay=1.8, links=MEASURED[1:]), feed(-12, 9, links=[LINK], factor=2.5, seed=1)))
    rows = rows.with_columns(
        pl.col("travel_time") * rng.choice([1, 0.01, 3, 30], len(rows), p=[0.85, 0.05, 0.05, 0.05])
    )
    rows = rows.filter(pl.col("observed_at") >= at(0))
    town.record(rows)
    other = db.import_network("other", TOWN)
    other.record(feed(-9 * 24, 0))
    other.learn()
    with closing(psycopg.connect(url, autocommit=True)) as connection:
        for number, piece in enumerate(rows.sample(fraction=1, shuffle=True, seed=0).iter_slices(600)):
            if number % 2:
                other.record(piece)
            else:
                connection.cursor().executemany(
                    "INSERT INTO tdroute.measurement VALUES ('other', %s, %s, %s)", piece.rows()
                )
        other.recompute(at("08:00"))
        times = range(5 * 3600, 13 * 3600, 433)
        for link, known in zip([UNMEASURED, *MEASURED[:9]], rng.integers(6 * 3600, 9 * 3600, 10).tolist(), strict=True):
            costs = [town.link_cost(link, at(time), as_of=at(known)) for time in times]
            others = [other.link_cost(link, at(time), as_of=at(known)) for time in times]
            query = "SELECT tdroute.link_cost('town', %s, t, %s) FROM unnest(%s) t"
            in_sql = [cost for (cost,) in connection.execute(query, [link, at(known), [at(time) for time in times]])]
            assert (in_sql, others) == (pytest.approx(costs, abs=0.02), costs)
            assert (np.diff(np.add(times, costs)) > -0.01).all()


def test_the_backtest_hides_links_and_scores_only_what_is_known(town):
    town.record(pl.concat((feed(0, 12), feed(12, 24, links=MEASURED[6:]), feed(72, 73))))
    morning = tdroute.backtest(town, at(0), at(0, days=1), hours=[(6, 9)], trips=150, hide=0.5)
    assert (morning.hidden_links, morning.left_out, [hour.hour for hour in morning.by_hour]) == (23, 0, [6, 7, 8])
    assert morning.modes["anticipatory"].eta_error < 0.4 * morning.modes["quasi-dynamic"].eta_error
    assert list(morning.link_errors) == [5, 15, 30, 60]
    evening = tdroute.backtest(town, at(0), at(0, days=1), hours=[(18, 20)], trips=100)
    assert evening.trips + evening.left_out == 100
    assert 10 < evening.left_out < 90
    with pytest.raises(tdroute.InvalidInput, match="nothing was measured in that period"):
        tdroute.backtest(town, at(0, days=1), at(0, days=2))
