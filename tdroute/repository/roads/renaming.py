"""Changing the ids of links and nodes in all that refers to them, just before the roads are replaced.

The new ids are looked up in a JSON object. A join would need statistics that know the network.
"""

from collections.abc import Mapping

from psycopg.types.json import Jsonb

from tdroute.repository.costs import incidents
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks
from tdroute.repository.traffic import positions

_ON_LINKS = ("typical_cost", "distribution", "link_lesson", "link_incident")
_RENAMED_ROWS = "network_id = %(id)s AND link_id = ANY (%(old)s::text[])"


def rename_links(
    connection: Connection, network_id: int, moved: Mapping[str, str], set_aside: Mapping[str, str]
) -> None:
    """Both map old ids to new ones. No link has the ids of `set_aside`, so only measurements are kept under those."""
    positions.hold(connection, network_id)
    networks.hold_links(connection, network_id, alone=True)
    moving = _values(network_id, moved)
    # The foreign keys want a link with each new id until the new roads are stored.
    connection.execute(
        f"""INSERT INTO tdroute.link (network_id, link_id, position, from_node, to_node, travel_time)
            SELECT network_id, %(new)s ->> link_id, position, from_node, to_node, travel_time
            FROM tdroute.link WHERE {_RENAMED_ROWS} ON CONFLICT DO NOTHING""",
        moving,
    )
    for table in _ON_LINKS:
        connection.execute(f"DELETE FROM tdroute.{table} WHERE {_RENAMED_ROWS}", _values(network_id, set_aside))
        _move_rows(connection, table, moving)
    both = _values(network_id, {**moved, **set_aside})
    for table in ("measurement_history", "halted_pass"):
        _move_rows(connection, table, both)
    incidents.rename_links(connection, network_id, {**moved, **set_aside})
    for table in ("subnetwork", "vehicle_block"):
        _rename_in_lists(connection, table, "links", both)
    _rename_in_lists(connection, "vehicle_block", "contradictions", both)


def rename_nodes(connection: Connection, network_id: int, renamed: Mapping[str, str]) -> None:
    values = _values(network_id, renamed)
    _rename_in_lists(connection, "subnetwork", "nodes", values)
    _rename_in_lists(connection, "tree_set", "roots", values)
    query = """UPDATE tdroute.incident_record SET node_id = %(new)s ->> node_id
               WHERE network_id = %(id)s AND %(new)s ? node_id"""
    connection.execute(query, values)
    query = """UPDATE tdroute.trip_stop SET node = %(new)s ->> node
               WHERE network = (SELECT name FROM tdroute.network WHERE id = %(id)s) AND %(new)s ? node"""
    connection.execute(query, values)
    connection.execute(
        """UPDATE tdroute.trip SET from_node = coalesce(%(new)s ->> from_node, from_node),
               to_node = coalesce(%(new)s ->> to_node, to_node)
           WHERE network = (SELECT name FROM tdroute.network WHERE id = %(id)s)
               AND (%(new)s ? from_node OR %(new)s ? to_node)""",
        values,
    )


def _values(network_id: int, renamed: Mapping[str, str]) -> dict[str, object]:
    return {"id": network_id, "old": list(renamed), "new": Jsonb(renamed)}


def _move_rows(connection: Connection, table: str, values: Mapping[str, object]) -> None:
    """All rows leave before any returns, since an UPDATE that swaps two ids would break a primary key half-way."""
    query = """SELECT quote_ident(attname) FROM pg_attribute
               WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped AND attname <> 'link_id'"""
    others = ", ".join(name for (name,) in connection.execute(query, [f"tdroute.{table}"]))
    connection.execute(f"CREATE TEMP TABLE moving AS SELECT link_id, {others} FROM tdroute.{table} LIMIT 0")
    connection.execute(
        f"""WITH gone AS (DELETE FROM tdroute.{table} WHERE {_RENAMED_ROWS} RETURNING *)
            INSERT INTO pg_temp.moving SELECT %(new)s ->> link_id, {others} FROM gone""",
        values,
    )
    connection.execute(
        f"""INSERT INTO tdroute.{table} (link_id, {others}) OVERRIDING SYSTEM VALUE SELECT * FROM pg_temp.moving
            ON CONFLICT DO NOTHING; DROP TABLE pg_temp.moving"""
    )


def _rename_in_lists(connection: Connection, table: str, column: str, values: Mapping[str, object]) -> None:
    connection.execute(
        f"""UPDATE tdroute.{table} SET {column} = ARRAY(
                SELECT coalesce(%(new)s ->> name, name) FROM unnest({column}) WITH ORDINALITY u (name, place)
                ORDER BY place)
            WHERE network_id = %(id)s AND %(new)s ?| {column}""",
        values,
    )
