"""What a driver is told, on junctions that are drawn in metres."""

import uuid

import pytest

import tdroute
from tests.maps import CELL_DEGREES, CELL_METRES, Map

ONE_WAY = "oneway=yes"
AVENUE = "highway=primary | name=Avenue | oneway=yes"
MOTORWAY = "highway=motorway"
RAMP = "highway=motorway_link | oneway=yes | name="
SLIP = "highway=primary_link | oneway=yes | name="
RING = "junction=roundabout | name="


@pytest.fixture
def streets(db, tmp_path):
    def load(places, ways, mirrored=False, **options):
        """`places` is written `A 0,0  B 100,0`, in metres to the east and to the north."""
        drawn, words = Map("", ways, **options), places.split()
        for mark, pair in zip(words[::2], words[1::2], strict=True):
            east, north = (float(metres) * CELL_DEGREES / CELL_METRES for metres in pair.split(","))
            drawn.places[mark] = 10 + (-east if mirrored else east), north
        return drawn.load(db, tmp_path, uuid.uuid4().hex, timezone="Europe/London" if mirrored else "Europe/Berlin")

    return load


def steps(drawn, marks):
    return drawn.network.steps(drawn.route(marks))


def told(drawn, marks):
    departure, *between, arrival = steps(drawn, marks)
    assert (departure.kind, arrival.kind) == ("depart", "arrive")
    words = ((step.kind, step.roundabout_exit or step.modifier, step.name) for step in between)
    return [" ".join(str(word) for word in each if word) for each in words]


def mirror(text):
    return " ".join({"left": "right", "right": "left"}.get(word, word) for word in text.split())


# An avenue with a median of 16 m, which a street crosses from south to north.
DIVIDED = "A -300,0  B 0,0  C 300,0  D 300,16  E 0,16  F -300,16  S 0,-200  N 0,200"
CARRIAGEWAYS = {"ABC": AVENUE, "DEF": AVENUE}
CROSSED = CARRIAGEWAYS | {"SBEN": "name=Street"}
TEE = "S 0,-200  B 0,0  W -200,0  E 200,0  N 0,200"
TRIDENT = "A -300,0  B 0,0  L 300,120  M 300,0  R 300,-120"
JOINING = "A -400,0  B 0,0  C 400,0  R -400,-60"

