"""Closures and slowdowns."""

from zoneinfo import ZoneInfo

import polars as pl

from tdroute.model.clock.times import to_datetime
from tdroute.model.definitions import Incident
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads import networks
from tdroute.repository.roads.subnetworks import Scope


def add(
    connection: Connection,
    network: str,
    link: str,
    start: float,
    end: float | None,
    travel_time: float | None,
    note: str | None,
) -> int:
    query = "SELECT tdroute.add_incident(%s::text, %s::text, to_timestamp(%s), to_timestamp(%s), %s, %s::text)"
    incident_id: int = one(connection, query, [network, link, start, end, travel_time, note])[0]
    return incident_id


def repeat(connection: Connection, incident_id: int, hours: str) -> None:
    """Limit an incident that this transaction added to stored hours."""
    connection.execute(
        "UPDATE tdroute.link_incident SET hours = %s WHERE coalesce(leader_id, id) = %s", [hours, incident_id]
    )


def remove(connection: Connection, network: str, incident_id: int) -> None:
    connection.execute("SELECT tdroute.remove_incident(%s::text, %s::bigint)", [network, incident_id])


def edition(connection: Connection, network_id: int) -> tuple[int, int]:
    """Differs once an incident has been added, changed or removed."""
    query = "SELECT count(*), coalesce(sum(hashtext(xmin::text)), 0) FROM tdroute.link_incident WHERE network_id = %s"
    count, checksum = one(connection, query, [network_id])
    return count, checksum


def prune_speed_file_closures(connection: Connection, network_id: int) -> None:
    """Keep a day of them, counted back from the last that has begun, so that a replay of past files has its own."""
    of_speed_files = "network_id = %(id)s AND leader_id IS NULL AND segment_id IS NOT NULL"
    query = f"""DELETE FROM tdroute.link_incident WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM tdroute.link_incident WHERE {of_speed_files} AND ends_at < (
                SELECT max(starts_at) - interval '1 day' FROM tdroute.link_incident
                WHERE {of_speed_files} AND starts_at <= now())
            FOR UPDATE SKIP LOCKED))"""
    if connection.execute(query, {"id": network_id}).rowcount:
        networks.note_change(connection, network_id, "incidents")


def all_of(connection: Connection, network: str, zone: ZoneInfo, only: int | None = None) -> list[Incident]:
    rows = connection.execute(
        """SELECT id, link_id, date_part('epoch', starts_at), date_part('epoch', ends_at), travel_time, note, repeat
           FROM tdroute.incident WHERE network = %s AND id = coalesce(%s, id) ORDER BY starts_at, id""",
        [network, only],
    )
    return [
        Incident(number, link, to_datetime(start, zone), None if end is None else to_datetime(end, zone), *rest)
        for number, link, start, end, *rest in rows
    ]


def load(connection: Connection, scope: Scope) -> pl.DataFrame:
    """All the network's, by `position`. A closure's `travel_time` and an open `end` are infinite."""
    query = """SELECT l.position, date_part('epoch', i.starts_at), coalesce(date_part('epoch', i.ends_at), 'infinity'),
               coalesce(i.travel_time, 'infinity'::float8), i.hours,
               CASE WHEN i.travel_time IS NULL THEN coalesce(i.start_fraction, 0) ELSE 0 END,
               CASE WHEN i.travel_time IS NULL THEN coalesce(i.end_fraction, 1) ELSE 1 END
           FROM tdroute.link_incident i, LATERAL (
               SELECT position FROM tdroute.link WHERE network_id = {network} AND link_id = i.link_id OFFSET 0) l
           WHERE i.network_id = {network}"""
    schema = {
        "position": pl.Int64,
        "start": pl.Float64,
        "end": pl.Float64,
        "travel_time": pl.Float64,
        "hours": pl.String,
        "start_fraction": pl.Float64,
        "end_fraction": pl.Float64,
    }
    return pl.DataFrame(scope.rows(connection, query), schema, orient="row")
