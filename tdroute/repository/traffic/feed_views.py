"""Adding measurements and positions through their public views."""

from collections.abc import Sequence
from typing import Any, Literal

from psycopg.errors import Diagnostic

from tdroute.repository.database.server import Connection

View = Literal["measurement", "position"]
_COLUMNS = {
    "measurement": {"link_id": "text", "observed_at": "timestamptz", "travel_time": "float8"},
    "position": {"vehicle_id": "text", "observed_at": "timestamptz", "trip_id": "text"}
    | dict.fromkeys(("lon", "lat", "heading", "speed_kmh"), "float8"),
}


def insert(connection: Connection, view: View, network: str, rows: Sequence[dict[str, Any]]) -> tuple[int, list[str]]:
    """Returns how many rows were new, and the server's warning for each unusable one."""
    columns, warnings = _COLUMNS[view], list[str]()
    arrays = ", ".join(f"%s::{kind}[]" for kind in columns.values())
    query = f"INSERT INTO tdroute.{view} (network, {', '.join(columns)}) SELECT %s, * FROM unnest({arrays})"

    def note(notice: Diagnostic) -> None:
        warnings.append(notice.message_primary or "")

    connection.add_notice_handler(note)
    try:
        return connection.execute(
            query, [network, *([row[name] for row in rows] for name in columns)]
        ).rowcount, warnings
    finally:
        connection.remove_notice_handler(note)
