"""Reading the published trees and their status, through the public SQL."""

from typing import Any
from zoneinfo import ZoneInfo

from psycopg.rows import class_row, dict_row

from tdroute.model.answers.reports import Status
from tdroute.model.answers.results import Tree, TreeNode
from tdroute.model.clock.times import to_datetime
from tdroute.repository.database.server import Connection, one


def status(connection: Connection) -> list[Status]:
    with connection.cursor(row_factory=class_row(Status)) as cursor:
        return cursor.execute("SELECT * FROM tdroute.status ORDER BY network, tree_set", binary=True).fetchall()


def tree(connection: Connection, network: str, root: str, tree_set: str, zone: ZoneInfo) -> Tree:
    """Call this in one snapshot, so that the flag and the rows are of the same run."""
    optimal = one(connection, "SELECT optimal FROM tdroute._run(%s, %s)", [network, tree_set])[0]
    query = """SELECT node, pred, edge, agg_cost, date_part('epoch', arrive_at)
               FROM tdroute.tree(%s::text, %s::text, %s::text)"""
    rows = connection.execute(query, [network, root, tree_set], binary=True)
    nodes = (TreeNode(node, pred, edge, cost, to_datetime(at, zone)) for node, pred, edge, cost, at in rows)
    return Tree(root, nodes, optimal)


def path(connection: Connection, network: str, origin: str, destination: str, tree_set: str) -> list[dict[str, Any]]:
    with connection.cursor(row_factory=dict_row) as cursor:
        query = "SELECT * FROM tdroute.path(%s::text, %s::text, %s::text, %s::text)"
        return cursor.execute(query, [network, origin, destination, tree_set], binary=True).fetchall()


def next_link(
    connection: Connection, network: str, start: str | list[str], destination: str, at: float | None, tree_set: str
) -> str | None:
    """`start` is a node, or the last links driven."""
    call = "next_link(%s::text, %s::text" if isinstance(start, str) else "next_link_along(%s::text, %s::text[]"
    query = f"SELECT tdroute.{call}, %s::text, coalesce(to_timestamp(%s), now()), %s::text)"
    link: str | None = one(connection, query, [network, start, destination, at, tree_set])[0]
    return link
