"""The bounds and the local searches of a large network change no answer, and keep its questions local."""

import gc
import random
import threading
import time
import uuid
import weakref
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

import tdroute
from tdroute.loaded import prepared
from tdroute.loaded.costs import forecast_steps, period_bounds, week_bounds
from tdroute.loaded.costs.period_bounds import ALWAYS
from tdroute.loaded.costs.windows import Horizon
from tdroute.service import private_access
from tdroute.solver.costs import layer_costs, layers
from tdroute.solver.costs.cost_function import seconds_at
from tests.helpers import at, eventually, grid
from tests.loaded.test_forecasts import TOWN, feed
from tests.solver.test_kernels import congested

pytestmark = pytest.mark.usefixtures("all_large")


def paced_or_not(traffic):
    return [metric.is_paced for metric in traffic.stored.week_bounds.metrics]


def test_the_week_s_bounds_are_exact_at_any_hour(db, url, monkeypatch):
    network, rng = congested(db, "week"), random.Random(0)
    network.configure(timezone="Europe/Copenhagen", holidays="2026-03-30")
    assert len(private_access.with_traffic(network, lambda traffic: traffic.stored.week_bounds.metrics)) > 3
    assert any(private_access.with_traffic(network, paced_or_not))
    monkeypatch.setattr(prepared, "FEWEST_LINKS", 10**6)
    monkeypatch.setenv("TDROUTE_CACHE", "/nonexistent")
    with tdroute.connect(url) as other:
        plain = other.network("week")
        for _ in range(40):
            # The days around the change of the clocks and the holiday.
            instant = at(rng.randrange(3 * 3600, 10 * 3600), days=rng.randrange(24, 28))
            places, time = rng.sample(range(1600), 6), {rng.choice(["depart_at", "arrive_by"]): instant}
            fast, slow = network.route(*places[:2], **time), plain.route(*places[:2], algorithm="dijkstra", **time)
            assert (fast.algorithm, fast.travel_time) == ("astar", pytest.approx(slow.travel_time, abs=0.003))
            tree = plain.reachable(places[0], depart_at=instant)
            by_trees = [[tree.travel_time(end) for end in places[1:]]]
            matrix = network.matrix(places[:1], places[1:], depart_at=instant)
            assert matrix.travel_times == pytest.approx(np.array(by_trees), abs=0.003)


@pytest.mark.parametrize("seconds", [10, 400])
def test_no_link_is_crossed_in_less_paced_time_than_its_bound(db, seconds):
    """Slow links are long enough for the pace to fall while a vehicle is on them."""
    network, start = congested(db, "paced", seconds), at(5 * 3600).timestamp()

    def check(traffic):
        costs = Horizon(traffic.view("anticipatory", start, start), start).include(start, start + 9 * 3600)
        period, columns = costs.layers.period, np.arange(traffic.roads.column_count)
        instants = (period.first + np.arange(len(period.pace))) * 300.0
        fine = np.arange(instants[0], instants[-1])
        paced = np.cumsum(np.interp(fine - 0.5, instants, period.pace[:, layers.PACE]))
        of_week = week_bounds._least(traffic.week, np.ones(336, np.bool_), traffic.week.pace)
        of_period = traffic.forecast(start).bounds._source.least_costs((start, start + 9 * 3600))(columns)
        least = np.full(len(columns), np.inf)
        for entry in np.arange(start, start + 6 * 3600, 97):
            exits = entry + seconds_at(costs, columns, entry)
            least = np.minimum(least, np.interp(exits, fine, paced) - np.interp(entry, fine, paced))
        assert period.pace[:, layers.PACE].min() < 0.6
        for bounds in (of_week, of_period):
            assert (bounds <= least + 0.01).all()
            assert bounds.sum() > 0.55 * least.sum()

    private_access.with_traffic(network, check)


