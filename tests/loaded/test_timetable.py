"""Rules by the clock: from OpenStreetMap, from GMNS, and as recurring incidents."""

import math

import psycopg
import pytest

import tdroute
from tests.helpers import LINKS, at
from tests.maps import CELL_SECONDS

BLOCK = """
C-------D
|       |
A-1-X-2-B
"""
SHORT, LONG = "AXB", "ACDB"
WEDNESDAY, SATURDAY, SUNDAY = "2026-03-04T", "2026-03-07T", "2026-03-08T"
GMNS = {
    "config": "long_length,speed km,kph",
    "link": "link_id,from_node_id,to_node_id,length,free_speed,allowed_uses,lanes a,1,2,1,60,,2 b,2,3,1,60,,2",
}


@pytest.mark.parametrize(
    ("tags", "closed", "open_"),
    [
        ("motor_vehicle:conditional=no @ (Su 08:00-18:00)", SUNDAY + "08:00:00", SUNDAY + "07:59:59"),
        ("access:conditional=no @ Su 08:00 - 18:00", SUNDAY + "17:50", SUNDAY + "18:00"),
        ("access:conditional=no @ (May-Oct)", "2026-07-01T12:00", "2027-01-01T12:00"),
        ("access:conditional=no @ (Nov 15-Apr 15)", "2027-01-01T12:00", "2026-04-16T00:00"),
        ("access:conditional=no @ winter", "2027-01-01T12:00", "2026-07-01T12:00"),
        ("access:conditional=no @ (2026 Mar 01-2026 Mar 05)", WEDNESDAY + "12:00", "2027-03-04T12:00"),
        ("access:conditional=no @ (2026-03-01 - 2026-03-05)", WEDNESDAY + "12:00", SATURDAY + "12:00"),
        ("access:conditional=no @ (Fr 22:00-06:00)", SATURDAY + "03:00", SUNDAY + "03:00"),
        ("access:conditional=no @ (06:00-09:00;16:00-18:00)", SUNDAY + "07:00", SUNDAY + "12:00"),
        ("access:conditional=no @ (Mo-Fr; PH off)", "2026-05-04T12:00", "2026-05-01T12:00"),
        ("access:conditional=no @ (sunset-sunrise)", SUNDAY + "01:00", SUNDAY + "12:00"),
        ("access=no | access:conditional=yes @ (Sa-Su)", WEDNESDAY + "12:00", SUNDAY + "12:00"),
        ("access:conditional=no @ (Mo-Su 06:00-20:00); yes @ Su", SATURDAY + "12:00", SUNDAY + "12:00"),
        ("access:conditional=no @ (weight>1 AND Su)", SUNDAY + "12:00", SATURDAY + "12:00"),
        ("access:conditional=destination @ (22:00-06:00)", SUNDAY + "23:00", SUNDAY + "12:00"),
        ("oneway:conditional=-1 @ (Mo-Fr 07:00-09:00)", WEDNESDAY + "08:00", WEDNESDAY + "10:00"),
        (
            "oneway=reversible | oneway:conditional=yes @ (05:00-11:00); -1 @ (13:00-20:00)",
            SUNDAY + "12:00",
            SUNDAY + "06:00",
        ),
        ("hov:conditional=designated @ (Mo-Fr 07:00-09:00)", WEDNESDAY + "08:00", SUNDAY + "08:00"),
    ],
)
def test_conditional_access(streets, shared_db, tags, closed, open_):
    block = streets(BLOCK, {SHORT: tags, LONG: ""}, timezone="Europe/Berlin")
    block.network.configure(waiting="forbidden")
    for mode in ("anticipatory", "quasi-dynamic", "static"):
        assert [block.passes("AB", depart_at=time, mode=mode) for time in (closed, open_)] == [LONG, SHORT]
    with psycopg.connect(shared_db.url, options="-c timezone=Europe/Berlin") as connection:
        for time in (closed, open_):
            (cost,) = connection.execute(
                "SELECT tdroute.link_cost(%s, '1:65:66', %s)", [block.network.name, time]
            ).fetchone()
            assert cost == block.network.link_cost("1:65:66", time)


