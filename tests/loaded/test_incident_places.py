"""Which roads an incident's place means."""

import math

import pytest
import shapely

import tdroute
from tdroute import Point
from tdroute.loaded.incidents.street_names import Likeness, likeness
from tests.helpers import at
from tests.maps import CELL_METRES, CELL_SECONDS, Map

GRID = """
A--B--C--D
|  |  3  |
E1-F-2G--H
|  |  |  |
I--J--K--L
"""
WAYS = {
    "ABCD": "name=Hill Road",
    "EFGH": "name=Market Street | lanes=4",
    "IJKL": "name=Quay Road | oneway=yes",
    "AEI": "name=1st Avenue",
    "BFJ": "name=2nd Avenue",
    "CGK": "name=3rd Avenue",
    "DHL": "name=4th Avenue",
}


@pytest.fixture
def town(streets):
    return streets(GRID, WAYS)


def line(town, marks, north_m=0):
    return shapely.LineString([(lon, lat + north_m / 111_195) for lon, lat in map(town.places.get, marks)])


def letters(incident):
    """Each link as the letters of the nodes that it runs from and to."""
    pairs = []
    for link in incident.links:
        tail, head = (chr(int(node)) for node in link.removesuffix("r").split(":")[1:3])
        pairs.append(head + tail if link.endswith("r") else tail + head)
    return " ".join(sorted(pairs))


def close(town, place, **options):
    return town.network.add_incident(place, **({"starts_at": at(0)} | options))


@pytest.mark.parametrize(
    ("marks", "options", "links"),
    [
        ("EG", {}, "EF FE FG GF"),
        ("EG", {"direction": "forward"}, "EF FG"),
        ("EG", {"direction": "backward"}, "FE GF"),
        ("GE", {"direction": "eastbound"}, "EF FG"),
        ("LJ", {}, "JK KL"),
        ("LJ", {"direction": "forward"}, "JK KL"),
        ("EFB", {"direction": "forward"}, "EF FB"),
        ("FG", {"name": "MARKET ST"}, "FG GF"),
        ("FG", {"name": "Christmas fair"}, "FG GF"),
        ("BF", {"name": "02ND AVE"}, "BF FB"),
    ],
)
def test_a_line_lies_on_the_roads_under_it(town, marks, options, links):
    assert letters(close(town, line(town, marks, north_m=6), **options)) == links


@pytest.mark.parametrize(
    ("place", "options", "cause"),
    [
        ("EG", {"name": "Hill Road"}, "the road there is 'Market Street', not 'Hill Road'"),
        ("JL", {"direction": "westbound"}, "no road there runs that way"),
        ("AG", {}, "no road lies under the line"),
        ("LINESTRING (11 1, 11.1 1)", {}, "outside the map"),
        ("Market Street", {"between": ("1st Avenue", "Hill Road")}, "does not meet both"),
        ("POLYGON ((10 0, 10.004 0, 10.004 0.01, 10 0))", {"travel_time": 60}, "no one travel time"),
        ("@10.001,0.003", {"direction": "forward"}, "does not tell which direction"),
    ],
)
def test_what_does_not_fit_is_refused(town, place, options, cause):
    with pytest.raises(tdroute.InvalidInput, match=cause):
        close(town, line(town, place) if len(place) == 2 else place, **options)
    assert town.network.incidents() == []


def test_a_curve_within_a_shape_is_refused(town):
    with pytest.raises(tdroute.InvalidInput, match="no WKT"):
        town.network.add_incident("GEOMETRYCOLLECTION (CIRCULARSTRING (0 0, 1 1, 2 0))")


def test_a_street_by_name_whole_or_between_two_others(town):
    assert letters(close(town, "market st")) == "EF FE FG GF GH HG"
    assert letters(close(town, "Market Street", direction="westbound")) == "FE GF HG"
    assert letters(close(town, "Market Street", between=("4th Ave", "Second Avenue"), direction="forward")) == "GF HG"
    assert len(town.network.incidents()) == 3
    with pytest.raises(tdroute.NotFound, match="no street is called"):
        close(town, "Mill Street")


def test_streets_of_one_name_in_two_towns_are_not_closed_together(streets):
    towns = streets("A-B" + " " * 40 + "C-D", {"AB": "name=Main Street", "CD": "name=Main Street"})
    with pytest.raises(tdroute.InvalidInput, match="2 streets that lie apart"):
        close(towns, "Main Street")
    assert letters(close(towns, shapely.box(9.9, -1, 10.02, 1), name="Main St")) == "AB BA"


def test_a_point_blocks_its_road_and_leaves_both_sides_open(town):
    incident = close(town, town.place("2"))
    assert letters(incident) == "FG GF"
    assert len(town.passes("FG")) > 3
    assert town.network.route(ord("F"), Point(10.004, 0.003), depart_at=at(9)).length_m == pytest.approx(
        CELL_METRES, abs=1
    )
    assert letters(close(town, town.place("1", heading=270))) == "FE"


@pytest.mark.parametrize("place", [ord("F"), (10.003, 0.003), "Market St & 2nd Ave", Point(10.003, 0.003)])
def test_a_closed_junction_is_passed_by_no_one(town, place):
    close(town, place)
    assert not any("F" in town.passes(ends) for ends in ("EG", "BJ", "1B"))


def test_an_area_closes_the_roads_in_it(town):
    incident = close(town, shapely.box(10.0025, 0.0025, 10.0065, 0.0035).__geo_interface__)
    assert letters(incident) == "BF CG EF FB FE FG FJ GC GF GH GK HG JF KG"
    assert town.passes("E1") == "E1"


