"""Booked routes: what they do to the forecast, and how they are steered."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

import tdroute
from tdroute.loaded.costs import booked_load
from tests.helpers import at, eventually, grid

EIGHT = {"depart_at": at("08:00"), "as_of": at("08:00")}
# The short way lets ten vehicles through in a minute. The long one takes two minutes more.
TWO_WAYS = """link_id,from_node,to_node,travel_time,capacity_vph
    in,O,A,120,99000 short,A,B,300,600 long,A,B,420,1800 out,B,D,60,99000"""


@pytest.fixture
def two_ways(db, folder):
    network = db.import_network("n", folder(links=TWO_WAYS))
    network.configure(guided_share=1)
    return network


def fill_short_way(network, count, **when):
    """Vehicles that take the fastest way, as long as that is the short one."""
    network.configure(max_gap_seconds=0)
    return [network.book(f"car-{number}", "O", "D", **(when or EIGHT)) for number in range(count)]


def short_way(network, clock="08:02", as_of="08:00"):
    return network.link_cost("short", at(clock), as_of=at(as_of))


def test_what_exceeds_the_capacity_queues_and_drains(two_ways, url, sql):
    routes = fill_short_way(two_ways, 25)
    assert [route.travel_time for route in routes[9:13]] == [480, 480, 486, 492]
    expected = {"08:01": 300, "08:02": 390, "08:03": 330, "08:04": 300}
    with tdroute.connect(url) as other:
        assert {clock: short_way(other.network("n"), clock) for clock in expected} == expected
    assert sql("SELECT tdroute.link_cost('n', 'short', %s, %s)", at("08:02"), at("08:00")) == [(390,)]
    assert two_ways.explain_cost("short", at("08:02"), as_of=at("08:00")).layers["bookings"] == 390
    two_ways.recompute(at("08:00"))
    assert two_ways.tree("O").travel_time("D") == 570


def test_each_booking_stands_for_the_unguided_too(two_ways):
    two_ways.configure(guided_share=0.5)
    fill_short_way(two_ways, 20)
    assert short_way(two_ways) == 300 + 0.5 * (40 * 6 - 60)


def test_at_a_share_of_0_bookings_change_nothing(two_ways):
    two_ways.configure(guided_share=0)
    routes = [two_ways.book(number, "O", "D", **EIGHT) for number in range(30)]
    assert routes == [two_ways.route("O", "D", **EIGHT)] * 30
    assert short_way(two_ways) == 300
    two_ways.configure(guided_share=1)
    assert short_way(two_ways) == 420


def test_a_question_sees_only_the_bookings_made_by_then(two_ways, sql):
    fill_short_way(two_ways, 20, depart_at=at("08:00"), as_of=at("07:58"))
    for as_of, seconds in (("07:58", 360), ("07:57:59", 300), ("07:59", 360), ("07:00", 300), ("08:30", 360)):
        assert short_way(two_ways, as_of=as_of) == seconds
        assert sql("SELECT tdroute.link_cost('n', 'short', %s, %s)", at("08:02"), at(as_of)) == [(seconds,)]


def test_the_same_id_replaces_its_booking_and_does_not_queue_behind_it(two_ways):
    last = fill_short_way(two_ways, 20)[-1]
    assert [two_ways.book("car-19", "O", "D", **EIGHT) for _ in range(3)] == [last] * 3
    assert short_way(two_ways) == 360
    two_ways.book("car-19", "O", "D", depart_at=at("09:00"), as_of=at("08:00:30"))
    assert (short_way(two_ways), short_way(two_ways, as_of="08:01")) == (360, 354)


def test_the_same_ids_serve_for_an_earlier_day(two_ways):
    fill_short_way(two_ways, 20, depart_at=at("08:00", days=1), as_of=at("08:00", days=1))
    fill_short_way(two_ways, 20)
    assert short_way(two_ways) == 360
    assert two_ways.link_cost("short", at("08:02", days=1), as_of=at("08:00", days=1)) == 300


def test_an_export_keeps_the_settings(db, two_ways, tmp_path):
    two_ways.configure(max_gap_seconds=0)
    two_ways.export(tmp_path / "copy")
    assert db.import_network("copy", tmp_path / "copy").settings == two_ways.settings


def test_cancelling_takes_the_load_back(two_ways, sql):
    fill_short_way(two_ways, 20)
    two_ways.cancel_booking("car-0")
    sql("SELECT tdroute.cancel_booking('n', 'car-1')")
    assert short_way(two_ways) == 348
    with pytest.raises(tdroute.NotFound, match="unknown booking 'car-0'"):
        two_ways.cancel_booking("car-0")


def test_one_id_booked_by_many_threads_counts_once(two_ways):
    fill_short_way(two_ways, 15)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: two_ways.book('a "quoted", {odd} \\ id', "O", "D", **EIGHT), range(20)))
    assert short_way(two_ways) == 336


@pytest.mark.parametrize("cap", [30, 300])
def test_steering_spreads_the_vehicles_and_tells_what_each_gives_up(two_ways, cap):
    two_ways.configure(max_gap_seconds=cap)
    routes = []
    for number in range(60):
        when = {"depart_at": at(8 * 3600 + 3 * number), "as_of": at("08:00")}
        fastest, honest = two_ways.route("O", "D", **when), {}
        for way in ("short", "long"):
            honest[way] = two_ways.drive(["in", way, "out"], **when).travel_time
        routes.append(route := two_ways.book(number, "O", "D", **when))
        assert route.travel_time == honest[route.links[1]]
        assert route.gap == pytest.approx(route.travel_time - fastest.travel_time, abs=0.002)
        assert route.optimal == (route.gap == 0)
    assert 0 < max(route.gap for route in routes) <= cap
    assert min(Counter(route.links[1] for route in routes).values()) >= (20 if cap == 300 else 5)


def test_bookings_replace_the_typical_delay_only_as_far_ahead_as_people_book(db, folder):
    network = db.import_network("n", folder(links=TWO_WAYS, costs="link_id,time,travel_time short,00:00,500"))
    network.configure(guided_share=0.5)
    assert [short_way(network, clock) for clock in ("08:10", "08:45", "10:00")] == [400, 450, 500]


def test_a_measured_queue_is_not_counted_twice(two_ways):
    two_ways.configure(max_gap_seconds=0)
    for number in range(150):  # the queue stays at a minute
        when = {"depart_at": at(7 * 3600 + 3300 + 6 * max(number - 10, 0)), "as_of": at("07:50")}
        two_ways.book(number, "O", "D", **when)
    booked = short_way(two_ways, "08:05")
    two_ways.record([("short", at("08:00"), short_way(two_ways, "08:00"))])
    assert short_way(two_ways, "08:05") == pytest.approx(booked, abs=0.01) != 300


@pytest.mark.usefixtures("all_large")
@pytest.mark.parametrize("share", [0.1, 1])
def test_following_equals_loading_and_sql_and_keeps_fifo(db, url, sql, monkeypatch, share):
    monkeypatch.setattr(booked_load, "_KEPT_LONGER_SECONDS", 200)
    tables, rng = grid(4, seconds=20), random.Random(share)
    network = db.import_network("n", tables | {"links": tables["links"].with_columns(capacity_vph=40)})
    links = tables["links"]["link_id"].to_list()
    history = [(link, at(600 * step, days=-7), 60 + step % 30) for link in links for step in range(30, 90)]
    network.record(history)
    network.learn()
    network.configure(guided_share=share)
    for step in range(150):
        now = at(8 * 3600 + 15 * step + rng.choice([0, 0, -40]))
        network.book(
            rng.randrange(40),
            *rng.sample(range(16), 2),
            depart_at=now + timedelta(seconds=rng.randrange(200)),
            as_of=now,
        )
        if step % 5 == 0:
            network.record([(link, now, rng.uniform(20, 200)) for link in rng.sample(links, 6)])
        if step % 25 == 24:
            network.cancel_booking(sql("SELECT min(trip_id) FROM tdroute.booking")[0][0])
            ends, when = rng.sample(range(16), 2), {"depart_at": now + timedelta(seconds=60), "as_of": now}
            by_bounds, plain = (network.route(*ends, algorithm=each, **when) for each in ("astar", "dijkstra"))
            assert by_bounds.travel_time == pytest.approx(plain.travel_time, abs=0.002)
            with tdroute.connect(url) as other:
                for link in rng.sample(links, 8):
                    entry = now + timedelta(seconds=rng.randrange(600))
                    followed = network.link_cost(link, entry, as_of=now)
                    assert other.network("n").link_cost(link, entry, as_of=now) == followed
                    assert sql("SELECT tdroute.link_cost('n', %s, %s, %s)", link, entry, now) == [
                        (pytest.approx(followed, abs=0.003),)
                    ]
    for link in links:
        exits = [s + network.link_cost(link, now + timedelta(seconds=s), as_of=now) for s in range(0, 900, 30)]
        assert pl.Series(exits).diff().min() >= -0.002


def add_trips(sql, count):
    query = "INSERT INTO tdroute.trip (network, trip_id, from_node, to_node, booked) SELECT 'n', n, 'O', 'D', true"
    sql(f"{query} FROM generate_series(1, %s) n", count)


def ways(sql):
    return dict(sql("SELECT trip_id, edge FROM tdroute.trip t, tdroute.trip_path(network, trip_id) WHERE node = 'A'"))


def test_standing_trips_spread_out_in_one_cycle_and_do_not_flap(two_ways, sql):
    add_trips(sql, 60)
    chosen = []
    for second in (0, 20, 40, 100, 160):
        two_ways.recompute(at(8 * 3600 + second))
        chosen.append(ways(sql))
    assert 15 <= Counter(chosen[0].values())["short"] <= 35
    assert chosen[1:] == chosen[:-1]
    assert max(eta.gap for eta in two_ways.trips()) > 0


def test_trips_with_a_deadline_keep_their_routes_and_meet_it(db, folder, sql):
    two_ways = db.import_network("n", folder(links=TWO_WAYS.replace("420,1800", "320,600")))
    two_ways.configure(guided_share=1)
    add_trips(sql, 40)
    sql("UPDATE tdroute.trip SET arrive_by = %s", at("09:00"))
    chosen = []
    for minute in range(5):
        two_ways.recompute(at(8 * 3600 + 60 * minute))
        chosen.append(ways(sql))
        assert max(eta.arrive_at for eta in two_ways.trips()) < at("09:00:01")
    assert set(chosen[0].values()) == {"short", "long"}
    assert chosen[1:] == chosen[:-1]


def test_killed_schedulers_lose_and_double_no_booking(two_ways, sql, spawn):
    add_trips(sql, 150)
    for rows in (20, 70, 150):
        scheduler = spawn("run", "--interval", "0.5")
        eventually(lambda: sql("SELECT count(*) FROM tdroute.booked_route")[0][0] >= rows)  # noqa: B023
        scheduler.kill()
        scheduler.wait()
        of_routes, of_load, unmatched = sql("""SELECT
            (SELECT sum(ms) FROM tdroute.booked_route, unnest(busy_ms) ms),
            (SELECT sum(ms) FROM tdroute.booked_load, unnest(busy_ms) ms),
            (SELECT count(*) FROM tdroute.trip_eta FULL JOIN tdroute.booking USING (trip_id)
             WHERE (travel_time IS NULL) <> (booked_at IS NULL))""")[0]
        assert (of_load, unmatched) == (of_routes, 0)


def test_a_standing_trip_s_booking_follows_it(two_ways, sql):
    two_ways.configure(max_gap_seconds=0)
    add_trips(sql, 20)
    two_ways.recompute(at("08:00"))
    assert short_way(two_ways) == 360
    sql("UPDATE tdroute.trip SET from_node = 'A'")
    two_ways.recompute(at("08:01"))
    assert [short_way(two_ways, clock, "08:01") for clock in ("08:01", "08:02")] == [360, 300]
    sql("UPDATE tdroute.trip SET from_node = 'B' WHERE trip_id = '1'")
    sql("UPDATE tdroute.trip SET booked = false WHERE trip_id = '2'")
    sql("UPDATE tdroute.trip SET to_node = 'nowhere' WHERE trip_id = '3'")
    two_ways.remove_trip("4")
    assert short_way(two_ways, "08:01", "08:01") == 348
    two_ways.recompute(at("08:01:10"))
    assert short_way(two_ways, "08:01", "08:01:10") == 342  # the first trip did drive it
    assert sql("SELECT count(*) FROM tdroute.booking") == [(17,)]


def test_a_vehicle_between_junctions_keeps_its_route_and_books_its_link_once(db, folder, sql):
    nodes = "node_id,lon,lat O,0,0 A,0.01,0 B,0.02,0 D,0.03,0"
    network = db.import_network("n", folder(links=TWO_WAYS.replace("420", "310"), nodes=nodes))
    network.configure(guided_share=1)
    works = network.add_incident("short", starts_at=at("07:00"), travel_time=400)
    network.set_trip("van", "O", tdroute.Point(0.025, 0), booked=True)
    network.recompute(at("08:00"))
    network.remove_incident(works)
    network.set_trip("van", tdroute.Point(0.005, 0), tdroute.Point(0.025, 0), booked=True)
    network.recompute(at("08:01"))
    assert (network.trip("van").links, network.trip("van").gap) == (["in", "long", "out"], 10)
    assert sql("SELECT first_entry_at, link_count FROM tdroute.booking") == [(at("08:00"), 3)]
    network.book("van", tdroute.Point(0.005, 0), "D", depart_at=at("09:00"), as_of=at("08:02"))
    assert sql("SELECT first_entry_at FROM tdroute.booking") == [(at("09:00"),)]


def test_bookings_expire_and_go_with_their_roads(db, two_ways, folder, sql):
    two_ways.book("simulated", "O", "D", **EIGHT)
    two_ways.book("old", "O", "D", **EIGHT)
    two_ways.book("tomorrow", "O", "D", depart_at=datetime.now(UTC) + timedelta(days=1))
    sql("UPDATE tdroute.booked_route SET stored_at = now() - interval '7 hours' WHERE trip_id <> 'simulated'")
    sql("UPDATE tdroute.booked_load SET stored_at = now() - interval '7 hours'")
    two_ways.recompute()
    assert sql("SELECT trip_id FROM tdroute.booking ORDER BY 1") == [("simulated",), ("tomorrow",)]
    assert sql("SELECT count(*) FROM tdroute.booked_load") == [(1,)]
    report = db.import_network("n", folder(links=TWO_WAYS), replace=True).import_report
    assert "cancelled 2 bookings" in report.notes[-1]
    assert two_ways.book("again", "O", "D", **EIGHT).travel_time == 480


def test_the_command_line_books_and_cancels(two_ways, cli):
    cli("networks", "set", "n", "--guided-share", 0.05, "--max-gap-seconds", 0)
    assert cli("book", "n", "van", "O", "D", "--depart-at", at("08:00").isoformat(), "--json").json["gap"] == 0
    assert "bookings" in cli("costs", "show", "n", "short", "--at", at("08:02").isoformat()).out
    assert "Cancelled" in cli("cancel-booking", "n", "van").out
    cli("networks", "set", "n", "--guided-share", 1.5, status=1)