@pytest.mark.parametrize(
    ("tags", "is_counted"),
    [
        ("access:conditional=no @ wet", True),
        ("access:conditional=no @ (SH)", True),
        ("access:conditional=nonsense", True),
        ("access:conditional=no @ (weight>7.5)", False),
        ("hgv:conditional=no @ (00:00-24:00)", False),
        ("motorcar=yes | access:conditional=no @ (00:00-24:00)", False),
    ],
)
def test_conditions_that_do_not_bind_a_car(streets, tags, is_counted):
    block = streets(BLOCK, {SHORT: tags, LONG: ""})
    assert (block.passes("AB"), "conditions that were not understood: 1," in block.notes) == (SHORT, is_counted)


def test_a_road_for_errands_at_night_or_for_deliveries_in_the_morning(streets):
    block = streets(BLOCK, {SHORT: "access:conditional=destination @ (22:00-06:00)", LONG: ""})
    assert [block.passes(trip, depart_at=SUNDAY + "23:00") for trip in ("A2", "1B")] == ["AX2", "1XB"]
    zone = "highway=pedestrian | motor_vehicle:conditional=delivery @ (06:00-11:00)"
    block = streets(BLOCK, {SHORT: zone, LONG: ""})
    assert [block.passes("AB"), block.passes("A1"), block.passes("A1", depart_at=SUNDAY + "12:00")] == [
        LONG,
        "A1",
        "AA",
    ]


@pytest.mark.parametrize("tags", ["access:conditional=no @ (22:00-06:00)", "opening_hours=06:00-22:00"])
def test_a_gate_closes_for_those_who_reach_it_then(streets, tags):
    block = streets(BLOCK, "AXB ACDB", nodes={"X": f"barrier=gate | {tags}"})
    assert [block.passes("AB", depart_at=SUNDAY + time) for time in ("21:59:15", "21:59:16")] == [SHORT, LONG]
    assert block.passes("A1", depart_at=SUNDAY + "23:00") == "A1"
    assert block.route("12", depart_at=SUNDAY + "05:59").total_wait == pytest.approx(60 - 2 * CELL_SECONDS, abs=0.01)


def test_a_conditional_speed_limit_until_the_road_is_measured(streets):
    road = streets("A" + "-" * 50 + "B", {"AB": "maxspeed=100 | maxspeed:conditional=130 @ (19:00-06:00)"})
    noon, night = (road.route("AB", depart_at=WEDNESDAY + time) for time in ("12:00", "23:00"))
    assert noon.travel_time / night.travel_time == pytest.approx(1.3, abs=1e-4)
    road.network.configure(alpha=1)
    road.network.record([(noon.links[0], WEDNESDAY + "12:00", 170)])
    assert road.route("AB", depart_at=WEDNESDAY + "12:00").travel_time == 170


@pytest.mark.parametrize(("via", "to"), [("B", "BC"), (["BC"], "CD")])
def test_a_conditional_turn_restriction(streets, via, to):
    art = """
    E---------F
    |         |
    A---B-C---D
    """
    rule = "restriction:conditional=no_straight_on @ (Mo - Fr 07:00 - 09:00)"
    road = streets(art, "AB BC CD AEFD", restrictions=[("AB", via, to, rule)])
    assert [road.passes("AD", depart_at=WEDNESDAY + time) for time in ("08:00", "10:00")] == ["AEFD", "ABCD"]
    for time, nodes in (("08:00", ["65", "68"]), ("10:00", ["65", "66", "67", "68"])):
        road.network.recompute(WEDNESDAY + time)
        assert road.network.tree(65)["68"].pred == nodes[-2]


def test_a_road_closed_until_spring_is_no_place_to_wait(streets):
    road = streets("A---B---C", {"AB": "", "BC": "access:conditional=no @ (Nov-Mar)"})
    assert road.passes("AC", depart_at="2026-03-20T12:00") is None
    assert road.passes("AC", arrive_by="2026-11-20T12:00") is None
    assert road.route("AC", depart_at="2026-03-31T23:00").total_wait == pytest.approx(3600 - 4 * CELL_SECONDS, abs=0.01)
    road.network.recompute("2026-03-20T12:00")
    assert list(road.network.tree(65)) == ["65", "66"]


