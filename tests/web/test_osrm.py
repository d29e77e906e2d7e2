"""OSRM's protocol, and its clients."""

import json
import multiprocessing
import uuid
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from urllib.parse import quote

import numpy as np
import polyline
import pytest
import routingpy
import shapely
import vroom
from hypothesis import given
from hypothesis import strategies as st

from tdroute.web.osrm.replies import as_polyline
from tests.maps import CELL_METRES, Map
from tests.web.serving import NIGHT, RUSH, coordinates


def ask(http, service, streets, marks, **options):
    reply = http.get(f"/{service}/v1/{streets.network.name}/{coordinates(streets, marks)}", params=options)
    assert (reply.status_code, reply.json()["code"]) == (200, "Ok"), reply.text
    return reply.json()


@pytest.mark.parametrize("times", [{"depart_at": NIGHT}, {"depart_at": RUSH}, {"arrive_by": RUSH}])
def test_http_sql_and_python_give_the_same_answer(http, town, web_db, times):
    route = town.route("13", **times)
    (served,) = ask(http, "route", town, "13", overview="full", geometries="geojson", **times)["routes"]
    town.network.set_trip("same", town.place("1"), town.place("3"), **times)
    town.network.recompute("2026-03-04T02:00")
    eta = town.network.trip("same")
    town.network.remove_trip("same")
    assert (served["duration"], served["distance"]) == (route.travel_time, route.length_m)
    assert (eta.travel_time, eta.length_m, eta.links) == (route.travel_time, route.length_m, route.links)
    assert datetime.fromisoformat(served["depart_at"]) == eta.depart_at == route.depart_at
    assert served["geometry"]["coordinates"] == [list(point) for point in route.geometry]
    assert ask(http, "table", town, "13", **times)["durations"][0][1] == pytest.approx(route.travel_time, abs=0.002)


def test_every_encoding_gives_the_same_line(http, town):
    def line(**options):
        return ask(http, "route", town, "13", depart_at=RUSH, **options)["routes"][0].get("geometry")

    full = [tuple(point) for point in line(geometries="geojson", overview="full")["coordinates"]]
    assert town.marks_of(town.route("13")) == "1BFGC3"
    assert polyline.decode(line(), geojson=True) == full
    assert polyline.decode(line(geometries="polyline6"), 6, geojson=True) == full
    assert line(overview="false") is None
    assert len(ask(http, "route", town, "68", geometries="geojson")["routes"][0]["geometry"]["coordinates"]) == 2
    for name, digits in (("polyline", 5), ("polyline6", 6)):
        encoded = polyline.encode([town.places["1"], town.places["3"]], digits, geojson=True).replace("?", "%3F")
        found = http.get(f"/route/v1/driving/{name}({encoded}).json?depart_at={RUSH}:00+00:00").json()
        assert polyline.decode(found["routes"][0]["geometry"], geojson=True) == full


def test_legs_annotations_and_steps_add_up(http, town):
    found = ask(http, "route", town, "1488", depart_at=NIGHT, annotations="true", steps="true")
    (route,) = found["routes"]
    assert [leg["duration"] for leg in route["legs"]] == [
        leg.travel_time for leg in town.route("1488", depart_at=NIGHT).legs
    ]
    for leg in route["legs"]:
        for name in ("duration", "distance"):
            assert sum(leg["annotation"][name]) == pytest.approx(leg[name], abs=0.1)
            assert sum(step[name] for step in leg["steps"]) == pytest.approx(leg[name], abs=0.2)
    assert route["legs"][1]["annotation"]["nodes"] == [ord(mark) for mark in "BFGH"]
    assert route["legs"][1]["summary"].endswith("& Co, Low Street")
    merged = ask(http, "route", town, "148", depart_at=NIGHT, steps="true", waypoints="0;2")
    assert len(merged["waypoints"]) == 2
    steps = merged["routes"][0]["legs"][0]["steps"]
    assert [step["maneuver"]["type"] for step in steps] == ["depart", "turn", "end of road", "arrive"]


