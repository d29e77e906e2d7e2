"""Every algorithm against brute force, on random towns with every kind of rule, between nodes and points."""

import math
import random
from datetime import timedelta
from itertools import product

import psycopg
import pytest

import tdroute
from tests.helpers import at, seconds_of
from tests.street_oracle import departure_in, random_town

ALGORITHMS = ("dijkstra", "astar", "label-correcting", "cooke-halsey")


def some_places(town, seed, count=6):
    rng = random.Random(seed)
    return rng.sample(list(town.points), count // 2) + rng.sample(town.links, count // 2)


def seconds_or_infinity(question, *arguments, **options):
    try:
        answer = question(*arguments, **options)
    except tdroute.NoRoute:
        return math.inf
    answer = answer[0] if isinstance(answer, list) else answer
    return answer.travel_time if isinstance(answer, tdroute.Route) else answer.expected_travel_time


@pytest.mark.parametrize("seed", range(12))
def test_routes_and_matrices(shared_db, seed):
    town, depart = random_town(seed), departure_in(seed)
    network = town.store(shared_db, f"town{seed}")
    places = some_places(town, seed)
    when = {"depart_at": at(depart)}
    named = [town.place(place) for place in places]
    matrix = network.matrix(named, named, lengths=True, **when)
    for (row, origin), (column, destination) in product(enumerate(places), repeat=2):
        trip, best = (named[row], named[column]), town.earliest(origin, destination, depart) - depart
        found = [seconds_or_infinity(network.route, *trip, algorithm=name, **when) for name in ALGORITHMS]
        found += [matrix.travel_times[row, column], seconds_or_infinity(network.alternatives, *trip, 2, **when)]
        assert found == pytest.approx([best] * len(found), abs=0.02)
        assert seconds_or_infinity(network.routes, *trip, 2, **when) == pytest.approx(best, abs=0.02)
        if best < math.inf and not (route := network.route(*trip, **when)).total_wait:  # a wait can make a tie
            assert matrix.lengths_m[row, column] == pytest.approx(route.length_m, abs=0.2)


@pytest.mark.parametrize("seed", range(8))
def test_arrive_by(shared_db, seed):
    town, deadline = random_town(seed), departure_in(seed) + 1500
    network, places = town.store(shared_db, f"deadline{seed}"), some_places(town, seed)
    named = [town.place(place) for place in places]
    matrix = network.matrix(named, named, arrive_by=at(deadline))
    for (row, origin), (column, destination) in product(enumerate(places), repeat=2):
        leave = deadline - matrix.travel_times[row, column]
        if leave == -math.inf:
            assert town.earliest(origin, destination, deadline) == math.inf
            continue
        assert (
            town.earliest(origin, destination, leave - 0.02)
            <= deadline + 0.02
            < town.earliest(origin, destination, leave + 0.5)
        )
        route = network.route(named[row], named[column], arrive_by=at(deadline))
        assert seconds_of(route.depart_at) == pytest.approx(leave, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_stored_trees_and_guidance(shared_db, seed):
    town, depart = random_town(seed), departure_in(seed)
    network, links = town.store(shared_db, f"stored{seed}"), {link.id: link for link in town.links}
    network.add_tree_set("in", "all", direction="arrive", offset_seconds=1500)
    network.add_tree_set("guide", ["n0"], direction="guidance", horizon_seconds=7200, step_seconds=20)
    network.recompute(at(depart))

    def arrival_by(ids, time):
        for index, link in enumerate(ids):
            time = town.along(tuple(ids[:index]), links[link], time)
        return time

    query = "SELECT edge, agg_cost, arrive_at FROM tdroute.path(%s, %s, %s, %s) ORDER BY seq"
    with psycopg.connect(shared_db.url) as connection:
        for origin, destination in product(town.points, repeat=2):
            best = town.earliest(origin, destination, depart)
            rows = connection.execute(query, [network.name, origin, destination, "default"]).fetchall()
            reached = network.reachable(origin, depart_at=at(depart))
            assert bool(rows) == (destination in reached) == (best < math.inf)
            if rows:
                edges = [edge for edge, _, _ in rows[:-1]]
                found = arrival_by(edges, depart), depart + rows[-1][1], depart + reached.travel_time(destination)
                assert found == pytest.approx([best] * 3, abs=0.01)
                rows = connection.execute(query, [network.name, origin, destination, "in"]).fetchall()
                leave = seconds_of(rows[0][2])
                assert arrival_by([edge for edge, _, _ in rows[:-1]], leave - 0.005) <= depart + 1500.01
                assert town.earliest(origin, destination, leave + 0.5) > depart + 1500
    for origin in list(town.points)[1:]:
        driven, link = [], network.next_link(origin, "n0", at(depart))
        while link is not None:
            driven.append(link)
            link = network.next_link_after(link, "n0", at(arrival_by(driven, depart)), came_by=driven[:-1])
        best = town.earliest(origin, "n0", depart)
        if driven:
            assert best - 0.01 <= arrival_by(driven, depart) <= best + 20.01
        else:
            assert best == math.inf


@pytest.mark.parametrize("seed", range(6))
def test_without_waiting(shared_db, seed):
    town, depart = random_town(seed, waiting=False), departure_in(seed)
    network, places = town.store(shared_db, f"restless{seed}"), some_places(town, seed, 4)
    for origin, destination in product(places, repeat=2):
        best = town.earliest(origin, destination, depart, depart + 1300) - depart
        found = seconds_or_infinity(network.route, town.place(origin), town.place(destination), depart_at=at(depart))
        assert found == pytest.approx(best, abs=0.02) or min(found, best) >= 1300


@pytest.mark.parametrize("seed", range(4))
def test_the_stochastic_algorithms_agree_where_nothing_is_random(shared_db, seed):
    town, depart = random_town(seed), departure_in(seed)
    network = town.store(shared_db, f"certain{seed}")
    places = some_places(town, seed, 4)
    when = {"depart_at": at(depart)}
    for origin, destination in product(places, repeat=2):
        trip, best = (town.place(origin), town.place(destination)), town.earliest(origin, destination, depart) - depart
        found = [
            seconds_or_infinity(network.expected_route, *trip, algorithm=name, **when)
            for name in ("hall", "equation-4")
        ]
        assert [*found, seconds_or_infinity(network.policy, *trip, **when)] == pytest.approx([best] * 3, abs=4)


@pytest.mark.parametrize("seed", range(6))
def test_a_stop_on_the_best_route_changes_nothing_but_its_time(shared_db, seed):
    town, depart = random_town(seed), departure_in(seed)
    town.ends_only.clear()
    network, links = town.store(shared_db, f"stops{seed}"), {link.id: link for link in town.links}
    for origin, destination in product(some_places(town, seed), repeat=2):
        trip = town.place(origin), town.place(destination)
        if seconds_or_infinity(network.route, *trip, depart_at=at(depart)) == math.inf:
            continue
        route = network.route(*trip, depart_at=at(depart))
        stopping = network.route(*trip, via=route.nodes[1:-1], depart_at=at(depart))
        assert stopping.travel_time == pytest.approx(route.travel_time, abs=0.01)
        via = {"via": [town.place(links[link]) for link in route.links[1:2]], "stop_seconds": 200}
        pausing = network.route(*trip, depart_at=at(depart), **via)
        deadline = pausing.arrive_at + timedelta(milliseconds=1)  # answers are rounded
        latest = network.route(*trip, arrive_by=deadline, **via)
        assert seconds_of(latest.depart_at) >= depart - 0.01
        assert latest.optimal is True
