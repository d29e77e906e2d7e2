"""Getting the whole schema to oneself, for an upgrade, without making any other transaction fail.

PostgreSQL looks for a deadlock once a transaction has waited for `deadlock_timeout`, and ends that transaction. So all
locks are taken within half that time, or else given back and tried again. A feed then only ever waits.
"""

import time

import psycopg
from psycopg import sql

from tdroute.model.errors import NotPossibleNow
from tdroute.repository.database.pool import Connection
from tdroute.repository.database.server import one

PATIENCE_SECONDS = 600
# In the order in which statements come to them: a view, then the network's row, then its data.
_RELATIONS = """SELECT relname, relkind = 'v', pg_get_userbyid(relowner) FROM pg_class
    WHERE relnamespace = 'tdroute'::regnamespace AND relkind IN ('v', 'r', 'p') AND NOT relispartition
        AND pg_has_role(relowner, 'USAGE')
    ORDER BY relkind <> 'v', relname <> 'network', oid"""
_OLDEST_HOLDER = """SELECT min(a.pid) FROM (
    SELECT a.pid FROM pg_locks l JOIN pg_class c ON c.oid = l.relation JOIN pg_stat_activity a USING (pid)
    WHERE c.relnamespace = 'tdroute'::regnamespace AND a.datname = current_database() AND a.pid <> pg_backend_pid()
    ORDER BY a.xact_start LIMIT 1) a"""
_BUSY = (psycopg.errors.LockNotAvailable, psycopg.errors.DeadlockDetected)


def take(connection: Connection) -> None:
    """Lock every table and view until this transaction ends."""
    relations = connection.execute(_RELATIONS).fetchall()
    tables = [sql.Identifier("tdroute", name) for name, is_view, _ in relations if not is_view]
    # LOCK on a view would take its tables too, out of order. Giving it to its own owner locks the view alone.
    exclusive = [
        sql.SQL("ALTER VIEW {} OWNER TO {}" if is_view else "LOCK {}").format(
            sql.Identifier("tdroute", name), sql.Identifier(owner)
        )
        for name, is_view, owner in relations
    ]
    (budget,) = one(connection, "SELECT date_part('epoch', current_setting('deadlock_timeout')::interval) / 2")
    deadline = time.monotonic() + PATIENCE_SECONDS
    # Autovacuum only gives way to a long wait. This one holds up no reader and no writer.
    quiet = [sql.SQL("LOCK {} IN SHARE UPDATE EXCLUSIVE MODE").format(table) for table in tables]
    for statements, seconds in ((quiet, PATIENCE_SECONDS), (exclusive, budget)):
        while not _run_within(connection, statements, seconds):
            if time.monotonic() > deadline:
                raise NotPossibleNow(
                    f"nothing was upgraded, as process {one(connection, _OLDEST_HOLDER)[0]} keeps tdroute's tables "
                    "open; end its transaction, and try again"
                )
            time.sleep(budget / 2)


def _run_within(connection: Connection, statements: list[sql.Composed], seconds: float) -> bool:
    end = time.monotonic() + seconds
    try:
        with connection.transaction():
            for statement in statements:
                milliseconds = max(round(1000 * (end - time.monotonic())), 1)
                connection.execute(sql.SQL("SET LOCAL lock_timeout = {}; {}").format(milliseconds, statement))
            connection.execute("SET LOCAL lock_timeout TO DEFAULT")
    except _BUSY:
        return False
    return True
