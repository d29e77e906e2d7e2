"""Vehicles' positions, and what was matched from them.

A vehicle's time is cut into blocks. Each is matched from its own positions and those just before it, so the result
does not depend on how they were sent. A block keeps its link times, to take them back if it is matched again.
"""

from datetime import datetime

import polars as pl

from tdroute.model.clock.times import DAY
from tdroute.repository.database.bulk import array_literal, copy_in, fields, instant
from tdroute.repository.database.planner import in_index_order
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads.subnetworks import Scope

BLOCK_SECONDS, _RUN_UP_SECONDS = 1200, 600
_RUN_UP_POSITIONS, _LONGEST_RUN_UP_SECONDS = 3, 2400  # for a tracker that reports seldom
BLOCKS = {"vehicle_id": pl.String, "block": pl.Int64, "positions": pl.Int64}
_COLUMNS = "vehicle_id, observed_at, lon, lat, heading, speed_kmh, trip_id, accuracy_m, ignition, at_stop"
_DELETE_ROWS = 500_000
_TOUCHED = f"""SELECT vehicle_id, block, positions FROM (
        SELECT vehicle_id, floor(date_part('epoch', observed_at) / {BLOCK_SECONDS})::bigint + later AS block,
            count(*) FILTER (WHERE later = 0) AS positions
        FROM taken, generate_series(0, {_LONGEST_RUN_UP_SECONDS // BLOCK_SECONDS}) later GROUP BY 1, 2) touched,
    LATERAL (SELECT FROM tdroute.vehicle_position p
        WHERE (p.vehicle_id, p.network_id) = (touched.vehicle_id, %(id)s)
            AND observed_at >= to_timestamp(block * {BLOCK_SECONDS})
            AND observed_at < to_timestamp((block + 1) * {BLOCK_SECONDS})
        ORDER BY observed_at, lon, lat LIMIT 1) has_positions
    ORDER BY 1, 2"""


def hold(connection: Connection, network_id: int, wait: bool = True) -> bool:
    """One transaction at a time matches a network's positions."""
    function = "pg_advisory_xact_lock" if wait else "pg_try_advisory_xact_lock"
    (is_taken,) = one(connection, f"SELECT {function}(hashtext('tdroute positions'), %s)", [network_id])
    return wait or bool(is_taken)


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
    return stored, _touched(connection, _TOUCHED, {"id": network_id})


def _touched(connection: Connection, query: str, values: dict[str, int]) -> pl.DataFrame:
    with in_index_order(connection):
        return pl.DataFrame(connection.execute(query, values).fetchall(), BLOCKS, orient="row")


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
    return _touched(connection, query, {"id": network_id, "most": most})


def of_blocks(connection: Connection, network_id: int, blocks: pl.DataFrame) -> pl.DataFrame:
    """The positions that each block is matched from. `trace` is the block's row."""
    start = f"to_timestamp(block * {BLOCK_SECONDS})"
    of_vehicle = "tdroute.vehicle_position p WHERE p.network_id = {network} AND p.vehicle_id = asked.vehicle_id"
    template = f"""SELECT string_agg(int4send(number::integer - 1) || float8send(date_part('epoch', observed_at))
            || float8send(lon) || float8send(lat) || float8send(coalesce(heading, 'NaN'))
            || float8send(coalesce(speed_kmh, 'NaN')) || float8send(coalesce(accuracy_m, 'NaN'))
            || int4send(coalesce(hashtext(trip_id), 0)) || boolsend((NOT ignition OR at_stop) IS TRUE), '')
        FROM unnest({{vehicles}}::text[], {{blocks}}::bigint[]) WITH ORDINALITY asked (vehicle_id, block, number),
        LATERAL (
            SELECT min(observed_at) AS since FROM (
                SELECT observed_at FROM {of_vehicle} AND observed_at < {start}
                    AND observed_at >= {start} - interval '{_LONGEST_RUN_UP_SECONDS} s'
                ORDER BY observed_at DESC, lon DESC, lat DESC LIMIT {_RUN_UP_POSITIONS}) last) run_up,
        LATERAL (
            SELECT * FROM {of_vehicle} AND observed_at >= least(since, {start} - interval '{_RUN_UP_SECONDS} s')
                AND observed_at < {start} + interval '{BLOCK_SECONDS} s'
            ORDER BY observed_at, lon, lat) p"""
    query = Scope(network_id).query(
        template, vehicles=array_literal(blocks["vehicle_id"]), blocks=array_literal(blocks["block"])
    )
    with in_index_order(connection):
        (packed,) = one(connection, query)
    columns = fields(packed, "i4 f8 f8 f8 f8 f8 f8 i4 i1")
    names = ["trace", "observed_at", "lon", "lat", "heading", "speed_kmh", "accuracy_m", "trip", "is_off_duty"]
    return pl.DataFrame(columns, names, orient="col").cast({"is_off_duty": pl.Boolean})


def contradictions(connection: Connection, network_id: int, days: int) -> list[tuple[str, int, int, float]]:
    """By link, in the last days that have positions: how often, by how many vehicles, and about when last."""
    query = f"""SELECT link_id, count(*), count(DISTINCT vehicle_id), max(block)::float8 * {BLOCK_SECONDS}
        FROM tdroute.vehicle_block, unnest(contradictions) link_id WHERE network_id = %(id)s
            AND block > (SELECT max(block) FROM tdroute.vehicle_block WHERE network_id = %(id)s) - %(blocks)s
        GROUP BY 1 ORDER BY 2 DESC, 1"""
    return connection.execute(query, {"id": network_id, "blocks": days * DAY // BLOCK_SECONDS}).fetchall()


def forget_vehicle(connection: Connection, network_id: int, vehicle_id: str) -> int:
    hold(connection, network_id)
    query = "DELETE FROM tdroute.{} WHERE network_id = %s AND vehicle_id = %s"
    connection.execute(query.format("vehicle_block"), [network_id, vehicle_id])
    tables = "vehicle_position", "logged_trip"
    return sum(connection.execute(query.format(table), [network_id, vehicle_id]).rowcount for table in tables)


def delete_expired(connection: Connection, network_id: int, cutoff: datetime) -> bool:
    """A bounded number at a time, so that no transaction is long. Returns whether there may be more."""
    expired = {
        "vehicle_position": "observed_at < %(cutoff)s",
        "halted_pass": "observed_at < %(cutoff)s",
        "logged_trip": "depart_at < %(cutoff)s",
        "vehicle_block": f"block < floor(date_part('epoch', %(cutoff)s) / {BLOCK_SECONDS})::bigint",
    }
    counts = []
    for table, condition in expired.items():
        query = f"""DELETE FROM tdroute.{table} WHERE ctid = ANY (ARRAY(SELECT ctid FROM tdroute.{table}
                    WHERE network_id = %(id)s AND {condition} LIMIT {_DELETE_ROWS} FOR UPDATE SKIP LOCKED))"""
        counts.append(connection.execute(query, {"id": network_id, "cutoff": cutoff}).rowcount)
    return _DELETE_ROWS in counts
