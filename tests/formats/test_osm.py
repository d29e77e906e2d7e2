"""OpenStreetMap networks, places on them, and speeds by segment."""

import random
from itertools import pairwise

import osmium
import pandas as pd
import polars as pl
import psycopg
import pytest

import tdroute
from tdroute.formats.networks.osm.network import read_network
from tdroute.formats.tables.reading import Reading
from tests.helpers import LINKS, at

STEP_METRES = 1111.95  # 0.01 degrees at the equator


def write_osm(path, ways, restrictions=(), barriers=()):
    """Node `n` lies at longitude n % 10 / 100 and latitude n // 10 / 100. Node 99 is missing."""

    def tags(text):
        return "".join('<tag k="{}" v="{}"/>'.format(*tag.replace("~", " ").split("=")) for tag in text.split())

    lines = [
        f'<node id="{n}" lon="{n % 10 / 100}" lat="{n // 10 / 100}">{tags("barrier=bollard" * (n in barriers))}</node>'
        for n in range(1, 40)
    ]
    for number, (nodes, text) in ways.items():
        members = "".join(f'<nd ref="{node}"/>' for node in nodes)
        lines.append(
            f'<way id="{number}">{members}{tags(text if "highway" in text else text + " highway=primary")}</way>'
        )
    for number, (before, kind, via, after, text) in enumerate(restrictions, 1):
        members = (("way", before, "from"), (kind, via, "via"), ("way", after, "to"))
        listed = "".join('<member type="{}" ref="{}" role="{}"/>'.format(*member) for member in members)
        lines.append(f'<relation id="{number}">{listed}{tags("type=restriction " + text)}</relation>')
    path.write_text(f'<osm version="0.6">{"".join(lines)}</osm>')
    return path


@pytest.mark.parametrize(
    ("tags", "forward_kmh", "backward_kmh"),
    [
        ("", 65, 65),
        ("maxspeed=55~mph oneway=true", 88.51, None),
        ("maxspeed=90;30;90 oneway=-1", None, 30),
        ("maxspeed=signals junction=roundabout", 65, None),
        ("maxspeed:forward=70 maxspeed=DE:urban", 70, 50),
        ("highway=motorway", 110, None),
        ("highway=motorway oneway=no", 110, 110),
        ("access=no motorcar=yes", 65, 65),
        ("motor_vehicle:backward=no", 65, None),
        ("access=no", None, None),
        ("highway=footway", None, None),
    ],
)
def test_tags(shared_db, tmp_path, tags, forward_kmh, backward_kmh):
    file = write_osm(tmp_path / "a.osm", {1: ([1, 2, 3], tags), 2: ([1, 11], ""), 3: ([3, 13], "")})
    matrix = shared_db.import_network("tags", file, replace=True).matrix([1, 3], [1, 3])
    speeds = [2 * STEP_METRES * 3.6 / matrix.travel_times[cell] for cell in ((0, 1), (1, 0))]
    assert speeds == pytest.approx([forward_kmh or 0, backward_kmh or 0], abs=0.01)


def test_restrictions_barriers_and_missing_nodes(db, tmp_path):
    ways = {1: ([11, 12], ""), 2: ([12, 13], "oneway=1"), 3: ([2, 12], "oneway=1"), 4: ([12, 22], "oneway=1")}
    ways |= {5: ([22, 23, 24], ""), 6: ([13, 14, 99, 15, 16], "")}
    restrictions = [
        (1, "node", 12, 4, "restriction=no_left_turn"),
        (3, "node", 12, 4, "restriction=only_straight_on"),
        (1, "node", 12, 2, "restriction=no_straight_on except=motorcar"),
        (1, "way", 2, 6, "restriction=no_u_turn"),
        (1, "node", 12, 2, "restriction:conditional=no_straight_on~@~(07:00-09:00)"),
    ]
    network = db.import_network("n", write_osm(tmp_path / "a.osm", ways, restrictions, barriers=[23]))
    assert set(network.reachable(11)) == {"11", "12", "13"}
    assert set(network.reachable(2)) == {"2", "12", "22", "23"}
    notes = network.import_report.notes
    assert "applied 4 of 5 turn restrictions; not applied: 1 not for cars" in notes
    assert "cut ways at 1 nodes that the file lacks" in notes