def test_bearings_radiuses_alternatives_and_going_straight(http, town):
    def metres(marks, **options):
        return ask(http, "route", town, marks, depart_at=NIGHT, **options)["routes"][0]["distance"] / CELL_METRES

    assert (
        metres("21") == metres("21", bearings="270,10;", hints="a;b", radiuses="5;unlimited") == pytest.approx(6, 0.01)
    )
    assert metres("21", bearings="90,10;") > 11
    assert metres("121") < metres("121", continue_straight="true")
    assert http.get(f"/route/v1/x/{coordinates(town, '21')}?bearings=45,10;").json()["code"] == "NoSegment"
    first, *others = ask(http, "route", town, "18", alternatives=2, depart_at=RUSH)["routes"]
    assert all(other["duration"] >= first["duration"] for other in others)
    assert len(ask(http, "route", town, "AH", alternatives="true", depart_at=NIGHT)["routes"]) == 2


def test_a_table_has_nulls_or_a_fallback_where_there_is_no_route(http, town):
    table = ask(
        http, "table", town, "169", annotations="duration,distance", radiuses=";;9", sources="0", destinations="2;1;0"
    )
    route = town.route("16")
    assert (table["durations"], table["distances"]) == ([[None, route.travel_time, 0]], [[None, route.length_m, 0]])
    assert [each["name"] for each in table["destinations"]] == ["Island Road", "Low Street", "High Street"]
    guessed = ask(http, "table", town, "69", radiuses=";9", fallback_speed=1, scale_factor=2, skip_waypoints="true")
    assert guessed["durations"][0][1] == pytest.approx(4 * CELL_METRES, 0.001)
    assert guessed.keys() == {"code", "durations", "fallback_speed_cells"}


def test_nearest_gives_each_road_once(http, town):
    found = http.get("/nearest/v1/town/10.0052,0.0062?number=3&generate_hints=false").json()["waypoints"]
    assert [round(each["distance"] / CELL_METRES, 1) for each in found] == [0.8, 0.8, 1.1]
    assert found[2]["location"] == [10.006, 0.007]
    assert "hint" not in found[0]
    assert http.get("/nearest/v1/town/10.0052,0.0062?bearings=90,5").json()["waypoints"][0]["nodes"] == [65, 66]


