"""The public SQL on trees."""

import psycopg
import pytest

from tests.helpers import LINKS, at


@pytest.fixture(autouse=True)
def published(chain):
    chain.recompute(at("07:55"))


def test_travel_time(sql):
    query = "SELECT tdroute.travel_time('chain', %s, %s)"
    assert [sql(query, *pair)[0][0] for pair in ("AC", "AA", "CA")] == [900, 0, None]


def test_path(sql):
    assert sql("SELECT * FROM tdroute.path('chain', 'A', 'C')") == [
        (1, "A", "ab", 600, 0, at("07:55")),
        (2, "B", "bc", 300, 600, at("08:05")),
        (3, "C", None, 0, 900, at("08:10")),
    ]
    assert sql("SELECT * FROM tdroute.path('chain', 'A', 'A')") == [(1, "A", None, 0, 0, at("07:55"))]
    assert sql("SELECT * FROM tdroute.path('chain', 'C', 'A')") == []


def test_tree_reachable_and_the_view_agree(sql):
    tree = [("A", None, None, 0, at("07:55")), ("B", "A", "ab", 600, at("08:05")), ("C", "B", "bc", 900, at("08:10"))]
    assert sql("SELECT * FROM tdroute.tree('chain', 'A')") == tree
    assert sql("SELECT * FROM tdroute.reachable('chain', 'A', 720)") == tree[:2]
    assert (
        sql("SELECT node, pred, edge, agg_cost, arrive_at FROM tdroute.path_tree WHERE root = 'A' ORDER BY 4") == tree
    )


def test_a_filter_on_the_root_unpacks_one_tree(sql):
    plan = [line for (line,) in sql("EXPLAIN ANALYZE SELECT * FROM tdroute.path_tree WHERE root = 'A'")]
    (unpacking,) = (line for line in plan if "_tree_rows" in line)
    assert "loops=1)" in unpacking


def test_a_matrix_cell_does_not_depend_on_the_other_points(db, folder, sql):
    db.import_network("n", folder(links=LINKS + "a,1,2,5 b,2,1,6 c,3,4,1")).recompute()
    island = [("1", "1", 0), ("1", "2", 5), ("2", "1", 6), ("2", "2", 0)]
    assert sql("SELECT * FROM tdroute.matrix('n', ARRAY[1, 2], ARRAY['1', '2']) ORDER BY 1, 2") == island
    assert sql("SELECT * FROM tdroute.matrix('n', '{1,2,3}', '{1,2,3}') ORDER BY 1, 2") == [*island, ("3", "3", 0)]
    assert sql("SELECT * FROM tdroute.matrix('n', %s, %s)", ["1", "1"], [2]) == [("1", "2", 5)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("travel_time('nope', 'A', 'B')", "unknown network 'nope'"),
        ("travel_time('chain', 'Z', 'B')", "unknown node 'Z'"),
        ("path('chain', 'A', 9)", "unknown node '9'"),
        ("tree('chain', 'A', 'nope')", "unknown tree set 'nope'"),
        ("tree('chain', 'A', 'later')", "no published run yet"),
        ("matrix('chain', '{A,B}', '{C}', 'few')", "node 'B' is not a root of tree set 'few'"),
        ("reachable('chain', 'B', 5, 'few')", "node 'B' is not a root"),
    ],
)
def test_errors_say_what_is_unknown(chain, sql, call, message):
    chain.add_tree_set("few", ["A"])
    chain.recompute()
    chain.add_tree_set("later", ["A"])
    with pytest.raises(psycopg.errors.NoDataFound, match=message):
        sql(f"SELECT * FROM tdroute.{call}")


def test_every_public_function_and_view_has_a_comment(sql):
    comments = sql(
        r"""SELECT proname, obj_description(oid, 'pg_proc') FROM pg_proc
            WHERE pronamespace = 'tdroute'::regnamespace AND proname NOT LIKE '\_%'
            UNION ALL SELECT relname, obj_description(oid, 'pg_class') FROM pg_class
            WHERE relnamespace = 'tdroute'::regnamespace AND relkind = 'v'"""
    )
    assert comments
    assert [name for name, comment in comments if not comment] == []


def test_trees_join_to_nodes_and_links(chain, sql):
    chain.recompute(at(0))
    query = """SELECT t.node, n.through, l.length_m FROM tdroute.tree('chain', 'A') t
               JOIN tdroute.network_node n ON (n.network, n.node_id) = ('chain', t.node)
               JOIN tdroute.network_link l ON (l.network, l.link_id) = ('chain', t.edge) ORDER BY 1"""
    assert sql(query) == [("B", True, 10_000), ("C", True, 1000)]


def test_the_feed_s_trigger_serves_no_other_view(chain, sql):
    sql("CREATE TEMP VIEW mine AS SELECT * FROM tdroute.measurement")
    sql("CREATE TRIGGER t INSTEAD OF INSERT ON mine FOR EACH ROW EXECUTE FUNCTION tdroute._add_measurement()")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        sql("INSERT INTO mine VALUES ('chain', 'ab', now(), 1)")
