"""Reading from a real hot standby."""

from types import SimpleNamespace

import psycopg
import pytest

import tdroute
from tests import servers
from tests.helpers import INSERT, LINKS, at, eventually
from tests.repository.test_access import READS

TREE_READS = [query for query in READS if not any(word in query for word in ("link_cost", "status", "measurement"))]


@pytest.fixture
def pair(own_server, folder, tmp_path):
    """A primary with a network, and its standby."""
    url = own_server.start()
    with tdroute.connect(url) as db, psycopg.connect(url, autocommit=True) as primary:
        network = db.import_network("chain", folder(links=LINKS + "ab,A,B,600 bc,B,C,60 slow,A,C,2000"))
        network.add_tree_set("to-c", ["C"], direction="guidance")
        network.recompute(at("07:55"))
        server = servers.standby_of(url, tmp_path / "standby")
        try:
            with tdroute.connect(server.start()) as far_db, psycopg.connect(far_db.url, autocommit=True) as standby:

                def catch_up():
                    primary.execute("SELECT pg_switch_wal()")  # an open transaction's records too
                    (position,) = primary.execute("SELECT pg_current_wal_flush_lsn()").fetchone()
                    eventually(
                        lambda: standby.execute("SELECT pg_last_wal_replay_lsn() >= %s", [position]).fetchone()[0]
                    )

                yield SimpleNamespace(db=db, primary=primary, far_db=far_db, standby=standby, catch_up=catch_up)
        finally:
            server.stop("immediate")


def test_a_reader_sees_commits_that_were_overtaken_and_loads_each_once(pair):
    far = pair.far_db.network("chain")

    def state():
        pair.catch_up()
        return far.route("A", "C", depart_at=at(0)).links, far.link_cost("slow", at(0))

    with psycopg.connect(pair.db.url) as closing, psycopg.connect(pair.db.url) as feeding:
        closing.execute("SELECT tdroute.add_incident('chain', 'ab', %s)", [at(0)])
        feeding.execute(INSERT, ("slow", at(0), 3000))
        pair.db.network("chain").configure(alpha=0.5)
        assert state() == (["ab", "bc"], 2000)
        assert far._cache.use(None, lambda traffic: traffic) is far._cache.use(None, lambda traffic: traffic)
        feeding.commit()
        assert state() == (["ab", "bc"], 2500)
        closing.commit()
        assert state() == (["slow"], 2500)
    for query in READS:
        assert pair.standby.execute(query).fetchall() == pair.primary.execute(query).fetchall()
    with pytest.raises(tdroute.DatabaseError, match="connect to the primary"):
        far.add_incident("bc")


def test_unlogged_trees_are_said_to_be_missing(pair):
    for query in TREE_READS * 6:  # often enough for plans to be kept
        pair.standby.execute(query)
    pair.db.set_unlogged_trees(True)
    pair.catch_up()
    for query in TREE_READS:
        with pytest.raises(psycopg.errors.NoDataFound, match="unlogged, so this standby has none"):
            pair.standby.execute(query)
    assert {(row.stale, "unlogged" in row.error) for row in pair.far_db.status()} == {(True, True)}
    assert pair.far_db.network("chain").route("A", "C").travel_time == 660


def test_a_failover_that_breaks_no_connection_is_noticed(pair, monkeypatch):
    """A pooler keeps its clients' connections, and sends their next statements to the other server."""
    network = pair.db.network("chain")
    pair.catch_up()
    pair.standby.execute("SELECT pg_promote()")
    for _ in range(20):  # the old primary's transaction ids run ahead
        pair.primary.execute("SELECT pg_current_xact_id()")
    assert network.route("A", "C").links == ["ab", "bc"]
    monkeypatch.setattr(pair.db._server._pool, "take", pair.far_db._server._pool.take)
    monkeypatch.setattr(pair.db._server._pool, "give_back", pair.far_db._server._pool.give_back)
    pair.standby.execute("SELECT tdroute.add_incident('chain', 'bc')")
    assert network.route("A", "C").links == ["slow"]
