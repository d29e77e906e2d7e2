"""Providers' segments, their pieces on links, and their readings. A pair of OSM nodes is a segment too."""

from collections.abc import Sequence
from datetime import datetime

import polars as pl

from tdroute.formats.networks.network_data import PIECES, SEGMENTS
from tdroute.model.incidents import Stretch
from tdroute.repository.database.bulk import array_literal, copy_in, copy_out
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads.subnetworks import Scope

_SEGMENTS_AT_ONCE = 20_000
_STORED = {"start": "start_fraction", "end": "end_fraction"}
_PIECE_COLUMNS = ", ".join(_STORED.get(name, name) for name in PIECES)


def store(connection: Connection, network_id: int, segments: pl.DataFrame, pieces: pl.DataFrame) -> None:
    """Add segments, in place of any with the same ids."""
    for table, rows in (("segment", segments), ("segment_piece", pieces.rename(_STORED))):
        query = f"DELETE FROM tdroute.{table} WHERE network_id = %s AND segment_id = ANY (%s::text[])"
        connection.execute(query, [network_id, array_literal(segments["segment_id"])])
        copy_in(connection, f"tdroute.{table}", rows.with_columns(network_id=network_id))


def add_pieces(connection: Connection, network_id: int, pieces: pl.DataFrame) -> None:
    """Those of node pairs, which are stored when a feed first names their link."""
    arrays = "%s::text[], %s::integer[], %s::text[]" + ", %s::float8[]" * (len(PIECES) - 3)
    connection.execute(
        f"""INSERT INTO tdroute.segment_piece (network_id, {_PIECE_COLUMNS}) SELECT %s, p.* FROM unnest({arrays}) p
            ON CONFLICT DO NOTHING""",
        [network_id, *(array_literal(pieces[name]) for name in PIECES)],
    )


def load(connection: Connection, network_id: int) -> pl.DataFrame:
    query = f"SELECT {', '.join(SEGMENTS)} FROM tdroute.segment WHERE network_id = {{network}} ORDER BY 1"
    return copy_out(connection, Scope(network_id).query(query), SEGMENTS)


def load_pieces(connection: Connection, network_id: int, ids: Sequence[str] | None = None) -> pl.DataFrame:
    only = "" if ids is None else "AND segment_id = ANY ({ids}::text[])"
    query = f"SELECT {_PIECE_COLUMNS} FROM tdroute.segment_piece WHERE network_id = {{network}} {only} ORDER BY 1, 2"
    wanted = array_literal(pl.Series("ids", ids or [], pl.String))
    return copy_out(connection, Scope(network_id).query(query, ids=wanted), PIECES)


def stretches(connection: Connection, network_id: int, segment_id: str) -> list[Stretch]:
    query = """SELECT link_id, start_fraction, end_fraction, share FROM tdroute.segment_piece
               WHERE segment_id = %s AND network_id = %s ORDER BY number"""
    return [Stretch(*row) for row in connection.execute(query, [segment_id, network_id])]


def add_readings(connection: Connection, network_id: int, rows: pl.DataFrame, is_stated: bool) -> None:
    """`rows` has a segment's id as `link_id`. An infinite `travel_time` closes it."""
    connection.execute(
        "SELECT tdroute._add_readings(%s, %s::text[], %s::float8[], %s::float8[], %s)",
        [network_id, *(array_literal(rows[name]) for name in ("link_id", "observed_at", "travel_time")), is_stated],
    )


def follow(connection: Connection, network_id: int, ids: pl.Series, first: float, last: float) -> tuple[int, int]:
    """Bring the history and the closures in line with these segments' readings.

    Returns how many link times the period has, and how many of them are new.
    """
    query = "SELECT * FROM tdroute._follow_segments(%s, %s::text[], to_timestamp(%s), to_timestamp(%s))"
    counts = [
        one(connection, query, [network_id, array_literal(some.to_series()), first, last])
        for some in ids.to_frame().iter_slices(_SEGMENTS_AT_ONCE)
    ]
    return sum(total for total, _ in counts), sum(new for _, new in counts)


def remove_readings(
    connection: Connection, network_id: int, start: float, end: float, links: list[str] | None
) -> list[str] | None:
    """Remove those of these links or segments. Returns the links that they lie on, with the links given."""
    lying = "SELECT {} FROM tdroute.segment_piece WHERE network_id = %(id)s AND {} = ANY (%(links)s::text[])"
    values = {"id": network_id, "start": start, "end": end, "links": links}
    connection.execute(
        f"""DELETE FROM tdroute.segment_reading WHERE network_id = %(id)s AND observed_at >= to_timestamp(%(start)s)
            AND observed_at < to_timestamp(%(end)s) AND (%(links)s::text[] IS NULL
                OR segment_id = ANY (%(links)s::text[])
                OR segment_id IN ({lying.format("segment_id", "link_id")}))""",
        values,
    )
    if not links:
        return links
    under_segments = [link for (link,) in connection.execute(lying.format("link_id", "segment_id"), values)]
    return links + under_segments


def delete_expired_readings(connection: Connection, network_id: int, cutoff: datetime) -> None:
    query = "DELETE FROM tdroute.segment_reading WHERE network_id = %s AND observed_at < %s"
    connection.execute(query, [network_id, cutoff])
