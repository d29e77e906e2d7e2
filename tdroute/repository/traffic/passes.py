"""Storing the link times that were matched from vehicles' positions, and choosing those that join the history.

One that holds a halt is judged by the other times of its link up to its own date. It is judged again when those
change, so the order in which positions arrive does not matter.
"""

import polars as pl

from tdroute.repository.database.bulk import copy_in
from tdroute.repository.database.planner import in_index_order
from tdroute.repository.database.server import Connection, one

_TIMES = """LATERAL unnest(b.links, b.instants, b.travel_times, b.exits, b.doubts)
    t (link_id, at, seconds, left_at, doubt)"""
_CHANGES = f"""INSERT INTO pg_temp.changed_pass SELECT c.* FROM pg_temp.new_block n, LATERAL (
    SELECT link_id, to_timestamp(at), seconds, to_timestamp(max(left_at)), coalesce(doubt, -1), bool_or(is_new)
    FROM (
        SELECT t.*, true AS is_new FROM (SELECT n.*) b, {_TIMES}
        UNION ALL SELECT t.*, false FROM tdroute.vehicle_block b, {_TIMES}
        WHERE (b.network_id + 0, b.vehicle_id, b.block) = (n.network_id, n.vehicle_id, n.block)
    ) both_sides GROUP BY link_id, at, seconds, 5 HAVING bool_or(is_new) = bool_and(is_new)) c"""
_FORGET = """SELECT count(tdroute._forget_measurement(%(id)s, h.observed_at, h.place)) FROM {rows} c,
        tdroute._link_history(%(id)s, c.link_id, c.observed_at, c.observed_at) h
    WHERE NOT c.is_kept AND h.travel_time = c.travel_time"""
_KEEP = """INSERT INTO tdroute.measurement_history (network_id, link_id, observed_at, travel_time)
    SELECT %(id)s, link_id, observed_at, travel_time FROM {rows} WHERE is_kept
    ORDER BY 2, 3, 4 ON CONFLICT DO NOTHING"""
_HALTED = """SELECT *, ctid AS place FROM tdroute.halted_pass o WHERE o.link_id = {link} AND o.network_id = %(id)s
    AND o.observed_at BETWEEN {since} AND {until} ORDER BY o.observed_at, o.travel_time OFFSET 0"""
_ENTERED = "p.left_at - p.travel_time * interval '1 s'"
_LATELY = f"{_ENTERED} - interval '2 minutes'"
_SINCE = f"{_LATELY} - CASE p.doubt WHEN 1 THEN interval '1 hour' ELSE interval '0' END"
# A halt is no traffic if another vehicle overtook. A likely wait is none where hardly anyone else waits. Any other halt
# needs one or two vehicles that were held up alike, and none that flowed.
# A time without a halt is dated up to about half a minute after its link was left.
_VERDICTS = f"""CREATE TEMP TABLE judged_pass AS
    SELECT p.link_id, p.observed_at, p.travel_time, NOT is_overtaken AND CASE p.doubt
        WHEN 0 THEN true
        WHEN 1 THEN flowing < 2 OR 8 * alike >= flowing OR alike_lately > 0
        ELSE flowing = 0 AND alike >= p.doubt - 1 END AS is_kept
    FROM (SELECT link_id, min(first) AS first, max(last) AS last FROM pg_temp.changed_link GROUP BY 1) c,
    LATERAL ({_HALTED.format(link="c.link_id", since="c.first", until="c.last + interval '3 hours'")}) p,
    LATERAL (
        SELECT bool_or(left_at < p.left_at AND entered_at > {_ENTERED}) IS TRUE AS is_overtaken,
            count(*) FILTER (WHERE NOT has_halt AND travel_time < 0.75 * p.travel_time) AS flowing,
            count(*) FILTER (WHERE travel_time > 0.6 * p.travel_time) - 1 AS alike,
            count(*) FILTER (WHERE travel_time > 0.6 * p.travel_time AND observed_at >= {_LATELY}) - 1 AS alike_lately
        FROM (
            SELECT observed_at, travel_time, bool_or(has_halt) AS has_halt, min(left_at) AS left_at,
                coalesce(max(entered_at) FILTER (WHERE has_halt), max(entered_at)) AS entered_at
            FROM (
                SELECT observed_at, travel_time, true AS has_halt, left_at,
                    left_at - (travel_time + 10) * interval '1 s' AS entered_at
                FROM ({_HALTED.format(link="p.link_id", since=_SINCE, until="p.observed_at")}) halted
                UNION ALL SELECT observed_at, travel_time, false, observed_at,
                    observed_at - (travel_time + 30) * interval '1 s'
                FROM tdroute._link_history(%(id)s, p.link_id, {_SINCE}, p.observed_at)
            ) both_kinds GROUP BY observed_at, travel_time
        ) others) verdict"""


