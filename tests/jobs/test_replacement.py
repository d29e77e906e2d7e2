"""What hangs on an id follows the road when a network is replaced."""

import polars as pl
import psycopg
import pytest
import shapely

import tdroute
from tests.helpers import LINKS, at
from tests.releases.second import town

# In thousandths of a degree, which are 111 m.
ELM, OAK, ASH, FAR = [(0, 0), (5, 0)], [(5, 0), (10, 0)], [(10, 0), (15, 0)], [(0, 9), (5, 9)]


def layer(**roads):
    lines = [shapely.LineString([(10 + x / 1000, y / 1000) for x, y in line]).wkt for line in roads.values()]
    return pl.DataFrame({"link_id": list(roads), "wkt": lines}).with_columns(oneway=pl.lit("yes"), speed_kmh=36)


def warnings(network):
    return " ".join(note for note in network.import_report.notes if note.startswith("warning: the file"))


@pytest.fixture
def network(db):
    """Its links a, b and c have measured 100, 200 and 300 s."""
    network = db.import_network("n", layer(a=ELM, b=OAK, c=ASH))
    network.record([("a", at(0), 100), ("b", at(0), 200), ("c", at(0), 300)])
    return network


@pytest.fixture
def history(sql):
    return lambda: dict(
        sql("SELECT regexp_replace(link_id, ' until .*', ' once'), travel_time FROM tdroute.measurement")
    )


def test_a_layer_that_a_release_numbered_from_1(second_release, cli, tmp_path):
    cli("db", "upgrade", "--database-url", second_release)
    (tmp_path / "roads.geojson").write_text(town.layer())
    with tdroute.connect(second_release) as db, psycopg.connect(second_release, autocommit=True) as connection:
        network = db.import_network("layer", tmp_path / "roads.geojson", replace=True)
        query = """SELECT link_id, name, m.travel_time FROM tdroute.measurement m
                   JOIN tdroute.network_link USING (network, link_id) WHERE network = 'layer' ORDER BY 3"""
        assert connection.execute(query).fetchall() == [("3", "First", 100), ("1", "Second", 200), ("2", "Third", 300)]
        assert [(incident.link, incident.note) for incident in network.incidents()] == [("3", "on First")]
        assert "'1' is now '3'" in warnings(network)
        assert not warnings(db.import_network("layer", tmp_path / "roads.geojson", replace=True))


def test_all_that_hangs_on_a_link_follows_it(db, network, sql):
    network.record([("a", at(3600 * hour, -day), 150) for day in range(1, 15) for hour in range(24)])
    network.learn()
    incident = network.add_incident("b", starts_at=at(0), travel_time=999, repeat="Su")
    network.add_subnetwork("west", links=["a", "b"])
    costs = [network.link_cost(link, at("12:00", days)) for link in "abc" for days in (3, 4)]
    db.import_network("n", layer(b=ELM, a=OAK, z=ASH), replace=True)
    assert [network.link_cost(link, at("12:00", days)) for link in "baz" for days in (3, 4)] == costs
    assert [(each.id, each.link) for each in network.incidents()] == [(incident.id, "a")]
    assert sql("SELECT links FROM tdroute.subnetwork") == [(["b", "a"],)]


def test_positions_that_are_matched_again_leave_no_second_history(db, network, sql):
    rows = [("van", at(3600 + 10 * step), 10.0005 + step / 1000, 0.0) for step in range(15)]
    positions = pl.DataFrame(rows, ["vehicle_id", "observed_at", "lon", "lat"], orient="row")
    network.track(positions[:-1])
    db.import_network("n", layer(b=ELM, a=OAK, c=ASH), replace=True)
    network.track(positions)
    driven = sql("SELECT link_id FROM tdroute.measurement WHERE observed_at > %s", at(0))
    assert driven.count(("a",)) == 1
    assert set(sql("SELECT unnest(links) FROM tdroute.vehicle_block")) == set(driven)


