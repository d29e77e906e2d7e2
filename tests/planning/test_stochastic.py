"""The paper's section 4, against enumeration of paths and of outcomes."""

import math
import random
from collections import Counter
from functools import cache
from itertools import pairwise

import polars as pl
import pytest

import tdroute
from tests.helpers import LINKS, at
from tests.oracle import Link, World

HALL = ("hall", "hall-original", "hall-first-bound", "hall-timed-bounds")
HEADER = "link_id,time,travel_time,probability "


class Lottery:
    """Links whose outcomes change every ten minutes of the first two hours."""

    def __init__(self, seed):
        rng = random.Random(seed)
        nodes = [f"n{number}" for number in range(6)]
        pairs = [*pairwise(nodes), *(rng.sample(nodes, 2) for _ in range(9))]
        self.world = World(nodes, [Link(f"l{n}", *pair, 60) for n, pair in enumerate(pairs)], waiting=False)
        self.periods = {
            link.id: [[(rng.randrange(120, 1500, 60), p) for p in (0.25, 0.75)] for _ in range(12)]
            for link in self.world.links
        }

    def store(self, db, name):
        network = self.world.store(db, name)
        rows = [
            (link, f"{period // 6}:{period % 6}0", seconds, p)
            for link, periods in self.periods.items()
            for period, outcomes in enumerate(periods)
            for seconds, p in outcomes
        ]
        network.import_costs(pl.DataFrame(rows, HEADER.strip().split(","), orient="row"))
        return network

    def outcomes(self, link, time):
        return self.periods[link][min(time // 600, 11)]

    def arrivals(self, path):
        chances = {0: 1.0}
        for link in path:
            following = Counter()
            for time, p in chances.items():
                for seconds, q in self.outcomes(link, time):
                    following[time + seconds] += p * q
            chances = following
        return chances

    def mean(self, path):
        return sum(time * p for time, p in self.arrivals(path).items())

    def adaptive(self, destination):
        @cache
        def left(node, time):
            if node == destination or time > 30_000:
                return 0 if node == destination else 1e9
            choices = (self.after(link, time, left) for link in self.world.leaving(node))
            return min(choices, default=1e9)

        return left

    def after(self, link, time, left):
        return sum(p * (seconds + left(link.head, time + seconds)) for seconds, p in self.outcomes(link.id, time))


@pytest.mark.parametrize("seed", range(15))
def test_hall_and_the_policy_match_enumeration(shared_db, seed):
    lottery = Lottery(seed)
    network = lottery.store(shared_db, f"hall{seed}")
    best = min(lottery.mean(path) for path in lottery.world.loopless("n0", "n5"))
    routes = {name: network.expected_route("n0", "n5", depart_at=at(0), algorithm=name) for name in HALL}
    for route in routes.values():
        assert route.optimal
        assert route.expected_travel_time == pytest.approx(best) == lottery.mean(route.links)
        assert routes["hall"].candidates <= route.candidates <= routes["hall-original"].candidates

    heuristic = network.expected_route("n0", "n5", depart_at=at(0), algorithm="equation-4")
    spread = dict(zip(heuristic.distribution.travel_times, heuristic.distribution.probabilities, strict=True))
    assert spread == pytest.approx(dict(lottery.arrivals(heuristic.links)))
    assert not heuristic.optimal

    policy, left = network.policy("n0", "n5", depart_at=at(0)), lottery.adaptive("n5")
    assert policy.expected_travel_time == pytest.approx(left("n0", 0), abs=0.01)
    assert policy.expected_travel_time - 0.01 <= best <= heuristic.expected_travel_time + 0.01
    (first,) = (link for link in lottery.world.links if link.id == policy.next_link("n0", at(0)))
    assert lottery.after(first, 0, left) == pytest.approx(left("n0", 0))

    stopped = network.expected_route("n0", "n5", depart_at=at(0), algorithm="hall-original", budget=1)
    assert stopped.expected_travel_time - stopped.gap - 0.01 <= best <= stopped.expected_travel_time + 0.01
    assert stopped.optimal == (stopped.gap == 0)


@pytest.mark.parametrize("seed", range(8))
def test_a_counterexample_to_assumption_2_is_real(shared_db, seed):
    lottery = Lottery(seed)
    found = lottery.store(shared_db, f"assumption{seed}").check_assumption_2("n0", depart_at=at(0))
    crossings = [
        (link.id, one, other)
        for link in lottery.world.links
        for one in lottery.world.loopless("n0", link.tail)
        for other in lottery.world.loopless("n0", link.tail)
        if lottery.mean(one) <= lottery.mean(other)
        and lottery.mean([*one, link.id]) > lottery.mean([*other, link.id]) + 1
    ]
    if found:
        assert (found.link, found.sooner, found.later) in crossings
    else:
        assert not crossings


def test_assumption_2_holds_for_fixed_costs_and_is_refused_on_large_networks(db, chain, folder):
    assert chain.check_assumption_2("A", depart_at=at("07:55")) is None
    ladder = " ".join(f"{side}{n},{n},{n + 1},5" for n in range(30) for side in "ab")
    with pytest.raises(tdroute.LimitExceeded, match="small subnetwork"):
        db.import_network("ladder", folder(links=LINKS + ladder)).check_assumption_2(0)


def test_transfer(cli, shared):
    def ask(command, *options):
        return cli("stochastic", command, "transfer", "home", "work", "--depart-at", "00:00", "--json", *options).json

    def route(*options):
        found = ask("route", *options)
        return found["links"], found["expected_travel_time"], found["optimal"]

    cli("import", "transfer", shared / "cases/transfer", "--waiting", "forbidden")
    assert route() == (["steady", "walk"], 9600, True)
    policy = ask("policy")
    assert policy["expected_travel_time"] == 9000
    assert [(rule["link"], rule["first"][11:16]) for rule in policy["rules"]] == [
        ("risky", "00:00"),
        ("bus", "01:30"),
        ("walk", "02:00"),
    ]
    cli("subnetworks", "add", "transfer", "riding", "--links", "steady,risky,bus")
    assert route("--subnetwork", "riding", "--algorithm", "equation-4") == (["steady", "bus"], 12_000, False)
    assert route("--subnetwork", "riding") == (["risky", "bus"], 10_200, True)
    assert [row["algorithm"] for row in ask("compare")][-1] == "hall"
    example = cli("stochastic", "check", "transfer", "home", "--depart-at", "00:00", "--json").json["counterexample"]
    assert (example["link"], example["sooner"], example["later"]) == ("bus", ["steady"], ["risky"])


def test_percentiles_and_the_chance_of_a_deadline(db, cli, folder):
    distributions = HEADER + "a,00:00,100,0.5 a,00:00,200,0.5 b,00:00,10,0.9 b,00:00,1000,0.1"
    db.import_network("n", folder(links=LINKS + "a,A,B,100 b,B,C,10", distributions=distributions))
    options = ("--depart-at", "06:00", "--percentiles", "45,50,90,96", "--deadline", "06:03:30", "--json")
    found = cli("route", "n", "A", "C", *options).json
    assert found["percentiles"] == {"45": 110, "50": 210, "90": 210, "96": 1200}
    assert (found["chance_by_deadline"], found["expected_travel_time"]) == (0.9, 259)


def test_distributions_are_learned_from_the_history(db, folder):
    network, rng = db.import_network("n", folder(links=LINKS + "a,A,B,100")), random.Random(0)
    network.record([("a", at(-300 * step), rng.uniform(100, 300)) for step in range(8000)])
    network.learn()
    spread = network.distribution(["a"], depart_at=at("12:00"))
    assert [spread.percentile(p) for p in (10, 90)] == pytest.approx([120, 280], rel=0.1)


def test_turn_rules_and_closures_hold_under_uncertainty(db, folder):
    links, turns = LINKS + "a,A,B,10 b,A,B,20 c,B,C,10 d,A,C,90", "from_link,to_link,penalty a,c,forbidden b,c,5"
    network = db.import_network("n", folder(links=links, turns=turns))
    for name in (*HALL, "equation-4"):
        assert network.expected_route("A", "C", depart_at=at(0), algorithm=name).expected_travel_time == 35
    policy = network.policy("A", "C", depart_at=at(0))
    assert (policy.expected_travel_time, [rule.link for rule in policy.rules]) == (35, ["b", "c"])
    assert policy.next_link("B", at(10), after_link="a") is None
    network.add_incident("c", starts_at=at(0))
    assert network.expected_route("A", "C", depart_at=at(0)).links == ["d"]
    assert network.policy("A", "C", depart_at=at(0)).expected_travel_time == 90
    assert network.link_cost("c", at(0)) == math.inf


@pytest.fixture
def gamble(db, folder):
    """O to D takes 1,060 s for sure, or leads by X, which a tenth of the vehicles reach after 01:00."""
    tables = {
        "links": LINKS + "od,O,D,1060 ox,O,X,100 xd,X,D,10 xo,X,O,900",
        "costs": "link_id,start,end,travel_time xd,00:00,01:00,500",
        "distributions": "link_id,time,travel_time,probability ox,00:00,100,0.9 ox,00:00,5000,0.1",
    }
    return db.import_network("gamble", folder(**tables))


def test_the_policy_counts_on_costs_that_fall_after_its_table(gamble):
    assert gamble.policy("O", "D", depart_at=at(0)).expected_travel_time == 1041


def test_closures_that_a_trip_may_or_must_meet(gamble, cli):
    gamble.add_incident("xd", starts_at=at("00:30"))
    gamble.import_costs(pl.DataFrame({"link_id": "od", "time": "00:00", "travel_time": 1200}))
    with pytest.raises(tdroute.NoRoute, match="try the algorithm hall"):
        gamble.expected_route("O", "D", depart_at=at(0), algorithm="equation-4")
    rows = cli("stochastic", "compare", "gamble", "O", "D", "--depart-at", at(0), "--json").json
    assert [row["expected_travel_time"] for row in rows] == [1200] * 4
    gamble.add_incident("od", starts_at=at(0))
    with pytest.raises(tdroute.NoRoute, match="no route"):
        gamble.policy("O", "D", depart_at=at("00:29"))
