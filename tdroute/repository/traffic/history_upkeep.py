"""Writing the measurement history: loads, monthly partitions and retention."""

from datetime import UTC, date, datetime, timedelta

import polars as pl
from psycopg import sql

from tdroute.repository.database.bulk import array_literal
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads import change_log
from tdroute.repository.traffic import segments

PARTITION_ROWS = 10_000  # a month with fewer rows, such as a mistyped year's, stays in the default partition
_DELETE_ROWS = 500_000
_LOGGED_ROWS = 20_000
_PREFIX = "measurement_history_"


def insert(connection: Connection, network_id: int, rows: pl.DataFrame) -> int:
    """Add rows of `link_id`, `observed_at` and `travel_time`, and return how many were new."""
    rows = rows.sort("link_id", "observed_at", "travel_time")  # one order for all loaders, against deadlocks
    # A few new rows go into the log of arrivals, from which running processes take them.
    packed = """(SELECT string_agg(int4send((SELECT position FROM tdroute.link l WHERE l.network_id = %(id)s
                            AND l.link_id = added.link_id)) || float8send(date_part('epoch', observed_at))
                     || float8send(travel_time) || boolsend(false), '') FROM added)"""
    logged = packed if len(rows) <= _LOGGED_ROWS else "NULL"
    query = f"""WITH added AS (
                    INSERT INTO tdroute.measurement_history (network_id, link_id, observed_at, travel_time)
                    SELECT %(id)s, link_id, to_timestamp(observed_at), travel_time
                    FROM unnest(%(link_id)s::text[], %(observed_at)s::float8[], %(travel_time)s::float8[])
                        r (link_id, observed_at, travel_time)
                    ON CONFLICT DO NOTHING RETURNING link_id, observed_at, travel_time)
                SELECT count(*), tdroute._note_arrival(%(id)s, min(observed_at), {logged})
                FROM added HAVING count(*) > 0"""
    values = {name: array_literal(rows[name]) for name in ("link_id", "observed_at", "travel_time")}
    return sum(count for count, _ in connection.execute(query, {"id": network_id, **values}))


def remove(connection: Connection, network_id: int, start: float, end: float, links: list[str] | None) -> int:
    links = segments.remove_readings(connection, network_id, start, end, links)
    query = """DELETE FROM tdroute.measurement_history WHERE network_id = %s AND observed_at >= to_timestamp(%s)
               AND observed_at < to_timestamp(%s) AND (%s OR link_id = ANY (%s::text[]))"""
    removed = connection.execute(query, [network_id, start, end, links is None, links]).rowcount
    change_log.note_change(connection, network_id, "measurements", start)
    return removed


def partitions(connection: Connection) -> list[date]:
    query = """SELECT c.relname FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid
               WHERE i.inhparent = 'tdroute.measurement_history'::regclass"""
    names = [name.removeprefix(_PREFIX) for (name,) in connection.execute(query)]
    return sorted(datetime.strptime(name, "%Y_%m").date() for name in names if name.replace("_", "").isdigit())


def crowded_months(connection: Connection) -> list[date]:
    """The months in the default partition that deserve their own, and in a live history the next too.

    Only months with changes that no clean-up has marked as seen are counted.
    """
    query = """SELECT date_trunc('month', h.observed_at AT TIME ZONE 'UTC')::date
               FROM (SELECT network_id, date_trunc('month', min(earliest), 'UTC') AS since FROM tdroute.change
                     WHERE kind = 'measurements' AND seen_at IS NULL GROUP BY 1) c,
               LATERAL (SELECT observed_at FROM tdroute.measurement_history_default
                        WHERE network_id = c.network_id AND observed_at >= c.since OFFSET 0) h
               GROUP BY 1 HAVING count(*) >= %s"""
    months = [month for (month,) in connection.execute(query, [PARTITION_ROWS])]
    this_month = datetime.now(UTC).date().replace(day=1)
    return [*months, _after(this_month)] if this_month in partitions(connection) else months


def _after(month: date) -> date:
    return (month + timedelta(days=31)).replace(day=1)


def _table(month: date) -> sql.Identifier:
    return sql.Identifier("tdroute", f"{_PREFIX}{month:%Y_%m}")


def _range(month: date) -> dict[str, str]:
    return {"start": f"{month}T00:00Z", "end": f"{_after(month)}T00:00Z"}


def _lock(connection: Connection) -> None:
    # Others queue behind a waiting lock, so give up soon. The default partition takes the rows meanwhile.
    connection.execute("SET LOCAL lock_timeout = '200ms'; LOCK TABLE tdroute.measurement_history")


def add_partition(connection: Connection, month: date) -> None:
    _lock(connection)
    if month not in partitions(connection):
        script = """CREATE TABLE {table} (LIKE tdroute.measurement_history INCLUDING CONSTRAINTS);
            WITH moved AS (DELETE FROM tdroute.measurement_history_default
                           WHERE observed_at >= {start} AND observed_at < {end} RETURNING *)
            INSERT INTO {table} SELECT * FROM moved;
            ALTER TABLE tdroute.measurement_history ATTACH PARTITION {table} FOR VALUES FROM ({start}) TO ({end})"""
        connection.execute(sql.SQL(script).format(table=_table(month), **_range(month)))


def vacuum_default(connection: Connection) -> None:
    connection.execute("VACUUM (SKIP_LOCKED) tdroute.measurement_history_default")


def is_expired(connection: Connection, month: date) -> bool:
    """Whether the month is over, and past the retention of every network that has rows in it."""
    query = """SELECT {end}::timestamptz < now() AND NOT EXISTS (
                   SELECT FROM tdroute.network n
                   WHERE ({end}::timestamptz < now() - make_interval(days => n.retention_days)) IS NOT TRUE
                     AND (SELECT min(observed_at) FROM {table} h WHERE h.network_id = n.id) IS NOT NULL)"""
    return bool(one(connection, sql.SQL(query).format(table=_table(month), **_range(month)))[0])


def drop_expired_partition(connection: Connection, month: date) -> None:
    _lock(connection)
    if month in partitions(connection) and is_expired(connection, month):
        connection.execute(sql.SQL("DROP TABLE {}").format(_table(month)))


def delete_expired_rows(connection: Connection, network_id: int, cutoff: datetime) -> None:
    """A bounded number at a time, so that no cycle is held up."""
    connection.execute(
        """DELETE FROM tdroute.measurement_history WHERE network_id = %(id)s AND observed_at <= (
               SELECT max(observed_at) FROM (
                   SELECT observed_at FROM tdroute.measurement_history
                   WHERE network_id = %(id)s AND observed_at < %(cutoff)s ORDER BY observed_at LIMIT %(most)s
               ) oldest)""",
        {"id": network_id, "cutoff": cutoff, "most": _DELETE_ROWS},
    )


def prune_rejected(connection: Connection) -> None:
    connection.execute(
        """DELETE FROM tdroute.rejected_measurement
           WHERE network_id = ANY (ARRAY(SELECT id FROM tdroute.network)) AND received_at < now() - interval '7 days'"""
    )
