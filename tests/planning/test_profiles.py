"""Lorries, taxis, buses and excluded roads."""

import math
from itertools import product

import psycopg
import pytest

import tdroute
from tdroute import Profile
from tests.helpers import at, seconds_of
from tests.maps import CELL_METRES, Map
from tests.planning.test_street_rules import ALGORITHMS, seconds_or_infinity
from tests.street_oracle import departure_in, random_town
from tests.web.serving import coordinates, serving

VEHICLES = {
    "car": Profile(),
    "van": Profile("goods", height_m=2.6, width_m=2, length_m=6, weight_t=3.2),
    "lorry": Profile("hgv", height_m=3.3, width_m=2.4, length_m=8, weight_t=7.5),
    "artic": Profile("hgv", height_m=4, width_m=2.55, length_m=16.5, weight_t=40),
    "tanker": Profile("hgv", height_m=3.3, width_m=2.4, length_m=8, weight_t=7.5, hazmat=True),
    "taxi": Profile("taxi"),
    "bus": Profile("bus", height_m=3.2, width_m=2.5, length_m=12, weight_t=18),
}
LORRIES = "lorry artic tanker"
BYPASS = """
A-1-B-G-C-2-D
    |   |
    E---F
"""
DIRECT, ROUND = "ABGCD", "ABEFCD"


def bypassed(streets, tags="", gate=""):
    return streets(BYPASS, {"AB": "", "BGC": tags, "CD": "", "BEFC": ""}, nodes={"G": gate})


def diverted(drawn, **options):
    ways = {name: drawn.passes("AD", profile=profile, **options) for name, profile in VEHICLES.items()}
    assert set(ways.values()) <= {DIRECT, ROUND}
    return {name for name, way in ways.items() if way == ROUND}


@pytest.mark.parametrize(
    ("tags", "stopped"),
    {
        "maxheight=3.3": "artic",
        "maxheight=10'6\"": LORRIES,
        "maxheight=default": "",
        "maxheight:physical=250 cm": f"van bus {LORRIES}",
        "maxwidth=2,2": f"bus {LORRIES}",
        "maxlength=33 ft": "artic bus",
        "maxweight=7500 kg": "artic bus",
        "maxweight=5 st": f"bus {LORRIES}",
        "maxweight=3.5 | maxweight:bus=none": LORRIES,
        "maxweightrating:hgv=12": "artic",
        "maxweight:backward=3.5": "",
        "maxweight=7.5 | maxweight:conditional=none @ destination": "artic bus",
        "hgv=no": LORRIES,
        "route=shuttle_train | duration=00:00:20 | maxweight=28": "artic",
        "access=restricted": " ".join(VEHICLES),
        "hgv=destination": LORRIES,
        "hgv:conditional=no @ (weight>7.5)": "artic",
        "goods=no": f"van {LORRIES}",
        "hazmat=no": "tanker",
        "motor_vehicle=no | psv=yes": f"car van {LORRIES}",
        "access=no | taxi=yes": f"car van bus {LORRIES}",
        "highway=busway": f"car van taxi {LORRIES}",
        "oneway=-1 | oneway:bus=no": f"car van taxi {LORRIES}",
    }.items(),
)
def test_a_ways_tags_stop_some_vehicles(streets, tags, stopped):
    assert diverted(bypassed(streets, tags)) == set(stopped.split())


@pytest.mark.parametrize(
    ("tags", "stopped"),
    {
        "barrier=height_restrictor | maxheight=2.2": f"van bus {LORRIES}",
        "maxweight=12": "artic bus",
        "barrier=bus_trap": f"car van taxi {LORRIES}",
        "barrier=bollard | psv=yes": f"car van {LORRIES}",
        "motor_vehicle=no": " ".join(VEHICLES),
    }.items(),
)
def test_a_nodes_tags_stop_some_vehicles(streets, tags, stopped):
    assert diverted(bypassed(streets, gate=tags)) == set(stopped.split())


@pytest.mark.parametrize(
    ("tags", "stopped"),
    {
        "restriction:hgv=no_straight_on": LORRIES,
        "restriction=no_straight_on | except=psv": f"car van {LORRIES}",
        "restriction:conditional=no_straight_on @ (length>10)": "artic bus",
    }.items(),
)
def test_a_restriction_holds_for_some_vehicles(streets, tags, stopped):
    drawn = streets(BYPASS, "AB BGC CD BEFC", restrictions=[("AB", "B", "BGC", tags)])
    assert diverted(drawn) == set(stopped.split())


