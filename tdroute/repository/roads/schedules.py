"""The hours of rules and incidents, stored as lists of changes so that SQL and every process read them alike."""

from collections.abc import Mapping

import numpy as np

from tdroute.model.clock.schedules import Schedule
from tdroute.repository.database.planner import hash_joins
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks


def store(connection: Connection, network_id: int, schedules: Mapping[str, Schedule]) -> None:
    """Hours that are stored already stay as they are."""
    connection.cursor().executemany(
        """INSERT INTO tdroute.schedule (network_id, hours, is_weekly, changes) VALUES (%s, %s, %s, %s::integer[])
           ON CONFLICT DO NOTHING""",
        [(network_id, hours, each.is_weekly, each.changes.tolist()) for hours, each in schedules.items()],
    )


def hold_dated(connection: Connection, network_id: int) -> list[str]:
    """The hours that do not simply repeat each week. No incident adds to them until the transaction ends."""
    networks.hold_links(connection, network_id, alone=True)
    query = "SELECT hours FROM tdroute.schedule WHERE network_id = %s AND NOT is_weekly"
    return [hours for (hours,) in connection.execute(query, [network_id])]


def update(connection: Connection, network_id: int, hours: str, schedule: Schedule) -> bool:
    """Says whether that changed anything."""
    query = """UPDATE tdroute.schedule SET changes = %(changes)s::integer[]
               WHERE network_id = %(id)s AND hours = %(hours)s AND changes <> %(changes)s::integer[]"""
    values = {"id": network_id, "hours": hours, "changes": schedule.changes.tolist()}
    return connection.execute(query, values).rowcount > 0


def drop_unused(connection: Connection, network_id: int) -> None:
    with hash_joins(connection):
        connection.execute(
            """DELETE FROM tdroute.schedule s WHERE network_id = %s
           AND NOT EXISTS (SELECT FROM tdroute.link_rule r WHERE (r.network_id, r.hours) = (s.network_id, s.hours))
           AND NOT EXISTS (SELECT FROM tdroute.incident_record i
                           WHERE (i.network_id, i.hours) = (s.network_id, s.hours))""",
            [network_id],
        )


def load(connection: Connection, network_id: int, hours: list[str]) -> dict[str, Schedule]:
    query = "SELECT hours, changes, is_weekly FROM tdroute.schedule WHERE network_id = %s AND hours = ANY (%s)"
    rows = connection.execute(query, [network_id, hours], binary=True)
    return {text: Schedule(np.array(changes, np.int64), is_weekly) for text, changes, is_weekly in rows}
