"""Which scheduler works. A row with an expiry, since session locks do not survive PgBouncer."""

from tdroute.repository.database.server import Connection


def take(connection: Connection, holder: str, seconds: float, interval_seconds: float) -> bool:
    """Take or renew the lease, unless another holder's is still running."""
    taken = connection.execute(
        """INSERT INTO tdroute.scheduler_lease AS l (holder, expires_at, interval_seconds)
           VALUES (%s, now() + make_interval(secs => %s), %s)
           ON CONFLICT (only_row) DO UPDATE
           SET holder = excluded.holder, expires_at = excluded.expires_at, interval_seconds = excluded.interval_seconds
           WHERE l.holder = excluded.holder OR l.expires_at <= now()""",
        [holder, seconds, interval_seconds],
    )
    return taken.rowcount == 1


def release(connection: Connection, holder: str) -> None:
    connection.execute("UPDATE tdroute.scheduler_lease SET expires_at = now() WHERE holder = %s", [holder])


def is_held(connection: Connection) -> bool:
    return connection.execute("SELECT FROM tdroute.scheduler_lease WHERE expires_at > now()").rowcount == 1
