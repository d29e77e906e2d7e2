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
_DETAILS = {"accuracy_m": "float8", "ignition": "boolean", "at_stop": "boolean"}


def insert(connection: Connection, view: View, network: str, rows: Sequence[dict[str, Any]]) -> tuple[int, list[str]]:
    """Returns how many rows were new, and the server's warning for each unusable one."""
    name, columns = str(view), _COLUMNS[view]
    if any(row.get(detail) is not None for row in rows for detail in _DETAILS):
        name, columns = "position_detail", columns | _DETAILS
    arrays = ", ".join(f"%s::{kind}[]" for kind in columns.values())
    query = f"INSERT INTO tdroute.{name} (network, {', '.join(columns)}) SELECT %s, * FROM unnest({arrays})"
    values = [[row[column] for row in rows] for column in columns]
    warnings: list[str] = []

    def note(notice: Diagnostic) -> None:
        warnings.append(notice.message_primary or "")

    connection.add_notice_handler(note)
    try:
        return connection.execute(query, [network, *values]).rowcount, warnings
    finally:
        connection.remove_notice_handler(note)
