"""Where OpenStreetMap lets a car drive."""

from itertools import product

import psycopg
import pytest

import tdroute
from tests.maps import CELL_SECONDS, Map

BLOCK = """
C-------D
|       |
|       |
A-1-X-2-B
"""
DUAL = """
A---B--------C
    |        |
    G        |
    |        |
F---E--------D
"""
DUAL_WAYS = {"AB": "oneway=yes", "BC": "oneway=yes", "CD": "", "DE": "oneway=yes", "EF": "oneway=yes"}


@pytest.mark.parametrize(
    ("tags", "through", "to_a_point"),
    [
        ("access=permissive", "AXB", "A1"),
        ("access=destination", "ACDB", "A1"),
        ("motor_vehicle=delivery", "ACDB", "A1"),
        ("access=customers", "ACDB", "A1"),
        ("access=private", "ACDB", "A1"),
        ("access=private | motorcar=yes", "AXB", "A1"),
        ("motor_vehicle=agricultural;destination", "ACDB", "A1"),
        ("highway=pedestrian | motorcar=destination", "ACDB", "A1"),
        ("highway=pedestrian | access=yes", "ACDB", "AA"),
        ("access=no", "ACDB", "AA"),
        ("hov=designated", "ACDB", "AA"),
        ("hov:lanes=designated|designated", "ACDB", "AA"),
        ("hov:lanes=designated|yes", "AXB", "A1"),
        ("smoothness=impassable", "ACDB", "AA"),
        ("maxwidth=1.5", "ACDB", "AA"),
        ("hgv=no | maxweight=3.5", "AXB", "A1"),
    ],
)
def test_access(streets, tags, through, to_a_point):
    block = streets(BLOCK, {"AXB": tags, "ACDB": ""})
    assert (block.passes("AB"), block.passes("A1")) == (through, to_a_point)


@pytest.mark.parametrize(
    ("tags", "is_open"),
    [
        ("barrier=gate", True),
        ("barrier=toll_booth", True),
        ("barrier=bollard | motor_vehicle=yes", True),
        ("barrier=fence", False),
        ("barrier=something_new", False),
        ("barrier=cycle_barrier", False),
        ("barrier=gate | locked=yes | access=yes", False),
        ("barrier=gate | access=private", False),
        ("barrier=kerb | kerb=raised", False),
    ],
)
def test_barriers(streets, tags, is_open):
    block = streets(BLOCK, "AXB ACDB", nodes={"X": tags})
    assert (block.passes("AB"), block.passes("1B")) == (("AXB", "1XB") if is_open else ("ACDB", "1ACDB"))


def test_a_stop_at_a_barrier_is_no_way_through_it(streets):
    assert streets(BLOCK, "AXB ACDB", nodes={"X": "barrier=cycle_barrier"}).passes("AXB") in ("AXACDB", "ACDBXB")


def test_a_private_area_serves_the_ends_of_trips_and_is_no_short_cut(streets, shared_db):
    art = """
    E-----------F
    |           |
    |           |
    A-B---C---D-G
          |
          H-1-I
    """
    private = "access=private"
    town = streets(art, {"AEFG": "", "AB": private, "BCD": private, "DG": private, "CH": private, "HI": ""})
    trips = {"AG": "AEFG", "AC": "ABC", "CG": "CDG", "BD": "BCD", "A1": "ABCH1", "IA": "IHCBA", "ACG": "ABCDG"}
    assert {marks: town.passes(marks) for marks in trips} == trips
    town.network.add_tree_set("in", "all", direction="arrive")
    town.network.recompute()
    with psycopg.connect(shared_db.url) as connection:
        for tree_set, (trip, nodes) in product(("default", "in"), {"AG": "AG", "AI": "ABCHI", "CA": "CBA"}.items()):
            query = "SELECT string_agg(chr(node::integer), '' ORDER BY seq) FROM tdroute.path(%s, %s, %s, %s)"
            assert connection.execute(query, [town.network.name, *map(ord, trip), tree_set]).fetchone() == (nodes,)