@pytest.mark.parametrize("timed", [True, False])
def test_match_has_a_leg_between_each_two_positions_and_leaves_out_a_wild_one(http, town, timed):
    trace = [(10.001, 0.0071), (10.0011, 0.0071), (10.004, 0.0069), (10.2, 0.1), (10.0061, 0.005), (10.008, 0.0031)]
    stamps = {"timestamps": "0;2;30;40;70;130"} if timed else {}
    path = "/match/v1/town/" + ";".join(f"{x},{y}" for x, y in trace)
    found = http.get(path, params={"steps": "true", **stamps}).json()
    (matching,) = found["matchings"]
    assert [point and point["waypoint_index"] for point in found["tracepoints"]] == [0, 1, 2, None, 3, 4]
    assert [round(leg["distance"] / CELL_METRES, 1) for leg in matching["legs"]] == [0.1, 2.9, 4, 4]
    assert matching["duration"] == (130 if timed else pytest.approx(0.5 * 55.6 + 66.7, abs=6))
    assert matching["legs"][2]["steps"][1]["maneuver"]["modifier"] == "right"
    assert matching["confidence"] == 0.833


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("tour/v1/x/{}", "InvalidService"),
        ("route/v2/x/{}", "InvalidVersion"),
        ("route/v1/x", "InvalidUrl"),
        ("route/v1/x/10,0;east", "InvalidQuery"),
        ("route/v1/x/{}.flatbuffers", "InvalidQuery"),
        ("route/v1/x/polyline(abc)", "InvalidQuery"),
        ("route/v1/x/{}?overview=all", "InvalidQuery"),
        ("route/v1/x/{}?max_height=3", "InvalidQuery"),
        ("route/v1/x/{}?exclude=bridges", "InvalidOptions"),
        ("route/v1/x/{}?radiuses=1;2;3", "InvalidOptions"),
        ("route/v1/x/10,0", "InvalidOptions"),
        ("route/v1/x/10,95;10,0", "InvalidValue"),
        ("route/v1/x/{}?depart_at=soon", "InvalidValue"),
        ("route/v1/x/{}?depart_at=07:00&arrive_by=08:00", "InvalidValue"),
        ("route/v1/x/{};11,1", "NoSegment"),
        ("route/v1/x/{};10.003,0.001?radiuses=;;5", "NoRoute"),
        ("route/v1/x/{}" + ";10,0" * 200, "TooBig"),
        ("table/v1/x/{}" + ";10,0" * 1000, "TooBig"),
        ("table/v1/x/{}?sources=2", "InvalidOptions"),
        ("match/v1/x/11,1;11.001,1", "NoMatch"),
        ("match/v1/x/{}?gaps=join", "InvalidQuery"),
        ("match/v1/x/{}?timestamps=5;4", "InvalidOptions"),
        ("isochrone/v1/x/10,0?contours_meters=5&contours_minutes=5", "InvalidOptions"),
        ("isochrone/v1/x/10,0?contours_meters=300001", "TooBig"),
        ("route/v1/x/polyline(ab?cd", "InvalidQuery"),
    ],
    ids=lambda value: value[:45],
)
def test_refusals_have_osrm_s_codes(http, town, path, code):
    reply = http.get("/" + path.format(coordinates(town, "12")))
    assert (reply.status_code, reply.json()["code"]) == (400, code)


def test_isochrones_are_as_mapbox_gives_them(http, town):
    def features(**options):
        query = {"contours_minutes": "1,2", "depart_at": NIGHT} | options
        return http.get(f"/isochrone/v1/mapbox/driving/{coordinates(town, '1')}", params=query).json()["features"]

    assert [(each["geometry"]["type"], each["properties"]["contour"]) for each in features()] == [
        ("LineString", 2),
        ("LineString", 1),
    ]
    night, rush = (
        shapely.geometry.shape(features(polygons="true", depart_at=time)[0]["geometry"]) for time in (NIGHT, RUSH)
    )
    assert [area.contains(shapely.Point(town.places["3"])) for area in (night, rush)] == [True, False]


@pytest.mark.parametrize("time", ["depart_at", "arrive_by"])
def test_contours_in_metres_follow_the_shortest_open_route(http, web_db, tmp_path, time):
    art = """
    A--1--B--2--C--3--D
    |           |
    E-----------F
    """
    ways = {"ABC": "maxspeed=5", "CD": "", "AEFC": "highway=primary | maxspeed=100"}
    streets = Map(art, ways).load(web_db, tmp_path, f"by_metres_{time}")

    def reached(cells):
        query = {"contours_meters": round(cells * CELL_METRES), "polygons": "true", time: RUSH}
        path = f"/isochrone/v1/{streets.network.name}/{coordinates(streets, 'A')}"
        (found,) = http.get(path, params=query).json()["features"]
        assert (found["properties"]["metric"], found["properties"]["contour"]) == ("distance", query["contours_meters"])
        area = shapely.geometry.shape(found["geometry"])
        return "".join(mark for mark in "1B2C3D" if area.contains(shapely.Point(streets.places[mark])))

    assert [reached(cells) for cells in (2.5, 3, 14.5, 15)] == ["", "1", "1B2C", "1B2C3"]
    for link in [streets.route(marks).links[0] for marks in ("12", "21")]:
        streets.network.add_incident(link, starts_at=NIGHT)
    assert "3" not in reached(18.5) and "3" in reached(19)


