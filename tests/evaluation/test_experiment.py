"""The paper's experiment, run for real."""

import pytest

import tdroute
from tdroute.evaluation.experiment import scenario
from tdroute.evaluation.experiment.simulator import Simulator
from tests.helpers import eventually
from tests.oracle import Link, World


def on_arterial(table):
    periods = [period for period in table if period["routes"][0].startswith("arterial")]
    return periods[0]["first"], periods[-1]["last"]


def test_the_network_and_the_demand_are_the_paper_s():
    links = scenario.links()
    world = World([], [Link(link.id, link.tail, link.head, link.free_flow) for link in links])
    assert len({node for link in links for node in (link.tail, link.head)}) == 57
    assert [len(path) for path in world.loopless("1", "2")] == [28] * 4
    main_flow = [each.driver for each in scenario.vehicles(0.02) if each.destination == "3" and each.depart < 3600]
    assert (len(main_flow), main_flow.count("quasi-dynamic"), main_flow.count("anticipatory")) == (1084, 22, 21)


def test_speed_falls_with_density_and_exits_keep_to_capacity():
    link = scenario.Link("a", "1", "2", "freeway", 1, 90, 2, 2000)
    simulator = Simulator([link], [scenario.Vehicle(n * 0.5, "2", "background") for n in range(400)], None)
    passages = simulator.advance(10_000)
    seconds = [passage.left - passage.entered for passage in passages]
    assert seconds[0] == 40
    assert seconds == sorted(set(seconds))
    assert passages[-1].left - passages[-2].left == pytest.approx(0.9)


@pytest.mark.slow
def test_anticipation_wins_and_nothing_else_is_touched(db, chain, cli, sql, tmp_path):
    chain.recompute()
    before = db.status()[0].run_id, sql("SELECT count(*) FROM pg_class")
    result = cli("experiment", "--json", "--plot", tmp_path / "experiment.svg").json
    leaves, returns = on_arterial(result["anticipatory"])
    leaves_later, returns_later = on_arterial(result["quasi_dynamic"])
    assert leaves < leaves_later
    assert returns < returns_later < 120
    minutes = {driver: times["minutes"] for driver, times in result["trip_times"].items()}
    assert minutes["anticipatory"] < minutes["quasi-dynamic"] < minutes["background"]
    assert "trip time (min)" in (tmp_path / "experiment.svg").read_text()
    assert (db.networks(), (db.status()[0].run_id, sql("SELECT count(*) FROM pg_class"))) == (["chain"], before)


@pytest.mark.slow
def test_it_is_the_same_beside_a_scheduler_and_many_anticipatory_drivers_spoil_the_forecast(db, chain, cli, spawn):
    few = tdroute.experiment(db, interval=600)
    many = cli("experiment", "--interval", 600, "--share", 0.6).out
    assert "Table 4" in many
    assert float(many.split("trips by ")[1].split()[0]) > 10 * few.forecast_error_minutes
    spoiled, booked = (float(many.split(words)[1].split()[0].rstrip(".")) for words in ("trips by ", "those by "))
    assert booked < spoiled / 2
    spawn("run", "--interval", "0.3")
    eventually(lambda: db.status()[0].run_id)
    assert tdroute.experiment(db, interval=600) == few
