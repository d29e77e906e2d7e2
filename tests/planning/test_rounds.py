"""Stops with windows, matrices for planners, and the order of a round."""

import json
import random
from datetime import timedelta
from itertools import permutations

import numpy as np
import pytest

import tdroute
from tdroute import Stop
from tests.helpers import at
from tests.maps import Map
from tests.street_oracle import departure_in, random_town
from tests.web.serving import NIGHT, RUSH, coordinates, load_town, serving


def times_of(route, start="07:00"):
    """For each visit: its arrival and departure in seconds from the start, its wait and its lateness."""
    times = []
    for visit in route.visits:
        arrival = (visit.arrive_at - at(start)).total_seconds()
        departure = (visit.depart_at - at(start)).total_seconds()
        times.append((arrival, departure, visit.wait_seconds, visit.late_seconds))
    return times


def with_overhead(network, sql, seconds, factor):
    network.record([("ab", at(0, days=-9), 600)])
    network.learn()
    network.remove_measurements(at(0, days=-10), at(0))
    sql("UPDATE tdroute.forecast_model SET trip_seconds = %s, trip_factor = %s", seconds, factor)
    return network


def test_a_route_waits_for_a_window_and_meets_the_traffic_after_it(chain):
    route = chain.route("A", "C", via=[Stop("B", 120, opens_at="08:00", stop_id="x")], depart_at=at("07:00"))
    assert (times_of(route), route.travel_time, route.visits[0].stop_id) == ([(600, 3720, 3000, 0)], 4020, "x")
    late = chain.route("A", "C", via=[Stop("B", 120, closes_at=at("07:05"))], depart_at=at("07:00"))
    assert (times_of(late), late.travel_time) == ([(600, 720, 0, 300)], 780)


def test_a_rounds_legs_take_their_door_to_door_time(chain, sql, url):
    with_overhead(chain, sql, 100, 1.5)
    with tdroute.connect(url) as db:
        network = db.network("chain")
        route = network.route("A", "C", via=[Stop("B", 2700)], depart_at=at("07:00"))
        matrix = network.matrix(["A", "B"], ["B"], depart_at=at("07:00"), expected=True)
    assert times_of(route) == [(1000, 3700, 0, 0)]  # so it leaves in the rush hour, which 600 s of driving would not
    assert (route.expected_time, matrix.travel_times.tolist()) == (3700 + 100 + 450, [[1000], [0]])


@pytest.mark.parametrize(
    ("window", "leaves"), [({}, "07:17"), ({"closes_at": "07:15"}, "07:05"), ({"opens_at": "07:27"}, "07:17")]
)
def test_a_deadline_keeps_the_windows_too(chain, window, leaves):
    route = chain.route("A", "C", via=[Stop("B", 120, **window)], arrive_by=at("07:30"))
    assert (at(leaves) - route.depart_at).total_seconds() == pytest.approx(0.01, abs=0.011)


def test_a_deadline_before_a_window_opens_has_no_route(chain):
    with pytest.raises(tdroute.NoRoute, match="660 s too late"):
        chain.route("A", "C", via=[Stop("B", opens_at="07:40")], arrive_by=at("07:30"))
    with pytest.raises(tdroute.InvalidInput, match="closes before it opens"):
        chain.route("A", "C", via=[Stop("B", opens_at="07:40", closes_at="07:00")])


def test_departures_wait_too(chain):
    found = chain.departures("A", "C", at("07:00"), at("07:30"), step_seconds=900, via=[Stop("B", opens_at="07:30")])
    assert [route.travel_time for route in found.routes] == [1860, 960, 660]


def test_a_matrix_over_a_period_is_its_mean(chain):
    found = chain.matrix(["B", "C"], ["C", "B"], depart_at=at("07:30"), until=at("08:30"), lengths=True)
    exact = (25 * 60 + 5 * 180 + 30 * 300) / 60
    assert (found.travel_times.tolist(), found.lengths_m[0, 0]) == ([[exact, 0], [0, np.inf]], 1000)


def score(route):
    return round(sum(visit.late_seconds for visit in route.visits), 2), round(route.expected_time, 2)


@pytest.mark.parametrize("seed", range(10))
def test_the_order_equals_brute_force(shared_db, seed):
    town, depart, rng = random_town(seed), departure_in(seed), random.Random(seed)
    public = [link for link in town.links if link.id not in town.ends_only]
    network, origin, destination = town.store(shared_db, f"round{seed}"), "n0", "n1" if seed % 3 else None
    stops = []
    for place in rng.sample([*public, "n2", "n3", "n4"], 5):
        opens = depart + rng.randint(0, 2500)
        window = (at(opens), at(opens + rng.randint(100, 1500))) if seed % 2 else ()
        stops.append(Stop(town.place(place), rng.choice([0, 60, 300]), *window))
    scores = []
    for order in permutations(stops):
        try:
            scores.append(score(network.route(origin, destination or order[-1].place, via=order, depart_at=at(depart))))
        except tdroute.NoRoute:
            continue
    best = network.order_stops(origin, stops, destination, depart_at=at(depart))
    assert score(best) == pytest.approx(min(scores), abs=0.02)
    assert sorted(visit.index for visit in best.visits) == list(range(5))


def test_many_stops_are_ordered_round_a_ring_and_by_their_windows(db, folder):
    count = 40
    links = [f"{n}-{m},{n},{m},60" for n in range(count) for m in ((n + 1) % count, (n - 1) % count)]
    ring = db.import_network("ring", folder(links=" ".join(["link_id,from_node,to_node,travel_time", *links])))
    places = random.Random(0).sample(range(1, count), count - 1)
    assert ring.order_stops(0, places, 0, depart_at=at(0)).travel_time == 60 * count
    stops = [Stop(place, 30, closes_at=at(90 * (count - place))) for place in places]
    route = ring.order_stops(0, stops, 0, depart_at=at(0))
    assert ([places[visit.index] for visit in route.visits], score(route)[0]) == (list(range(count - 1, 0, -1)), 0)
    with pytest.raises(tdroute.LimitExceeded):
        ring.order_stops(0, places * 3)


