"""Standing trips and their answers.

A batch gets its number before it reads anything, and never replaces the answer of a higher one.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from tdroute.model.answers.trips import Answer, End, Question, StopEta, TripEta
from tdroute.model.clock.times import to_datetime
from tdroute.model.errors import NotFound, quoted
from tdroute.repository.database.planner import hash_joins
from tdroute.repository.database.server import Connection, one
from tdroute.repository.trees import stops

_ANSWERS_AT_ONCE = 2000
# A row that someone is changing is skipped, so that publishing never waits, and so never deadlocks.
# Until a vehicle reports a new place, its arrival slips with the clock. Only the travel time is news then, but
# not on a round or with a vehicle, whose travel time shrinks as the day goes on.
# Each table is narrowed to the ids first, so that a few answers do not read all trips.
_PUBLISH = """
    WITH judged AS (
        SELECT g.*, g.depart_at + g.travel_time AS arrival, m.moved, a.told_revision IS NULL AS is_first,
            a.visits AS visits_before,
            CASE WHEN g.error IS NOT NULL THEN CASE WHEN a.error IS NULL THEN 'failed' END
                 WHEN g.late AND a.late IS NOT TRUE THEN 'late'
                 WHEN abs(m.moved) > t.notify_seconds THEN 'moved' END AS event
        FROM unnest(%(trip_id)b::text[], %(revision)b::int8[], %(error)b::text[], %(late)b::bool[],
                %(depart_at)b::float8[], %(travel_time)b::float8[], %(expected_time)b::float8[],
                %(length_m)b::float8[], %(path)b::text[], %(gap)b::float8[], %(visits)b::text[])
            g (trip_id, revision, error, late, depart_at, travel_time, expected_time, length_m, path, gap, visits)
        JOIN tdroute.trip_answer a USING (trip_id, revision)
        JOIN tdroute.trip t USING (network, trip_id),
        LATERAL (SELECT CASE
            WHEN a.told_revision = g.revision AND t.vehicle_id IS NULL AND g.visits IS NULL
                THEN g.travel_time - a.told_travel_time
            WHEN a.told_revision <= g.revision THEN g.depart_at + g.travel_time - a.told_arrival END AS moved) m
        WHERE a.network = %(network)s AND a.trip_id = ANY(%(trip_id)b) AND t.trip_id = ANY(%(trip_id)b)
            AND a.batch < %(batch)s
        FOR UPDATE OF a SKIP LOCKED
    ), stored AS (
        UPDATE tdroute.trip_answer a SET batch = %(batch)s, as_of = to_timestamp(%(as_of)s), pending = false,
            error = j.error, late = j.late, depart_at = to_timestamp(j.depart_at), travel_time = j.travel_time,
            expected_time = j.expected_time, length_m = j.length_m, path = j.path, gap = j.gap,
            visits = j.visits::jsonb,
            told_revision = CASE WHEN is_told THEN j.revision ELSE a.told_revision END,
            told_arrival = CASE WHEN is_told THEN j.arrival ELSE a.told_arrival END,
            told_travel_time = CASE WHEN is_told THEN j.travel_time ELSE a.told_travel_time END
        FROM judged j, LATERAL (SELECT j.error IS NULL AND (j.is_first OR j.event IS NOT NULL) AS is_told) told
        WHERE a.network = %(network)s AND a.trip_id = ANY(%(trip_id)b) AND a.trip_id = j.trip_id
        RETURNING a.network, a.trip_id, a.travel_time, j.arrival, j.event, j.moved, a.visits, j.visits_before
    ), missed AS (
        SELECT count(pg_notify('tdroute_trip', json_build_object('network', network, 'trip_id', trip_id,
            'event', 'stop late', 'seq', seq::integer, 'stop_id', visit -> 3,
            'arrive_at', to_timestamp((visit ->> 0)::float8), 'late_seconds', visit -> 2)::text)::text) AS stops
        FROM stored, jsonb_each(visits) v (seq, visit)
        WHERE (visit ->> 2)::float8 > 0 AND ((visits_before -> seq ->> 2)::float8 > 0) IS NOT TRUE
    )
    SELECT array_agg(trip_id), count(CASE WHEN event IS NOT NULL THEN pg_notify('tdroute_trip', json_build_object(
        'network', network, 'trip_id', trip_id, 'event', event, 'arrive_at', to_timestamp(arrival),
        'travel_time', travel_time, 'moved_seconds', round(moved::numeric, 3))::text)::text END),
        (TABLE missed)
    FROM stored"""


def put(
    connection: Connection,
    network: str,
    trip_id: str,
    ends: tuple[End | None, End],
    times: tuple[float | None, float | None],
    notify_seconds: float | None,
    booked: bool,
    profile: str | None,
    vehicle_id: str | None,
) -> None:
    columns = """from_node, from_lon, from_lat, from_heading, to_node, to_lon, to_lat, to_heading, depart_at, arrive_by,
        notify_seconds, booked, profile, vehicle_id"""
    places = [value for end in ends for value in stops.as_columns(end)]
    connection.execute(
        f"""INSERT INTO tdroute.trip (network, trip_id, {columns})
            VALUES (%s, %s, {"%s, " * len(places)} to_timestamp(%s), to_timestamp(%s), %s, %s, %s, %s)
            ON CONFLICT (network, trip_id) DO UPDATE
            SET ({columns}) = ({", ".join(f"excluded.{name.strip()}" for name in columns.split(","))})""",
        [network, trip_id, *places, *times, notify_seconds, booked, profile, vehicle_id],
    )


def remove(connection: Connection, network: str, trip_id: str) -> None:
    query = "DELETE FROM tdroute.trip WHERE network = %s AND trip_id = %s"
    if not connection.execute(query, [network, trip_id]).rowcount:
        raise unknown(network, trip_id)


def unknown(network: str, trip_id: str) -> NotFound:
    return NotFound(f"unknown trip {quoted(trip_id)} in network {quoted(network)}; ids must match exactly")


def etas(connection: Connection, network: str, zone: ZoneInfo, only: str | None = None) -> list[TripEta]:
    """All the network's by id, or `only` one with its links."""
    if only is None:
        query = "SELECT *, NULL::text[] AS links FROM tdroute.trip_eta WHERE network = %s ORDER BY trip_id"
        values = [network]
    else:
        query = """SELECT *, ARRAY(SELECT edge FROM tdroute.trip_path(network, trip_id) WHERE edge IS NOT NULL) AS links
                   FROM tdroute.trip_eta WHERE network = %s AND trip_id = %s"""
        values = [network, only]
    return [TripEta(**row) for row in _rows(connection, query, values, zone)]