def test_a_private_gate_lets_in_only_those_who_are_going_there(streets):
    estate = streets("A---B---C-X-D-1-E\n\n    F", "AB BC BF CXDE", nodes={"X": "barrier=gate | access=private"})
    assert (estate.passes("A1"), estate.passes("1A")) == ("ABCXD1", "1DXCBA")


@pytest.mark.parametrize(
    ("via", "tags", "passed"),
    [
        (["BGE"], "restriction=no_u_turn", "ABCDEF"),
        (["BG", "GE"], "restriction=no_u_turn", "ABCDEF"),
        (["GE", "BG"], "restriction:motorcar=no_u_turn", "ABCDEF"),
        (["BGE"], "restriction=no_u_turn | except=psv;motorcar", "ABGEF"),
        (["BGE"], "restriction=no_u_turn | type=restriction:hgv", "ABGEF"),
        (["BGE"], "restriction:hgv=no_u_turn", "ABGEF"),
    ],
)
def test_restrictions_via_ways(streets, via, tags, passed):
    road = streets(DUAL, DUAL_WAYS | dict.fromkeys(via, ""), restrictions=[("AB", via, "EF", tags)])
    assert (road.passes("AF"), road.passes("BF")) == (passed, "BGEF")
    assert ("applied 1 of 1" in road.notes) == (passed != "ABGEF")


def test_overlapping_restrictions_and_an_only_rule_via_a_way(streets):
    art = """
        F   G   H
        |   |   |
    A---B---C---D---E
    """
    ways = dict.fromkeys(("AB", "BC", "CD", "DE", "FB", "CG", "DH"), "oneway=yes")
    rules = [("AB", ["BC", "CD"], "DH", "restriction=no_left_turn"), ("BC", ["CD"], "DE", "restriction=no_straight_on")]
    road = streets(art, ways, restrictions=rules)
    trips = {"AH": None, "AE": None, "AG": "ABCG", "FH": "FBCDH", "FE": None, "CE": "CDE"}
    assert {trip: road.passes(trip) for trip in trips} == trips
    road = streets(art, ways, restrictions=[("AB", ["BC", "CD"], "DE", "restriction=only_straight_on")])
    assert [road.passes(trip) for trip in ("AG", "AH", "AE", "FG", "ACH")] == [None, None, "ABCDE", "FBCG", None]


def test_guidance_keeps_a_rule_via_a_way_when_told_the_links_before(streets):
    road = streets(DUAL, DUAL_WAYS | {"BGE": ""}, restrictions=[("AB", ["BGE"], "EF", "restriction=no_u_turn")])
    road.network.add_tree_set("guide", [ord("F")], direction="guidance")
    road.network.recompute()
    (ab,), (across, ef) = road.route("AB").links, road.route("BF").links
    assert road.network.next_link_after(across, ord("F")) == ef
    assert road.network.next_link_after(across, ord("F"), came_by=[ab]) is None


def test_an_only_rule_onto_a_closed_road_is_skipped_and_counted(streets):
    ways = {"AB": "", "BC": "highway=construction", "BD": ""}
    road = streets("    D\nA---B---C", ways, restrictions=[("AB", "B", "BC", "restriction=only_straight_on")])
    assert (road.passes("AD"), "applied 0 of 1" in road.notes) == ("ABD", True)


def test_a_u_turn_needs_a_junction_or_a_dead_end_and_takes_time(streets):
    art = """
        F-------------E
        |             |
    A---BC---G--------D
             |
             H
    """
    ban = [("AB", "B", "BF", "restriction=no_left_turn")]
    assert streets(art, "AB BC CD DEF BF", restrictions=ban).passes("AF") == "ABCDEF"
    assert streets(art, "AB BC CG BF", restrictions=ban).passes("AF") == "ABCGCBF"
    route = streets(art, "AB BC CG GH GD BF", restrictions=ban).route("AF")
    assert route.travel_time - route.length_m / 10 > 20