def test_a_night_ban_on_lorries_holds_by_the_clock(streets):
    drawn = bypassed(streets, "hgv:conditional=no @ (22:00-06:00)")
    assert diverted(drawn, depart_at="2026-03-04T23:00") == set(LORRIES.split())
    assert diverted(drawn, depart_at="2026-03-04T12:00") == set()


def test_a_lorry_may_deliver_where_it_may_not_pass(streets):
    drawn = bypassed(streets, "hgv=destination")
    route = drawn.network.route(ord("A"), drawn.place("G", radius_m=1), profile=VEHICLES["artic"])
    assert drawn.marks_of(route) == "ABG"


@pytest.mark.parametrize(
    ("kind", "tags"),
    {
        "toll": "toll=yes",
        "ferry": "route=ferry | motorcar=yes | duration=00:00:20",
        "motorway": "highway=motorway",
        "tunnel": "tunnel=yes",
        "unpaved": "surface=compacted",
    }.items(),
)
def test_a_route_says_what_it_uses_and_can_keep_off_it(streets, kind, tags):
    drawn = bypassed(streets, tags)
    assert (drawn.passes("AD"), list(drawn.route("AD").classes)) == (DIRECT, [kind])
    assert (drawn.passes("AD", exclude=[kind]), list(drawn.route("AD", exclude=[kind]).classes)) == (ROUND, [])


def test_a_speed_cap_only_slows(streets):
    drawn = bypassed(streets)
    times = [drawn.route("AB", profile=Profile(max_speed_kmh=cap)).travel_time for cap in (18, 90)]
    assert times == pytest.approx([4 * CELL_METRES / 5, 4 * CELL_METRES / 10], abs=0.1)


def test_no_route_names_what_is_in_the_way(streets):
    drawn = streets("A--B--C--D", {"AB": "", "BC": "name=Old Bridge | maxweight=18 | toll=yes", "CD": ""})
    with pytest.raises(tdroute.NoRoute, match=r"Old Bridge .* is closed to vehicles over 18 t in weight"):
        drawn.route("AD", profile=VEHICLES["artic"])
    with pytest.raises(tdroute.NoRoute, match=r"Old Bridge .* is excluded as 'toll'"):
        drawn.route("AD", exclude=["toll"])


def test_a_public_road_from_the_maps_edge_is_reached_by_a_road_for_deliveries(streets):
    art = """
A---B---C
|   |   |
D---E   F-1-G
        |
        X
"""
    drawn = streets(art, {"ABEDA": "", "BCF": "hgv=destination", "XFG": "oneway=yes"})
    assert drawn.passes("A1", profile=VEHICLES["artic"]) == "ABCF1"


def test_the_kerb_side(streets):
    drawn = bypassed(streets)
    lon, lat = drawn.places["2"]
    north, south = (tdroute.Point(lon, lat + offset, curb=True) for offset in (0.0001, -0.0001))
    arrivals = [drawn.network.route(ord("A"), place).geometry[-2:] for place in (north, south)]
    assert [end[0] > before[0] for before, end in arrivals] == [False, True]  # heading east


def test_an_export_keeps_the_limits(streets, shared_db, tmp_path):
    drawn = bypassed(streets, "maxheight=3.5 | hazmat=no | toll=yes | surface=gravel")
    classes = drawn.route("AD", profile=Profile(max_speed_kmh=5)).classes
    drawn.network.export(tmp_path / "copy")
    drawn.network = shared_db.import_network("exported-limits", tmp_path / "copy")
    assert diverted(drawn, exclude=[]) >= {"artic", "tanker"}
    assert drawn.route("AD", profile=Profile(max_speed_kmh=5)).classes == classes == ["toll", "unpaved"]


def test_a_table_of_links_carries_limits(db, folder):
    links = (
        "link_id,from_node,to_node,travel_time,max_height,hgv,toll low,A,B,10,3.5,, ban,A,B,20,,no, pay,A,B,30,,,yes"
    )
    network = db.import_network("limits", folder(links=links + " far,A,B,40,,,"))
    profiles = [Profile(), Profile("bus", height_m=4), VEHICLES["artic"], Profile("hgv", 4, exclude=["toll"])]
    assert [network.route("A", "B", profile=each).links for each in profiles] == [["low"], ["ban"], ["pay"], ["far"]]


