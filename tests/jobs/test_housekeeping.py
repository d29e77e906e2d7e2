"""The clean-up after each cycle."""

import random

import psycopg
import pytest

import tdroute
from tdroute.jobs import housekeeping
from tdroute.repository.traffic import history_upkeep, positions
from tests.helpers import INSERT, at, grid

SIZE = "SELECT pg_relation_size('tdroute.tree_chunk')"


def test_an_open_insert_is_named_and_the_space_comes_back_under_a_reader(db, url, sql, cli):
    network, other = (db.import_network(name, grid(20, roots=200)) for name in ("chain", "other"))
    for _ in range(3):
        network.recompute()
    ((usual,),) = sql(SIZE)
    with psycopg.connect(url, application_name="loops") as feed:
        feed.execute(INSERT, ("0-1", at(0), 5))
        for _ in range(14):
            network.recompute()
        other.recompute()  # its trees lie at the end of the file, and are not written again
        assert sql(SIZE)[0][0] > 6 * usual
        assert {row.blocking_pid for row in db.status()} == {feed.info.backend_pid}
        assert f"process {feed.info.backend_pid} (role " in cli("status").out
        assert "application loops, idle in transaction" in db.status()[0].blocked_by
    trees = dict(other.tree(199))
    with psycopg.connect(url) as reader:
        reader.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
        whole = reader.execute("SELECT sum(agg_cost) FROM tdroute.path_tree").fetchone()
        network.recompute()
        assert reader.execute("SELECT sum(agg_cost) FROM tdroute.path_tree").fetchone() == whole
    for _ in range(3):
        network.recompute()
    assert sql(SIZE)[0][0] <= 3 * usual
    assert (dict(other.tree(199)), db.status()[0].blocked_by) == (trees, None)


def test_a_partition_move_that_loses_its_lock_is_tried_again(chain, url, sql, monkeypatch):
    monkeypatch.setattr(history_upkeep, "PARTITION_ROWS", 1)
    sql(INSERT, "ab", at(0), 5)
    in_default = "SELECT count(*) FROM tdroute.measurement_history_default"
    with psycopg.connect(url) as reader:
        reader.execute("SELECT count(*) FROM tdroute.measurement")
        chain.recompute()
        assert sql(in_default) == [(1,)]
    chain.recompute()
    assert sql(in_default) == [(0,)]


def test_a_step_that_fails_keeps_no_other_from_running(chain, sql):
    chain.configure(retention_days=1)
    chain.record([("ab", at(0), 5)])
    sql("ALTER TABLE tdroute.change ADD CONSTRAINT broken CHECK (seen_at IS NULL)")
    with pytest.raises(tdroute.DatabaseError, match="broken"):
        chain.recompute()
    assert sql("SELECT count(*) FROM tdroute.measurement") == [(0,)]


@pytest.mark.parametrize("order", [reversed, lambda seconds: random.Random(0).sample(seconds, len(seconds))])
def test_a_copy_in_any_order_hardly_updates_the_change_log(chain, url, order):
    """Each update slows every later row of the transaction."""
    assert chain.link_cost("ab", at(0)) == 600
    with psycopg.connect(url) as connection:
        with connection.cursor().copy("COPY tdroute.measurement FROM STDIN") as copy:
            for second in order(range(5000)):
                copy.write_row(("chain", "ab", at(60 * second), 1100))
        query = "SELECT pg_stat_get_xact_tuples_updated('tdroute.change'::regclass)"
        assert connection.execute(query).fetchone()[0] < 20
    assert chain.link_cost("ab", at(0)) == 800


def test_no_trees_are_moved_while_another_vacuum_has_their_table(db, url, sql):
    network = db.import_network("chain", grid(20, roots=200))
    for _ in range(3):
        network.recompute()
    ((two_runs,),) = sql(SIZE)
    with psycopg.connect(url) as autovacuum:
        autovacuum.execute("LOCK tdroute.tree_chunk IN SHARE UPDATE EXCLUSIVE MODE")
        for _ in range(8):
            network.recompute()
        assert sql(SIZE)[0][0] <= 5 * two_runs
    for _ in range(3):
        network.recompute()
    assert sql(SIZE)[0][0] <= 2 * two_runs


def test_positions_expire_in_full_although_the_rest_of_the_clean_up_fails(chain, sql, monkeypatch):
    monkeypatch.setattr(positions, "_DELETE_ROWS", 2)
    chain.configure(retention_days=1, position_retention_days=1)
    sql("INSERT INTO tdroute.position SELECT 'chain', 'van', to_timestamp(n), 10, 56 FROM generate_series(1, 7) n")
    sql("ALTER TABLE tdroute.dated_cost RENAME TO broken")
    with pytest.raises(tdroute.DatabaseError, match="dated_cost"):
        housekeeping.clean_up(chain._server)
    assert sql("SELECT count(*) FROM tdroute.position") == [(0,)]


def test_the_change_log_of_an_unscheduled_network_is_pruned_and_its_outlook_still_catches_up(chain, sql):
    chain.record([("ab", at(3600 * hour, -9), 600 + hour % 5) for hour in range(9 * 24)])
    chain.learn()
    chain.configure(scheduled=False)
    sql(INSERT, "ab", at("08:00"), 1500)
    outlooks = "SELECT count(*) FROM tdroute.outlook WHERE at BETWEEN %s AND %s", at("08:00"), at("08:10")
    housekeeping.clean_up(chain._server)
    sql("UPDATE tdroute.change SET seen_at = seen_at - interval '2 hours'")
    housekeeping.clean_up(chain._server)
    assert (sql("SELECT count(*) FROM tdroute.change"), sql(*outlooks)) == ([(0,)], [(0,)])
    chain.recompute()
    assert sql(*outlooks)[0][0] > 0


def test_closures_by_speed_files_are_kept_for_a_day_and_declared_ones_for_good(streets, tmp_path):
    network = streets("A--B--C", "ABC").network
    speeds = tmp_path / "speeds.csv"
    speeds.write_text(f"{ord('A')},{ord('B')},0\n")
    network.add_incident(network.route(ord("A"), ord("C")).links[0], starts_at=at(0), ends_at=at(60))
    for day in range(4):
        network.record(speeds, options=tdroute.ReadOptions(observed_at=at("08:00", day)))
    housekeeping.clean_up(network._server)
    assert [incident.starts_at for incident in network.incidents()] == [at(0), at("08:00", 2), at("08:00", 3)]