def test_a_recurring_incident_follows_the_clock_across_a_change(db, cli, sql, folder):
    network = db.import_network("n", folder(links=LINKS + "a,A,B,60"), timezone="Europe/Copenhagen")
    period = ("--from", "2026-03-01", "--until", "2026-04-02T08:00")
    assert "at Mo-Fr 07:00-09:00" in cli("incident", "add", "n", "a", "--repeat", "Mo-Fr 07:00-09:00", *period).out
    network.add_incident("a", starts_at="2026-01-01", travel_time=100, repeat="Su 01:30-02:30")
    costs = {
        "2026-02-27T07:00Z": 60,
        "2026-03-27T05:59:59Z": 60,
        "2026-03-27T06:00Z": math.inf,
        "2026-03-28T07:00Z": 60,
        "2026-03-30T05:00Z": math.inf,
        "2026-03-30T07:00Z": 60,
        "2026-04-02T06:00Z": 60,
        "2026-03-29T00:59Z": 100,
        "2026-03-29T01:00Z": 60,
        "2026-10-25T00:45Z": 60,
        "2026-10-25T01:15Z": 100,
    }
    assert {time: network.link_cost("a", time) for time in costs} == costs
    assert {time: sql("SELECT tdroute.link_cost('n', 'a', %s)", time)[0][0] for time in costs} == costs
    assert network.route("A", "B", depart_at="2026-03-30T08:30").total_wait == 1800
    db.import_network("n", folder(links=LINKS + "a,A,B,60"), replace=True)
    assert [incident.repeat for incident in network.incidents()] == ["Su 01:30-02:30", "Mo-Fr 07:00-09:00"]
    with pytest.raises(tdroute.InvalidInput, match="cannot read the hours 'rush hour'"):
        network.add_incident("a", repeat="rush hour")
    assert len(network.incidents()) == 2


@pytest.mark.parametrize(
    ("usual", "period", "at_eight", "at_ten"),
    [
        (",2", "bus,", ["a", "b"], ["fast"]),
        (",2", ",0", ["a", "b"], ["fast"]),
        ("bus,2", "auto,", ["fast"], ["a", "b"]),
        (",0", ",1", ["fast"], ["a", "b"]),
        ("bus,2", ",3", ["a", "b"], ["a", "b"]),
    ],
)
def test_gmns_links_open_and_close_to_the_second(db, folder, usual, period, at_eight, at_ten):
    tables = GMNS | {
        "link": f"{GMNS['link']} fast,1,3,2,120,{usual}",
        "link_tod": f"link_id,time_day,allowed_uses,lanes fast,01111100_0700_0900,{period}",
    }
    network = db.import_network("n", folder(**tables), waiting="forbidden")
    found = [network.route(1, 3, depart_at=at(time)).links for time in ("06:59:59", "07:00", "08:59:59", "09:00")]
    assert found == [at_ten, at_eight, at_eight, at_ten]


@pytest.mark.parametrize(
    ("usual", "period", "seconds"),
    [
        (",", "bus,", [3660, 120]),
        (",5", ",50", [170, 125]),
        (",50", ",5", [125, 170]),
        ("bus,", "auto,", [120, 75_660]),
    ],
)
def test_gmns_movements_by_time_of_day(db, folder, usual, period, seconds):
    tables = GMNS | {
        "movement": f"mvmt_id,node_id,ib_link_id,ob_link_id,allowed_uses,penalty 1,2,a,b,{usual}",
        "movement_tod": f"mvmt_id,time_day,allowed_uses,penalty 1,01111100_0700_0900,{period}",
    }
    network = db.import_network("n", folder(**tables))
    assert [network.route(1, 3, depart_at=at(time)).travel_time for time in ("08:00", "10:00")] == seconds