@pytest.mark.parametrize("factor", [0.3, 1, 2.5])
def test_no_cost_falls_below_the_bounds_of_the_moment(db, factor):
    network, rng = db.import_network("town", TOWN), np.random.default_rng(0)
    network.record(feed(-9 * 24, -14))
    network.learn()
    recent = feed(-14, 8, delay=factor, factor=factor**0.5)
    network.record(recent.with_columns(pl.col("travel_time") * rng.uniform(0.5, 1.5, len(recent))))
    now = at("08:00").timestamp()

    def check(traffic):
        forecast, columns = traffic.forecast(now), np.arange(traffic.roads.column_count)
        for span, hours in ((ALWAYS, 48), ((now, now + 7200), 2)):
            boundaries = int(now // 300) + np.arange(12 * hours + 1)
            costs = layer_costs.table_of(forecast.stacked(traffic.period(now, now + 3600 * hours)), boundaries, columns)
            least = forecast.bounds._source.least_costs(span)(columns)
            assert (least <= costs.min(axis=0) + 1e-4).all()
            assert least.sum() > 0.5 * costs.min(axis=0).sum()

    private_access.with_traffic(network, check)


@pytest.fixture(scope="module")
def wide(shared_db):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(prepared, "FEWEST_LINKS", 1)
        network = shared_db.import_network(uuid.uuid4().hex, grid(100, roots=1))
    network.add_incident("5049-5050", starts_at=at(0))
    for neighbour in (4950, 5051, 5150):
        network.add_incident(f"{neighbour}-5050", starts_at=at(0))
    return network


def is_cut_off(network, **time):
    with pytest.raises(tdroute.NoRoute):
        network.route(0, 5050, **time)


@pytest.mark.parametrize(
    "question",
    [
        lambda network: network.route(0, 303, depart_at=at(9), mode="static"),
        lambda network: network.route(0, 303, depart_at=at(9), mode="quasi-dynamic"),
        lambda network: network.route(0, 303, arrive_by=at(9)),
        lambda network: network.matrix([0, 101], [303, 204, 5050], depart_at=at(9)),
        lambda network: network.matrix([0, 101], [303, 204], arrive_by=at(9)),
        lambda network: network.reachable(0, 120, depart_at=at(9)),
        lambda network: network.alternatives(0, 303, depart_at=at(9)),
        lambda network: network.routes(0, 303, 3, depart_at=at(9)),
        lambda network: is_cut_off(network, depart_at=at(9)),
    ],
)
def test_a_question_in_one_corner_labels_few_vertices(wide, question):
    roads = private_access.with_traffic(wide, lambda traffic: traffic.roads)
    roads._start_afresh()
    question(wide)
    labelled = [state.labelled_count[0] for idle in roads._searches for state in idle]
    assert labelled
    assert max(labelled) < 600


def test_a_busy_process_keeps_answering_while_the_next_forecast_is_made(db, url, monkeypatch):
    monkeypatch.setattr(period_bounds, "BACKGROUND_COLUMNS", 0)
    network, clock = db.import_network("n", grid(5)), [time.time() // 300 * 300 - 2]
    monkeypatch.setattr(forecast_steps, "time", type("Clock", (), {"time": staticmethod(lambda: clock[0])}))
    may_finish, make = threading.Event(), forecast_steps.ForecastSteps._make

    def now():
        return datetime.fromtimestamp(clock[0], UTC)

    def seconds(handle=network):
        return handle.route(0, 1, depart_at=now()).travel_time

    def slowly(steps, as_of):
        assert threading.current_thread().name == "tdroute-forecast"
        may_finish.wait(60)
        return make(steps, as_of)

    network.record([("0-1", now(), 25)])
    before = seconds()
    with monkeypatch.context() as patch:
        patch.setattr(forecast_steps.ForecastSteps, "_make", slowly)
        clock[0] += 3
        assert seconds() == pytest.approx(before, abs=0.1)
        network.record([("0-1", now(), 45)])
        assert seconds() > before + 5
        may_finish.set()
        steps = private_access.with_traffic(network, lambda traffic: traffic._forecasts)
        eventually(lambda: not steps._is_busy)
        after = seconds()
    assert len(steps._held) == 2
    with tdroute.connect(url) as fresh:
        assert after == seconds(fresh.network("n"))


def test_the_forecast_of_a_past_step_is_freed_without_the_collector(db):
    network = db.import_network("n", grid(5))
    network.record([("0-1", at("08:00"), 25)])
    gc.disable()
    try:
        first = private_access.with_traffic(
            network, lambda traffic: weakref.ref(traffic.forecast(at("08:01").timestamp()))
        )
        assert first()
        for time_of_day in ("08:06", "08:11"):
            network.route(0, 1, depart_at=at(time_of_day))
        assert first() is None
    finally:
        gc.enable()
