"""Vehicles' positions, and what was matched from them.

A vehicle's time is cut into blocks. Each is matched from its own positions and those just before it, so the result
does not depend on how they were sent. A block keeps its link times, to take them back if it is matched again.
"""

from datetime import datetime

import polars as pl

from tdroute.repository.database.bulk import array_literal, copy_in, copy_out, fields, instant
from tdroute.repository.database.planner import in_index_order
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads.subnetworks import Scope

BLOCK_SECONDS, RUN_UP_SECONDS = 1200, 600
BLOCKS = {"vehicle_id": pl.String, "block": pl.Int64, "positions": pl.Int64}
_COLUMNS = "vehicle_id, observed_at, lon, lat, heading, speed_kmh, trip_id"
_DELETE_ROWS = 500_000
_TOUCHED = f"""SELECT vehicle_id, block, count(*) FROM taken, LATERAL (
        SELECT DISTINCT floor((date_part('epoch', observed_at) + later) / {BLOCK_SECONDS})::bigint AS block
        FROM unnest(ARRAY[0, {RUN_UP_SECONDS}]) later) b
    GROUP BY 1, 2 ORDER BY 1, 2"""
_ASKED = "unnest({vehicles}::text[], {blocks}::bigint[]) WITH ORDINALITY asked (vehicle_id, block, number)"


def hold(connection: Connection, network_id: int, wait: bool = True) -> bool:
    """One transaction at a time matches a network's positions."""
    function = "pg_advisory_xact_lock" if wait else "pg_try_advisory_xact_lock"
    return one(connection, f"SELECT {function}(hashtext('tdroute positions'), %s)", [network_id])[0] is not False


def begin_load(connection: Connection) -> None:
    connection.execute("SELECT tdroute._make_room_for_positions()")
    connection.execute(
        f"CREATE TEMP TABLE new_position ON COMMIT DROP AS SELECT {_COLUMNS} FROM tdroute.vehicle_position LIMIT 0"
    )


def load_more(connection: Connection, rows: pl.DataFrame) -> None:
    copy_in(connection, "pg_temp.new_position", rows.with_columns(instant(pl.col("observed_at"))))


def end_load(connection: Connection, network_id: int) -> tuple[int, pl.DataFrame]:
    """Store the rows. Returns how many were new, and the `BLOCKS` that they bear on."""
    connection.execute("CREATE TEMP TABLE taken (vehicle_id text, observed_at timestamptz) ON COMMIT DROP")
    stored = connection.execute(
        f"""WITH stored AS (
                INSERT INTO tdroute.vehicle_position (network_id, {_COLUMNS}, is_waiting)
                SELECT %s, *, false FROM pg_temp.new_position ORDER BY vehicle_id, observed_at, lon, lat
                ON CONFLICT DO NOTHING RETURNING vehicle_id, observed_at
            ) INSERT INTO pg_temp.taken SELECT * FROM stored""",
        [network_id],
    ).rowcount
    return stored, pl.DataFrame(connection.execute(_TOUCHED).fetchall(), BLOCKS, orient="row")


def networks_with_backlog(connection: Connection) -> list[str]:
    query = """SELECT name FROM tdroute.network n WHERE scheduled
               AND EXISTS (SELECT FROM tdroute.vehicle_position p WHERE p.network_id = n.id AND is_waiting)"""
    return [name for (name,) in connection.execute(query)]


def has_backlog(connection: Connection, network: str) -> bool:
    query = """SELECT FROM tdroute.vehicle_position
               WHERE is_waiting AND network_id = (SELECT id FROM tdroute.network WHERE name = %s) LIMIT 1"""
    return connection.execute(query, [network]).rowcount > 0


def take_backlog(connection: Connection, network_id: int, most: int) -> pl.DataFrame:
    """The `BLOCKS` that some of the waiting positions bear on. They wait no more once this commits."""
    query = f"""WITH taken AS (
                    UPDATE tdroute.vehicle_position SET is_waiting = false WHERE network_id = %(id)s
                        AND ctid = ANY (ARRAY(
                        SELECT ctid FROM tdroute.vehicle_position WHERE network_id = %(id)s
                            AND is_waiting LIMIT %(most)s))
                    RETURNING vehicle_id, observed_at) {_TOUCHED}"""
    return pl.DataFrame(connection.execute(query, {"id": network_id, "most": most}).fetchall(), BLOCKS, orient="row")


def _asking(network_id: int, blocks: pl.DataFrame, template: str) -> object:
    values = {"vehicles": array_literal(blocks["vehicle_id"]), "blocks": array_literal(blocks["block"])}
    return Scope(network_id).query(template, **values)


def of_blocks(connection: Connection, network_id: int, blocks: pl.DataFrame) -> pl.DataFrame:
    """The positions that each block is matched from. `trace` is the block's row."""
    template = f"""SELECT string_agg(int4send(number::integer - 1) || float8send(date_part('epoch', observed_at))
            || float8send(lon) || float8send(lat) || float8send(coalesce(heading, 'NaN'))
            || float8send(coalesce(speed_kmh, 'NaN')) || int4send(coalesce(hashtext(trip_id), 0)), '')
        FROM {_ASKED}, LATERAL (
            SELECT * FROM tdroute.vehicle_position p WHERE p.network_id = {{network}}
                AND p.vehicle_id = asked.vehicle_id
                AND observed_at >= to_timestamp(block * {BLOCK_SECONDS} - {RUN_UP_SECONDS})
                AND observed_at < to_timestamp((block + 1) * {BLOCK_SECONDS})
            ORDER BY observed_at, lon, lat) p"""
    with in_index_order(connection):
        packed = fields(one(connection, _asking(network_id, blocks, template))[0], "i4 f8 f8 f8 f8 f8 i4")
    return pl.DataFrame(packed, ["trace", "observed_at", "lon", "lat", "heading", "speed_kmh", "trip"], orient="col")


