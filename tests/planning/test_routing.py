"""Routes and stored trees against the oracle, and the cases that other routers get wrong."""

import math
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import psycopg
import pytest

import tdroute
from tests.helpers import LINKS, POINTS, at, seconds_of
from tests.oracle import departure, random_world


@pytest.mark.parametrize("seed", range(30))
def test_routes_and_stored_trees_match_the_oracle(shared_db, seed):
    world = random_world(seed, incidents=seed % 3 > 0, turns=seed % 2 > 0)
    network, depart = world.store(shared_db, f"oracle{seed}"), departure(seed)
    network.recompute(at(depart))
    with psycopg.connect(shared_db.url) as connection:
        for origin in world.nodes:
            expected, tree = world.earliest(origin, depart), network.tree(origin)
            assert {node: depart + row.agg_cost for node, row in tree.items()} == pytest.approx(expected, abs=0.002)
            for node in world.nodes:
                query = "SELECT node, edge, cost, agg_cost FROM tdroute.path(%s, %s, %s) ORDER BY seq"
                rows = connection.execute(query, [network.name, origin, node]).fetchall()
                if node not in expected:
                    assert rows == []
                    with pytest.raises(tdroute.NoRoute):
                        network.route(origin, node, depart_at=at(depart))
                    continue
                route = network.route(origin, node, depart_at=at(depart))
                arrival = pytest.approx(expected[node], abs=0.005)
                assert seconds_of(route.arrive_at) == arrival
                assert route.optimal
                assert world.drive(origin, route.links, depart) == (node, arrival)
                assert world.drive(origin, [row[1] for row in rows[:-1]], depart) == (node, arrival)
                assert depart + sum(row[2] for row in rows) == arrival == depart + rows[-1][3]
                assert (tree[node].pred, tree[node].edge) == (rows[-2][:2] if node != origin else (None, None))


@pytest.mark.parametrize("seed", range(5))
def test_static_and_quasi_dynamic_freeze_the_costs(shared_db, seed):
    network = random_world(seed, fifo=True).store(shared_db, f"frozen{seed}")
    depart = departure(seed)
    for mode in ("static", "quasi-dynamic"):
        frozen = random_world(seed, fifo=True)
        for link in frozen.links:
            link.free_flow, link.points = link.free_flow if mode == "static" else link.cost(depart), []
        network.add_tree_set(mode, ["n0"], mode=mode)
        network.recompute(at(depart))
        for node, arrival in frozen.earliest("n0", 0).items():
            assert network.route("n0", node, depart_at=at(depart), mode=mode).travel_time == pytest.approx(
                arrival, abs=0.01
            )
            assert network.tree("n0", mode).travel_time(node) == pytest.approx(arrival, abs=0.01)


def test_chain(chain):
    route = chain.route("A", "C", depart_at=at("07:55"))
    assert (route.travel_time, route.arrive_at, route.nodes, route.links) == (
        900,
        at("08:10"),
        list("ABC"),
        ["ab", "bc"],
    )
    assert chain.route("A", "C", depart_at=at("07:55"), mode="quasi-dynamic").travel_time == 660
    stay = chain.route("A", "A")
    assert (stay.travel_time, stay.nodes, stay.links) == (0, ["A"], [])
    with pytest.raises(tdroute.NoRoute):
        chain.route("C", "A")
    with pytest.raises(tdroute.NotFound, match="unknown node 'Z'"):
        chain.route("A", "Z")


def test_the_cheaper_parallel_link_is_taken(db, folder):
    network = db.import_network("n", folder(links=LINKS + "slow,10,20,2 fast,10,20,1"))
    assert network.route(10, 20).links == ["fast"]


def test_zones_are_not_passed_through(db, folder):
    nodes = "node_id,zone,through 1,true,false 2,true,false 3,true,false 4,false,true"
    network = db.import_network("n", folder(links=LINKS + "a,1,3,1 b,3,2,1 c,1,4,5 d,4,2,5", nodes=nodes))
    network.recompute()
    assert network.route(1, 2).travel_time == network.tree(1).travel_time(2) == 10
    assert network.route(1, 3).travel_time == network.route(3, 2).travel_time == 1


def test_zero_time_cycles_end(db, folder, sql):
    network = db.import_network("n", folder(links=LINKS + "a,1,2,0 b,2,1,0 c,2,2,0 d,2,3,7"))
    network.recompute()
    assert network.route(1, 3).links == ["a", "d"]
    assert sql("SELECT edge FROM tdroute.path('n', 1, 3)") == [("a",), ("d",), (None,)]


def test_a_node_with_hundreds_of_links(db, folder, sql):
    links = " ".join(f"in{n},s,hub,{1000 - n}" for n in range(300))
    db.import_network("n", folder(links=LINKS + links)).recompute()
    assert sql("SELECT edge, cost FROM tdroute.path('n', 's', 'hub') WHERE seq = 1") == [("in299", 701)]


