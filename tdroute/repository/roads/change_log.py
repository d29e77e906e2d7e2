"""The log of what has changed in each network, which every process follows to keep its copy up to date."""

import math
import struct
from collections.abc import Callable
from typing import Literal, NamedTuple, cast

from tdroute.model.arrays import Load, Observations
from tdroute.repository.database.bulk import booked_load, observations
from tdroute.repository.database.planner import hash_joins
from tdroute.repository.database.server import Connection, one

Kind = Literal["structure", "costs", "incidents", "measurements", "outlook"]
Ask = Callable[[bytes, list[bytes | None]], list[bytes | None]]
CHANGE_LOG_SECONDS = 3600
_SNAPSHOT = "SELECT pg_current_snapshot()::text"
# Transaction ids mean nothing on another server or in a restored schema. Behind a pooler, nothing else shows either.
_ORIGIN = "timestamptz_send(pg_postmaster_start_time()) || oidsend('tdroute.change'::regclass)"
_CHANGES = f"SELECT *, {_ORIGIN}, tdroute._new_load(network_id, $2) FROM tdroute._changes($1, $2)".encode()
_STATE = f"{_SNAPSHOT}, {_ORIGIN}".encode()
_UNLOCKED = "ctid = ANY (ARRAY(SELECT ctid FROM tdroute.change WHERE {} FOR UPDATE SKIP LOCKED))"


class Changes(NamedTuple):
    network_id: int
    snapshot: str
    kinds: list[Kind]
    earliest_unlogged: float  # from when on there are changes to the measurements beyond `arrived`
    arrived: Observations  # their `link` is a position
    clock: float  # the server's present or, on a standby, how far it has caught up
    origin: bytes  # the server and the schema that `snapshot` is of
    booked: Load  # its `link` is a position

    @property
    def is_empty(self) -> bool:
        return not self.kinds and not len(self.booked)


def note_change(connection: Connection, network_id: int, kind: Kind, earliest: float = -float("inf")) -> None:
    connection.execute("SELECT tdroute._note_change(%s, %s, to_timestamp(%s))", [network_id, kind, earliest])


def is_still_at(ask: Ask, snapshot: str | None, origin: bytes) -> bool:
    """Whether no transaction on the whole server has ended since an earlier answer's `snapshot`."""
    current, current_origin = ask(_STATE, [])
    present = (current or b"").decode()
    return (present, current_origin) == (snapshot, origin) and not _hides_running_transactions(present)


def changes_since(ask: Ask, name: str, snapshot: str | None) -> Changes | None:
    """What was committed since an earlier answer's `snapshot`. Call it outside a transaction.

    None if there is no such network.
    """
    parameters = [name.encode(), snapshot.encode() if snapshot else None]
    network_id, current, kinds, earliest, arrived, clock, origin, booked = ask(_CHANGES, parameters)
    if current and _hides_running_transactions(current.decode()):
        (current,) = ask(b"SELECT tdroute._standby_snapshot($1)::text", parameters[1:])
        network_id, _, kinds, earliest, arrived, clock, origin, booked = ask(_CHANGES, parameters)
    if not (network_id and current):
        return None
    return Changes(
        int.from_bytes(network_id),
        current.decode(),
        cast(list[Kind], kinds.decode().split()) if kinds else [],
        struct.unpack(">d", earliest)[0] if earliest else math.inf,
        observations(arrived),
        struct.unpack(">d", clock)[0] if clock else 0.0,
        origin or b"",
        booked_load(booked),
    )


def _hides_running_transactions(snapshot: str) -> bool:
    """A standby's snapshot says from where on some are running, but not which."""
    oldest_running, first_unassigned, running = snapshot.split(":")
    return oldest_running != first_unassigned and not running


def current_snapshot(connection: Connection) -> str:
    return str(one(connection, _SNAPSHOT)[0])


def mark_changes_seen(connection: Connection, snapshot: str) -> None:
    """Mark what the snapshot saw, and rows restored from a server whose transaction ids ran higher."""
    seen = """seen_at IS NULL
        AND (pg_visible_in_snapshot(xid, %s::pg_snapshot) OR xid >= pg_snapshot_xmax(pg_current_snapshot()))"""
    connection.execute(f"UPDATE tdroute.change SET seen_at = now() WHERE {_UNLOCKED.format(seen)}".encode(), [snapshot])


def prune_changes(connection: Connection) -> None:
    # A process that has not asked for this long reads the history again.
    with hash_joins(connection):
        connection.execute(
            """DELETE FROM tdroute.arrival a WHERE NOT EXISTS (
                   SELECT FROM tdroute.change c WHERE (c.network_id, c.xid) = (a.network_id, a.xid) AND c.is_logged
                       AND c.kind = 'measurements' AND coalesce(c.seen_at, now()) > now() - interval '2 minutes')"""
        )
    # The clock starts when a row is first seen, because a long transaction writes it long before that.
    expired = _UNLOCKED.format(
        f"""seen_at < now() - interval '{CHANGE_LOG_SECONDS} seconds' AND (network_id IN (SELECT * FROM idle_model)
            OR network_id NOT IN (SELECT network_id FROM tdroute.forecast_model))"""
    )
    # What the outlook has yet to take in goes into the model's row, as one instant.
    query = f"""WITH idle_model AS (SELECT network_id FROM tdroute.forecast_model FOR UPDATE SKIP LOCKED),
            pruned AS (DELETE FROM tdroute.change WHERE {expired} RETURNING *)
        UPDATE tdroute.forecast_model m SET surveyed_until = least(m.surveyed_until, due.earliest)
        FROM (SELECT network_id, min(earliest) AS earliest FROM pruned
              WHERE NOT is_surveyed AND kind NOT IN ('incidents', 'outlook') GROUP BY 1) due
        WHERE m.network_id = due.network_id"""
    connection.execute(query.encode())