def test_a_lorry_stops_at_the_kerb_on_its_round(db, tmp_path):
    town = Map("A---B-1-C-F\n    |   |\n    D---E", {"AB": "", "BC": "", "CF": "", "BDEC": "maxheight=3"}).load(
        db, tmp_path, "t"
    )
    lon, lat = town.places["1"]
    stop = Stop(tdroute.Point(lon, lat + 0.0001, curb=True), 60)
    by_car, by_lorry = (
        town.marks_of(town.network.order_stops(ord("A"), [stop], ord("A"), profile=tdroute.Profile("hgv", height)))
        for height in (2, 4)
    )
    assert by_lorry == "ABC1BA"
    assert by_car.endswith("C1BA")


def test_the_trip_service(db, tmp_path):
    town = load_town(db, tmp_path)

    def ask(marks, base="", **options):
        reply = client.get(f"{base}/trip/v1/town/{coordinates(town, marks)}", params=options).json()
        order = sorted(marks, key=lambda mark: reply["waypoints"][marks.index(mark)]["waypoint_index"])
        (trip,) = reply["trips"]
        assert sum(leg["distance"] for leg in trip["legs"]) == pytest.approx(trip["distance"], abs=0.1)
        return "".join(order), len(trip["legs"])

    with serving(db) as client:
        fixed = {"roundtrip": "false", "source": "first", "destination": "last"}
        assert [ask("1736", f"/depart_at/{time}", **fixed) for time in (NIGHT, RUSH)] == [("1376", 3), ("1736", 3)]
        assert ask("1736", depart_at=NIGHT, steps="true") in [("1376", 4), ("1673", 4)]
        assert ask("1367", depart_at=NIGHT, source="first", destination="last")[0][::3] == "17"
        assert ask("2315", depart_at=NIGHT, roundtrip="false", destination="last") == ("1235", 3)
        assert ask("132", depart_at=NIGHT, roundtrip="false", source="first", opens_at=";;04:00") == ("132", 2)
        path = f"/route/v1/town/{coordinates(town, '123')}?depart_at={NIGHT}&stop_seconds=;60;&opens_at=;03:10;"
        assert client.get(path).json()["routes"][0]["visits"][0]["depart_at"] == "2026-03-04T03:11:00+00:00"
        table = client.get(
            f"/depart_at/{NIGHT}/until/2026-03-04T0900/expected/true/table/v1/town/{coordinates(town, '13')}"
        )
    ends = [town.place("1")], [town.place("3")]
    mean = town.network.matrix(*ends, depart_at=NIGHT, until="09:00").travel_times[0, 0]
    assert table.json()["durations"][0][1] == pytest.approx(mean, abs=0.01)
    assert mean > town.network.matrix(*ends, depart_at=NIGHT).travel_times[0, 0] + 10


def test_the_command_line_orders_a_file_of_stops(db, tmp_path, cli):
    town, file = load_town(db, tmp_path), tmp_path / "orders.csv"
    rows = ["{},{},{},{}".format(mark, *town.places[mark], rest) for mark, rest in (("3", "2,,"), ("2", "1,,03:00:10"))]
    file.write_text("\n".join(["order_id,lon,lat,service (min),opens_at,closes_at", *rows]))
    ordered = cli("order-stops", "town", ord("A"), file, "--depart-at", NIGHT).out
    assert ([line.split()[0] for line in ordered.splitlines()[2:]]) == ["2", "3", "Late"]
    as_given = json.loads(cli("route", "town", ord("A"), ord("D"), "--stops", file, "--depart-at", NIGHT, "--json").out)
    assert [visit["stop_id"] for visit in as_given["visits"]] == ["3", "2"]
    file.write_text("lon,lat,opens_at\n10,0,soon")
    assert "line 2: opens_at is 'soon'" in cli("order-stops", "town", ord("A"), file, status=1).err


@pytest.mark.parametrize(
    ("when", "window", "leaves_at"),
    [
        ({"depart_at": "2026-03-04T23:00"}, ("00:30", "02:00"), "05 00:30"),
        ({"depart_at": "2026-03-04T21:00"}, ("22:00", "02:00"), "04 22:00"),
        ({"depart_at": "2026-03-04T00:30"}, ("22:00", "02:00"), "04 00:40"),
        ({"depart_at": "2026-03-04T06:00"}, ("19:00", "24:00"), "04 19:00"),
        ({"depart_at": "2026-03-04T19:00"}, ("06:00", None), "04 19:10"),
        ({"arrive_by": "2026-03-05T00:30"}, ("23:00", "23:30"), "04 23:30"),
    ],
)
def test_a_night_round_has_its_windows_on_the_right_day(chain, when, window, leaves_at):
    (visit,) = chain.route("A", "C", via=[Stop("B", 0, *window)], **when).visits
    assert f"{visit.depart_at + timedelta(seconds=1):%d %H:%M}" == leaves_at
    assert visit.late_seconds == 0


def test_a_column_of_stops_that_is_ignored_is_named(chain, tmp_path):
    (tmp_path / "stops.csv").write_text("node,service_min,tw_start,tw_end,slot\nB,2,09:00,10:00,am\n")
    with pytest.warns(tdroute.TdrouteWarning, match="ignored the columns 'slot'"):
        assert chain.read_stops(tmp_path / "stops.csv") == [Stop("B", 120, "09:00", "10:00")]