def begin(connection: Connection) -> None:
    connection.execute("CREATE TEMP TABLE changed_link (link_id text, first timestamptz, last timestamptz)")


def replace_blocks(connection: Connection, network_id: int, blocks: pl.DataFrame) -> int:
    """Store matched blocks. Returns how many times without a halt they add to the history.

    `blocks` has the columns of `vehicle_block`.
    """
    connection.execute(
        """CREATE TEMP TABLE new_block (LIKE tdroute.vehicle_block);
           CREATE TEMP TABLE changed_pass (link_id text, observed_at timestamptz, travel_time float8,
               left_at timestamptz, doubt smallint, is_kept boolean)"""
    )
    copy_in(connection, "pg_temp.new_block", blocks.with_columns(network_id=network_id))
    connection.execute(_CHANGES)
    values = {"id": network_id}
    connection.execute(_FORGET.format(rows="pg_temp.changed_pass"), values)
    with in_index_order(connection):
        connection.execute(
            f"""DELETE FROM tdroute.halted_pass WHERE network_id + 0 = %(id)s AND ctid = ANY (ARRAY(
                SELECT p.place FROM pg_temp.changed_pass c, LATERAL (
                    {_HALTED.format(link="c.link_id", since="c.observed_at", until="c.observed_at")}) p
                WHERE NOT is_kept AND c.doubt >= 0 AND p.travel_time = c.travel_time))""",
            values,
        )
    connection.execute(
        """INSERT INTO tdroute.halted_pass (network_id, link_id, observed_at, travel_time, left_at, doubt)
           SELECT %(id)s, link_id, observed_at, travel_time, left_at, doubt FROM pg_temp.changed_pass
           WHERE is_kept AND doubt >= 0 ON CONFLICT DO NOTHING""",
        values,
    )
    without_halt = "(SELECT * FROM pg_temp.changed_pass WHERE doubt < 0) c"
    added = connection.execute(_KEEP.format(rows=without_halt), values).rowcount
    connection.execute(
        """INSERT INTO pg_temp.changed_link
           SELECT link_id, min(observed_at), max(observed_at) FROM pg_temp.changed_pass GROUP BY 1;
           INSERT INTO tdroute.vehicle_block SELECT * FROM pg_temp.new_block
           ON CONFLICT (network_id, vehicle_id, block) DO UPDATE
           SET (positions, matched, links, instants, travel_times, exits, doubts, contradictions) = (
               excluded.positions, excluded.matched, excluded.links, excluded.instants, excluded.travel_times,
               excluded.exits, excluded.doubts, excluded.contradictions);
           DROP TABLE pg_temp.new_block, pg_temp.changed_pass"""
    )
    return added


def finish(connection: Connection, network_id: int) -> tuple[int, float | None]:
    """Judge the halts that the changes bear on. Returns the link times added, and the first instant that changed."""
    values = {"id": network_id}
    with in_index_order(connection):
        connection.execute(_VERDICTS, values)
    connection.execute(_FORGET.format(rows="pg_temp.judged_pass"), values)
    added = connection.execute(_KEEP.format(rows="pg_temp.judged_pass"), values).rowcount
    (earliest,) = one(connection, "SELECT date_part('epoch', min(first)) FROM pg_temp.changed_link")
    connection.execute("DROP TABLE pg_temp.changed_link, pg_temp.judged_pass")
    return added, earliest