@pytest.mark.parametrize("service", ["route", "match"])
def test_overview_by_legs_gives_each_leg_its_line(http, town, service):
    def first(overview):
        found = ask(http, service, town, "147", overview=overview, geometries="geojson")
        return found["routes" if service == "route" else "matchings"][0]

    whole, split = first("full"), first("by_legs")
    one, other = (leg["geometry"]["coordinates"] for leg in split["legs"])
    assert (one[-1], one + other[1:]) == (other[0], whole["geometry"]["coordinates"])
    assert "geometry" not in split and "geometry" not in whole["legs"][0]


@pytest.mark.parametrize("ending", ["?overview=false", ".json?overview=false", ""])
def test_a_polyline_may_hold_a_bare_question_mark(http, town, ending):
    encoded = polyline.encode([town.places[mark] for mark in "123"], geojson=True)
    assert encoded.count("?") == 2
    path = f"/depart_at/{NIGHT}/route/v1/town/polyline({{}}){ending}"
    assert http.get(path.format(encoded)).json() == http.get(path.format(quote(encoded))).raise_for_status().json()


@pytest.mark.parametrize(
    ("service", "query", "body"),
    [
        (
            "route",
            "steps=true&bearings=90,20;;&radiuses=;unlimited;50&annotations=duration,speed&waypoints=0;2",
            {"steps": True, "bearings": [[90, 20], None, None], "radiuses": [None, "unlimited", 50]}
            | {"annotations": ["duration", "speed"], "waypoints": [0, 2], "exclude": [], "hints": [None] * 3},
        ),
        (
            "table",
            "sources=0&scale_factor=1.5&annotations=true",
            {"sources": [0], "scale_factor": 1.5, "annotations": True},
        ),
        ("match", "timestamps=100;130;160", {"timestamps": [100, 130, 160], "format": "json", "tidy": False}),
    ],
)
def test_a_posted_question_gets_the_answer_of_its_get(http, town, service, query, body):
    path, places = f"/depart_at/{RUSH}/{service}/v1/town", [town.places[mark] for mark in "147"]
    encoded = f"polyline6({polyline.encode(places, 6, geojson=True)})"
    for in_url, in_body in ((";".join(f"{x},{y}" for x, y in places), places), (quote(encoded), encoded)):
        expected = http.get(f"{path}/{in_url}?{query}").raise_for_status().json()
        assert http.post(path, json=body | {"coordinates": in_body}).json() == expected


@pytest.mark.parametrize(
    "body",
    [
        "{",
        "[]",
        "{}",
        "[" * 50_000,
        '{"coordinates": [[10, 0], [10, null]]}',
        '{"coordinates": [[[10], 0], [10, 0]]}',
        '{"coordinates": "\\ud800"}',
        '{"coordinates": [[10, 0], [10, 0]], "format": "flatbuffers"}',
        '{"coordinates": [[10, 0], [10, 0]], "max_height": 3}',
    ],
    ids=lambda body: body[-25:],
)
def test_a_malformed_post_is_refused(http, body):
    reply = http.post("/route/v1/town", content=body)
    assert (reply.status_code, reply.json()["code"]) == (400, "InvalidQuery")


def test_head_is_get_without_the_body(http, town):
    for path in ("/", "/health", "/api/networks", "/nowhere", f"/nearest/v1/town/{coordinates(town, '1')}"):
        head, get = http.head(path), http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert int(head.headers["content-length"]) == len(get.content)


ROUNDABOUT = """
      N
      |
      a
W-1--b d---E
      c
      |
      2
      S
"""
MOTORWAY = """
A-1------B------------C-------D-2-E
              F    G
              |    |
              H-3--I
"""
FORK = """
              B
A-1-----F
              C--2-D
"""
RING = {"abcda": "junction=roundabout | name=", "Wb": "", "Na": "", "Ed": "", "cS": ""}
RAMPS = {
    "ABCDE": "highway=motorway",
    "BF": "highway=motorway_link | oneway=yes",
    "GD": "highway=motorway_link | oneway=yes",
    "FHIG": "",
}


