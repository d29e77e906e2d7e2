"""Fetching a network's links with a user's own pgRouting edge query."""

from contextlib import closing

import polars as pl

from tdroute.model import limits
from tdroute.model.errors import InvalidInput
from tdroute.repository.database.server import Server

_ROWS_PER_FETCH = 100_000


def fetch(url: str, query: str) -> pl.DataFrame:
    """The rows as text. The transaction is read-only, and a cursor admits no second statement."""
    with (
        closing(Server(url)) as server,
        server.transaction("REPEATABLE READ READ ONLY") as connection,
        connection.cursor("edges") as cursor,
    ):
        cursor.execute(query.strip().rstrip(";").encode(errors="replace"))
        names = [column.name for column in cursor.description or []]
        if len(set(names)) < len(names):
            raise InvalidInput("the edge query names a column twice; give each its own name with AS")
        schema = dict.fromkeys(names, pl.String)
        parts = [pl.DataFrame(schema=schema)]
        while rows := cursor.fetchmany(_ROWS_PER_FETCH):
            texts = [[None if value is None else str(value) for value in row] for row in rows]
            parts.append(pl.DataFrame(texts, schema, orient="row"))
            limits.enforce(sum(map(len, parts)), limits.LINKS, "rows of the edge query", "select fewer")
    return pl.concat(parts)