def test_a_newer_extract_moves_no_closure_to_another_stretch(db, tmp_path):
    ways = {1: ([1, 2, 3, 4], ""), 2: ([3, 13], ""), 3: ([21, 22, 31, 21, 32, 22], "oneway=1")}
    network = db.import_network("n", write_osm(tmp_path / "old.osm", ways))
    for ends in ((1, 3), (3, 4)):
        network.add_incident(*network.route(*ends).links, starts_at=at(0))
    network = db.import_network("n", write_osm(tmp_path / "new.osm", ways | {4: ([2, 12], "")}), replace=True)
    assert [incident.link for incident in network.incidents()] == [None, "1:3:4"]
    assert [incident.links for incident in network.incidents()] == [["1:1:2", "1:2:3"], ["1:3:4"]]
    assert network.link_cost("3:21:22") < network.link_cost("3:21:22:2")


@pytest.mark.parametrize("name", ["monaco", "Helsinki"])
def test_no_route_breaks_a_rule_of_the_raw_file(shared, shared_db, name):
    file = shared / f"data/osm/{name}.osm.pbf"
    segments = set()
    bans = set()
    onlys = {}
    for item in osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION):
        if item.is_way():
            oneway = item.tags.get("oneway", "yes" if item.tags.get("junction") == "roundabout" else "no")
            for a, b in pairwise(node.ref for node in item.nodes):
                if oneway != "-1":
                    segments.add((item.id, a, b))
                if oneway not in ("yes", "true", "1"):
                    segments.add((item.id, b, a))
        elif (rule := item.tags.get("restriction")) and "motorcar" not in item.tags.get("except", ""):
            members = {member.role: member.ref for member in item.members}
            if rule.startswith("only"):
                onlys[members.get("from"), members.get("via")] = members.get("to")
            else:
                bans.add((members.get("from"), members.get("via"), members.get("to")))
    network = shared_db.import_network(name, file)
    rng = random.Random(0)
    ruled = 0
    with psycopg.connect(shared_db.url) as connection:
        query = (
            "SELECT link_id, osm_nodes FROM tdroute.link l JOIN tdroute.network n ON n.id = network_id AND n.name = %s"
        )
        chains = dict(connection.execute(query, [name]))
        nodes = sorted({chain[0] for chain in chains.values()})
        roots = rng.sample(nodes, 60)
        network.add_tree_set("sample", roots)
        network.recompute(tree_set="sample")
        for root, node in ((root, node) for root in roots for node in rng.sample(nodes, 25)):
            query = "SELECT edge FROM tdroute.path(%s, %s, %s, 'sample') WHERE edge IS NOT NULL ORDER BY seq"
            stored = [edge for (edge,) in connection.execute(query, [name, root, node])]
            for links in (stored, network.route(root, node).links) if stored else ():
                driven = [(int(link.split(":")[0]), *pair) for link in links for pair in pairwise(chains[link])]
                assert set(driven) <= segments
                for (before, _, via), (after, start, _) in pairwise(driven):
                    assert via == start
                    assert (before, via, after) not in bans
                    assert onlys.get((before, via), after) == after
                    ruled += (before, via) in onlys
    assert ruled > 100


@pytest.fixture
def street(db, tmp_path):
    """One link from 1 to 4 at 36 km/h, over three segments, and an island."""
    ways = {1: ([1, 2, 3, 4], "maxspeed=36"), 2: ([4, 5], ""), 3: ([11, 12], "")}
    return db.import_network("street", write_osm(tmp_path / "a.osm", ways))


def test_points_snap_to_the_main_component_and_far_ones_are_refused(street, db, cli, folder):
    route = cli("route", "street", "0.01,0.006", "0.0401,0", "--json").json
    assert [(snap["node"], round(snap["distance_m"])) for snap in route["snaps"]] == [("1", 667), ("4", 11)]
    assert street.route((0.01, 0.0099), (0.02, 0.01)).nodes == ["11", "12"]
    with pytest.raises(tdroute.InvalidInput, match="km from the nearest node"):
        street.route((5, 5), 4)
    db.import_network("ny", folder(links=LINKS + "a,A,B,1", nodes="node_id,lon,lat A,-74,40.7 B,-73.9,40.7"))
    assert cli("route", "ny", "-74.001,40.7", "-73.9,40.7", "--json").json["nodes"] == ["A", "B"]
    assert "did you mean -74.0,40.7?" in cli("route", "ny", "40.7,-74.0", "B", status=1).err


