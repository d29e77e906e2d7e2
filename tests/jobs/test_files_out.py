"""Results and networks to files."""

import csv
import json

import pytest

import tdroute
from tests.helpers import LINKS, POINTS, at
from tests.oracle import departure, random_world

NODES = "node_id,lon,lat A,10,56 B,10.1,56 =C,10.1,56.1"
SHAPED = 'link_id,from_node,to_node,travel_time,geometry ab,A,B,60, @bc,B,=C,30,"LINESTRING(10.1~56,10.2~56,10.1~56.1)"'


@pytest.fixture
def mapped(db, folder):
    return db.import_network("n", folder(links=SHAPED, nodes=NODES))


def test_a_route_and_a_tree_as_geojson(mapped, cli, tmp_path):
    cli("route", "n", "A", "=C", "--depart-at", at(0), "--output", tmp_path / "route.geojson")
    features = json.loads((tmp_path / "route.geojson").read_text())["features"]
    properties = [each["properties"] for each in features]
    assert [(each["edge"], each["agg_cost"]) for each in properties] == [("ab", 0), ("@bc", 60)]
    assert features[0]["geometry"] == {"type": "LineString", "coordinates": [[10, 56], [10.1, 56]]}
    assert features[1]["geometry"]["coordinates"][1] == [10.2, 56]
    mapped.recompute(at(0))
    cli("trees", "show", "n", "A", "-o", tmp_path / "tree.geojson")
    cli("reachable", "n", "A", "--depart-at", at(0), "-o", tmp_path / "reachable.geojson")
    assert (tmp_path / "tree.geojson").read_text() == (tmp_path / "reachable.geojson").read_text()


def test_csv_holds_no_formula(mapped, tmp_path):
    mapped.save(mapped.reachable("A"), tmp_path / "tree.csv")
    mapped.export(tmp_path / "network")
    with (tmp_path / "tree.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["node"], last["edge"], last["agg_cost"]) == ("'=C", "'@bc", "90.0")
    assert last["wkt"].startswith("LINESTRING(10.1 56.0,10.2 56.0")
    assert "'@bc,B,'=C" in (tmp_path / "network/links.csv").read_text()


@pytest.mark.parametrize(
    ("command", "label"),
    [
        ("route n A =C -k 2", "route, 1.5 min"),
        ("reachable n A 70", "longitude"),
        ("reachable n =C", "root =C"),
        ("departures n A =C --from 07:00 --until 08:00", "time of departure"),
        ("costs show n ab --at 2026-03-04T00:10", "measured"),
        ("backtest n --from 2026-03-03 --until 2026-03-04 --trips 20", "ETA error"),
    ],
)
def test_pictures(mapped, cli, tmp_path, command, label):
    mapped.record([("ab", at(-600 * step), 60 + step % 7) for step in range(400)])
    cli(*command.split(), "--plot", tmp_path / "picture.svg")
    assert label in (tmp_path / "picture.svg").read_text()


def test_what_cannot_be_saved_is_refused_and_leaves_no_file(chain, cli, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    for option, name, cause in (
        ("-o", "a.geojson", "needs coordinates"),
        ("--plot", "a.png", "needs coordinates"),
        ("-o", "a.xlsx", "must end in"),
        ("--plot", "a.csv", "a picture's name"),
        ("-o", "missing/a.csv", "cannot write"),
    ):
        assert cause in cli("route", "chain", "A", "C", option, out / name, status=1).err
    assert list(out.iterdir()) == []
    with pytest.raises(tdroute.AlreadyExists):
        chain.export(tmp_path)


@pytest.mark.parametrize("seed", range(4))
def test_an_exported_network_imports_as_the_same(shared_db, folder, tmp_path, seed):
    world = random_world(seed, turns=True, waiting=seed % 2 > 0, least=100)
    network = world.store(shared_db, f"original{seed}")
    network.configure(timezone="Asia/Tokyo", alpha=0.3)
    for costs in (
        "link_id,time,travel_time,day l0,09:00,50,thu l0,09:01,900,fri",
        POINTS + "l1,2026-03-05T08:00,500 l1,2026-03-05T10:00,800 l2,2026-03-05T08:00,11",
        POINTS + "l1,2026-03-05T09:00,30 l1,2026-03-05T09:10,40",
        "link_id,time,travel_time,probability l3,00:00,10,0.25 l3,00:00,99.5,0.75",
    ):
        network.import_costs(folder(costs=costs) / "costs.csv")
    names = network.export(tmp_path / "one")
    copy = shared_db.import_network(f"copy{seed}", tmp_path / "one")
    assert (copy.export(tmp_path / "two"), len(names), copy.settings) == (names, 6, network.settings)
    for name in names:
        assert (tmp_path / "one" / name).read_text() == (tmp_path / "two" / name).read_text()
    for time in range(departure(seed), departure(seed) + 3600, 600):
        original, copied = (each.matrix(world.nodes, world.nodes, depart_at=at(time)) for each in (network, copy))
        assert original.travel_times.tolist() == copied.travel_times.tolist()


def test_awkward_ids_survive_an_export(db, cli, folder, tmp_path):
    db.import_network("n", folder(links=LINKS + '007,-1,+45,1 "a,""b",+45,\'\'=x,2 -,\'=x,NA,3'))
    cli("export", "n", tmp_path / "out")
    route = db.import_network("copy", tmp_path / "out").route("-1", "'=x")
    assert (route.links, route.nodes) == (["007", 'a,"b'], ["-1", "+45", "'=x"])


def test_dated_periods_outlive_an_export_and_a_change_of_slice(db, chain, folder, tmp_path):
    periods = "ab,2026-03-04T08:00,2026-03-04T08:05,900 ab,2026-03-04T08:05,2026-03-04T08:15,900"
    chain.import_costs(folder(costs="link_id,start,end,travel_time " + periods) / "costs.csv")
    chain.export(tmp_path / "copy")
    copy = db.import_network("copy", tmp_path / "copy")
    assert (copy.settings.slice_seconds, copy.link_cost("ab", at("08:10"))) == (300, 900)
    for width, expected in ((60, [900, 900, 600]), (900, [840, 620, 600])):
        chain.configure(slice_seconds=width)
        assert [chain.link_cost("ab", at(clock)) for clock in ("08:03", "08:14", "08:15")] == expected