def test_no_hairpin_on_a_motorway(streets):
    art = """
                      E
    A-------B-------C
      R               D
    """
    motorway = "highway=motorway | oneway=no"
    ways = {"AB": motorway, "BC": motorway, "RB": "highway=motorway_link", "CDEC": "junction=roundabout"}
    assert streets(art, ways).passes("RA") == "RBCDECBA"


@pytest.mark.parametrize("duration", ["00:20", "20", "0:20:00", "PT20M"])
def test_a_car_ferry_takes_its_duration(streets, duration):
    crossing = streets(
        "A-B~~~~~X~~~C-D", {"AB": "", "BXC": f"route=ferry | motorcar=yes | duration={duration}", "CD": ""}
    )
    assert crossing.route("AD").travel_time == pytest.approx(1200 + 4 * CELL_SECONDS, abs=0.1)


def test_a_ferry_that_may_take_no_cars_is_noted(streets):
    crossing = streets("A-B~~~C-D", {"AB": "", "BC": "route=ferry | foot=yes", "CD": ""})
    assert (crossing.passes("AD"), "1 ferries that are not tagged as taking cars" in crossing.notes) == (None, True)


@pytest.mark.parametrize(
    ("tags", "kmh"),
    [
        ("maxspeed=CH:rural", 80),
        ("maxspeed=DE:rural", 100),
        ("maxspeed=RO:urban", 50),
        ("maxspeed=GB:nsl_single", 96.56),
        ("maxspeed=DE:zone30", 30),
        ("maxspeed=none | highway=motorway", 130),
        ("maxspeed= | maxspeed:type=FR:rural", 80),
        ("maxspeed= | highway=motorway", 100),
        ("maxspeed=80 | surface=sand", 20),
        ("maxspeed=10 | surface=gravel", 10),
    ],
)
def test_speeds(streets, tags, kmh):
    route = streets("A-----B", {"AB": tags}, timezone="Europe/Amsterdam").route("AB")
    assert 3.6 * route.length_m / route.travel_time == pytest.approx(kmh, abs=0.05)


@pytest.mark.parametrize(
    ("tags", "delays"),
    [
        ("highway=traffic_signals", [3, 3]),
        ("highway=traffic_signals | traffic_signals:direction=backward", [0, 3]),
        ("highway=stop", [4, 0]),
        ("highway=crossing", [0, 0]),
    ],
)
def test_signals_and_signs_hold_up_those_that_they_face(streets, tags, delays):
    road = streets("A-----X-B", "AXB", nodes={"X": tags})
    assert [road.route(trip).travel_time - 8 * CELL_SECONDS for trip in ("AB", "BA")] == pytest.approx(delays, abs=0.01)


@pytest.mark.parametrize(("timezone", "slower"), [("Europe/Paris", "AC"), ("Europe/London", "AD")])
def test_a_turn_across_traffic_takes_longest(streets, timezone, slower):
    cross = streets("  C\n\nA-X-B\n\n  D", "AXB CXD", timezone=timezone)
    extra = {trip: cross.route(trip).travel_time - 4 * CELL_SECONDS for trip in ("AB", "AC", "AD")}
    assert (max(extra, key=extra.get), extra["AB"]) == (slower, pytest.approx(0, abs=0.01))


@pytest.mark.parametrize("mode", ["anticipatory", "quasi-dynamic"])
@pytest.mark.parametrize("source", ["feed", "typical week"])
def test_a_measured_time_replaces_signals_and_turns(streets, folder, source, mode):
    cross = streets("  C\n\nA-X-B", "AXB CX", nodes={"X": "highway=traffic_signals"})
    links = cross.route("AC").links
    if source == "feed":
        cross.network.configure(alpha=1)
        cross.network.record([(link, "2026-03-04T08:00", 30) for link in links])
    else:
        rows = " ".join(f"{link},00:00,30" for link in links)
        cross.network.import_costs(folder(costs=f"link_id,time,travel_time {rows}") / "costs.csv")
    assert cross.route("AC", mode=mode).travel_time == pytest.approx(60, abs=0.1)
    assert cross.route("AC", mode="static").travel_time > 4 * CELL_SECONDS + 8


