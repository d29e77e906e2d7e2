"""The stops of standing trips, and the positions of the vehicles that serve them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from tdroute.model.answers.trips import AskedStop, End
from tdroute.model.arrays import Floats
from tdroute.model.stays import Stay
from tdroute.repository.database.bulk import fields
from tdroute.repository.database.planner import hash_joins, in_index_order
from tdroute.repository.database.server import Connection

_COLUMNS = ("node", "lon", "lat", "heading", "curb", "seconds", "opens_at", "closes_at", "stop_id")


def as_columns(place: End | None) -> tuple[Any, ...]:
    """A node, a longitude, a latitude and a heading."""
    return (None, *place) if isinstance(place, tuple) else (place, None, None, None)


def as_place(node: str | None, lon: float | None, lat: float, heading: float | None) -> Any:
    return node if lon is None else (lon, lat, heading)


def put(connection: Connection, network: str, trip_id: str, stops: Sequence[AskedStop]) -> None:
    """A stop that was served stays so if it keeps its number and its place."""
    query = "DELETE FROM tdroute.trip_stop WHERE network = %s AND trip_id = %s AND seq <> ALL (%s::integer[])"
    connection.execute(query, [network, trip_id, [stop.seq for stop in stops]])
    query = f"""INSERT INTO tdroute.trip_stop AS s (network, trip_id, seq, {", ".join(_COLUMNS)})
        VALUES ({"%s, " * 9} to_timestamp(%s), to_timestamp(%s), %s) ON CONFLICT (network, trip_id, seq) DO UPDATE
        SET ({", ".join(_COLUMNS)}) = ({", ".join(f"excluded.{name}" for name in _COLUMNS)}),
            served_at = CASE WHEN (s.node, s.lon, s.lat)
                IS NOT DISTINCT FROM (excluded.node, excluded.lon, excluded.lat) THEN s.served_at END"""
    for seq, place, curb, stay, _ in stops:
        window = [instant if math.isfinite(instant) else None for instant in (stay.opens_at, stay.closes_at)]
        connection.execute(
            query, [network, trip_id, seq, *as_columns(place), curb, stay.seconds, *window, stay.stop_id]
        )


def of_trips(
    connection: Connection, network: str, ids: list[str]
) -> tuple[dict[str, list[AskedStop]], dict[str, float]]:
    """By trip: the stops that are still to be served, and when the last of the others was."""
    query = """SELECT asked.trip_id, date_part('epoch', served_at), seq, node, lon, lat, heading, curb, seconds,
            coalesce(date_part('epoch', opens_at), '-inf'), coalesce(date_part('epoch', closes_at), 'inf'), stop_id
        FROM unnest(%s::text[]) asked (trip_id), LATERAL (
            SELECT * FROM tdroute.trip_stop s WHERE (s.network, s.trip_id) = (%s, asked.trip_id) ORDER BY seq) s"""
    remaining = defaultdict(list)
    served: dict[str, float] = {}
    with in_index_order(connection):
        for trip_id, served_at, seq, *row in connection.execute(query, [ids, network], binary=True):
            if served_at is None:
                node, lon, lat, heading, curb, *timing = row
                stay = Stay(*timing)._replace(is_door_to_door=True)
                remaining[trip_id].append(AskedStop(seq, as_place(node, lon, lat, heading), curb, stay))
            else:
                served[trip_id] = max(served.get(trip_id, served_at), served_at)
    return remaining, served


def tracks(
    connection: Connection, network_id: int, vehicles: list[str], since: list[float], until: float
) -> list[Floats]:
    """For each, [the instant, lon, lat, heading and speed; position] since then, or else of its last position."""
    of_vehicle = """FROM tdroute.vehicle_position p WHERE (p.vehicle_id, p.network_id) = (asked.vehicle_id, %(id)s)
        AND observed_at <= to_timestamp(%(until)s)"""
    query = f"""SELECT (SELECT string_agg(float8send(date_part('epoch', observed_at))
            || float8send(lon) || float8send(lat)
            || float8send(coalesce(heading, 'NaN')) || float8send(coalesce(speed_kmh, 'NaN')), '')
        FROM (SELECT observed_at AS last {of_vehicle} ORDER BY observed_at DESC, lon DESC LIMIT 1) latest, LATERAL (
            SELECT * {of_vehicle} AND observed_at >= least(last, to_timestamp(since)) ORDER BY observed_at, lon, lat) p)
        FROM unnest(%(vehicles)s::text[], %(since)s::float8[]) asked (vehicle_id, since)"""
    with in_index_order(connection):
        rows = connection.execute(query, {"id": network_id, "vehicles": vehicles, "since": since, "until": until})
        return [np.array(fields(packed, "f8 f8 f8 f8 f8")) for (packed,) in rows]


def mark_served(connection: Connection, network: str, trip_id: str, revision: int, seq: int, instant: float) -> None:
    """Unless the round has changed meanwhile, or someone is changing it."""
    query = """UPDATE tdroute.trip_stop SET served_at = to_timestamp(%s) WHERE ctid = (
        SELECT s.ctid FROM tdroute.trip_stop s JOIN tdroute.trip_answer a USING (network, trip_id)
        WHERE (network, trip_id, seq, revision) = (%s, %s, %s, %s) AND served_at IS NULL FOR UPDATE OF s SKIP LOCKED)"""
    connection.execute(query, [instant, network, trip_id, seq, revision])


def places(connection: Connection, network: str, trip_id: str) -> dict[int, End]:
    query = "SELECT seq, node, lon, lat, heading FROM tdroute.trip_stop WHERE network = %s AND trip_id = %s"
    return {seq: as_place(*place) for seq, *place in connection.execute(query, [network, trip_id])}


def progress(connection: Connection, network: str, most: int) -> list[tuple[str, int, int, int]]:
    """Each round's stops, those served and those that will be late. The latest come first."""
    query = """SELECT trip_id, count(*), count(served_at), count(*) FILTER (WHERE late) FROM tdroute.stop_eta
               WHERE network = %s GROUP BY 1 ORDER BY 4 DESC, 1 LIMIT %s"""
    with hash_joins(connection):
        return connection.execute(query, [network, most]).fetchall()
