"""The paper's section 3: the natural generalizations, Cooke-Halsey, k paths, and Assumption 1."""

import math
from itertools import product

import pytest

import tdroute
from tdroute.model import limits
from tests.helpers import LINKS, POINTS, at, seconds_of
from tests.oracle import departure, random_world

GENERALIZED = ("dijkstra", "astar", "label-correcting")


@pytest.mark.parametrize("seed", range(15))
def test_every_algorithm_agrees_under_fifo(shared_db, seed):
    world = random_world(seed, fifo=True, waiting=False, turns=seed % 2 > 0, size=9)
    network, depart = world.store(shared_db, f"fifo{seed}"), departure(seed)
    for origin in world.nodes[:3]:
        for node, arrival in world.earliest(origin, depart).items():
            for algorithm in (*GENERALIZED, "cooke-halsey"):
                route = network.route(origin, node, depart_at=at(depart), algorithm=algorithm)
                assert route.optimal
                assert seconds_of(route.arrive_at) == pytest.approx(arrival, abs=0.005)
                assert world.drive(origin, route.links, depart) == (node, pytest.approx(arrival, abs=0.005))


def test_astar_stays_exact_when_traffic_beats_free_flow(db, folder):
    network = db.import_network("n", folder(links=LINKS + "direct,A,C,100 a,A,B,10 b,B,C,5000 back,C,A,1"))
    assert network.route("A", "C", depart_at=at(0), algorithm="astar").links == ["direct"]
    network.configure(alpha=1)
    assert network.route("A", "C", depart_at=at(0), algorithm="astar").links == ["direct"]
    network.record([("b", at(0), 5)])
    for mode in ("quasi-dynamic", "anticipatory"):
        assert network.route("A", "C", depart_at=at(1), mode=mode, algorithm="astar").links == ["a", "b"]


@pytest.mark.parametrize("seed", range(25))
def test_cooke_halsey_matches_enumeration_without_fifo(shared_db, seed):
    world = random_world(seed, waiting=False, incidents=seed % 3 == 0, turns=seed % 2 > 0, least=200, size=5)
    network, depart = world.store(shared_db, f"expanded{seed}"), departure(seed)
    for origin, node in product(world.nodes[:2], world.nodes):
        best = world.best_walk(origin, node, depart, depart + 3000)
        if best == math.inf:
            continue
        route = network.route(origin, node, depart_at=at(depart))
        assert (route.optimal, route.total_wait) == (True, 0)
        assert seconds_of(route.arrive_at) == pytest.approx(best, abs=0.01)
        assert world.drive(origin, route.links, depart) == (node, pytest.approx(best, abs=0.01))
        assert network.matrix([origin], [node], depart_at=at(depart)).travel_times[0, 0] == route.travel_time
        for algorithm in GENERALIZED:
            try:
                bound = network.route(origin, node, depart_at=at(depart), algorithm=algorithm)
            except tdroute.NoRoute:  # only a detour gets past a closure
                continue
            assert bound.travel_time - bound.gap - 0.01 <= route.travel_time <= bound.travel_time + 0.01
            assert not bound.optimal or bound.travel_time == pytest.approx(route.travel_time, abs=0.01)


def test_a_path_may_revisit_a_node(db, folder):
    tables = {"links": LINKS + "loop,A,A,600 a,A,B,1", "costs": POINTS + "a,00:00,9000 a,00:15,9000 a,00:20,60"}
    network = db.import_network("n", folder(**tables), waiting="forbidden")
    assert network.route("A", "B", depart_at=at(0)).links == ["loop", "loop", "a"]


def test_a_search_past_the_limit_of_states_is_refused(db, folder, monkeypatch):
    loops = " ".join(f"loop{n},A,A,{2 + n**0.5:.5f}" for n in range(2, 12))
    costs = POINTS + "a,00:00,9000 a,00:55,9000 a,01:00,60"
    network = db.import_network("n", folder(links=LINKS + loops + " a,A,B,1", costs=costs), waiting="forbidden")
    route = network.route("A", "B", depart_at=at(0))
    assert (route.optimal, route.travel_time) == (True, pytest.approx(3660, abs=1))
    monkeypatch.setattr(limits, "SEARCH_STATES", 1000)
    with pytest.raises(tdroute.LimitExceeded, match="states of the time-expanded search"):
        network.route("A", "B", depart_at=at(0), algorithm="cooke-halsey")
    bound = network.route("A", "B", depart_at=at(0))
    assert (bound.travel_time, bound.optimal) == (9000, False)


def test_figure_1(cli, shared):
    def ask(*options):
        route = cli("route", "figure1", 1, 4, "--depart-at", "00:00", "--json", *options).json
        return route["nodes"], route["travel_time"], route["optimal"], route["total_wait"]

    cli("import", "figure1", shared / "cases/figure1", "--waiting", "forbidden")
    assert ask("--algorithm", "dijkstra") == (["1", "3", "4"], 1800, False, 0)
    assert ask() == (["1", "2", "3", "4"], 1500, True, 0)
    assert cli("recompute", "figure1", "--at", "00:00", "--json").json[0]["optimal"] is False
    (violation,) = cli("check", "figure1", "--json").json["fifo_violations"]
    assert violation == {"link": "34", "layer": "typical week", "start": "00:10", "end": "00:20", "seconds": 300}
    assert "00:10  00:20" in cli("check", "figure1").out
    cli("networks", "set", "figure1", "--waiting", "allowed")
    assert ask() == (["1", "3", "4"], 1500, True, 600)


def test_check_finds_islands_speeds_and_dated_violations(db, folder):
    links = "link_id,from_node,to_node,travel_time,length_m a,A,B,10,5000 b,B,A,60,1000 c,X,Y,60,1000"
    costs = POINTS + "b,2026-03-04T08:00,60 b,2026-03-04T09:00,1000"
    report = db.import_network("n", folder(links=links, costs=costs)).check()
    assert report.unreachable_nodes == ["X", "Y"]
    assert [(row.link, row.speed_kmh) for row in report.implausible_speeds] == [("a", 1800)]
    assert [(row.link, row.layer, row.seconds) for row in report.fifo_violations] == [("b", "dated forecast", 640)]


@pytest.mark.parametrize("seed", range(20))
def test_k_paths_match_enumeration(shared_db, seed):
    world = random_world(seed, incidents=seed % 2 > 0, turns=seed % 4 == 0, size=6)
    network, depart = world.store(shared_db, f"yen{seed}"), departure(seed)
    for node in world.nodes[1:]:
        arrivals = sorted(world.drive("n0", path, depart)[1] for path in world.loopless("n0", node))
        expected = [arrival - depart for arrival in arrivals if arrival < math.inf][:6]
        if not expected:
            continue
        routes = network.routes("n0", node, 6, depart_at=at(depart))
        assert len({tuple(route.links) for route in routes}) == len(routes)
        # Where turns are ruled, going round the block to pass a junction another way is no loop.
        simple = [route.travel_time for route in routes if len(set(route.nodes)) == len(route.nodes)]
        assert simple == pytest.approx(expected[: len(simple) if world.turns else None], abs=0.005)
        for route in routes:
            assert world.drive("n0", route.links, depart) == (node, pytest.approx(depart + route.travel_time, abs=0.01))


def test_parallel_links_are_two_paths(db, cli, folder):
    db.import_network("n", folder(links=LINKS + "slow,10,20,2 fast,10,20,1"))
    assert [route["links"] for route in cli("route", "n", 10, 20, "-k", 2, "--json").json] == [["fast"], ["slow"]]