def replace_blocks(connection: Connection, network_id: int, blocks: pl.DataFrame) -> tuple[int, float | None]:
    """Store matched blocks, and bring the history in line. Returns the link times added, and the first instant changed.

    `blocks` has `vehicle_id, block, positions, matched`, and the lists `links, instants, travel_times`.
    """
    connection.execute("CREATE TEMP TABLE new_block (LIKE tdroute.vehicle_block)")
    copy_in(connection, "pg_temp.new_block", blocks.with_columns(network_id=network_id))
    times = "LATERAL unnest(b.links, b.instants, b.travel_times) t (link_id, at, seconds)"
    added, earliest = one(
        connection,
        f"""WITH changes AS (
                SELECT c.* FROM pg_temp.new_block n, LATERAL (
                    SELECT link_id, to_timestamp(at) AS observed_at, seconds, bool_or(is_new) AS is_new FROM (
                        SELECT t.*, true AS is_new FROM (SELECT n.*) b, {times}
                        UNION ALL SELECT t.*, false FROM tdroute.vehicle_block b, {times}
                        WHERE (b.network_id + 0, b.vehicle_id, b.block) = (n.network_id, n.vehicle_id, n.block)
                    ) both_sides GROUP BY link_id, at, seconds HAVING bool_or(is_new) = bool_and(is_new)) c
            ), removed AS (
                SELECT count(tdroute._forget_measurement(%(id)s, h.observed_at, h.place)) FROM changes c,
                    tdroute._link_history(%(id)s, c.link_id, c.observed_at, c.observed_at) h
                WHERE NOT is_new AND h.travel_time = c.seconds
            ), added AS (
                INSERT INTO tdroute.measurement_history (network_id, link_id, observed_at, travel_time)
                SELECT %(id)s, link_id, observed_at, seconds FROM changes WHERE is_new ORDER BY 2, 3, 4
                ON CONFLICT DO NOTHING
            ) SELECT count(*) FILTER (WHERE is_new), date_part('epoch', min(observed_at)) FROM changes, removed""",
        {"id": network_id},
    )
    connection.execute(
        """INSERT INTO tdroute.vehicle_block SELECT * FROM pg_temp.new_block
           ON CONFLICT (network_id, vehicle_id, block) DO UPDATE SET (positions, matched, links, instants, travel_times)
               = (excluded.positions, excluded.matched, excluded.links, excluded.instants, excluded.travel_times);
           DROP TABLE pg_temp.new_block"""
    )
    return added, earliest


def last_before(connection: Connection, network_id: int, until: float) -> float:
    query = """SELECT coalesce(date_part('epoch', max(observed_at)), 0) FROM tdroute.vehicle_position
               WHERE network_id = %s AND observed_at < to_timestamp(%s)"""
    return float(one(connection, query, [network_id, until])[0])


def whole_trips(connection: Connection, network_id: int, start: float, end: float) -> pl.DataFrame:
    """The trips within a period, each from its first position to its last. A `trip_id` may be used again later."""
    template = """SELECT first[1], last[1] - first[1], first[2], first[3], last[2], last[3] FROM (
            SELECT min(point) AS first, max(point) AS last FROM (
                SELECT *, count(*) FILTER (WHERE is_new) OVER (PARTITION BY vehicle_id ORDER BY observed_at) AS number
                FROM (SELECT vehicle_id, trip_id, observed_at, ARRAY[date_part('epoch', observed_at), lon, lat] AS
                    point,
                          trip_id IS DISTINCT FROM lag(trip_id) OVER in_order
                              OR observed_at - lag(observed_at) OVER in_order > interval '1 hour' AS is_new
                      FROM tdroute.vehicle_position WHERE network_id = {network}
                          AND observed_at >= to_timestamp({start} - 600) AND observed_at < to_timestamp({end} + 600)
                      WINDOW in_order AS (PARTITION BY vehicle_id ORDER BY observed_at)) marked) numbered
            WHERE trip_id IS NOT NULL GROUP BY vehicle_id, number) trips
        WHERE first[1] >= {start} AND last[1] < {end} AND last[1] > first[1] ORDER BY trips.first"""
    schema = dict.fromkeys(("depart", "seconds", "from_lon", "from_lat", "to_lon", "to_lat"), pl.Float64)
    return copy_out(connection, Scope(network_id).query(template, start=float(start), end=float(end)), schema)


def forget_vehicle(connection: Connection, network_id: int, vehicle_id: str) -> int:
    hold(connection, network_id)
    query = "DELETE FROM tdroute.{} WHERE network_id = %s AND vehicle_id = %s"
    connection.execute(query.format("vehicle_block"), [network_id, vehicle_id])
    return connection.execute(query.format("vehicle_position"), [network_id, vehicle_id]).rowcount


def delete_expired(connection: Connection, network_id: int, cutoff: datetime) -> bool:
    """A bounded number at a time, so that no transaction is long. Returns whether there may be more."""
    expired = {
        "vehicle_position": "observed_at < %(cutoff)s",
        "vehicle_block": f"block < floor(date_part('epoch', %(cutoff)s) / {BLOCK_SECONDS})::bigint",
    }
    counts = [
        connection.execute(
            f"""DELETE FROM tdroute.{table} WHERE ctid = ANY (ARRAY(SELECT ctid FROM tdroute.{table}
                WHERE network_id = %(id)s AND {condition} LIMIT {_DELETE_ROWS} FOR UPDATE SKIP LOCKED))""",
            {"id": network_id, "cutoff": cutoff},
        ).rowcount
        for table, condition in expired.items()
    ]
    return _DELETE_ROWS in counts