JUNCTIONS = {
    "through a gap in the median": (DIVIDED, CARRIAGEWAYS | {"BE": "name="}, "AF", ["continue uturn Avenue"]),
    "round the median by a cross street": (DIVIDED, CROSSED, "AF", ["continue uturn Avenue"]),
    "round the median by a loop": (
        DIVIDED + " G 30,3  H 38,8  I 30,13",
        CARRIAGEWAYS | {"BGHIE": SLIP},
        "AF",
        ["continue uturn Avenue"],
    ),
    "where the carriageways end": (
        "A -300,0  B -15,0  C 0,8  E -15,16  F -300,16  G 200,8",
        {"ABC": AVENUE, "CEF": AVENUE, "CG": "highway=primary | name=Avenue"},
        "AF",
        ["continue uturn Avenue"],
    ),
    "round a block": (
        "A -300,0  B 0,0  C 300,0  D 300,90  E 0,90  F -300,90",
        CARRIAGEWAYS | {"BE": ""},
        "AF",
        ["turn left BE", "end of road left Avenue"],
    ),
    "a hairpin with a drive at its tip": (
        "A -300,0  B 0,8  F -300,16  G 100,8",
        {"ABF": "", "BG": "highway=service"},
        "AF",
        [],
    ),
    "onto the far carriageway": (
        DIVIDED,
        CARRIAGEWAYS | {"SB": "", "BE": "highway=primary | name=Avenue"},
        "SF",
        ["end of road left Avenue"],
    ),
    "onto the far carriageway at a crossroads": (DIVIDED, CROSSED, "SF", ["turn left Avenue"]),
    "onto the near carriageway": (DIVIDED, CROSSED, "SC", ["turn right Avenue"]),
    "off a divided road": (DIVIDED, CARRIAGEWAYS | {"BE": "name=", "EN": ""}, "AN", ["turn left EN"]),
    "across a divided road": (
        DIVIDED,
        CARRIAGEWAYS | {"SB": "name=Street", "BE": "name=Avenue", "EN": "name=Street"},
        "SN",
        [],
    ),
    "by a slip lane": (
        "S 0,-200  G 0,-30  B 0,0  N 0,200  W -200,0  H 30,0  E 200,0  I 5,-14  J 14,-5",
        {"SGBN": "", "WBHE": "", "GIJH": SLIP},
        "SE",
        ["turn right WBHE"],
    ),
    "a crossroads drawn with a jog": (
        "S 0,-200  B 0,0  C 3,0  N 3,200  W -200,0  E 200,0",
        {"SB": "name=Street", "CN": "name=Street", "WBCE": ""},
        "SN",
        [],
    ),
    "a staggered crossroads": (
        "S 0,-200  B 0,0  C 25,0  N 25,200  W -200,0  E 200,0",
        "SB CN WBCE",
        "SN",
        ["end of road right WBCE", "turn left CN"],
    ),
    "into a one-way street": (TEE, {"SB": "", "WBE": "oneway=yes | name="}, "SE", ["end of road right"]),
    "no entry ahead": (TEE, {"SBE": "", "NB": ONE_WAY}, "SE", ["continue right SBE"]),
    "a mere bend": (TEE, "SBE", "SE", []),
    "past a one-way street that joins": (TRIDENT, {"ABR": "", "MB": ONE_WAY}, "AR", []),
    "a street that bends more than its side road": (
        "A -300,0  B 0,0  R 70,-190  L 120,160",
        "ABR BL",
        "AR",
        ["continue right ABR"],
    ),
    "a main road that bends more than its side road": (
        "A -300,0  B 0,0  R 70,-190  L 120,160",
        {"ABR": "", "BL": "highway=residential"},
        "AR",
        ["continue right ABR"],
    ),
    "a street that leaves the straight line": (TRIDENT, "ABR BM", "AR", ["fork slight right ABR"]),
    "the left of three": (TRIDENT, "AB BL BM BR", "AL", ["fork slight left BL"]),
    "the middle of three": (TRIDENT, "AB BL BM BR", "AM", ["fork straight BM"]),
    "a ramp that splits into motorways": (
        TRIDENT,
        {"AB": RAMP, "BL": MOTORWAY, "BR": MOTORWAY},
        "AR",
        ["fork slight right BR"],
    ),
    "a ramp that splits into a motorway and a ramp": (
        TRIDENT,
        {"AB": RAMP, "BL": RAMP, "BR": MOTORWAY},
        "AR",
        ["fork slight right BR"],
    ),
    "a motorway that splits": (TRIDENT, {"ABM": MOTORWAY, "BR": MOTORWAY}, "AM", ["fork slight left ABM"]),
    "past an exit": (TRIDENT, {"ABM": MOTORWAY, "BR": RAMP}, "AM", []),
    "an exit": (TRIDENT, {"ABM": MOTORWAY, "BR": RAMP}, "AR", ["off ramp slight right"]),
    "a ramp that joins": (JOINING, {"ABC": MOTORWAY, "RB": RAMP}, "RC", ["merge slight left ABC"]),
    "a motorway that joins": (JOINING, {"ABC": MOTORWAY, "RB": MOTORWAY}, "RC", ["merge slight left ABC"]),
    "a ramp that becomes the motorway": (JOINING, {"BC": MOTORWAY, "RB": RAMP}, "RC", ["new name straight BC"]),
    "a ramp that ends at a trunk road": (
        TEE,
        {"SB": RAMP, "WBE": "highway=trunk"},
        "SW",
        ["end of road left WBE"],
    ),
}


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("name", JUNCTIONS)
def test_a_junction_is_told_as_the_driver_sees_it(streets, name, mirrored):
    places, ways, marks, expected = JUNCTIONS[name]
    assert told(streets(places, ways, mirrored), marks) == [mirror(text) if mirrored else text for text in expected]


