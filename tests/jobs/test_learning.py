"""The learned week, and the backtest that judges it."""

import math
import random
from datetime import UTC, datetime, timedelta
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import tdroute
from tdroute.evaluation import backtest as evaluation
from tdroute.forecast.typical import typical_week
from tests.helpers import LINKS, at, eventually, grid

BERLIN = ZoneInfo("Europe/Berlin")
START = datetime(2026, 3, 9, tzinfo=BERLIN)  # a Monday, three weeks before the clocks change
TWO_WAYS = LINKS + "in,A,B,900 quick,B,C,100 slow,B,C,250 back,C,A,100"


def rush(moment):
    """100 s, rising to 400 s at 08:00 on weekdays."""
    hours = moment.hour + moment.minute / 60
    return 100 + 300 * math.exp(-((hours - 8) ** 2)) * (moment.weekday() < 5)


def history(link, days, seed=0, every=10):
    rng = random.Random(seed)
    moments = (START + timedelta(minutes=minute) for minute in range(0, days * 1440, every))
    return [(link, moment, rush(moment) * rng.uniform(0.9, 1.1)) for moment in moments]


@pytest.fixture
def town(db, folder):
    return db.import_network("town", folder(links=TWO_WAYS), timezone="Europe/Berlin")


def test_the_week_is_learned_in_local_time_despite_outliers(town, cli):
    rows = history("quick", 35)
    rows[::50] = [(link, moment, 20_000) for link, moment, _ in rows[::50]]
    town.record(rows)
    assert cli("learn", "town", "--json").json["links"] == 1
    for clock in ("2026-07-01T08:00", "2026-12-02T08:00", "2026-07-01T07:00", "2026-07-04T08:00", "2026-07-01T14:00"):
        assert town.link_cost("quick", clock) == pytest.approx(rush(datetime.fromisoformat(clock)), rel=0.12)
    assert town.link_cost("slow", "2026-07-01T08:00") == 250


def test_thin_data_is_pooled_over_neighbouring_slices_and_similar_days(town):
    town.record(history("quick", 2, every=25))
    town.learn()
    assert town.link_cost("quick", "2026-04-17T08:05") == pytest.approx(400, rel=0.2)  # a Friday, never measured


def test_a_jam_on_every_friday_is_learned_for_fridays_alone(town):
    rows = history("quick", 42)
    town.record([(k, t, value * (3 if t.weekday() == 4 and 13 <= t.hour < 17 else 1)) for k, t, value in rows])
    town.learn()
    assert town.link_cost("quick", "2026-07-03T15:00") == pytest.approx(300, rel=0.15)
    assert town.link_cost("quick", "2026-07-02T15:00") == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize("seed", range(10))
def test_a_learned_week_keeps_fifo(seed):
    rng = np.random.default_rng(seed)
    wall = np.sort(rng.uniform(0, 21 * 86_400, rng.choice([1, 30, 5000])))
    week = typical_week(wall, np.where(wall % 86_400 < 40_000, 9000.0, 20.0), 50, 300)
    exits = np.append(week.seconds + week.travel_times, 7 * 86_400 + week.travel_times[0])
    assert (np.diff(exits) >= -1e-6).all()
    assert (week.travel_times > 0).all()


def test_live_measurements_count_as_far_as_the_history_shows_that_they_should(db, folder, sql):
    network = db.import_network("n", folder(links=LINKS + "smooth,A,B,200 noisy,A,B,200 rare,A,B,200"))
    rng = random.Random(0)
    minutes = range(-14 * 1440, -1440)
    network.record([("smooth", at(60 * m), 200 + 80 * math.sin(m / 37)) for m in minutes[::5]])
    network.record([("noisy", at(60 * m), rng.uniform(120, 280)) for m in minutes])
    network.record([("rare", at(60 * m), rng.uniform(170, 230)) for m in minutes[::60]])
    network.learn()
    network.record([(link, at(0), 700) for link in ("smooth", "noisy", "rare")] + [("noisy", at(0, days=1), 250)])
    for link in ("noisy", "rare"):
        assert network.link_cost(link, at(0)) == pytest.approx(0.4 * 700 + 0.6 * 200, rel=0.08)
    assert network.link_cost("noisy", at(0, days=1)) < 210
    assert network.link_cost("smooth", at(0)) > 600
    for link, time in product(("smooth", "noisy"), (0, 100, 900, 4000)):
        (in_sql,) = sql("SELECT tdroute.link_cost('n', %s, %s)", link, at(time))
        assert in_sql == pytest.approx([network.link_cost(link, at(time))], abs=0.01)


def test_imported_costs_are_overwritten_only_on_request(chain):
    chain.record([("bc", at(minute * 600), 1000) for minute in range(300)])
    assert chain.learn().kept_imported == 1
    assert chain.link_cost("bc", at("08:30", days=28)) == 300
    chain.learn(overwrite=True)
    assert chain.link_cost("bc", at("08:30", days=28)) == pytest.approx(1000, rel=0.01)