def test_ids_are_kept_exactly(db, folder, sql):
    big = 2**53 + 1
    links = LINKS + f'1~100002,007,7,1 115+04099,7,{big},2 "a""\\,{{}}",{big},NULL,4'
    network = db.import_network("o'; --", folder(links=links))
    network.recompute()
    assert network.route("007", big).links == ["1 100002", "115+04099"]
    rows = sql("SELECT node, edge FROM tdroute.path(%s, %s, 'NULL')", network.name, big)
    assert rows == [(str(big), 'a"\\,{}'), ("NULL", None)]


def test_a_week_wraps_around(db, folder):
    costs = "link_id,time,travel_time,day a,23:00,100,sun a,01:00,300,Monday"
    network = db.import_network("n", folder(links=LINKS + "a,A,B,1", costs=costs), timezone="America/New_York")
    assert network.route("A", "B", depart_at="2026-03-02T00:00").travel_time == 200
    assert network.route("A", "B", depart_at="2026-03-02T04:30Z").travel_time == 150


def test_profiles_follow_the_wall_clock_across_clock_changes(db, folder):
    costs = POINTS + "b,01:00,100 b,03:00,340 b,04:00,460"
    network = db.import_network("n", folder(links=LINKS + "a,A,B,3600 b,B,C,1", costs=costs), timezone="Europe/Berlin")
    spring = network.route("A", "C", depart_at="2026-03-29T01:30")
    assert spring.travel_time == 3600 + 400
    assert spring.arrive_at.isoformat() == "2026-03-29T03:36:40+02:00"
    assert spring.arrive_at - spring.depart_at == timedelta(seconds=4000)
    with pytest.warns(tdroute.TdrouteWarning, match="occurs twice"):
        autumn = network.route("A", "C", depart_at="2026-10-25T02:30")
    assert (autumn.depart_at.isoformat(), autumn.travel_time) == ("2026-10-25T02:30:00+02:00", 3600 + 280)


def test_a_long_trip_extends_the_window(db, folder):
    links = LINKS + " ".join(f"{n},{n},{n + 1},36000" for n in range(5)) + " last,5,6,1"
    network = db.import_network("n", folder(links=links, costs=POINTS + "last,01:00,10 last,03:00,30"))
    network.recompute(at(0))
    assert network.route(0, 6, depart_at=at(0)).travel_time == network.tree(0).travel_time(6) == 50 * 3600 + 20


def test_a_drop_in_cost_hours_ahead_is_waited_for(db, folder):
    periods = "link_id,start,end,travel_time a,20:00,06:00,99999"
    network = db.import_network("n", folder(links=LINKS + "a,A,B,60", costs=periods))
    route = network.route("A", "B", depart_at=at("21:00"))
    assert (route.travel_time, route.total_wait) == (9 * 3600 + 60, 9 * 3600)


def test_threads_share_one_database_while_it_changes(db, folder):
    sources = [folder(links=LINKS + "a,A,B,1 b,B,C,2"), folder(links=LINKS + "x,C,A,9 y,A,C,7 z,A,D,1")]
    network = db.import_network("n", sources[0])
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda n: network.route("A", "C", depart_at=at(n * 977)), range(400))
        for turn in range(1, 4):
            db.import_network("n", sources[turn % 2], replace=True)
        assert {(route.travel_time, *route.links) for route in answers} <= {(3, "a", "b"), (7, "y")}
    assert network.route("A", "C").travel_time == 7


def test_another_process_s_changes_are_noticed(chain, url, folder):
    assert chain.route("A", "B").travel_time == 600
    with tdroute.connect(url) as other:
        other.import_network("chain", folder(links=LINKS + "ab,A,B,5"), replace=True)
        assert chain.route("A", "B").travel_time == 5
        other.drop_network("chain")
        with pytest.raises(tdroute.NotFound):
            chain.route("A", "B")
        other.import_network("chain", folder(links=LINKS + "ab,A,B,6"))
    assert chain.route("A", "B").travel_time == 6


@pytest.mark.parametrize("bad", [1.5, None, "", "a\0", math.nan, True])
def test_an_id_is_text_or_an_integer(chain, bad):
    with pytest.raises(tdroute.InvalidInput):
        chain.route(bad, "A")


def test_an_earlier_question_leaves_no_gap_that_hides_a_wait(db, folder):
    costs = "link_id,start,end,travel_time a,07:00,08:30,7200"
    network = db.import_network("n", folder(links=LINKS + "a,A,B,60", costs=costs))
    assert [network.route("A", "B", depart_at=at(clock)).travel_time for clock in ("09:40", "07:30")] == [60, 3660]
