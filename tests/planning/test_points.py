"""Places on roads, and what a trip between them has."""

import json
import math

import pytest
from shapely import Point as Spot
from shapely.geometry import shape

import tdroute
from tests.helpers import LINKS, at
from tests.maps import CELL_DEGREES, CELL_METRES, CELL_SECONDS, Map

BLOCK = """
D-------C
|       |
A-1-2-3-B
"""
SIDE_STREET = """
    E---F
    |   |
    S   |
    |   |
A---B---C
"""


def test_a_trip_pays_for_the_parts_that_it_drives(streets):
    block = streets(BLOCK, "AB BC CDA")
    route = block.route("3C")
    assert (block.marks_of(route), route.nodes, route.names) == ("3BC", ["65", "66", "67"], ["AB", "BC"])
    assert (route.length_m, route.travel_time) == pytest.approx((4 * CELL_METRES, 4 * CELL_SECONDS), abs=0.1)
    assert route.legs == [tdroute.Leg(travel_time=route.expected_time, length_m=route.length_m)]
    assert (block.passes("31"), block.passes("11"), block.route("11").links) == ("31", "11", [])


def test_two_points_on_a_one_way_link(streets):
    block = streets(BLOCK, {"AB": "oneway=yes", "BCDA": "oneway=yes"})
    assert (block.passes("13"), block.passes("31"), block.passes("321")) == ("13", "3BCDA1", "3BCDA2BCDA1")
    assert block.route("13", arrive_by=at(100)).travel_time == pytest.approx(4 * CELL_SECONDS, abs=0.01)


def test_a_heading_picks_the_direction_and_a_radius_limits_the_search(streets):
    block = streets(BLOCK, "AB BCDA")
    eastward = block.network.route(block.place("2", heading=80), block.place("1", heading=90))
    assert block.marks_of(eastward) == "2BCDA1"
    lon, lat = block.places["2"]
    beside = block.network.route(tdroute.Point(lon, lat - 0.0002, radius_m=25), 65)
    assert (block.marks_of(beside), beside.snaps[0].distance_m) == ("2A", 22.2)
    for point, cause in (
        (tdroute.Point(lon, lat - 0.0002, radius_m=20), "no suitable road within 20 m"),
        (tdroute.Point(lat, lon), "longitude comes first"),
    ):
        with pytest.raises(tdroute.InvalidInput, match=cause):
            block.network.route(point, 65)


@pytest.mark.parametrize(
    ("tags", "ways", "street"),
    [
        ("", "AC BD", "CD"),
        ("tunnel=yes", "AC BD", "AB"),
        ("highway=motorway", "AC BD", "AB"),
        ("access:conditional=no @ (06:00-12:00)", "AC BD", "AB"),
        ("", "AE BE", "AB"),
    ],
)
def test_which_road_a_point_prefers(db, tmp_path, tags, ways, street):
    all_ways = {"AB": "", "CD": tags} | dict.fromkeys(ways.split(), "")
    town = Map("C-------D\nA-------B\n    E", all_ways).load(db, tmp_path)
    lon, lat = town.places["A"]
    between = tdroute.Point(lon + 4 * CELL_DEGREES, lat + 0.55 * CELL_DEGREES)
    assert town.network.route(ord("A"), between, depart_at=at("08:00")).names[-1] == street


def test_a_stop_takes_time_and_may_be_a_place_to_turn_round(streets):
    for ways in ("ABC BS SEFC", "ABC BSEFC"):
        town = streets(SIDE_STREET, ways)
        trip, options = (ord("A"), ord("C")), {"via": [town.place("S", radius_m=5)], "depart_at": at(0)}
        turning, straight = (town.network.route(*trip, continue_straight=flag, **options) for flag in (False, True))
        assert (town.marks_of(turning), town.marks_of(straight)) == ("ABSBC", "ABSEFC")
        assert [leg.length_m for leg in turning.legs] == pytest.approx([6 * CELL_METRES] * 2, abs=0.1)
        stopping = town.network.route(*trip, stop_seconds=300, **options)
        assert (stopping.travel_time - turning.travel_time, stopping.legs) == (pytest.approx(300), turning.legs)
        latest = town.network.route(
            *trip, via=options["via"] * 2, stop_seconds=[100, 200], arrive_by=stopping.arrive_at
        )
        assert (latest.depart_at.timestamp(), len(latest.legs)) == (pytest.approx(at(0).timestamp(), abs=0.002), 3)
        assert town.network.distribution(stopping).mean == pytest.approx(stopping.travel_time, abs=3)


def test_a_place_off_the_map_empties_only_its_own_row_and_column(streets, cli, shared_db):
    block = streets(BLOCK, "AB BCDA")
    places = [block.place("1"), tdroute.Point(50, 50), (60, 60), block.place("3")]
    matrix = block.network.matrix(places, places, lengths=True)
    assert list(matrix.unsnapped) == ["@50,50", "60.0,60.0"]
    assert matrix.lengths_m[0].tolist() == pytest.approx([0, math.inf, math.inf, 4 * CELL_METRES], abs=0.1)
    assert (matrix.travel_times[1] == math.inf).all()
    assert matrix.travel_time(places[3], places[0]) == block.route("31").travel_time
    listed = f"{places[0]};{places[1]}"
    done = cli("matrix", block.network.name, listed, listed, "--lengths", "--json", "--database-url", shared_db.url)
    assert done.json["lengths_m"] == [[0, None], [None, None]]
    assert "@50,50 has no suitable road" in done.err