@pytest.mark.parametrize(
    ("art", "ways", "marks", "told"),
    [
        (ROUNDABOUT, RING, "12", ["roundabout slight right cS 1", "exit roundabout slight right cS 1"]),
        (ROUNDABOUT, RING, "1N", ["roundabout slight right Na 3", "exit roundabout slight right Na 3"]),
        (MOTORWAY, RAMPS, "12", []),
        (MOTORWAY, RAMPS, "13", ["off ramp slight right BF", "new name right FHIG"]),
        (MOTORWAY, RAMPS, "32", ["new name right GD", "merge slight left ABCDE"]),
        (FORK, "AF FB FCD", "12", ["fork slight right FCD"]),
        (FORK, "AFCD FB", "12", []),
    ],
)
def test_steps_name_the_manoeuvres(http, web_db, tmp_path, art, ways, marks, told):
    streets = Map(art, ways).load(web_db, tmp_path, uuid.uuid4().hex)
    departure, *steps, arrival = ask(http, "route", streets, marks, steps="true")["routes"][0]["legs"][0]["steps"]

    def words(step):
        manoeuvre = step["maneuver"]
        return f"{manoeuvre['type']} {manoeuvre['modifier']} {step['name']} {manoeuvre.get('exit', '')}".strip()

    assert (departure["maneuver"]["type"], arrival["maneuver"]["type"]) == ("depart", "arrive")
    assert [words(step) for step in steps] == told
    for crossing in (step["intersections"][0] for step in steps):
        assert crossing["entry"][crossing["out"]]


def test_routingpy(http, town):
    router = routingpy.OSRM(f"{http.base_url}depart_at/{RUSH}")
    places = [list(town.places[mark]) for mark in "13"]
    route = town.route("13")
    found = router.directions(places, steps=True, annotations=True, overview="full", bearings=[[90, 20], [90, 20]])
    assert (found.duration, found.distance, found.geometry) == (
        int(route.travel_time),
        int(route.length_m),
        route.geometry,
    )
    assert router.matrix(places, sources=[0]).distances == [[0, route.length_m]]


def solve_with_vroom(file, server):
    problem = vroom.Input.from_json(file, {"car": server}, geometry=False)
    problem.set_geometry()
    return problem.solve(5, 1).to_dict()


def test_vroom_plans_another_round_in_the_rush_hour(http, town, tmp_path):
    jobs = [{"id": ord(mark), "location": town.places[mark]} for mark in "37"]
    vehicle = {"id": 1, "start": town.places["1"], "end": town.places["6"]}
    (tmp_path / "round.json").write_text(json.dumps({"vehicles": [vehicle], "jobs": jobs}))

    def plan(time):
        server = f"127.0.0.1:{http.base_url.port}:depart_at/{time}/"
        (route,) = pool.submit(solve_with_vroom, tmp_path / "round.json", server).result()["routes"]
        assert polyline.decode(route["geometry"], geojson=True)[0] == town.places["1"]
        return "".join(chr(step["id"]) for step in route["steps"] if step["type"] == "job"), route["duration"]

    # VROOM holds the GIL while it waits for the server.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (at_night, quick), (in_rush, slow) = plan("2026-03-04T0300"), plan("2026-03-04T0800")
    assert (at_night, in_rush) == ("37", "73")
    assert quick < slow


@given(st.lists(st.tuples(st.floats(-180, 180), st.floats(-90, 90)), min_size=1), st.sampled_from([5, 6]))
def test_polylines_are_those_of_the_usual_package(points, decimals):
    assert as_polyline(np.array(points), decimals) == polyline.encode(points, decimals, geojson=True)
