"""Arrive-by, windows, via points, matrices, reachable sets and guidance, each against `route` or the oracle."""

import math
import random
from datetime import timedelta
from itertools import product

import psycopg
import pytest

import tdroute
from tests.helpers import LINKS, at, seconds_of
from tests.oracle import departure, random_world


def test_chain_through_the_command_line(cli, shared):
    cli("import", "chain", shared / "cases/chain")
    leave = ("--depart-at", at("07:55"), "--json")
    assert cli("route", "chain", "A", "C", *leave).json["travel_time"] == 900
    assert cli("route", "chain", "A", "C", "--mode", "quasi-dynamic", *leave).json["travel_time"] == 660
    assert cli("matrix", "chain", "A,C", "C,A", *leave).json["travel_times"] == [[900, 0], [0, None]]
    assert [row["node"] for row in cli("reachable", "chain", "A", 720, *leave).json] == ["A", "B"]
    latest = cli("route", "chain", "A", "C", "--arrive-by", at("08:10"), "--json").json
    assert latest["depart_at"] == at("07:55").isoformat()
    cli("recompute", "chain", "--at", at("07:55"))
    assert cli("trees", "show", "chain", "A", "--json").json[-1]["agg_cost"] == 900
    assert "no route from 'C' to 'A'" in cli("route", "chain", "C", "A", status=1).err
    assert cli("route", "chain", "A", "A", "--json").json["links"] == []


@pytest.mark.parametrize("seed", range(20))
def test_arrive_by_inverts_depart_at(shared_db, seed):
    world = random_world(seed, incidents=seed % 3 == 0, turns=seed % 2 > 0)
    network, deadline = world.store(shared_db, f"arrive{seed}"), departure(seed) + 1800
    network.add_tree_set("in", ["n0"], direction="arrive", offset_seconds=600)
    network.recompute(at(deadline - 600), tree_set="in")
    tree = network.tree("n0", "in")
    with psycopg.connect(shared_db.url) as connection:
        for origin in world.nodes:
            if origin not in tree:
                assert world.earliest(origin, deadline - 30_000).get("n0", math.inf) > deadline
                continue
            leave = seconds_of(network.route(origin, "n0", arrive_by=at(deadline)).depart_at)
            assert world.earliest(origin, leave - 0.002)["n0"] <= deadline + 0.01
            assert world.earliest(origin, leave + 0.1).get("n0", math.inf) > deadline
            assert deadline - tree.travel_time(origin) == pytest.approx(leave, abs=0.005)
            query = "SELECT edge FROM tdroute.path(%s, %s, 'n0', 'in') WHERE edge IS NOT NULL ORDER BY seq"
            edges = [edge for (edge,) in connection.execute(query, [network.name, origin])]
            node, arrival = world.drive(origin, edges, leave - 0.002)
            assert node == "n0"
            assert arrival <= deadline + 0.01


def test_arrive_by_agrees_with_the_route_that_then_leaves(chain):
    chain.record([("ab", at("06:00"), 1500), ("bc", at("06:20"), 400)])
    for mode in ("anticipatory", "quasi-dynamic", "static"):
        route = chain.route("A", "C", arrive_by=at("06:30"), mode=mode)
        assert route.arrive_at <= at("06:30") + timedelta(seconds=0.01)
        assert chain.route("A", "C", depart_at=route.depart_at, mode=mode).travel_time == route.travel_time


def test_a_window_of_departures_and_the_best_time(chain, cli):
    found = chain.departures("A", "C", at("08:45"), at("09:02"), step_seconds=150)
    assert [route.travel_time for route in found.routes] == [900, 900, 900, 780, 660, 660, 660, 660]
    assert (found.best.depart_at, found.routes[-1].depart_at) == (at("08:55"), at("09:02"))
    assert (
        "08:55:00" in cli("departures", "chain", "A", "C", "--from", "08:45", "--until", "09:00").out.splitlines()[-1]
    )


@pytest.mark.parametrize("seed", range(10))
def test_via_points_matrices_and_reachable_sets_match_the_oracle(shared_db, seed):
    world = random_world(seed, incidents=seed % 2 > 0)
    network, depart = world.store(shared_db, f"many{seed}"), departure(seed)
    matrix = network.matrix(world.nodes, world.nodes, depart_at=at(depart))
    for origin in world.nodes:
        seconds = {node: arrival - depart for node, arrival in world.earliest(origin, depart).items()}
        row = [matrix.travel_time(origin, node) for node in world.nodes]
        assert row == pytest.approx([seconds.get(node, math.inf) for node in world.nodes], abs=0.005)
        near = network.reachable(origin, 1500.5, depart_at=at(depart))
        assert set(near) == {node for node in seconds if seconds[node] <= 1500.5}
    for stop, reached in world.earliest("n0", depart).items():
        for node, arrival in world.earliest(stop, reached).items():
            route = network.route("n0", node, via=[stop], depart_at=at(depart))
            assert (stop in route.nodes, seconds_of(route.arrive_at)) == (True, pytest.approx(arrival, abs=0.005))


def test_turn_rules_hold_at_a_via_point(db, folder):
    turns = "from_link,to_link,penalty short,out,forbidden"
    network = db.import_network("n", folder(links=LINKS + "short,A,B,1 long,A,B,5 out,B,C,1", turns=turns))
    assert network.route("A", "C", via=["B"]).links == ["long", "out"]
    assert network.route("A", "C", via=["B"], arrive_by=at(60)).depart_at == at(54)


def test_an_island_s_cell_does_not_depend_on_the_other_points(db, folder):
    network = db.import_network("n", folder(links=LINKS + "a,1,2,5 b,2,1,5 c,3,4,1 d,4,5,1 e,5,3,1"))
    for points in ([1, 2], [1, 2, 3]):
        assert network.matrix(points, points).travel_time(1, 2) == network.route(1, 2).travel_time == 5


