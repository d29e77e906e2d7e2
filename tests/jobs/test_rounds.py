"""Following a round as it is driven."""

import json

import psycopg
import pytest

from tdroute import Stop
from tests.helpers import at
from tests.jobs.test_tracking import ART, WAYS, drive
from tests.maps import Map
from tests.web.serving import AUTHORIZED, TOKEN, serving


@pytest.fixture
def town(db, tmp_path):
    town = Map(ART, WAYS).load(db, tmp_path, "town")
    town.network.configure(driving_side=None)
    stops = [Stop(town.place("C", curb=False), 120, stop_id="first"), Stop(ord("F"), 120, closes_at=at("08:06"))]
    town.network.set_trip("round", ord("A"), ord("K"), via=stops, vehicle_id="van", depart_at=at("08:00"))
    return town


def stops_after(town, schedule):
    """Each stop's arrival and departure, or when it was served, in seconds from 08:00."""
    if schedule:
        town.network.track(drive(town, schedule, 10))
    town.network.recompute(at(8 * 3600 + (schedule[-1][1] if schedule else -600)))
    times = [
        [each.served_at] if each.served_at else [each.arrive_at, each.depart_at]
        for each in town.network.trip("round").stops
    ]
    return [[round((time - at("08:00")).total_seconds()) for time in own] for own in times]


def test_a_round_follows_its_vehicle_from_stop_to_stop(town):
    assert stops_after(town, []) == [[89, 209], [320, 440]]
    driven = [("A", 0), ("B", 60)]
    assert stops_after(town, driven) == [[104, 224], [336, 456]]
    driven += [("C", 70), ("C", 100)]
    assert stops_after(town, driven) == [[70, 190], [301, 421]]
    driven += [("C", 160), ("D", 170)]
    assert stops_after(town, driven) == [[160], [259, 379]]
    driven += [("F", 200), ("F", 330)]
    assert stops_after(town, driven) == [[160], [330]]
    assert town.network.trip("round").travel_time == pytest.approx(111.2, abs=0.1)


def test_a_stop_that_is_passed_stays_and_one_out_of_turn_is_served(town):
    assert stops_after(town, [("A", 0), ("F", 100), ("F", 220), ("G", 230)]) == [[363, 483], [220]]


def test_a_stop_that_will_be_missed_is_told_once(town, url):
    with psycopg.connect(url, autocommit=True) as listener:
        listener.execute("LISTEN tdroute_trip")
        stops_after(town, [("A", 0), ("A", 10)])
        for seconds in (100, 110):
            stops_after(town, [("A", 0), ("A", seconds)])
        told = [json.loads(each.payload) for each in listener.notifies(timeout=0.3)]
    assert sorted((each["event"], each.get("seq")) for each in told) == [("moved", None), ("stop late", 2)]


def test_stops_in_sql(town, sql):
    sql("INSERT INTO tdroute.trip (network, trip_id, vehicle_id, to_node) VALUES ('town', 'own', 'car', %s)", ord("K"))
    sql(
        "INSERT INTO tdroute.trip_stop (network, trip_id, seq, lon, lat) VALUES ('town', 'own', 5, %s, %s)",
        *town.places["E"],
    )
    answer = "SELECT arrive_at, late, pending, error FROM tdroute.stop_eta WHERE trip_id = 'own'"
    assert sql(answer) == [(None, None, True, None)]
    town.network.recompute(at("08:00"))
    assert "no position yet" in sql(answer)[0][3]
    west_of_b = town.places["B"][0] - 0.001, town.places["B"][1]
    sql("INSERT INTO tdroute.position VALUES ('town', 'car', %s, %s, %s, 270)", at("07:59"), *west_of_b)
    town.network.recompute(at("08:00"))
    ((arrival, *state),) = sql(answer)
    assert (arrival - at("08:00")).total_seconds() == pytest.approx(17 * 11.12, abs=0.1)
    assert state == [False, False, None]
    sql("UPDATE tdroute.trip_stop SET lat = 50 WHERE trip_id = 'own'")
    assert sql(answer) == [(None, None, True, None)]
    town.network.recompute(at("08:00"))
    assert "stop 5 has no suitable road" in sql(answer)[0][3]


def test_a_booked_round_over_http(db, town, sql):
    stop = {"node": ord("E"), "seconds": 60, "opens_at": "2026-03-04T09:00"}
    body = {
        "from_node": ord("A"),
        "to_node": ord("K"),
        "depart_at": "2026-03-04T08:00",
        "stops": [stop],
        "booked": True,
    }
    with serving(db, token=TOKEN) as client:
        assert client.put("/api/networks/town/trips/web", json=body, headers=AUTHORIZED).json()["stops"][0]["seq"] == 1
        town.network.recompute(at("07:00"))
        (answer,) = client.get("/api/networks/town/trips/web").json()["stops"]
        dispatch = "/api/networks/town/dispatch?trip_id=web"
        hidden = client.get(dispatch).json()
        shown = client.get(dispatch, headers=AUTHORIZED).json()
    assert answer["depart_at"] == "2026-03-04T09:01:00Z"
    assert (hidden["rounds"], hidden["round"], len(shown["rounds"])) == (None, None, 2)
    assert shown["round"]["stops"][0]["location"] == list(town.places["E"])
    assert sql("SELECT last_entry_at > '2026-03-04 09:01Z' FROM tdroute.booking") == [(True,)]


def test_a_short_halt_before_a_stop_opens_does_not_serve_it(town, sql):
    sql("UPDATE tdroute.trip_stop SET opens_at = %s WHERE stop_id = 'first'", at("08:30"))
    first, _ = stops_after(town, [("A", 0), ("C", 40), ("C", 80), ("D", 90)])
    assert first[1:] == [1920]
