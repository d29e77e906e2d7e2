"""Whole trips that vehicles made: those of a log, and those among the positions."""

from datetime import UTC, datetime

import polars as pl

from tdroute.model.clock.times import LATEST
from tdroute.repository.database.bulk import copy_in, copy_out, instant
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads.subnetworks import Scope

TRIPS = dict.fromkeys(("depart", "seconds", "from_lon", "from_lat", "to_lon", "to_lat", "positions"), pl.Float64)
_MOST_LOGGED = 200_000


def add(connection: Connection, network_id: int, rows: pl.DataFrame) -> int:
    """Returns how many were new."""
    connection.execute("CREATE TEMP TABLE new_trip (LIKE tdroute.logged_trip)")
    copy_in(connection, "pg_temp.new_trip", rows.with_columns(instant(pl.col("depart_at")), network_id=network_id))
    stored = connection.execute("INSERT INTO tdroute.logged_trip SELECT * FROM pg_temp.new_trip ON CONFLICT DO NOTHING")
    connection.execute("DROP TABLE pg_temp.new_trip")
    return stored.rowcount


def last_before(connection: Connection, network_id: int, until: float) -> float:
    """The last instant of a position or of a logged departure, or 0."""
    query = """SELECT coalesce(date_part('epoch', greatest(
        (SELECT max(observed_at) FROM tdroute.vehicle_position WHERE network_id = %(id)s AND observed_at < %(at)s),
        (SELECT max(depart_at) FROM tdroute.logged_trip WHERE network_id = %(id)s AND depart_at < %(at)s))), 0)"""
    at = datetime.fromtimestamp(min(until, LATEST), UTC)
    return float(one(connection, query, {"id": network_id, "at": at})[0])


def between(connection: Connection, network_id: int, start: float, end: float) -> pl.DataFrame:
    """The `TRIPS` within a period, in order. Of a long log, it is an even sample."""
    both = tracked(connection, network_id, start, end), logged(connection, network_id, start, end)
    return pl.concat(both).sort(*TRIPS)


def logged(connection: Connection, network_id: int, start: float, end: float) -> pl.DataFrame:
    rows = """FROM tdroute.logged_trip WHERE network_id = {network}
        AND depart_at >= to_timestamp({start}) AND depart_at < to_timestamp({end})"""
    template = f"""SELECT date_part('epoch', depart_at), seconds, from_lon, from_lat, to_lon, to_lat, 2 {rows}
        AND date_part('epoch', depart_at) + seconds < {{end}}
        AND abs(hashfloat8(date_part('epoch', depart_at) + seconds + from_lon)::bigint)
            < (SELECT 2 ^ 31 * {_MOST_LOGGED} / (count(*) + 1) {rows})"""
    return copy_out(connection, Scope(network_id).query(template, start=float(start), end=float(end)), TRIPS)


def tracked(connection: Connection, network_id: int, start: float, end: float) -> pl.DataFrame:
    """The trips within a period, each from its first position to its last. A `trip_id` may be used again later."""
    template = """SELECT first[1], last[1] - first[1], first[2], first[3], last[2], last[3], positions FROM (
            SELECT min(point) AS first, max(point) AS last, count(*) AS positions FROM (
                SELECT *, count(*) FILTER (WHERE is_new) OVER (PARTITION BY vehicle_id ORDER BY observed_at) AS number
                FROM (SELECT vehicle_id, trip_id, observed_at,
                          ARRAY[date_part('epoch', observed_at), lon, lat] AS point,
                          trip_id IS DISTINCT FROM lag(trip_id) OVER in_order
                              OR observed_at - lag(observed_at) OVER in_order > interval '1 hour' AS is_new
                      FROM tdroute.vehicle_position WHERE network_id = {network}
                          AND observed_at >= to_timestamp({start} - 600) AND observed_at < to_timestamp({end} + 600)
                      WINDOW in_order AS (PARTITION BY vehicle_id ORDER BY observed_at)) marked) numbered
            WHERE trip_id IS NOT NULL GROUP BY vehicle_id, number) trips
        WHERE first[1] >= {start} AND last[1] < {end} AND last[1] > first[1] ORDER BY trips.first"""
    return copy_out(connection, Scope(network_id).query(template, start=float(start), end=float(end)), TRIPS)
