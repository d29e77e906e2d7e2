"""Closures and slowdowns."""

from zoneinfo import ZoneInfo

import polars as pl

from tdroute.model.definitions import Incident
from tdroute.model.times import to_datetime
from tdroute.repository import networks
from tdroute.repository.server import Connection, one
from tdroute.repository.subnetworks import Scope

_FROM_FEED = "closed by a speed file"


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
    connection.execute("UPDATE tdroute.link_incident SET hours = %s WHERE id = %s", [hours, incident_id])


def remove(connection: Connection, network: str, incident_id: int) -> None:
    connection.execute("SELECT tdroute.remove_incident(%s::text, %s::bigint)", [network, incident_id])


def follow_feed(connection: Connection, network_id: int, links: pl.DataFrame, seconds: float) -> None:
    """`links` has `link_id`, `is_closed` and one `observed_at`. A closure lasts `seconds` from the last
    file that names it, or until a file gives its link a speed."""
    connection.execute("SELECT tdroute._hold_links(%s)", [network_id])
    # Two loads must not both find a closure missing.
    connection.execute("SELECT pg_advisory_xact_lock(hashtext('tdroute closures'), %s)", [network_id])
    values = {"network": network_id, "note": _FROM_FEED, "at": links["observed_at"][0], "seconds": seconds}
    values |= {
        key: links.filter(is_closed=flag)["link_id"].to_list() for key, flag in (("closed", True), ("open", False))
    }
    current = """network_id = %(network)s AND note = %(note)s
                 AND starts_at <= to_timestamp(%(at)s) AND ends_at > to_timestamp(%(at)s)"""
    until = "to_timestamp(%(at)s + %(seconds)s)"
    statements = (
        f"""DELETE FROM tdroute.link_incident
            WHERE {current} AND link_id = ANY (%(open)s) AND starts_at = to_timestamp(%(at)s)""",
        f"UPDATE tdroute.link_incident SET ends_at = to_timestamp(%(at)s) WHERE {current} AND link_id = ANY (%(open)s)",
        f"""UPDATE tdroute.link_incident SET ends_at = {until}
            WHERE {current} AND link_id = ANY (%(closed)s) AND ends_at < {until} AND NOT EXISTS (
                SELECT FROM tdroute.measurement_history h WHERE h.observed_at > to_timestamp(%(at)s)
                    AND (h.network_id, h.link_id) = (link_incident.network_id, link_incident.link_id))""",
        f"""INSERT INTO tdroute.link_incident (network_id, link_id, starts_at, ends_at, note)
            SELECT %(network)s, closed, to_timestamp(%(at)s), least({until}, (
                SELECT min(observed_at) FROM tdroute.measurement_history h
                WHERE h.network_id = %(network)s AND h.link_id = closed AND h.observed_at > to_timestamp(%(at)s)
            )), %(note)s
            FROM unnest(%(closed)s::text[]) closed
            WHERE NOT EXISTS (SELECT FROM tdroute.link_incident WHERE {current} AND link_id = closed)""",
    )
    if sum(connection.execute(statement, values).rowcount for statement in statements):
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
    """The incidents, naming links by `position`. A closure's `travel_time` and an open `end` are infinite."""
    query = scope.query(
        """SELECT l.position, date_part('epoch', i.starts_at), coalesce(date_part('epoch', i.ends_at), 'infinity'),
               coalesce(i.travel_time, 'infinity'::float8), i.hours
           FROM tdroute.link_incident i JOIN {links} l USING (network_id, link_id)"""
    )
    schema = {
        "position": pl.Int64,
        "start": pl.Float64,
        "end": pl.Float64,
        "travel_time": pl.Float64,
        "hours": pl.String,
    }
    return pl.DataFrame(connection.execute(query, binary=True).fetchall(), schema, orient="row")
