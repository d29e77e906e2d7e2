"""A process that follows a feed gives what a fresh one gives."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psycopg
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import tdroute
from tdroute.forecast import live
from tdroute.loaded.costs import live_states
from tdroute.solver.graph.adjacency import build_graph
from tdroute.solver.search import hierarchy, labelling, search_state
from tdroute.solver.search.search_state import Goal, Seeds
from tests.helpers import LINKS, at, grid
from tests.loaded.test_forecasts import TOWN, feed
from tests.maps import Map

INSERT = "INSERT INTO tdroute.measurement VALUES (%s, %s, %s, %s)"
STREETS = """
A---B---C---D
|   |   |   |
E---F---G---H
|   |   |   |
I---J---K---L
"""


def a_network(db, kind, tmp_path):
    if kind == "streets":
        ways = dict.fromkeys(("ABCD", "IJKL", "AEI", "BFJ", "CGK", "DHL"), "")
        ways["EFGH"] = "maxspeed:conditional=10 @ (06:00-09:00)"
        return Map(STREETS, ways).load(db, tmp_path, kind).network
    network = db.import_network(kind, TOWN)
    if kind == "learned":
        network.record(feed(-72, 5))
        network.learn()
    return network


@pytest.mark.parametrize("kind", ["plain", "learned", "streets"])
@pytest.mark.parametrize("seed", range(2))
def test_any_sequence_of_writes_gives_what_a_fresh_process_gives(
    db, url, sql, tmp_path, monkeypatch, request, kind, seed
):
    if seed:
        request.getfixturevalue("all_large")
        monkeypatch.setattr(live_states, "_SPARE_ROWS", 0)  # so that a few rows are handled as many are
    network, rng = a_network(db, kind, tmp_path), random.Random(seed)
    links = [link for (link,) in sql("SELECT link_id FROM tdroute.network_link ORDER BY 1")]
    nodes = [node for (node,) in sql("SELECT node_id FROM tdroute.network_node ORDER BY 1")]
    network.add_subnetwork("most", links=links[2:])
    now = 7 * 3600

    def row():
        return (
            rng.choice(links),
            at(now + rng.choice([0, -1, -40, -700, -6000, 30, 400])),
            rng.choice([2, 30, 200, 900]),
        )

    writes = [
        lambda: network.record([row() for _ in range(rng.randint(1, 5))]),
        lambda: sql(INSERT, kind, *row()),
        lambda: sql(INSERT, kind, *row()),
        lambda: network.remove_measurements(at(now - 800), at(now + 1), links=rng.sample(links, 8)),
        lambda: network.add_incident(rng.choice(links), starts_at=at(now), ends_at=at(now + 500)),
        lambda: [network.remove_incident(each) for each in network.incidents()[:1]],
    ]

    def answers(handle, trips):
        return [handle.route(*ends, depart_at=at(time), **options).travel_time for ends, time, options in trips]

    kinds = [{"algorithm": "astar"}] * 5 + [{"mode": "quasi-dynamic"}, {"subnetwork": "most"}]
    for step in range(60):
        rng.choice(writes)()
        now += rng.choice([0, 3, 20, 45])
        trips = [(rng.sample(nodes[2:], 2), now - rng.choice([0, 0, 0, 9]), options) for options in kinds]
        followed = answers(network, trips)
        if step % 4 == 3:
            with tdroute.connect(url) as fresh:
                plain = [(ends, time, options | {"algorithm": "dijkstra"}) for ends, time, options in trips]
                assert followed == pytest.approx(answers(fresh.network(kind), plain), abs=0.002)


def test_a_write_is_forecast_for_its_own_links_alone(db, monkeypatch):
    network = db.import_network("n", grid(30))
    asked, add = [], live.add_measurements

    def counted(columns, *rest):
        asked.append(len(columns))
        return add(columns, *rest)

    network.record([("0-1", at(0), 50)])
    network.route(0, 899, depart_at=at(10))
    monkeypatch.setattr(live, "add_measurements", counted)
    network.record([("1-2", at(5), 500), ("2-3", at(20), 500)])
    network.add_incident("3-4", starts_at=at(0))
    assert [network.link_cost("2-3", at(time)) > 200 for time in (10, 20)] == [False, True]
    assert asked == [2, 1]


def test_a_write_counts_at_once_in_a_run_of_quick_questions(chain, url):
    with psycopg.connect(url) as slow_writer:
        slow_writer.execute(INSERT, ("chain", "ab", at(0), 1600))
        chain.record([("bc", at(0), 160)])  # begun later and committed sooner
        before = {chain.route("A", "C", depart_at=at(0)).travel_time for _ in range(5)}
    assert len(before) == 1
    assert chain.route("A", "C", depart_at=at(0)).travel_time > before.pop() + 100


def test_a_search_never_sees_half_an_update(db, folder, url):
    """Each write slows both links alike, so every whole state gives them the same time."""
    network = db.import_network("n", folder(links=LINKS + "a,A,B,10 b,B,C,10"), slice_seconds=900)
    done = threading.Event()
    network.configure(alpha=1)

    def ask():
        seen = set()
        while not done.is_set():
            first, both = network.route("A", "C", depart_at=at(0), as_of=at(200)).elapsed[1:]
            assert both - first == pytest.approx(first, rel=0.05)
            seen.add(first)
        return len(seen)

    with ThreadPoolExecutor(3) as pool, psycopg.connect(url) as connection:
        askers = [pool.submit(ask) for _ in range(3)]
        for second in range(200):
            connection.cursor().executemany(INSERT, [("n", link, at(second), 10 + 10 * (second % 3)) for link in "ab"])
            connection.commit()
            network.link_cost("a", at(0), as_of=at(200))
        done.set()
        assert max(asker.result() for asker in askers) > 1


@pytest.mark.parametrize("seed", range(10))
def test_the_hierarchy_s_bounds_are_the_true_distances_as_arcs_get_cheaper(seed):
    rng, count = np.random.default_rng(seed), 60
    tail, head = np.divmod(np.unique(rng.integers(0, count * count, 150)), count)
    graph = build_graph(tail, head, np.ones(count, bool))
    seconds = rng.integers(50, 99, len(tail)).astype(np.float32)
    metric = hierarchy.customize(hierarchy.contract(graph), seconds)
    state = search_state.new_search(graph)
    for _ in range(4):
        goal = rng.choice(count, 2)
        true = dijkstra(csr_array((seconds, (head, tail)), (count, count)), indices=goal, min_only=True)
        found = [labelling.least_seconds(graph, state, Seeds.at(v, 0), Goal.at(goal), metric) for v in range(count)]
        assert np.minimum(found, 1e6) == pytest.approx(np.minimum(true, 1e6), abs=0.5)
        arcs = rng.choice(len(tail), 10)
        seconds[arcs] /= 3
        hierarchy.lower(metric, arcs, seconds[arcs], np.zeros(len(metric.ticks), bool))