def test_lengths_and_shapes_are_none_without_the_data(db, folder):
    network = db.import_network("n", folder(links=LINKS + "a,A,B,5"))
    route = network.route("A", "B")
    assert (route.length_m, route.geometry, route.legs[0].length_m) == (None, None, None)
    assert network.matrix(["A"], ["B"], lengths=True).lengths_m is None
    with pytest.raises(tdroute.InvalidInput, match="no coordinates"):
        network.route(tdroute.Point(0, 0), "B")


def test_a_line_that_is_drawn_against_its_link_is_turned_round(db, folder):
    line = '"LINESTRING(0~0,0.001~0.001,0.002~0)"'
    links = f"link_id,from_node,to_node,travel_time,geometry a,A,B,10,{line} b,B,A,10,{line}"
    network = db.import_network("n", folder(links=links, nodes="node_id,lon,lat A,0,0 B,0.002,0"))
    route = network.route("@0.0015,0.0005", "A")
    assert (route.geometry, route.travel_time) == ([(0.0015, 0.0005), (0.001, 0.001), (0, 0)], 7.5)


def test_the_route_table_has_a_row_per_street(streets, cli, shared_db):
    town = streets(SIDE_STREET, {"AB": "name=High Street", "BC": "name=High Street", "CF": ""})
    asked = ("route", town.network.name, town.place("A", heading=90), 70, "--database-url", shared_db.url)
    rows = [line.split()[1:] for line in cli(*asked).out.splitlines()[-3:]]
    assert rows == [["street", "metres", "seconds"], ["High", "Street", "890", "89.0"], ["CF", "445", "44.5"]]
    assert cli(*asked, "--json").json["legs"][0]["length_m"] == 1334.3


@pytest.mark.parametrize("time", ["depart_at", "arrive_by"])
def test_reach_follows_partly_driven_links(streets, tmp_path, time):
    art = """
                      C
                      |
    D----2---1--------A-B
    """
    town = streets(art, "AB AC BC AD")
    budget, when = 10.5 * CELL_SECONDS, {time: at("08:00")}
    large, small = (shape(area["geometry"]) for area in town.network.isochrones(65, [30, budget], **when)["features"])
    assert [large.contains(Spot(town.places[mark])) for mark in "ABC12D"] == [True] * 4 + [False] * 2
    assert (large.contains(small), small.contains(Spot(town.places["1"]))) == (True, False)
    town.network.save(town.network.reachable(65, budget, **when), tmp_path / "reach.geojson")
    lines = [shape(each["geometry"]) for each in json.loads((tmp_path / "reach.geojson").read_text())["features"]]
    between_b_and_c = Spot(
        (town.places["B"][0] + town.places["C"][0]) / 2, (town.places["B"][1] + town.places["C"][1]) / 2
    )
    spots = [between_b_and_c, Spot(town.places["1"]), Spot(town.places["2"])]
    assert [min(line.distance(spot) for line in lines) < 1e-6 for spot in spots] == [True, True, False]


def test_an_isochrone_has_a_hole_only_around_a_road_out_of_reach(streets):
    art = """
    A-----B-----C
    |     |     |
    |     |     |
    |  1  | X-Y |
    |     |     |
    |     |     |
    F-----E-----D
    """
    town = streets(art, "ABCDEFA BE XY")
    for budgets in ([900], [20, 60, 100, 600, 900]):
        area = shape(town.network.isochrones(65, budgets)["features"][0]["geometry"])
        assert [area.contains(Spot(town.places[mark])) for mark in "AD1X"] == [True, True, True, False]


def test_isochrones_are_saved_and_drawn(streets, cli, shared_db, tmp_path):
    block = streets(BLOCK, "AB BCDA")
    files = ("--output", tmp_path / "areas.geojson", "--plot", tmp_path / "areas.png")
    cli("isochrones", block.network.name, block.place("2"), "10,60", *files, "--database-url", shared_db.url)
    saved = json.loads((tmp_path / "areas.geojson").read_text())
    assert [area["properties"]["seconds"] for area in saved["features"]] == [60, 10]
    assert shape(saved["features"][1]["geometry"]).bounds[0] > block.places["1"][0]
    assert (tmp_path / "areas.png").read_bytes()[1:4] == b"PNG"


def test_alternatives_really_differ(db, folder):
    links = "m1,a,b,500 m2,b,c,10 layby1,b,c,12 m3,c,d,500 m4,d,e,10 layby2,d,e,13 other,a,e,1100 far,a,e,1500"
    routes = db.import_network("n", folder(links=LINKS + links)).alternatives("a", "e", 4)
    assert [(route.links, route.gap) for route in routes] == [(["m1", "m2", "m3", "m4"], 0), (["other"], 80)]


def test_k_routes_between_points_make_no_needless_loop(streets):
    town = streets("D-------C\n|       |\nA-1-X-3-B\n    |\n    E", "AXB BCDA XE")
    routes = town.network.routes(town.place("1"), town.place("3"), 2)
    assert [town.marks_of(route) for route in routes] == ["1X3", "1ADCB3"]
