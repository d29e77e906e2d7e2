"""The benchmark's checker finds the faults that it looks for."""

import pytest

from benchmarks.osm_checker import Checker, turns_round
from tests.maps import Map

ART = """
    E---F---G
    |   |   |
H---A---B---C---D
"""
WAYS = {
    "HA": "",
    "AB": "",
    "BC": "access=destination",
    "CD": "",
    "AE": "oneway=yes",
    "EF": "",
    "FG": "",
    "BF": "",
    "GC": "",
}
RULES = [("AB", "B", "BF", "restriction=no_left_turn"), ("AE", ["EF"], "BF", "restriction=no_u_turn")]


@pytest.mark.parametrize(
    ("marks", "faults"),
    [
        ("HAEFGCD", []),
        ("ABC", []),
        ("ABCD", ["cut through"]),
        ("ABF", ["broken restriction"]),
        ("AEFB", ["broken restriction"]),
        ("FEA", ["wrong way or closed"]),
    ],
)
def test_faults(tmp_path, marks, faults):
    town = Map(ART, WAYS, restrictions=RULES)
    (tmp_path / "map.osm").write_text(town.xml())
    line = [tuple(round(degrees, 7) for degrees in town.places[mark]) for mark in marks]
    assert list(Checker(tmp_path / "map.osm").faults(line)) == faults
    assert (turns_round(line), turns_round([*line, line[-2]])) == (False, True)
