"""The lease that lets one scheduler work. It is a row with an expiry, since session locks do not survive PgBouncer."""

from tdroute.repository.database.server import Connection


def take(connection: Connection, revision: str, holder: str, seconds: float, interval_seconds: float) -> bool:
    """Take or renew the lease, unless another holder's is still running.

    Only a scheduler for the schema's present `revision` counts. One from before an upgrade gets no lease here, and
    loses the one that it holds.
    """
    taken = connection.execute(
        """INSERT INTO tdroute.scheduler_lease AS l (holder, expires_at, interval_seconds)
           SELECT %(holder)s || ' for ' || version_num, now() + make_interval(secs => %(seconds)s), %(interval)s
           FROM tdroute.tdroute_revision WHERE version_num = %(revision)s
           ON CONFLICT (only_row) DO UPDATE
           SET holder = excluded.holder, expires_at = excluded.expires_at, interval_seconds = excluded.interval_seconds
           WHERE l.holder = excluded.holder OR l.expires_at <= now()
               OR split_part(l.holder, ' for ', 2) <> %(revision)s""",
        {"revision": revision, "holder": holder, "seconds": seconds, "interval": interval_seconds},
    )
    return taken.rowcount == 1


def release(connection: Connection, holder: str) -> None:
    query = "UPDATE tdroute.scheduler_lease SET expires_at = now() WHERE split_part(holder, ' for ', 1) = %s"
    connection.execute(query, [holder])


def is_held(connection: Connection) -> bool:
    return connection.execute("SELECT FROM tdroute.scheduler_lease WHERE expires_at > now()").rowcount == 1
