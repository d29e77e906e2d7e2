"""Chicago Regional with rush hours, against answers computed by KaTCH."""

import csv

import psycopg
import pytest

from tests.helpers import at


@pytest.mark.parametrize("algorithm", ["auto", "dijkstra", "astar", "label-correcting"])
def test_all_answers_match(chicago, shared, algorithm):
    with (shared / "cases/chicago_answers.csv").open() as file:
        trips = list(csv.DictReader(file))
    found = [
        chicago.route(trip["origin"], trip["destination"], depart_at=trip["depart_at"], algorithm=algorithm).travel_time
        for trip in trips
    ]
    assert len(trips) == 1000
    assert found == pytest.approx([float(trip["travel_time"]) for trip in trips], abs=0.1)


def test_stored_trees_agree_with_routes(chicago, shared_db):
    (report,) = chicago.recompute(at("07:30"))
    assert report.root_count == 1790
    with psycopg.connect(shared_db.url) as connection:
        for origin, destination in zip(range(1, 1790, 9), range(12000, 1, -60), strict=False):
            route = chicago.route(origin, destination, depart_at=at("07:30"))
            pair = (origin, destination)
            (seconds,) = connection.execute("SELECT tdroute.travel_time('chicago', %s, %s)", pair).fetchone()
            edges = [edge for (edge,) in connection.execute("SELECT edge FROM tdroute.path('chicago', %s, %s)", pair)]
            assert seconds == pytest.approx(route.travel_time, abs=0.002)
            assert chicago.drive(edges[:-1], depart_at=at("07:30")).travel_time == pytest.approx(seconds, abs=0.002)
