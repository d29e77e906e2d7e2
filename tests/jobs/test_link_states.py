"""The state of the roads in SQL."""

import json
import math

import psycopg
import pytest

from tests.helpers import at, grid
from tests.loaded.test_forecasts import TOWN, feed

STATE = (
    "SELECT link_id, travel_time, typical_time, speed_kmh, closed, unusual, source FROM tdroute.link_state ORDER BY 1"
)


def test_a_cycle_publishes_each_link_even_without_a_tree_set(chain, sql):
    chain.drop_tree_set("default")
    assert sql(STATE) == []
    assert chain.recompute(at("08:30")) == []
    assert sql(STATE) == [
        ("ab", 600, 600, 60, False, False, "free flow"),
        ("bc", 300, 300, 12, False, False, "imported"),
    ]
    chain.add_incident("ab", starts_at=at(0))
    chain.recompute(at("12:00"))
    assert sql(STATE)[0] == ("ab", None, 600, 0, True, False, "free flow")


def test_it_agrees_with_link_cost_and_with_costs_show(db, sql):
    network = db.import_network("town", TOWN)
    network.record(feed(-9 * 24, -14))
    network.learn()
    network.record(feed(7, 8, delay=2))
    network.recompute(at("08:02"))
    rows = sql(
        "SELECT link_id, travel_time, tdroute.link_cost(network, link_id, as_of), typical_time, source "
        "FROM tdroute.link_state"
    )
    assert len(rows) > 3
    for link, seconds, by_function, typical, source in rows:
        explained = network.explain_cost(link, at("08:02"))
        assert (seconds, typical) == pytest.approx((by_function, explained.layers["typical week"]), abs=0.01)
        assert source == explained.source


def test_only_what_differs_from_free_flow_is_written(db, sql):
    network = db.import_network("n", grid(20, roots=1))
    network.add_incident("0-1", starts_at=at(0), ends_at=at("01:00"))
    versions = []
    for clock in ("00:10", "00:11", "02:00"):
        network.recompute(at(clock))
        versions.append(sql("SELECT xmin::text FROM tdroute.state_chunk"))
    assert [len(each) for each in versions] == [1, 1, 0]
    assert versions[0] == versions[1]
    assert sql("SELECT count(*) FROM tdroute.link_state WHERE travel_time = free_flow_time") == [(1520,)]


def test_a_link_with_only_its_ends_gets_their_line(db, folder, sql):
    db.import_network(
        "n", folder(nodes="node_id,lon,lat a,1,2 b,1.5,2", links="link_id,from_node,to_node,travel_time x,a,b,9")
    ).recompute()
    assert sql("SELECT geometry FROM tdroute.link_state") == [("LINESTRING(1 2,1.5 2)",)]


def test_a_road_is_unusual_once_a_second_reading_confirms_it(chain, sql, url):
    with psycopg.connect(url, autocommit=True) as listener:
        listener.execute("LISTEN tdroute_unusual")

        def after(clock, *readings):
            chain.record([("bc", at(clock), seconds) for seconds in readings])
            chain.recompute(at(clock))
            told = [json.loads(each.payload) for each in listener.notifies(timeout=0.2)]
            ((is_unusual,),) = sql("SELECT unusual FROM tdroute.link_state WHERE link_id = 'bc'")
            return is_unusual, [each["event"] for each in told]

        assert after("08:20", 310) == (False, [])  # the rush hour is no news
        assert after("12:00", 200) == (False, [])
        assert after("12:02", 210) == (True, ["unusual"])
        assert after("12:04", 190) == (True, [])
        chain.add_incident("bc", starts_at=at("12:05"), travel_time=100)
        assert after("12:06", 200) == (False, ["cleared"])


def test_a_segment_is_read_by_its_id(db, folder, sql, cli):
    files = folder(
        nodes="node_id,lon,lat a,0,1 b,0.01,1 c,0.02,1",
        links="link_id,from_node,to_node,travel_time x,a,b,60 y,b,c,60",
    )
    network = db.import_network("n", files)
    network.import_segments(folder(s='segment_id,geometry s,"LINESTRING(0~1,0.02~1)"') / "s.csv")
    network.record([("s", at("08:00"), 200)])
    assert sql("SELECT segment_id, observed_at, travel_time FROM tdroute.segment_measurement") == [
        ("s", at("08:00"), 200)
    ]
    expected = sum(network.link_cost(link, at("08:00")) for link in "xy")
    assert expected > 121
    assert network.link_cost("s", at("08:00")) == pytest.approx(expected)
    assert sql("SELECT tdroute.link_cost('n', 's', %s)", at("08:00"))[0][0] == pytest.approx(expected, abs=0.01)
    assert cli("costs", "show", "n", "s", "--at", at("08:00").isoformat(), "--json").json["layers"]["free flow"] == 120
    network.add_incident("y", starts_at=at(0))
    assert math.isinf(network.link_cost("s", at("08:00")))