def test_a_stored_profile_serves_trees_trips_commands_and_http(db, sql, cli, tmp_path):
    drawn = Map(BYPASS, {"AB": "", "BGC": "maxheight=3 | toll=yes", "CD": "", "BEFC": ""}).load(db, tmp_path, "town")
    network, (origin, destination) = drawn.network, map(ord, "AD")
    cli("profiles", "add", "town", "artic", "--kind", "hgv", "--height", "4")
    assert network.profiles() == {"artic": Profile("hgv", height_m=4)}
    direct, round_it = drawn.route("AD"), drawn.route("AD", profile="artic")
    assert drawn.marks_of(round_it) == ROUND
    assert "BEFC" in cli("route", "town", origin, destination, "--profile", "artic").out
    assert "Uses: toll" in cli("route", "town", origin, destination).out

    network.add_tree_set("lorries", [origin], profile="artic")
    network.set_trip("one", origin, destination, profile="artic")
    network.recompute()
    in_tree = "SELECT max(agg_cost) FROM tdroute.path('town', %s, %s, 'lorries')"
    of_trip = "SELECT travel_time FROM tdroute.trip_eta"
    expected = [(pytest.approx(round_it.travel_time, abs=0.01),)]
    assert sql(in_tree, str(origin), str(destination)) == sql(of_trip) == expected
    with pytest.raises(tdroute.TdrouteError, match="lorries"):
        network.drop_profile("artic")

    with serving(db) as client:
        paths = [f"/route/v1/{name}/{coordinates(drawn, 'AD')}" for name in ("town", "town.artic", "artic")]
        lengths = [client.get(path).json()["routes"][0]["distance"] for path in (*paths, paths[0] + "?exclude=toll")]
    assert lengths == pytest.approx([direct.length_m, *[round_it.length_m] * 3], abs=0.1)


RANDOM_VEHICLES = [
    Profile(),
    Profile("taxi", exclude=["toll"]),
    Profile("hgv", height_m=4, weight_t=40, hazmat=True, max_speed_kmh=25),
    Profile("bus", weight_t=12),
]


@pytest.mark.parametrize("seed", range(12))
def test_every_algorithm_agrees_with_brute_force(shared_db, request, seed):
    if seed % 3 == 0:
        request.getfixturevalue("all_large")
    town, depart, profile = random_town(seed, with_limits=True), departure_in(seed), RANDOM_VEHICLES[seed % 4]
    network, seen = town.store(shared_db, f"limits{seed}"), town.for_vehicle(profile)
    nodes, asked = [node for node in town.points if node.startswith("n")], {"depart_at": at(depart), "profile": profile}
    matrix = network.matrix(nodes, nodes, **asked)
    network.add_tree_set("own", nodes, profile=profile)
    network.recompute(at(depart))
    with psycopg.connect(shared_db.url) as connection:
        query = "SELECT coalesce(max(agg_cost), 'inf') FROM tdroute.path(%s, %s, %s, 'own')"
        trips = product(nodes, repeat=2)
        by_trees = {trip: connection.execute(query, [network.name, *trip]).fetchone()[0] for trip in trips}
    for (row, origin), (column, destination) in product(enumerate(nodes), repeat=2):
        trip, best = (origin, destination), seen.earliest(origin, destination, depart) - depart
        found = [seconds_or_infinity(network.route, *trip, algorithm=name, **asked) for name in ALGORITHMS]
        found += [seconds_or_infinity(each, *trip, 2, **asked) for each in (network.routes, network.alternatives)]
        found += [matrix.travel_times[row, column], by_trees[trip]]
        assert found == pytest.approx([best] * len(found), abs=0.02)
        uncertain = [seconds_or_infinity(each, *trip, **asked) for each in (network.expected_route, network.policy)]
        assert uncertain == pytest.approx([best] * 2, abs=4)
        if best < math.inf:
            latest = network.route(*trip, arrive_by=at(depart + best + 0.05), profile=profile)
            assert seen.earliest(*trip, seconds_of(latest.depart_at) + 0.5) > depart + best + 0.05
            assert seconds_of(latest.depart_at) >= depart - 0.01