@pytest.mark.parametrize(
    ("roads", "expected"),
    [
        ({"a": FAR, "b": OAK}, {"a once": 100, "b": 200, "c": 300}),
        ({"a": OAK, "b": ASH}, {"a once": 100, "a": 200, "b": 300}),
        ({"a": ELM[::-1], "b": OAK}, {"a once": 100, "b": 200, "c": 300}),
        ({"b": [(0, 0.1), (5, 0.1)], "a": [(5, 0.1), (10, 0.1)]}, {"b": 100, "a": 200, "c": 300}),
    ],
    ids=["elsewhere", "counted on", "the other way", "swapped and surveyed anew"],
)
def test_no_history_passes_to_another_road(db, network, history, roads, expected):
    assert warnings(db.import_network("n", layer(**roads), replace=True))
    assert history() == expected


def test_links_that_lie_on_each_other_are_told_apart_by_name(db, history):
    db.import_network("n", layer(a=ELM, b=ELM).with_columns(name=pl.Series(["bridge", "quay"]))).record(
        [("a", at(0), 9)]
    )
    db.import_network("n", layer(a=ELM, b=ELM).with_columns(name=pl.Series(["quay", "bridge"])), replace=True)
    assert history() == {"b": 9}


def test_another_road_does_not_inherit_a_closure(db, network):
    network.add_incident("a")
    report = db.import_network("n", layer(a=FAR), replace=True).import_report
    assert [each.links for each in network.incidents()] == [[]]
    assert "incident 1 lost its place" in str(report.notes)


@pytest.mark.parametrize(
    "line",
    [[(0, 0.1), (5, 0.1)], [(0, 0), (2, 3), (5, 0)], [(0, 0), (1, 0)], [(-20, 0), (5, 0)]],
    ids=["shifted", "bent", "cut short", "longer"],
)
def test_a_road_that_is_drawn_anew_keeps_its_history(db, network, history, line):
    assert not warnings(db.import_network("n", layer(a=line, b=OAK, c=ASH), replace=True))
    assert history() == {"a": 100, "b": 200, "c": 300}


def test_a_road_does_not_take_up_the_history_of_one_that_is_long_gone(db, network, history):
    db.import_network("n", layer(a=ELM, b=OAK), replace=True)
    db.import_network("n", layer(a=ELM, c=OAK), replace=True)
    assert history() == {"a": 100, "c": 200, "c once": 300}


def test_roots_and_trips_stay_where_they_were_when_nodes_are_numbered_anew(db, network, sql):
    network.add_tree_set("depot", roots=[1])
    sql("INSERT INTO tdroute.trip (network, trip_id, from_node, to_node) VALUES ('n', 't', '1', '3')")
    db.import_network("n", layer(c=ASH, b=OAK, a=ELM), replace=True)
    ((origin, destination),) = sql("SELECT from_node, to_node FROM tdroute.trip")
    assert network.route(origin, destination).links == ["a", "b"]
    assert sql("SELECT roots FROM tdroute.tree_set WHERE name = 'depot'") == [([origin],)]


@pytest.mark.parametrize(
    ("links", "expected"),
    [("b,A,B,9 a,B,C,9", {"b": 100, "a": 200}), ("a,B,C,9 b,C,D,9", {"a": 100, "b": 200})],
    ids=["links renamed", "nodes renamed"],
)
def test_without_coordinates(db, folder, history, links, expected):
    db.import_network("n", folder(links=LINKS + "a,A,B,9 b,B,C,9")).record([("a", at(0), 100), ("b", at(0), 200)])
    db.import_network("n", folder(links=LINKS + links), replace=True)
    assert history() == expected


def test_tntp_links_are_known_by_their_nodes(db, tmp_path, history):
    file = tmp_path / "town_net.tntp"
    file.write_text("1 2 9 1 1 ;\n2 3 9 1 1 ;\n")
    db.import_network("n", file).record([(1, at(0), 100), (2, at(0), 200)])
    file.write_text("2 3 9 1 1 ;\n3 4 9 1 1 ;\n")
    db.import_network("n", file, replace=True)
    assert history() == {"1 once": 100, "1": 200}
