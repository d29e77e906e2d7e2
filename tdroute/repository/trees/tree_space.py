"""The file that holds the trees: using its space again, and giving back what a long transaction made it take."""

from tdroute.repository.database.server import Connection, one

_SPARE_PAGES = 32
_USUAL_RUNS = 2  # the published one and the next
# A run's first chunk is as long as any, and a row has under 100 bytes beside it.
_PAGES_IN_USE = """SELECT coalesce(sum(ceil(
        (SELECT count(*) FROM tdroute.tree_chunk c WHERE c.run_id = r.id)
            / greatest(floor(8160.0 / (100 + first.bytes)), 1)
    )), 0)::bigint
    FROM tdroute.run r, LATERAL (
        SELECT octet_length(entries) + octet_length(root) AS bytes FROM tdroute.tree_chunk c WHERE c.run_id = r.id
        ORDER BY root, layer, chunk LIMIT 1
    ) first"""
_IS_BEING_VACUUMED = """SELECT EXISTS (
    SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database AND d.datname = current_database()
    WHERE l.relation = 'tdroute.tree_chunk'::regclass AND l.mode = 'ShareUpdateExclusiveLock')"""


def vacuum(connection: Connection, shrink: bool = False) -> None:
    """Autovacuum comes too seldom for a table that is rewritten every minute.

    To `shrink` the file, PostgreSQL takes a lock only while no reader has one, and yields it to the next.
    """
    connection.execute(f"VACUUM (SKIP_LOCKED, TRUNCATE {shrink}) tdroute.tree_chunk".encode())


def pages_to_keep(connection: Connection) -> int | None:
    """To how many pages the file should shrink. None if it is of the usual size, or its space is still held."""
    query = "SELECT pg_relation_size('tdroute.tree_chunk') / 8192, description FROM tdroute._space_holder()"
    pages, holder = one(connection, query)
    if holder is not None or pages <= _SPARE_PAGES:
        return None
    if one(connection, _IS_BEING_VACUUMED)[0]:  # ours was skipped, so moved chunks would only make the file longer
        return None
    in_use: int = one(connection, _PAGES_IN_USE)[0]
    return _USUAL_RUNS * in_use if pages > (_USUAL_RUNS + 1) * in_use + _SPARE_PAGES else None


def move_forward(connection: Connection, pages: int) -> None:
    """Write the chunks beyond `pages` again, which puts them into the first free space. Needs a transaction."""
    # A run that is dropped meanwhile would leave its moved chunks behind.
    held = [run_id for (run_id,) in connection.execute("SELECT id FROM tdroute.run FOR KEY SHARE SKIP LOCKED")]
    connection.execute(
        """WITH moved AS (DELETE FROM tdroute.tree_chunk WHERE ctid >= %s::tid AND run_id = ANY (%s) RETURNING *)
           INSERT INTO tdroute.tree_chunk SELECT * FROM moved""",
        [f"({pages},0)", held],
    )


def set_unlogged(connection: Connection, unlogged: bool) -> None:
    connection.execute("SET LOCAL lock_timeout = '2s'")  # readers queue behind a waiting lock
    connection.execute("ALTER TABLE tdroute.tree_chunk SET " + ("UNLOGGED" if unlogged else "LOGGED"))
