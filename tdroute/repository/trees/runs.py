"""A run's life: begun, filled with trees, published, and dropped once a later one is published.

Run ids give the order. A run reads its inputs after it gets its id, and is never published over a
higher one, so a stalled process cannot bring back old trees.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from tdroute.model.arrays import Bytes
from tdroute.repository.database.server import Connection

CHANNEL = "tdroute"
CHUNK_BYTES = 7800  # with the longest root id, a row still fits an 8 kB page


class Superseded(Exception):
    """A later run was published, or the tree set was dropped, so this run is not needed."""


@dataclass(frozen=True)
class Run:
    id: int
    tree_set_id: int
    as_of: float
    root_time: float


def begin(connection: Connection, set_ids: list[int], as_of: float | None) -> list[Run]:
    """A run for each set, all as of one instant. By default that is the server's present."""
    rows = connection.execute(
        """INSERT INTO tdroute.run (tree_set_id, direction, as_of, root_time, step_seconds, horizon_seconds)
           SELECT s.id, s.direction, t, t + make_interval(secs => s.offset_seconds), s.step_seconds, s.horizon_seconds
           FROM tdroute.tree_set s, coalesce(to_timestamp(%s), date_trunc('milliseconds', now())) t
           WHERE s.id = ANY (%s) ORDER BY s.name FOR KEY SHARE OF s
           RETURNING id, tree_set_id, date_part('epoch', as_of), date_part('epoch', root_time)""",
        [as_of, set_ids],
    )
    return [Run(*row) for row in rows]


def restart(connection: Connection, run: Run) -> Run:
    """Swap the run for an empty one as of the same instant, unless a later one has begun."""
    abandon(connection, run, None)
    # Asked afterwards, so that no stall between the two lets an old instant get the higher id.
    overtaken = "SELECT FROM tdroute.run WHERE tree_set_id = %s AND id >= %s AND id <> %s"
    for fresh in begin(connection, [run.tree_set_id], run.as_of):
        if not connection.execute(overtaken, [run.tree_set_id, run.id, fresh.id]).rowcount:
            return fresh
        abandon(connection, fresh, None)
    raise Superseded


def is_wanted(connection: Connection, run: Run) -> bool:
    """Whether the run could still be published."""
    query = """SELECT FROM tdroute.run r JOIN tdroute.tree_set s ON s.id = r.tree_set_id
               WHERE r.id = %s AND coalesce(s.run_id, 0) < r.id"""
    return bool(connection.execute(query, [run.id]).rowcount)


def hold(connection: Connection, run_id: int) -> None:
    """Keep the run from being cleaned up until this transaction ends."""
    if not connection.execute("SELECT FROM tdroute.run WHERE id = %s FOR KEY SHARE", [run_id]).rowcount:
        raise Superseded


def describe(connection: Connection, run_id: int, layout_id: int, format_version: int, entry_bytes: int) -> None:
    connection.execute(
        """UPDATE tdroute.run SET layout_id = %s, format_version = %s, entry_bytes = %s, chunk_entries = %s
           WHERE id = %s""",
        [layout_id, format_version, entry_bytes, CHUNK_BYTES // entry_bytes, run_id],
    )


def claim_shard(connection: Connection, run_id: int, shard: int, first_root: str) -> bool:
    """Wait for any other attempt at this shard, and say whether it still has to be written."""
    hold(connection, run_id)
    connection.execute("SELECT pg_advisory_xact_lock(%s, %s)", [run_id % 2**31, shard])
    # Publishing flushes the log, and with it these writes. If the server crashes first, it counts them.
    connection.execute("SET LOCAL synchronous_commit = off; SET LOCAL enable_seqscan = off")
    query = "SELECT FROM tdroute.tree_chunk WHERE run_id = %s AND root = %s LIMIT 1"
    return not connection.execute(query, [run_id, first_root]).rowcount


def write_trees(connection: Connection, run_id: int, entry_bytes: int, trees: Iterable[tuple[str, int, Bytes]]) -> None:
    """Stream (root, layer, packed tree) into the run."""
    size = CHUNK_BYTES // entry_bytes * entry_bytes
    statement = "COPY tdroute.tree_chunk (run_id, layer, chunk, root, entries) FROM STDIN (FORMAT binary)"
    with connection.cursor().copy(statement) as copy:
        copy.set_types(["int8", "int4", "int4", "text", "bytea"])
        for root, layer, packed in trees:
            entries = packed.data
            for chunk, start in enumerate(range(0, len(packed), size)):
                copy.write_row((run_id, layer, chunk, root, entries[start : start + size]))


def count_roots(connection: Connection, run_id: int, roots: list[str]) -> int:
    """How many of `roots` the run has trees for."""
    query = """SELECT FROM unnest(%s::text[]) r,
               LATERAL (SELECT FROM tdroute.tree_chunk WHERE run_id = %s AND root = r ORDER BY layer LIMIT 1) c"""
    return connection.execute(query, [roots, run_id]).rowcount


def publish(connection: Connection, run: Run, root_count: int, optimal: bool, seconds: float) -> None:
    """Make the run the one that readers see. One statement, so a stalled caller holds no lock."""
    published = connection.execute(
        """WITH chosen AS (
               UPDATE tdroute.tree_set s SET run_id = %(run)s, error = NULL
               WHERE s.id = %(set)s AND coalesce(s.run_id, 0) < %(run)s RETURNING s.name, s.network_id
           ), finished AS (
               UPDATE tdroute.run r SET published_at = clock_timestamp(), root_count = %(roots)s,
                   optimal = %(optimal)s, duration_seconds = %(seconds)s
               FROM chosen WHERE r.id = %(run)s RETURNING r.id, r.as_of
           )
           SELECT pg_notify(%(channel)s,
               json_build_object('network', n.name, 'tree_set', s.name, 'run_id', r.id, 'as_of', r.as_of)::text)
           FROM chosen s JOIN tdroute.network n ON n.id = s.network_id, finished r""",
        {
            "run": run.id,
            "set": run.tree_set_id,
            "roots": root_count,
            "optimal": optimal,
            "seconds": round(seconds, 3),
            "channel": CHANNEL,
        },
    )
    if not published.rowcount:
        raise Superseded


def abandon(connection: Connection, run: Run, error: str | None) -> None:
    """Leave the run to the clean-up, and record why it failed."""
    connection.execute("UPDATE tdroute.run SET tree_set_id = NULL WHERE id = %s AND published_at IS NULL", [run.id])
    if error is not None:
        query = "UPDATE tdroute.tree_set SET error = %s WHERE id = %s AND coalesce(run_id, 0) < %s"
        connection.execute(query, [error, run.tree_set_id, run.id])


def drop_old(connection: Connection) -> int:
    """Delete the runs that can no longer be read or published. Open snapshots still see them."""
    query = """DELETE FROM tdroute.run WHERE id IN (
                   SELECT r.id FROM tdroute.run r LEFT JOIN tdroute.tree_set s ON s.id = r.tree_set_id
                   WHERE s.id IS NULL OR r.id < s.run_id
                       OR (r.published_at IS NULL AND r.started_at < now() - interval '1 day')
                   FOR UPDATE OF r SKIP LOCKED
               ) RETURNING id"""
    dropped = [run_id for (run_id,) in connection.execute(query)]
    if dropped:
        connection.execute("DELETE FROM tdroute.tree_chunk WHERE run_id = ANY (%s)", [dropped])
    return len(dropped)