def stop_etas(connection: Connection, network: str, zone: ZoneInfo, trip_id: str) -> list[StopEta]:
    query = """SELECT seq, stop_id, arrive_at, depart_at, late_seconds, served_at FROM tdroute.stop_eta
               WHERE network = %s AND trip_id = %s ORDER BY seq"""
    return [StopEta(**row) for row in _rows(connection, query, [network, trip_id], zone)]


def _rows(connection: Connection, query: str, values: list[str], zone: ZoneInfo) -> list[dict[str, Any]]:
    cursor = connection.execute(query, values, binary=True)
    names = [column.name for column in cursor.description or ()]

    def local(value: Any) -> Any:
        return to_datetime(value.timestamp(), zone) if isinstance(value, datetime) else value

    return [dict(zip(names, map(local, row), strict=True)) for row in cursor]


def paths(connection: Connection, network: str, only_late: bool = False) -> Iterator[tuple[str, list[str]]]:
    """The links of each trip's latest answer."""
    query = f"""SELECT trip_id, path::json -> 1 FROM tdroute.trip_answer
                WHERE network = %s AND path IS NOT NULL {"AND late" if only_late else ""}"""
    return iter(connection.cursor().stream(query, [network]))


def networks_with_pending(connection: Connection) -> list[str]:
    query = """SELECT name FROM tdroute.network n
               WHERE scheduled AND EXISTS (SELECT FROM tdroute.trip_answer WHERE network = n.name AND pending)"""
    return [name for (name,) in connection.execute(query)]


def begin(connection: Connection, network: str) -> tuple[int, float] | None:
    """A batch's number and the server's present, or None if the network has no trips."""
    query = """SELECT nextval('tdroute.trip_clock'), date_part('epoch', date_trunc('milliseconds', now()))
               WHERE EXISTS (SELECT FROM tdroute.trip WHERE network = %s)"""
    row = connection.execute(query, [network], binary=True).fetchone()
    return row and (row[0], row[1])


def questions(connection: Connection, network: str, only_pending: bool) -> list[Question]:
    query = f"""SELECT a.trip_id, a.revision, from_node, from_lon, from_lat, from_heading,
                    to_node, to_lon, to_lat, to_heading, date_part('epoch', t.depart_at), date_part('epoch', arrive_by),
                    coalesce(a.travel_time, 0), booked, CASE WHEN booked THEN a.path END, profile, vehicle_id
                FROM tdroute.trip_answer a, LATERAL (
                    SELECT * FROM tdroute.trip WHERE (network, trip_id) = (a.network, a.trip_id) OFFSET 0) t
                WHERE a.network = %s {"AND a.pending" if only_pending else ""}"""
    rows = connection.execute(query, [network], binary=True).fetchall()
    remaining, served = stops.of_trips(connection, network, [row[0] for row in rows])
    found = []
    for trip_id, revision, *columns in rows:
        origin, destination = stops.as_place(*columns[:4]), stops.as_place(*columns[4:8])
        question = Question(trip_id, revision, origin, destination, *columns[8:])
        found.append(question._replace(stops=tuple(remaining[trip_id]), last_served_at=served.get(trip_id)))
    return found


def publish(connection: Connection, network: str, batch: int, as_of: float, answers: Sequence[Answer]) -> list[str]:
    """Store the answers and tell the listeners. Needs a transaction. Returns the trips that still wanted theirs."""
    stored = list[str]()
    for start in range(0, len(answers), _ANSWERS_AT_ONCE):
        columns = map(list, zip(*answers[start : start + _ANSWERS_AT_ONCE], strict=True))
        arrays = dict(zip(Answer._fields, columns, strict=True))
        arguments = {"network": network, "batch": batch, "as_of": as_of, **arrays}
        with hash_joins(connection):
            stored += one(connection, _PUBLISH, arguments)[0] or ()
    return stored


def vacuum(connection: Connection) -> None:
    """Autovacuum comes too seldom for a table that is rewritten every minute."""
    connection.execute("VACUUM (SKIP_LOCKED, TRUNCATE false) tdroute.trip_answer")
