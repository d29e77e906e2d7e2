"""The rights of a reader, of a dashboard, of a feed and of a role that manages trips."""

from typing import Literal

from psycopg import sql

from tdroute.model.errors import DatabaseError, NotFound, quoted
from tdroute.repository.database.server import Connection, one

Access = Literal["reader", "dashboard", "feed", "trips"]

_RIGHTS = {
    "reader": """GRANT SELECT ON ALL TABLES IN SCHEMA tdroute TO {role};
        ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA tdroute GRANT SELECT ON TABLES TO {role};
        GRANT SELECT ON ALL SEQUENCES IN SCHEMA tdroute TO {role};
        ALTER DEFAULT PRIVILEGES FOR ROLE {owner} IN SCHEMA tdroute GRANT SELECT ON SEQUENCES TO {role};
        GRANT EXECUTE ON FUNCTION tdroute._booked_load, tdroute._booked_queue TO {role};
        REVOKE SELECT ON tdroute.position, tdroute.position_detail, tdroute.recorded_trip,
            tdroute.booking FROM {role}""",
    # The views, and the tables that the functions on trees read as their caller. `link_cost` is left out, since its
    # `as_of` would show each measurement.
    "dashboard": """GRANT SELECT ON tdroute.network_node, tdroute.network_link, tdroute.network_segment,
        tdroute.incident, tdroute.link_state, tdroute.status,
        tdroute.path_tree, tdroute.network, tdroute.node, tdroute.link,
        tdroute.tree_set, tdroute.run, tdroute.layout_vertex, tdroute.tree_chunk TO {role}""",
    "feed": "GRANT INSERT ON tdroute.measurement, tdroute.position, tdroute.position_detail TO {role}",
    "trips": """GRANT SELECT, INSERT, UPDATE, DELETE ON tdroute.trip, tdroute.trip_stop TO {role};
        GRANT SELECT ON tdroute.trip_eta, tdroute.stop_eta, tdroute.trip_answer TO {role}""",
}


def grant(connection: Connection, access: Access, role: str) -> None:
    if not connection.execute("SELECT FROM pg_roles WHERE rolname = %s", [role]).rowcount:
        raise NotFound(f"unknown role {quoted(role)}; make it first, with CREATE ROLE")
    query = "SELECT pg_get_userbyid(relowner), pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = %s::regclass"
    owner, is_owner = one(connection, query, ["tdroute.network"])
    if not is_owner:  # GRANT itself would only warn
        raise DatabaseError(f"only the schema's owner can grant rights; connect as {quoted(owner)}")
    script = "GRANT USAGE ON SCHEMA tdroute TO {role}; " + _RIGHTS[access]
    connection.execute(sql.SQL(script).format(role=sql.Identifier(role), owner=sql.Identifier(owner)))
