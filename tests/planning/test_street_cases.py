"""Faults that users of other routers reported, each on a small map of the shared cases."""

from itertools import groupby

import pytest

from tdroute import Point

MORNING = "2026-03-04T08:00"


@pytest.fixture
def case(shared, shared_db):
    def load(name):
        folder = shared / "cases/streets"
        source = folder / name if (folder / name).is_dir() else folder / f"{name}.osm"
        return shared_db.import_network(name, source, replace=True)

    return load


def ways(route):
    return [way for way, _ in groupby(link.split(":")[0] for link in route.links)]


@pytest.mark.parametrize(
    ("name", "destination", "departure", "expected"),
    [
        ("conditional-access", 2, "2026-03-08T12:00", "11"),
        ("conditional-access", 2, "2026-03-09T12:00", "10"),
        ("seasonal-road", 2, "2026-07-15T12:00", "11"),
        ("seasonal-road", 2, "2026-01-15T12:00", "10"),
        ("conditional-turn", 4, MORNING, "13"),
        ("conditional-turn", 4, "2026-03-04T10:00", "10 11 12"),
        ("gmns-tod-lanes-0", 3, MORNING, "a b"),
        ("gmns-tod-lanes-0", 3, "2026-03-04T10:00", "rev"),
        ("gmns-tod-opens", 3, MORNING, "peak"),
        ("gmns-tod-opens", 3, "2026-03-04T10:00", "a b"),
        ("gmns-movement-tod", 3, "2026-03-04T09:00", "a b"),
        ("restriction-hgv", 4, MORNING, "10 13"),
        ("only-to-construction", 4, MORNING, "10 13"),
        ("destination-only", 2, MORNING, "11"),
        ("private-driveway", Point(10.010, 0.004), MORNING, "10 11"),
        ("fence", 2, MORNING, "11"),
        ("impassable", 3, MORNING, "11"),
        ("unpaved", 2, MORNING, "11"),
        ("traffic-signals", 2, MORNING, "11"),
    ],
)
def test_the_ways_taken(case, name, destination, departure, expected):
    taken = ways(case(name).route(1, destination, depart_at=departure))
    assert taken[-len(expected.split()) :] == expected.split()


@pytest.mark.parametrize(
    ("name", "origin", "destination", "options", "metres"),
    [
        ("via-way-u-turn", 1, 6, {}, 3447),
        ("u-turn-dodges-ban", 1, 6, {}, 2224),
        ("cycle-barrier", Point(10.004, 0), 2, {}, 3781),
        ("one-link-two-points", Point(10.004, 0), Point(10.002, 0), {}, 3113),
        ("one-link-two-points", Point(10.002, 0), Point(10.004, 0), {}, 222),
        ("snap-long-link", Point(10.025, 0), 2, {}, 2780),
        ("snap-dual-heading", Point(10.005, 0, 90), 2, {}, 556),
        ("snap-tunnel", 1, Point(10.010, 0.0009), {}, 1223),
        ("stop-on-the-way", 1, 3, {"via": [4]}, 1557),
        ("stop-on-the-way", 1, 3, {"via": [4], "continue_straight": True}, 2224),
    ],
)
def test_lengths(case, name, origin, destination, options, metres):
    assert case(name).route(origin, destination, depart_at=MORNING, **options).length_m == pytest.approx(metres, abs=2)


def test_times(case):
    road = case("conditional-maxspeed")
    night, noon = (road.route(1, 2, depart_at=f"2026-03-04T{hour}:00").travel_time for hour in (23, 12))
    assert noon / night == pytest.approx(1.3, abs=0.001)
    assert case("gmns-tod-closed").route(1, 3, depart_at="2026-03-04T06:55:30").travel_time == 120
    assert case("ferry").route(1, 4, depart_at=MORNING).travel_time == pytest.approx(1300, abs=60)


def test_manoeuvres_that_are_not_made(case):
    assert case("gmns-movement-tod").route(1, 3, depart_at=MORNING).travel_time == 3660  # it waits until 09:00
    assert case("motorway-hairpin").route(4, 1, depart_at=MORNING).nodes.count("2") == 2
    nodes = case("cycle-barrier").route(1, 2, via=[5], depart_at=MORNING).nodes
    assert nodes[nodes.index("5") - 1] == nodes[nodes.index("5") + 1]


def test_a_trip_ends_on_a_pedestrian_street_that_allows_it(case):
    route = case("pedestrian-destination").route(1, Point(10.010, 0.003), depart_at=MORNING)
    assert route.geometry[-1] == (10.010, 0.003)


def test_reach_has_every_link_and_the_parts_of_those_at_its_edge(case):
    stretches = case("reachable-missing-links").reachable(1, 120, depart_at=MORNING).stretches
    driven = {(stretch.link.split(":")[0], stretch.end - stretch.start == 1) for stretch in stretches}
    assert {("12", True), ("13", False)} <= driven


def test_the_second_alternative_is_another_road(case):
    assert case("similar-alternatives").alternatives("a", "e", 2, depart_at=MORNING)[1].links == ["other"]
