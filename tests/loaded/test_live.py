"""The cost layers: dated forecasts, live measurements and incidents."""

import math
import random

import psycopg
import pytest

import tdroute
from tests.helpers import INSERT, LINKS, POINTS, at
from tests.oracle import DAY, random_world


def trip(network, clock, days=0, **options):
    return network.route("B", "C", depart_at=at(clock, days), **options).travel_time


def test_a_measurement_is_felt_soon_after_and_at_no_other_time(chain):
    chain.record([("bc", at("06:00"), 600)])
    assert 250 < trip(chain, "06:01") < 0.4 * 600 + 0.6 * 60
    assert trip(chain, "05:00") == trip(chain, "05:59:59") == trip(chain, "06:01", days=1) == 60
    assert trip(chain, "06:01", as_of=at("05:59")) == 60
    fading = [trip(chain, clock) for clock in ("06:01", "06:30", "07:00", "07:45")]
    assert fading == sorted(fading, reverse=True)
    assert fading[-1] < 65
    chain.recompute(at("06:01"))
    assert chain.tree("B").travel_time("C") == fading[0]
    chain.recompute(at("05:59"))
    assert chain.tree("B").travel_time("C") == 60


@pytest.mark.parametrize("alpha", [0.05, 0.4, 1])
def test_quasi_dynamic_costs_are_the_paper_s_rolling_average(chain, alpha):
    chain.configure(alpha=alpha)
    rng, average = random.Random(1), 60
    rows = [("bc", at(-3600 * 9 + 700 * number), rng.uniform(50, 400)) for number in range(40)]
    chain.record(rows)
    for _, moment, measured in rows:
        average = alpha * measured + (1 - alpha) * average
        assert chain.route("B", "C", depart_at=moment, mode="quasi-dynamic").travel_time == pytest.approx(
            average, abs=0.01
        )
    assert trip(chain, "03:00", days=9, mode="quasi-dynamic") == pytest.approx(average, abs=0.01)


def test_a_later_feed_does_not_erase_an_earlier_one(chain):
    chain.record([("ab", at("06:00"), 900)])
    chain.record([("bc", at("06:01"), 600)])
    assert chain.link_cost("ab", at("06:02")) > 700
    assert chain.link_cost("bc", at("06:02")) > 250


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_arrival_does_not_matter(db, folder, seed):
    rng = random.Random(seed)
    ordered, shuffled = (db.import_network(name, folder(links=LINKS + "a,A,B,50 b,B,C,70")) for name in "os")
    rows = [(rng.choice("ab"), at(rng.randrange(0, 20_000, 300)), rng.randint(30, 400)) for _ in range(60)]
    ordered.record(sorted(rows, key=lambda row: row[1]))

    def answers(network):
        modes, times = ("anticipatory", "quasi-dynamic"), (9000, 12_000, 20_000)
        return [network.route("A", "C", depart_at=at(t), mode=mode).travel_time for mode in modes for t in times]

    for start in range(0, 60, 6):
        shuffled.record(rows[start : start + 6])
        answers(shuffled)  # so that each batch finds costs in memory
    assert answers(shuffled) == pytest.approx(answers(ordered), abs=0.002)


def test_a_row_that_commits_after_a_later_one_counts(chain, url):
    with psycopg.connect(url) as slow, psycopg.connect(url, autocommit=True) as quick:
        slow.execute(INSERT, ("bc", at("06:00"), 600))
        quick.execute(INSERT, ("bc", at("06:01"), 100))
        assert trip(chain, "06:02", mode="quasi-dynamic") == 76
        slow.commit()
    assert trip(chain, "06:02", mode="quasi-dynamic") == pytest.approx(0.4 * 100 + 0.6 * 276)