def test_a_link_keeps_its_id_and_its_history_where_a_private_road_joins_it(db, sql, tmp_path):
    art = """
          E
          |
    A-1---B-2-C---D
    """
    road = Map(art, "ABC CD").load(db, tmp_path)
    whole = road.route("AC").links
    road.network.configure(alpha=1)
    road.network.record([(whole[0], "2026-03-04T08:00", 1000)])
    road = Map(art, {"ABC": "", "CD": "", "BE": "access=private"}).load(db, tmp_path)
    assert road.route("AC").links == road.route("12").links == whole == ["1:65:67"]
    assert road.route("AC").travel_time == pytest.approx(
        road.network.drive(whole, depart_at="2026-03-04T08:00").travel_time
    )
    to_the_house = road.route("AE")
    assert (to_the_house.links, to_the_house.elapsed[1]) == (["1:65:66", "3:66:69"], pytest.approx(600, abs=0.1))
    sql("INSERT INTO tdroute.measurement VALUES (%s, '1:65:66', '2026-03-04T09:00Z', 60)", road.network.name)
    road.network.record([("1:66:67", "2026-03-04T10:00", 80)])
    assert sql("SELECT link_id, round(travel_time) FROM tdroute.measurement ORDER BY 2") == [
        ("1:65:67", s) for s in (100, 200, 1000)
    ]
    ((in_sql,),) = sql("SELECT tdroute.link_cost(%s, '1:65:66', '2026-03-04T10:00Z')", road.network.name)
    assert in_sql == pytest.approx(road.network.link_cost("1:65:66", "2026-03-04T10:00"), abs=0.002)
    assert in_sql == pytest.approx(120, abs=0.1)
    road.network.add_subnetwork("main", links=whole)
    assert road.route("AB", subnetwork="main").links == ["1:65:66"]
    road.network.add_incident(whole[0], starts_at="2026-03-04T07:00")
    assert road.passes("AE") is None


@pytest.mark.parametrize("name", ["Helsinki", "ny-access-restriction"])
def test_an_export_keeps_every_rule(shared, shared_db, tmp_path, name):
    network = shared_db.import_network(f"{name} first", shared / f"data/osm/{name}.osm.pbf")
    network.export(tmp_path / "one")
    copy = shared_db.import_network(f"{name} copy", tmp_path / "one")
    assert "link_rules.csv" in copy.export(tmp_path / "two")
    for file in (tmp_path / "one").iterdir():
        assert file.read_bytes() == (tmp_path / "two" / file.name).read_bytes()
    some = [line.partition(",")[0] for line in (tmp_path / "one/nodes.csv").read_text().splitlines()[1::9]]
    first, second = (each.matrix(some, some, depart_at="2026-03-04T17:00").travel_times for each in (network, copy))
    assert (first == second).all()


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("z,,forbidden,,Su", "line 2: the network has no link 'z'"),
        ("a,b,forbidden,,", "does not start where"),
        ("b,a,closed,,", "write forbidden"),
        ("b,a,forbidden,,sometimes", "cannot read the hours"),
        ("b,,slowed,,Su", "travel_time"),
        ("b,,forbidden,,", "needs hours"),
    ],
)
def test_a_bad_rule_is_refused(db, folder, rule, cause):
    links = "link_id,from_node,to_node,travel_time a,A,B,1 b,B,C,1"
    with pytest.raises(tdroute.InvalidInput, match=cause):
        db.import_network("n", folder(links=links, link_rules=f"link_id,after_links,effect,travel_time,hours {rule}"))