def test_learning_stops_at_until(town):
    town.record([*history("quick", 7), *(("quick", START + timedelta(days=8, minutes=m), 5000) for m in range(999))])
    assert town.learn("2026-03-16").measurements == 7 * 144
    with pytest.raises(tdroute.NotFound, match="no measurement before"):
        town.learn("2026-01-01")


def test_the_scheduler_learns_by_itself(chain, spawn):
    now = datetime.now(UTC)
    chain.record([(link, now - timedelta(hours=hour), 900) for hour in range(3, 220) for link in ("ab", "bc")])
    spawn("run", "--interval", "0.2")
    eventually(lambda: chain.link_cost("ab", at("08:30")) > 850)
    assert chain.link_cost("bc", at("08:30")) == 300


def test_the_backtest_orders_the_modes_and_changes_nothing(town, cli, sql):
    town.record(history("quick", 21))
    command = ("backtest", "town", "--from", "2026-03-23", "--until", "2026-03-28", "--hours", "6-10", "--weekdays")
    changes = sql("SELECT count(*) FROM tdroute.change")
    result = cli(*command, "--trips", 400, "--json").json
    assert result == cli(*command, "--trips", 400, "--json").json
    assert result != cli(*command, "--trips", 400, "--seed", 1, "--json").json
    assert list(result["modes"]) == ["static", "quasi-dynamic", "anticipatory", "hindsight"]
    for measure in ("regret", "eta_error"):
        scores = [mode[measure] for mode in result["modes"].values()]
        assert scores[0] > scores[1] > scores[2] > scores[3] == 0
    low, high = result["modes"]["static"]["regret_ci"]
    assert low < result["modes"]["static"]["regret"] < high
    assert sql("SELECT count(*) FROM tdroute.change") == changes
    assert sql("SELECT count(*) FROM tdroute.typical_cost") == [(0,)]


def test_later_data_cannot_leak_into_a_plan(db, folder, monkeypatch):
    """Two histories that differ from one instant on give the same plans up to it, and other truths."""
    fork, trips, drive = START + timedelta(days=14, hours=8), [], evaluation._random_trip

    def spy(planner, truth, depart, *rest):
        planned, actual, held = drive(planner, truth, depart, *rest)
        trips[-1].append((depart, planned[:3], actual))
        return planned, actual, held

    monkeypatch.setattr(evaluation, "_random_trip", spy)
    for name, factor in (("calm", 1), ("jammed", 4)):
        network = db.import_network(name, folder(links=TWO_WAYS.replace("250", "1000")), timezone="Europe/Berlin")
        network.record([(k, t, v * (factor if t >= fork else 1)) for k, t, v in history("quick", 18, every=5)])
        network.learn()  # what is stored knows the future, so the backtest must not use it
        trips.append([])
        tdroute.backtest(network, fork - timedelta(minutes=30), fork + timedelta(minutes=30), trips=200)
    before = [(calm, jammed) for calm, jammed in zip(*trips, strict=True) if calm[0] < fork.timestamp()]
    assert len(before) > 50
    assert all(calm[1] == jammed[1] for calm, jammed in before)
    assert any(calm[2] != jammed[2] for calm, jammed in before)
    assert [trip[1] for trip in trips[0]] != [trip[1] for trip in trips[1]]


def test_a_feed_that_comes_back_erases_nothing(db, folder):
    network = db.import_network("n", folder(links=LINKS + "back,A,B,100 dead,A,B,100"))
    rows = [(at(600 * step, days=-900), 400 if 42 <= step % 144 <= 54 else 100) for step in range(14 * 144)]
    network.record([(link, *row) for link in ("back", "dead") for row in rows])
    for later in ([], [("back", at(0), 100)], [("back", at(0, days=-day), 100) for day in range(70)]):
        network.record(later)
        network.learn()
        links = ("back", "dead") if len(later) < 2 else ("dead",)
        assert [network.link_cost(link, at("08:00")) for link in links] == pytest.approx([400] * len(links), rel=0.05)


@pytest.mark.parametrize("minutes_apart", [5, 15], ids=["own curves", "profiles"])
def test_a_rush_hour_does_not_spill_into_hours_that_were_never_measured(db, minutes_apart):
    tables = grid(6)
    network, links = db.import_network("mornings", tables), tables["links"].select("link_id", "travel_time").rows()

    def slowdown(minute):
        return 1.2 + 4 * (450 <= minute <= 510)

    network.record(
        (link, at(60 * minute, days=day), seconds * slowdown(minute) + (minute + day) % 7 / 100)
        for link, seconds in links
        for day in (-2, -1, 0)
        for minute in range(390, 571, minutes_apart)
    )
    network.learn()
    link, free_flow = links[0]
    assert network.link_cost(link, at("08:00", days=7)) > 3 * free_flow
    assert max(network.link_cost(link, at(f"{hour}:00", days=7)) for hour in (3, 5, 11, 13, 17)) < 1.7 * free_flow
