"""Importing CSV folders and TNTP files."""

import gzip

import pytest

import tdroute
from tests.helpers import LINKS, POINTS, at

ONE_LINK = LINKS + "a,A,B,60"
PERIODS = "link_id,start,end,travel_time"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"links": ONE_LINK + " b,B,C,soon"}, r"links.csv, line 3: travel_time is 'soon', which is not a number"),
        ({"links": ONE_LINK + " b,B,C,-1"}, r"links.csv, line 3: travel_time is '-1'"),
        ({"links": ONE_LINK + " b,B,C,inf"}, r"links.csv, line 3: .* not a number"),
        ({"links": ONE_LINK + " b,B,C,"}, r"links.csv, line 3: no travel_time"),
        ({"links": ONE_LINK + " b,,C,1"}, r"links.csv, line 3: from_node is empty"),
        ({"links": ONE_LINK + " a,B,C,1"}, r"links.csv, line 3: link_id 'a' is used twice"),
        ({"links": ONE_LINK + " b,B,C,1,5"}, r"links.csv, line 3: more cells"),
        ({"links": ONE_LINK + ' "b,B,C,1 c,C,D,1'}, r"links.csv, line 3: its quotes"),
        ({"links": "link_id,from_node,travel_time a,A,1"}, r"links.csv, line 1: no column to_node"),
        ({"links": LINKS}, r"links.csv: no rows"),
        ({"links": "link_id,from_node,to_node,length_m,speed_kmh a,A,B,9,0"}, r"line 2: speed_kmh is '0'"),
        ({"nodes": "node_id,lon,lat A,200,0"}, r"nodes.csv, line 2: lon is '200'"),
        ({"nodes": "node_id,zone A,perhaps"}, r"nodes.csv, line 2: zone is 'perhaps'"),
        ({"costs": POINTS + "a,07:00,1 z,07:00,1"}, r"costs.csv, line 3: the network has no link 'z'"),
        ({"costs": POINTS + "a,25:00,1"}, r"costs.csv, line 2: cannot read time '25:00'"),
        ({"costs": POINTS + "a,36000,1"}, r"costs.csv, line 2: cannot read time '36000'"),
        ({"costs": POINTS + "a,07:00,1 a,7:00,2"}, r"costs.csv, line 3: the link already has another"),
        ({"costs": "link_id,time,travel_time,day a,07:00,1,0"}, r"costs.csv, line 2: day is '0'"),
        ({"costs": PERIODS + " a,07:00,09:00,1 a,08:00,10:00,2"}, r"costs.csv, line 3: the period overlaps"),
        ({"turns": "from_link,to_link,penalty a,a,5"}, r"turns.csv, line 2: link 'a' does not end where"),
        ({"distributions": "link_id,time,travel_time,probability a,0:00,5,0.5"}, r"line 2: .* add up to '0.5'"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_stored(shared_db, folder, tables, message):
    with pytest.raises(tdroute.InvalidInput, match=message):
        shared_db.import_network("bad", folder(**{"links": ONE_LINK, **tables}))
    assert "bad" not in shared_db.networks()


def test_a_failed_replacement_keeps_the_network(db, chain, folder):
    with pytest.raises(tdroute.AlreadyExists, match="--replace"):
        db.import_network("chain", folder(links=ONE_LINK))
    with pytest.raises(tdroute.InvalidInput):
        db.import_network("chain", folder(links=ONE_LINK, costs=POINTS + "z,07:00,1"), replace=True)
    assert chain.route("A", "C", depart_at=at("07:55")).travel_time == 900


def test_gzip_and_speeds(db, tmp_path):
    (tmp_path / "links.csv.gz").write_bytes(
        gzip.compress(b"link_id,from_node,to_node,length_m,speed_kmh\na,A,B,1000,36\n")
    )
    assert db.import_network("n", tmp_path).route("A", "B").travel_time == 100


def test_periods(db, folder):
    costs = PERIODS + ",day a,07:00,09:00,200,mon-fri a,22:00,02:00,100,sun b,06:00,23:59,90,"
    network = db.import_network("n", folder(links=ONE_LINK + " b,B,C,30", costs=costs))
    on_a = {
        ("06:55", 0): 60,
        ("07:00", 0): 200,
        ("08:55", 0): 200,
        ("09:00", 0): 60,
        ("08:00", 3): 60,
        ("01:00", 5): 100,
    }
    assert {key: network.route("A", "B", depart_at=at(*key)).travel_time for key in on_a} == on_a
    assert [network.route("B", "C", depart_at=at(t)).travel_time for t in ("05:00", "23:55")] == [30, 90]
    assert network.settings.slice_seconds == 300


def test_rows_without_a_day_fill_the_days_that_have_none(db, folder):
    costs = "link_id,time,travel_time,day a,00:00,100, a,23:55,100, a,00:00,7,sat a,23:55,7,sat"
    network = db.import_network("n", folder(links=ONE_LINK, costs=costs))
    assert [network.route("A", "B", depart_at=at("12:00", days)).travel_time for days in (2, 3, 4)] == [100, 7, 100]


def test_finer_times_narrow_the_slice(db, folder):
    network = db.import_network("n", folder(links=ONE_LINK, costs=POINTS + "a,07:00,60 a,07:01,100 a,07:02,60"))
    assert network.settings.slice_seconds == 60
    assert any("narrowed" in note for note in network.import_report.notes)
    assert network.route("A", "B", depart_at=at("07:00:30")).travel_time == 80


def test_default_roots(db, folder):
    zoned = db.import_network("zoned", folder(links=ONE_LINK, nodes="node_id,zone A,yes B,no"))
    small = db.import_network("small", folder(links=ONE_LINK))
    large = db.import_network("large", folder(links=LINKS + " ".join(f"{n},{n},{n + 1},1" for n in range(2000))))
    assert [[order.roots for order in n.tree_sets()] for n in (zoned, small, large)] == [["zones"], ["all"], []]
    assert not large.import_report.notes


TNTP = """<NUMBER OF ZONES> 2
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 3
<END OF METADATA>
~ init_node term_node capacity length free_flow_time ;
1 2 900 1 0.5 ;
2 3 900 1 0.5;
1 3 900 1 2
"""


def test_tntp(db, tmp_path):
    path = tmp_path / "tiny_net.tntp"
    path.write_text(TNTP)
    network = db.import_network("n", path)
    assert (network.route(1, 3).travel_time, network.import_report.zones) == (120, 2)
    path.write_text(TNTP.replace("1 3 900 1 2\n", ""))
    with pytest.raises(tdroute.InvalidInput, match="expected 3 links but found 2"):
        db.import_network("m", path)
    path.write_text(TNTP.replace("0.5;", "x"))
    with pytest.raises(tdroute.InvalidInput, match="line 7"):
        db.import_network("m", path)


def test_a_stray_byte_in_utf_8_is_named_not_misread(db, tmp_path):
    text = "link_id,from_node,to_node,travel_time\na,Århus,Køge,1\nb,Køge,X?,1\n"
    (tmp_path / "links.csv").write_bytes(text.encode().replace(b"?", b"\xe9"))
    with pytest.raises(tdroute.InvalidInput, match="line 3: not utf-8 text"):
        db.import_network("n", tmp_path)