def test_a_turn_that_a_restriction_forces_is_told(streets):
    ways = {"SB": "name=Street", "BE": "name=Street", "BN": ""}
    drawn = streets(TEE, ways, restrictions=[("SB", "B", "BE", "restriction=only_right_turn")])
    assert told(drawn, "SE") == ["continue right Street"]


# Two roads share the eastern node and the southern one. A drive leaves at `d`, and a one-way street enters at `e`.
CIRCLE = (
    "a 0,-20  b 20,0  d 14,14  c 0,20  e -14,14  f -20,0  S -40,-200  T 150,-150"
    " E 200,-60  F 200,60  D 100,100  N 0,200  I -100,100  W -200,0  1 10,-10"
)
ARMS = {"abdcefa": RING, "Sa": "", "aT": "", "bE": "", "bF": "", "dD": "highway=service", "cN": "", "Ie": ONE_WAY}


@pytest.mark.parametrize("mirrored", [False, True])
def test_each_exit_of_a_roundabout_has_its_own_number(streets, mirrored):
    drawn = streets(CIRCLE, ARMS | {"fW": ""}, mirrored)
    for number, (end, name) in enumerate({"E": "bE", "F": "bF", "N": "cN", "W": "fW"}.items(), 2):
        assert told(drawn, "S" + end) == [f"roundabout {number} {name}", f"exit roundabout {number} {name}"]
    assert told(drawn, "1N") == ["exit roundabout 3 cN"]
    assert [step.roundabout_exit for step in steps(drawn, "S1")] == [None, None, None]


def test_steps_add_up_to_each_leg(streets):
    drawn = streets(DIVIDED + " 1 0,100", CROSSED)
    route = drawn.route("S1F", stop_seconds=60)
    found = drawn.network.steps(route)
    assert [(step.leg, step.kind) for step in found] == [
        (0, "depart"), (0, "arrive"), (1, "depart"), (1, "turn"), (1, "arrive"),
    ]  # fmt: skip
    for number, leg in enumerate(route.legs):
        own = [step for step in found if step.leg == number]
        assert sum(step.travel_time for step in own) == pytest.approx(leg.travel_time, abs=0.01)
        assert sum(step.length_m for step in own) == pytest.approx(leg.length_m, abs=0.2)
    assert found[3].location == pytest.approx(drawn.places["E"], abs=1e-6)
    assert steps(drawn, "SS") == []


def test_a_route_on_a_subnetwork_has_the_same_steps(streets):
    drawn = streets(DIVIDED, CROSSED)
    route = drawn.route("SF")
    drawn.network.add_subnetwork("part", links=route.links)
    in_part, in_whole = map(drawn.network.steps, (drawn.route("SF", subnetwork="part"), route))
    assert [(step.kind, step.modifier) for step in in_part] == [(step.kind, step.modifier) for step in in_whole]


def test_steps_need_a_route_with_coordinates(db, tmp_path):
    (tmp_path / "links.csv").write_text("link_id,from_node,to_node,travel_time\na,1,2,10\n")
    network = db.import_network(uuid.uuid4().hex, tmp_path)
    with pytest.raises(tdroute.InvalidInput, match="no coordinates"):
        network.steps(network.route(1, 2))
    with pytest.raises(tdroute.InvalidInput, match="give a Route"):
        network.steps(["a"])


def test_a_step_has_its_signpost_classes_and_lanes(streets):
    ways = {
        "AB": MOTORWAY + " | ref=A 7 | turn:lanes=through|through;slight_right",
        "BM": MOTORWAY + " | ref=A 7",
        "BR": RAMP + " | destination=Harbour;Airport | destination:ref=B 4 | toll=yes",
    }
    departure, leaving, _ = steps(streets(TRIDENT, ways, nodes={"B": "highway=motorway_junction | ref=12"}), "AR")
    assert (departure.ref, departure.classes) == ("A 7", ["motorway"])
    assert (leaving.kind, leaving.destinations, leaving.exits) == ("off ramp", "B 4: Harbour, Airport", "12")
    assert "toll" in leaving.classes
    assert leaving.lanes == [
        {"indications": ["straight"], "valid": False},
        {"indications": ["straight", "slight right"], "valid": True},
    ]