@pytest.mark.parametrize("seed", range(6))
def test_sql_and_python_give_the_same_cost_and_live_traffic_keeps_fifo(shared_db, seed):
    world, rng = random_world(seed, fifo=True, incidents=seed % 2 > 0), random.Random(seed)
    network = world.store(shared_db, f"live{seed}")
    network.configure(timezone=rng.choice(["UTC", "Asia/Kathmandu"]))
    links = [link.id for link in world.links[:4]]
    network.record([(rng.choice(links), at(DAY - rng.randint(0, 9000)), rng.randint(1, 20_000)) for _ in range(30)])
    times, known = range(DAY - 600, DAY + 9000, 211), at(DAY)
    with psycopg.connect(shared_db.url) as connection:
        for link in world.links[:4]:
            costs = [network.link_cost(link.id, at(time), as_of=known) for time in times]
            query = "SELECT tdroute.link_cost(%s, %s, t, %s) FROM unnest(%s) t"
            in_sql = connection.execute(query, [network.name, link.id, known, [at(time) for time in times]])
            assert [cost for (cost,) in in_sql] == pytest.approx(costs, abs=0.01)
            exits = [time + cost for time, cost in zip(times, costs, strict=True)]
            assert link.incidents or exits == pytest.approx(sorted(exits), abs=0.01)


def test_a_dated_forecast_covers_its_period_and_a_newer_one_wins(chain, cli, folder, sql):
    def forecast(points):
        cli("costs", "import", "chain", folder(costs=POINTS + points) / "costs.csv")

    assert chain.link_cost("bc", at("08:30")) == 300
    forecast("bc,2026-03-04T08:00,400 bc,2026-03-04T09:00,520")
    forecast("bc,2026-03-04T08:45,700 bc,2026-03-04T08:50,700")
    instants = [at("08:30"), at("08:47"), at("08:55"), at("08:30", days=1), at("12:00")]
    assert [chain.link_cost("bc", instant) for instant in instants] == [460, 700, 510, 300, 60]
    in_sql = sql("SELECT tdroute.link_cost('chain', 'bc', t) FROM unnest(%s) t", instants)
    assert in_sql == [(460,), (700,), (510,), (300,), (60,)]
    assert cli("costs", "show", "chain", "bc", "--at", at("08:30"), "--json").json["travel_time"] == 460


def test_a_bad_cost_file_changes_nothing(chain, folder):
    with pytest.raises(tdroute.InvalidInput, match="line 3: the network has no link 'zz'"):
        chain.import_costs(folder(costs=POINTS + "bc,08:00,1 zz,08:00,1") / "costs.csv")
    assert chain.link_cost("bc", at("08:30")) == 300


def test_a_closure_is_exact_to_the_second(chain, cli):
    cli("incident", "add", "chain", "bc", "--from", at("06:00"), "--until", at("06:30"))
    assert [trip(chain, clock) for clock in ("05:59:59", "06:00", "06:10", "06:30")] == [60, 1860, 1260, 60]
    assert trip(chain, "06:10", mode="static") == 60
    assert chain.link_cost("bc", at("06:10")) == math.inf
    chain.recompute(at("06:10"))
    assert chain.tree("B").travel_time("C") == 1260


def test_a_closure_with_no_end_leaves_no_route(chain, sql):
    sql("SELECT tdroute.add_incident('chain', 'bc', %s)", at("06:00"))
    with pytest.raises(tdroute.NoRoute):
        trip(chain, "06:10")
    chain.recompute(at("06:10"))
    assert sql("SELECT tdroute.travel_time('chain', 'B', 'C')") == [(None,)]


def test_removing_one_incident_leaves_the_other(chain, cli, sql):
    first = chain.add_incident("ab", starts_at=at(0), travel_time=1000)
    second = chain.add_incident("bc", starts_at=at(0), travel_time=200, note="roadworks")
    assert chain.route("A", "C", depart_at=at("05:00")).travel_time == 1200
    cli("incident", "remove", "chain", first.id)
    assert chain.route("A", "C", depart_at=at("05:00")).travel_time == 800
    assert chain.incidents() == [second]
    assert [row["note"] for row in cli("incident", "list", "chain", "--json").json] == ["roadworks"]
    sql("SELECT tdroute.remove_incident(network, id) FROM tdroute.incident")
    assert chain.route("A", "C", depart_at=at("05:00")).travel_time == 660
    with pytest.raises(tdroute.NotFound, match="unknown incident"):
        chain.remove_incident(second)


def test_an_incident_must_make_sense(chain, cli):
    assert "unknown link 'zz'" in cli("incident", "add", "chain", "zz", status=1).err
    with pytest.raises(tdroute.InvalidInput, match="must end after it starts"):
        chain.add_incident("ab", starts_at=at(60), ends_at=at(0))
