"""Requests past the limits, and files full of garbage."""

import gzip
import os
import resource
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tdroute
from tdroute.model import limits
from tests.formats.test_osm import write_osm
from tests.helpers import LINKS, at, grid

CAP_BYTES = 1 << 30
SAMPLES = {
    "csv/links.csv": "link_id,from_node,to_node,travel_time,length_m,geometry\n"
    'a,A,B,1,9,"LINESTRING(0 0,1 1)"\nb,B,A,2,9,\n',
    "csv/nodes.csv": "node_id,lon,lat,zone\nA,1,2,true\nB,1.5,2,no\n",
    "csv/costs.csv": "link_id,start,end,travel_time,day\n"
    "a,07:00,09:00,5,mon-fri\nb,2026-03-04 07:00,2026-03-04 08:00,5,\n",
    "csv/turns.csv": "from_link,to_link,penalty\na,b,forbidden\nb,a,3\n",
    "csv/distributions.csv": "link_id,time,travel_time,probability\na,00:00,4,0.5\na,00:00,6,0.5\n",
    "csv/settings.csv": "timezone,waiting,slice_seconds,alpha\nUTC,allowed,300,0.4\n",
    "gmns/node.csv": "node_id,x_coord,y_coord\n1,0,0\n2,0.01,0\n",
    "gmns/link.csv": "link_id,from_node_id,to_node_id,directed,length,free_speed,geometry\n"
    'a,1,2,0,1.1,30,"LINESTRING(0 0,0.01 0)"\n',
    "gmns/config.csv": "long_length,speed,crs\nkm,kph,4326\n",
    "gmns/link_tod.csv": "link_id,time_day,free_speed\na,01111100_0700_0900,10\n",
    "gmns/movement.csv": "node_id,ib_link_id,ob_link_id,penalty\n2,a,a,4\n",
    "tntp/a_net.tntp": "<NUMBER OF ZONES> 2\n<NUMBER OF LINKS> 2\n~ header\n1 2 9 1.5 3 ;\n2 1 9 1.5 3 ;\n",
    "tntp/a_node.tntp": "node x y\n1 10 56\n2 10.1 56\n",
    "edges/links.csv": "id,source,target,cost,reverse_cost,x1,y1\n1,10,20,-1,5,1,1\n2,20,30,2,3,1,1\n",
    "osm/a.osm": '<osm version="0.6"><node id="1" lon="0" lat="0"/><node id="2" lon="0.01" lat="0"/>'
    '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/><tag k="maxspeed" v="50"/></way></osm>',
    "measure/feed.csv": "link_id,observed_at,speed_kmh\n1:1:2,04.03.2026 07:00,30\n1:1:2r,2026-03-04T07:00Z,40\n",
    "measure/speeds.csv": "1,2,30\n2,1,0\n",
    "costs/points.csv": "link_id,time,travel_time,day,forecast\n1:1:2,07:00,5,2,\n1:1:2,2026-03-04 07:00,9,,1\n",
    "costs/typical.csv": "1,2" + ",30" * 2016 + "\n",
}
PIECES = st.one_of(
    st.binary(max_size=6),
    st.text(max_size=4).map(str.encode),
    st.sampled_from(b', ; " \n \t - 0 1e999 1e-320 nan inf 99999999999999999999 24:00 { } % \\ a 1 9999-'.split(b" ")),
)
EDITS = st.lists(
    st.tuples(st.integers(0, 200), st.sampled_from([0, 1, 1, 2, 5, 30, 999]), PIECES), min_size=1, max_size=3
)


@pytest.fixture(scope="module")
def street(shared_db, tmp_path_factory):
    return shared_db.import_network("garbage", write_osm(tmp_path_factory.mktemp("osm") / "a.osm", {1: ([1, 2], "")}))


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(edits=EDITS)
def test_garbage_raises_only_tdroute_s_own_errors(shared_db, street, tmp_path, name, edits):
    def load():
        if name.startswith("measure"):
            return street.record(file)
        if name.startswith("costs"):
            return street.import_costs(file)
        return shared_db.import_network(name, file.parent, replace=True, slice_seconds=300).recompute(at(0))

    file, content = tmp_path / name, SAMPLES[name].encode()
    if not file.exists():
        for other, text in SAMPLES.items():
            (tmp_path / other).parent.mkdir(exist_ok=True)
            (tmp_path / other).write_text(text)
        assert load()
    for position, length, piece in edits:
        start = position % len(content) if content else 0
        content = content[:start] + piece + content[start + length :]
    file.write_bytes(content)
    try:
        load()
    except tdroute.TdrouteError as error:
        assert not isinstance(error, tdroute.DatabaseError)
        assert "Error: " not in str(error)  # how a cycle words an unexpected failure


def capped(url, *arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))

    command = [sys.executable, "-m", "tdroute", "--database-url", url, *map(str, arguments)]
    threads = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"), "2")  # their stacks count as data
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, env=os.environ | threads)
    assert done.returncode == 1
    return done.stderr.splitlines()[-1]


def test_huge_files_are_refused_under_a_memory_cap(url, tmp_path):
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"0" * 2**24) * 200)
    assert "it unpacks to over" in capped(url, "import", "n", tmp_path / "bomb.csv.gz")
    (tmp_path / "line.csv").write_text(LINKS + "x" * limits.LINE_CHARACTERS)
    assert "line 1: over 4,000,000 characters" in capped(url, "import", "n", tmp_path / "line.csv")
    with (tmp_path / "sparse.csv").open("w") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "over the limit" in capped(url, "import", "n", tmp_path / "sparse.csv")


def test_huge_trees_are_refused_under_a_memory_cap(db, url):
    db.import_network("n", grid(40))
    command = ("trees", "add", "n", "all", "--roots", "all", "--direction", "guidance", "--step", 1)
    assert "roots x nodes in one tree set" in capped(url, *command)


def test_every_other_limit_is_named(db, chain, monkeypatch):
    for ask, what in (
        (lambda: chain.routes("A", "C", 10**9), "k: "),
        (lambda: chain.add_tree_set("far", ["A"], direction="guidance", horizon_seconds=10**9), "horizon_seconds"),
        (lambda: chain.departures("A", "C", at(0), at(0, days=9), step_seconds=1), "departures: "),
        (lambda: chain.matrix(["A"] * 6000, ["B"] * 6000), "matrix cells"),
        (lambda: chain.expected_route("A", "C", budget=10**9), "the budget"),
        (lambda: tdroute.backtest(chain, at(0), at(9), trips=10**9), "trips"),
    ):
        with pytest.raises(tdroute.TdrouteError, match=what):
            ask()
    monkeypatch.setattr(limits, "NODES", 8)
    with pytest.raises(tdroute.LimitExceeded, match="nodes: 9 is over the limit of 8"):
        db.import_network("n", grid(3)["links"])