def test_a_parade_may_forbid_crossing(town):
    parade = close(town, line(town, "EG"))
    assert town.passes("BJ") == "BFJ"
    town.network.update_incident(parade, crossing=False)
    assert "F" not in town.passes("BJ")
    assert town.passes("CK") == "CGK"


def test_a_name_decides_between_a_bridge_and_the_road_below(db, tmp_path):
    drawn = Map("A--B\n\nC--D", {"AB": "name=High Bridge", "CD": "name=Low Road", "AC": "", "BD": ""})
    drawn.places |= {
        mark: (lon, drawn.places["A"][1] - 1e-6) for mark, (lon, _) in drawn.places.items() if mark in "CD"
    }
    drawn.load(db, tmp_path)
    for place in (line(drawn, "AB"), Point(10.0015, drawn.places["A"][1])):
        with pytest.raises(tdroute.InvalidInput, match="alike; give the road's name"):
            close(drawn, place)
        assert [letters(close(drawn, place, name=name)) for name in ("High Bridge", "Low Rd")] == ["AB BA", "CD DC"]


def test_a_divided_road_has_two_carriageways(db, tmp_path):
    ways = {"ABC": "name=Ring Road | oneway=yes", "FED": "name=Ring Road | oneway=yes", "DA": "", "CF": "", "BE": ""}
    ring = Map("A--B--C\nD--E--F", ways)
    ring.places |= {mark: (ring.places[mark][0], ring.places["A"][1] - 0.0002) for mark in "DEF"}
    ring.load(db, tmp_path)
    assert letters(close(ring, line(ring, "AC"))) == "AB BC"
    assert letters(close(ring, line(ring, "AB"), direction="both")) == "AB ED"
    assert letters(close(ring, line(ring, "AC"), direction="westbound")) == "ED FE"
    assert letters(close(ring, line(ring, "AC", north_m=-11))) == "AB BC ED FE"


def test_two_points_are_enough_for_a_road_that_bends(streets):
    bend = streets(" B-C\nA   D\n\nE---F", {"ABCD": "name=Crescent", "AE": "", "EF": "", "FD": ""})
    assert letters(close(bend, line(bend, "AD"))) == "AD DA"


def test_a_line_that_runs_off_the_map_says_so(town):
    incident = close(town, shapely.LineString([town.places["G"], (10.03, 0.003)]))
    assert letters(incident) == "GH HG"
    assert "lie on no road" in incident.problem


@pytest.mark.parametrize(
    ("marks", "effect", "cells"),
    [
        ("EG", {"travel_time": 20 * CELL_SECONDS}, 20),
        ("EG", {"lanes_closed": 1}, 12),
        ("AC", {"lanes_closed": 1}, 12),
        ("EG", {"lanes_closed": 0}, 6),
        ("EG", {"speed_kmh": 12}, 18),
    ],
)
def test_a_slowdown_is_spread_over_its_links(town, marks, effect, cells):
    incident = close(town, line(town, marks), **effect)
    seconds = sum(town.network.link_cost(link, at(9)) for link in incident.links)
    assert [incident.travel_time, seconds / 2] == pytest.approx([cells * CELL_SECONDS] * 2, rel=1e-3)


@pytest.mark.parametrize("mode", ["anticipatory", "quasi-dynamic", "static"])
def test_avoiding_a_place_is_like_closing_it_and_stores_nothing(town, mode):
    network, ends, when = town.network, (ord("E"), ord("H")), {"depart_at": at(9)}
    network.add_subnetwork("all", bbox=[9, -1, 11, 1])

    def answers(**options):
        return [
            network.route(*ends, **when, **options).links,
            network.route(*ends, arrive_by=at(900), **options).travel_time,
            network.route(*ends, subnetwork="all", **when, **options).links,
            [route.links for route in network.alternatives(*ends, **when, **options)],
            [route.links for route in network.routes(*ends, 2, **when, **options)],
            network.matrix(ends, ends, **when, **options).travel_times.tolist(),
            network.reachable(ends[0], **when, **options).travel_time(ends[1]),
            network.isochrones(ends[0], 100, **when, **options)["features"][0]["geometry"],
        ]

    usual, avoiding = answers(mode=mode), answers(mode=mode, avoid=[town.place("2")])
    assert (network.incidents(), answers(mode=mode)) == ([], usual)
    assert all(one != other for one, other in zip(usual, avoiding, strict=True))
    assert network.expected_route(*ends, avoid=town.place("2"), **when).links not in (usual[0], [])
    close(town, town.place("2"))
    if mode == "anticipatory":
        assert answers() == avoiding
    assert math.isinf(network.matrix(ends[:1], ends[1:], avoid=[ord("H")], **when).travel_times[0, 0])


@pytest.mark.parametrize(
    ("given", "street", "expected"),
    [
        ("07TH ST", "Seventh Street", Likeness.SAME),
        ("Hufelandstr.", "Hufelandstraße", Likeness.SAME),
        ("I-80;Eastshore Fwy", "I 80", Likeness.SAME),
        ("1511 Mercer", "Mercer Street", Likeness.PARTLY),
        ("VAN NESS AVE", "South Van Ness Avenue", Likeness.PARTLY),
        ("MINT ST", "Mint Plaza", Likeness.NONE),
        ("N Main St", "South Main Street", Likeness.NONE),
        ("Lane 1", "Lane 12", Likeness.NONE),
    ],
)
def test_names(given, street, expected):
    assert likeness(given, street) is expected
