"""Each link's present and typical travel time, as a cycle publishes them for the view `link_state`."""

import math
from collections.abc import Mapping

import numpy as np
from psycopg.types.json import Jsonb

from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.repository.database.planner import hash_joins
from tdroute.repository.database.server import Connection

FREE_FLOW, INFERRED, MEASURED, IMPORTED = range(4)
_CLOSED, UNUSUAL = 4, 8
_CHUNK_LINKS = 200
_ENTRY = np.dtype([("now", ">i4"), ("typical", ">i4"), ("flags", "u1")])


def begin(connection: Connection, network_id: int, as_of: float) -> None:
    """Another cycle waits here until this transaction ends."""
    query = """INSERT INTO tdroute.state_run VALUES (%s, to_timestamp(%s))
               ON CONFLICT (network_id) DO UPDATE SET as_of = excluded.as_of"""
    connection.execute(query, [network_id, as_of])


def store(connection: Connection, network_id: int, now: Floats, typical: Floats, flags: Ints, differs: Bools) -> None:
    """All are by position. A flag is a source, and maybe `UNUSUAL`. A chunk that has not changed is not written."""
    entries = np.zeros(math.ceil(len(now) / _CHUNK_LINKS) * _CHUNK_LINKS, _ENTRY)
    for name, seconds in (("now", now), ("typical", typical)):
        entries[name][: len(now)] = np.minimum(1000 * seconds, 2**31 - 1).round()
    entries["flags"][: len(now)] = np.where(np.isinf(now), flags + _CLOSED, flags)
    differing_by_chunk = np.bincount(np.flatnonzero(differs) // _CHUNK_LINKS)
    numbers = np.flatnonzero(differing_by_chunk).tolist()
    chunks = entries.reshape(-1, _CHUNK_LINKS)
    query = "DELETE FROM tdroute.state_chunk WHERE network_id = %s AND number NOT IN (SELECT unnest(%b::integer[]))"
    connection.execute(query, [network_id, numbers])
    connection.execute(
        """INSERT INTO tdroute.state_chunk AS c SELECT %s, * FROM unnest(%b::integer[], %b::bytea[])
           ON CONFLICT (number, network_id) DO UPDATE SET entries = excluded.entries
           WHERE c.entries <> excluded.entries""",
        [network_id, numbers, [chunks[number].tobytes() for number in numbers]],
    )


def unusual(connection: Connection, network_id: int) -> dict[str, float]:
    """Those links, and since when."""
    query = "SELECT link_id, date_part('epoch', since) FROM tdroute.unusual_link WHERE network_id = %s"
    return dict(connection.execute(query, [network_id]).fetchall())


def change_unusual(
    connection: Connection, network_id: int, as_of: float, news: Mapping[str, dict[str, object]]
) -> None:
    """`news` has the notification for each link that has become unusual, or is so no longer."""
    begun = [link for link, told in news.items() if told["event"] == "unusual"]
    with hash_joins(connection):
        query = "DELETE FROM tdroute.unusual_link WHERE network_id = %s AND link_id IN (SELECT unnest(%s::text[]))"
        connection.execute(query, [network_id, list(news)])
    query = "INSERT INTO tdroute.unusual_link SELECT %s, unnest(%s::text[]), to_timestamp(%s)"
    connection.execute(query, [network_id, begun, as_of])
    query = "SELECT count(pg_notify('tdroute_unusual', told::text)::text) FROM jsonb_array_elements(%s) told"
    connection.execute(query, [Jsonb(list(news.values()))])


def forget(connection: Connection, network_id: int) -> None:
    connection.execute("DELETE FROM tdroute.state_run WHERE network_id = %s", [network_id])