def test_an_osrm_speed_file(street, cli, sql, tmp_path):
    file = tmp_path / "speeds.csv"
    file.write_text("1,2,18\n3,4,72,,remark\n7,8,50\n")
    report = cli("measure", "street", file, "--observed-at", at(0), "--json").json
    assert (report["stored"], report["unusable"]) == (1, {"unknown segment": 1})
    seconds = pytest.approx(STEP_METRES * (1 / 5 + 1 / 10 + 1 / 20), abs=0.01)
    assert sql("SELECT link_id, observed_at, travel_time FROM tdroute.measurement") == [("1:1:4", at(0), seconds)]
    options = tdroute.ReadOptions(observed_at=at(0))
    for frame in (
        pd.read_csv(file, header=None, usecols=range(3)),
        pl.DataFrame([(1, 2, 18), (3, 4, 72)], orient="row"),
    ):
        assert street.record(frame, options=options).repeated == 1


def test_a_speed_of_zero_closes_until_a_speed_reopens(street, tmp_path):
    def send(text, time):
        (tmp_path / "speeds.csv").write_text(text)
        return street.record(tmp_path / "speeds.csv", options=tdroute.ReadOptions(observed_at=at(time)))

    assert [send("2,3,0\n", time).closed for time in (0, 0, 60)] == [1, 1, 1]
    send("3,2,30\n", 120)
    assert [(each.link, each.starts_at, each.ends_at) for each in street.incidents()] == [("1:1:4", at(0), at(5460))]
    assert street.route(1, 4, depart_at=at(130)).total_wait == 5330
    send("2,3,36\n", 180)
    send("2,3,0\n", 60)
    assert [each.ends_at for each in street.incidents()] == [at(180)]


def test_mapbox_typical_speeds_start_on_sunday(street, tmp_path):
    street.configure(timezone="Europe/Paris")
    speeds = ["36"] * 2016
    speeds[288 + 8 * 12] = "9"
    (tmp_path / "typical.csv").write_text(f"2,3,{','.join(speeds)}\n7,8,{','.join(speeds)}\n")
    with pytest.raises(tdroute.InvalidInput, match="tdroute costs import"):
        street.record(tmp_path / "typical.csv")
    assert street.import_costs(tmp_path / "typical.csv").typical == 1
    costs = [street.link_cost("1:1:4", f"2026-03-0{day}T08:00") for day in (1, 2, 3)]
    assert costs == pytest.approx([STEP_METRES * share for share in (0.3, 0.6, 0.3)], abs=0.01)


def test_speed_files_need_an_osm_network_and_work_on_an_exported_one(db, street, chain, tmp_path):
    (tmp_path / "speeds.csv").write_text("1,2,18\n")
    with pytest.raises(tdroute.InvalidInput, match="this network has none"):
        chain.record(tmp_path / "speeds.csv")
    street.export(tmp_path / "out")
    assert db.import_network("copy", tmp_path / "out").record(tmp_path / "speeds.csv").stored == 1


def test_points_on_a_one_way_corridor_snap_to_the_nearest_nodes(db, folder):
    nodes = "node_id,lon,lat A,0,0 B,0.001,0 C,0.002,0"
    network = db.import_network("n", folder(links=LINKS + "a,A,B,1 b,B,C,1", nodes=nodes))
    assert network.route((0, 0), (0.002, 0)).nodes == ["A", "B", "C"]


@pytest.mark.parametrize("extract", ["monaco", "ny-access-restriction"])
def test_the_size_of_a_batch_changes_nothing(shared, monkeypatch, extract):
    def tables():
        data = read_network(shared / f"data/osm/{extract}.osm.pbf", 300, Reading(tdroute.ReadOptions()))
        return [table.rows() for table in (data.nodes, data.links, data.turns, data.rules)]

    at_once = tables()
    monkeypatch.setattr("tdroute.formats.networks.osm.network._WAYS_PER_BATCH", 7)
    assert tables() == at_once


def test_ways_with_the_same_tags_keep_their_names_and_are_each_counted(tmp_path):
    odd = "access:conditional=no~@~whenever"
    ways = {1: ([1, 2], f"name=High {odd}"), 2: ([2, 3], f"ref=B7 {odd}"), 3: ([3, 4], "access=no")}
    ways |= {4: ([4, 5], "access=no name=Low")}
    reading = Reading(tdroute.ReadOptions())
    data = read_network(write_osm(tmp_path / "a.osm", ways), 300, reading)
    assert data.links["name"].to_list() == ["High", "High", "B7", "B7"]
    assert "skipped 2 ways: 2 closed to cars" in reading.notes
    assert any(note.startswith("conditions that were not understood: 2,") for note in reading.notes)
