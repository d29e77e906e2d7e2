"""A large network's tables once more, as Arrow files, which a new process reads ten times faster than rows.

A bundle is only a copy. Whatever changes its table drops it, and the table is then read instead.
"""

import io
from typing import Literal

import polars as pl

from tdroute.model.forks import require_unforked
from tdroute.repository.database.server import Connection

Kind = Literal["nodes", "links", "typical"]
FEWEST_ROWS = 30_000
_ROWS_PER_PART = 200_000


def store(connection: Connection, network_id: int, kind: Kind, rows: pl.DataFrame) -> None:
    drop(connection, network_id, kind)
    for part, some in enumerate(rows.iter_slices(_ROWS_PER_PART) if len(rows) >= FEWEST_ROWS else ()):
        some.write_ipc(file := io.BytesIO(), compression="lz4", compat_level=pl.CompatLevel.oldest())
        query = "INSERT INTO tdroute.bundle (network_id, kind, part, content) VALUES (%s, %s, %s, %b)"
        connection.execute(query, [network_id, kind, part, file.getvalue()])


def drop(connection: Connection, network_id: int, kind: Kind) -> None:
    connection.execute("DELETE FROM tdroute.bundle WHERE network_id = %s AND kind = %s", [network_id, kind])


def load(connection: Connection, network_id: int, kind: Kind) -> pl.DataFrame | None:
    require_unforked()
    query = "SELECT content FROM tdroute.bundle WHERE network_id = %s AND kind = %s ORDER BY part"
    parts = [pl.read_ipc(content) for (content,) in connection.execute(query, [network_id, kind], binary=True)]
    return pl.concat(parts, rechunk=True) if parts else None