def test_a_tree_set_for_a_later_departure(chain):
    chain.add_tree_set("later", ["A"], offset_seconds=1800)
    chain.recompute(at("07:25"))
    assert chain.tree("A").travel_time("C") == 660
    assert chain.tree("A", "later")["C"].arrive_at == at("08:10")


@pytest.mark.parametrize("seed", range(12))
def test_following_guidance_arrives_within_a_step_of_the_earliest(shared_db, seed):
    world = random_world(seed, incidents=seed % 3 == 0, turns=seed % 2 > 0)
    network, start = world.store(shared_db, f"guide{seed}"), departure(seed)
    network.add_tree_set("guide", ["n0"], direction="guidance", horizon_seconds=14_400, step_seconds=30)
    network.recompute(at(start), tree_set="guide")
    links = {link.id: link for link in world.links}
    for origin, depart in product(world.nodes, (start, start + 777)):
        earliest = world.earliest(origin, depart).get("n0")
        link = network.next_link(origin, "n0", at(depart))
        assert (link is None) == (earliest is None or origin == "n0")
        previous, time = None, depart
        while link is not None:
            previous, time = links[link], world.step(previous, links[link], time)
            link = network.next_link_after(link, "n0", at(time))
        assert previous is None or (previous.head == "n0" and earliest - 0.01 <= time <= earliest + 30.01)


def test_guidance_in_sql_and_its_limits(chain, cli, sql):
    with pytest.raises(tdroute.NotFound, match="has no guidance"):
        chain.next_link("A", "C")
    cli("trees", "add", "chain", "to-c", "--roots", "C", "--direction", "guidance")
    cli("recompute", "chain")
    assert sql("SELECT tdroute.next_link('chain', 'A', 'C', now() + interval '1 hour' / 2)") == [("ab",)]
    assert cli("trees", "next-link", "chain", "B", "C").out == "bc\n"
    assert cli("trees", "next-link", "chain", "ab", "C", "--after-link").out == "bc\n"
    with pytest.raises(tdroute.InvalidInput, match="the guidance covers"):
        chain.next_link("A", "C", at(0))


def test_guidance_on_the_hour_picks_the_faster_link(db, folder):
    network = db.import_network("n", folder(links=LINKS + "slow,A,D,600 fast,A,D,60"))
    network.add_tree_set("guide", ["D"], direction="guidance")
    network.recompute(at("07:00"), tree_set="guide")
    assert network.next_link("A", "D", at("07:00")) == "fast"


@pytest.mark.parametrize(("closed_at", "link"), [("06:00", None), ("07:50", "bc"), ("08:05", "bc")])
@pytest.mark.parametrize("ends_at", [None, at("12:00", days=1)])
def test_guidance_serves_the_last_trips_before_a_lasting_closure(db, folder, sql, closed_at, link, ends_at):
    network = db.import_network("n", folder(links=LINKS + "ab,A,B,600 bc,B,C,1800"))
    network.add_incident("bc", starts_at=at(closed_at), ends_at=ends_at)
    network.add_tree_set("guide", ["C"], direction="guidance")
    network.recompute(at("07:00"), tree_set="guide")
    assert network.next_link("B", "C", at("07:49")) == link
    assert sql("SELECT max(layer) FROM tdroute.tree_chunk")[0][0] < 100


def test_quasi_dynamic_arrive_by_leaves_before_a_closure(chain):
    chain.add_incident("ab", starts_at=at("06:05"))
    assert chain.route("A", "C", arrive_by=at("06:10"), mode="quasi-dynamic").depart_at == at("05:59")


def test_guidance_without_waiting_leads_round_a_closure_until_it_ends(db, folder):
    links = LINKS + "ab,A,B,100 bd,B,D,100 ac,A,C,500 cd,C,D,500"
    network = db.import_network("n", folder(links=links), waiting="forbidden")
    network.add_incident("bd", starts_at=at("07:10"), ends_at=at("07:15"))
    network.add_tree_set("guide", ["D"], direction="guidance")
    network.recompute(at("07:00"), tree_set="guide")
    clocks = ("07:08:19", "07:08:20", "07:13:19", "07:13:21")
    assert [network.next_link("A", "D", at(clock)) for clock in clocks] == ["ab", "ac", "ac", "ab"]
    clocks = ("07:09:59", "07:10", "07:14:59", "07:15")
    assert [network.next_link("B", "D", at(clock)) for clock in clocks] == ["bd", None, None, "bd"]


@pytest.mark.parametrize("seed", range(12))
def test_following_guidance_without_waiting_never_meets_a_closure(shared_db, seed):
    world = random_world(seed, fifo=True, waiting=False, turns=seed % 2 > 0, least=1)
    rng, start = random.Random(seed), departure(seed)
    for link in rng.sample(world.links, 6):
        closed_at = start + rng.randint(-300, 900)
        link.incidents = [(closed_at, closed_at + rng.randint(200, 900), math.inf)]
    network = world.store(shared_db, f"impatient{seed}")
    links = {link.id: link for link in world.links}
    network.add_tree_set("guide", ["n0"], direction="guidance", horizon_seconds=10_800)
    network.recompute(at(start), tree_set="guide")
    for origin, depart in product(world.nodes[1:], [start + later for later in range(0, 2000, 190)]):
        previous, time, link = None, depart, network.next_link(origin, "n0", at(depart))
        if link is None and depart > start + 1800:  # every closure is over
            assert "n0" not in world.earliest(origin, depart)
        while link is not None:
            previous, time = links[link], world.step(previous, links[link], time)
            assert time < math.inf
            link = network.next_link_after(link, "n0", at(time))
        assert previous is None or previous.head == "n0"
