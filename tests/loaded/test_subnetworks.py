"""Subnetworks: only their roads are loaded and used."""

import pytest

import tdroute
from tests.helpers import POINTS, at


@pytest.fixture
def town(db, folder):
    """A --ab--> B --bc--> C on streets, or A --ad--> D --dc--> C on a motorway to the north."""
    links = (
        "link_id,from_node,to_node,travel_time,road_class "
        "ad,A,D,10,motorway dc,D,C,10,motorway ab,A,B,50,street bc,B,C,50,street"
    )
    nodes = "node_id,lon,lat A,0,0 B,1,0 C,2,0 D,1,5"
    return db.import_network("town", folder(links=links, nodes=nodes, costs=POINTS + "bc,00:00,70 ad,00:00,11"))


@pytest.mark.parametrize(
    "selection",
    [{"nodes": list("ABC")}, {"links": ["ab", "bc"]}, {"bbox": (-1, -1, 3, 1)}, {"road_classes": ["street"]}],
)
def test_only_the_selection_is_loaded_and_used(town, selection):
    town.add_subnetwork("south", **selection)
    town.add_tree_set("south", "all", subnetwork="south")
    town.record([("dc", at(0, days=-1), 10)])
    town.add_incident("ad", starts_at=at(0, days=9))
    town.recompute(at(0))
    assert town.route("A", "C", depart_at=at(0)).travel_time == town.tree("A").travel_time("C") == 21
    assert town.route("A", "C", depart_at=at(0), subnetwork="south").travel_time == 120
    assert {node: row.agg_cost for node, row in town.tree("A", "south").items()} == {"A": 0, "B": 50, "C": 120}
    with pytest.raises(tdroute.NotFound, match="unknown node 'D' in subnetwork 'south'"):
        town.route("A", "D", subnetwork="south")


def test_mistakes_are_refused(town):
    with pytest.raises(tdroute.NotFound, match="unknown link 'zz'"):
        town.add_subnetwork("s", links=["ab", "zz"])
    with pytest.raises(tdroute.InvalidInput, match="holds no link"):
        town.add_subnetwork("s", bbox=(50, 50, 51, 51))
    town.add_subnetwork("s", links=["ab"])
    with pytest.raises(tdroute.AlreadyExists):
        town.add_subnetwork("s", links=["bc"])
    town.add_tree_set("t", ["A"], subnetwork="s")
    with pytest.raises(tdroute.InvalidInput, match="used by tree set 't'"):
        town.drop_subnetwork("s")


def test_a_name_can_be_used_again(town):
    for link, nodes in (("ab", "AB"), ("bc", "BC")):
        town.add_subnetwork("s", links=[link])
        assert town.route(*nodes, subnetwork="s").links == [link]
        town.drop_subnetwork("s")
    assert town.subnetworks() == []
