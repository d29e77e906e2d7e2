"""A network's row: its name, its settings and the log of its changes."""

import math
import struct
from collections.abc import Callable
from dataclasses import astuple, dataclass, fields
from datetime import datetime
from typing import Literal, NamedTuple, cast

from tdroute.model.arrays import Load, Observations
from tdroute.model.clock import holidays
from tdroute.model.definitions import Settings
from tdroute.model.errors import NotFound, listed, quoted
from tdroute.repository.database import zones
from tdroute.repository.database.bulk import booked_load, observations
from tdroute.repository.database.planner import cascading, hash_joins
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
_SETTINGS = ", ".join(field.name for field in fields(Settings))
_VALUES = ", ".join("%s" for _ in fields(Settings))


@dataclass(frozen=True)
class NetworkRow:
    id: int
    name: str
    settings: Settings


class Editions(NamedTuple):
    key: str  # of the network, for good
    roads: str
    week: str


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


def names(connection: Connection) -> list[str]:
    return [name for (name,) in connection.execute("SELECT name FROM tdroute.network ORDER BY name")]


def unknown(connection: Connection, name: str) -> NotFound:
    known = names(connection)
    cure = f"the networks are {listed(known)}" if known else "import one with `tdroute import`"
    return NotFound(f"unknown network {quoted(name)}; {cure}")


def get(connection: Connection, name: str, lock: Literal["", "FOR KEY SHARE", "FOR NO KEY UPDATE"] = "") -> NetworkRow:
    """`FOR KEY SHARE` keeps the network from being dropped; `FOR NO KEY UPDATE` also queues other editors."""
    row = connection.execute(f"SELECT id, {_SETTINGS} FROM tdroute.network WHERE name = %s {lock}", [name]).fetchone()
    if row is None:
        raise unknown(connection, name)
    return NetworkRow(row[0], name, Settings(*row[1:]))


def edition(connection: Connection, name: str) -> str | None:
    """Differs once the network's row has been written again, as every import does."""
    written_by: str | None = one(connection, "SELECT max(xmin::text) FROM tdroute.network WHERE name = %s", [name])[0]
    return written_by


def editions(connection: Connection, network_id: int) -> Editions:
    query = "SELECT key::text, roads_edition::text, week_edition::text FROM tdroute.network WHERE id = %s"
    if (row := connection.execute(query, [network_id]).fetchone()) is None:
        raise NotFound("the network was dropped just now")
    return Editions(*row)


def create(connection: Connection, name: str, settings: Settings) -> bool:
    """Add the network unless the name is taken, and say whether it was added."""
    query = f"INSERT INTO tdroute.network (name, {_SETTINGS}) VALUES (%s, {_VALUES}) ON CONFLICT DO NOTHING"
    return connection.execute(query, [name, *astuple(settings)]).rowcount == 1


def configure(connection: Connection, network_id: int, settings: Settings) -> None:
    query = f"UPDATE tdroute.network SET ({_SETTINGS}) = ({_VALUES}) WHERE id = %s"
    connection.execute(query, [*astuple(settings), network_id])
    connection.execute("DELETE FROM tdroute.holiday WHERE network_id = %s", [network_id])
    days = holidays.days_of(settings.holidays)
    connection.execute("INSERT INTO tdroute.holiday SELECT %s, unnest(%s::date[])", [network_id, days])
    if settings.guided_share:
        connection.execute("SELECT tdroute._make_room_for_positions()")
    zones.store_newest(connection, settings.timezone)
    note_change(connection, network_id, "structure")


def hold_links(connection: Connection, network_id: int, alone: bool = False) -> None:
    """Until the transaction ends. Whoever changes the links holds them `alone`."""
    connection.execute("SELECT tdroute._hold_links(%s, alone => %s)", [network_id, alone])


def drop(connection: Connection, network_id: int) -> None:
    with cascading(connection):
        connection.execute("DELETE FROM tdroute.network WHERE id = %s", [network_id])
    for table in (
        "measurement_history",
        "segment_reading",
        "vehicle_position",
        "vehicle_block",
        "halted_pass",
        "logged_trip",
        "booked_route",
        "booked_load",
    ):
        connection.execute(f"DELETE FROM tdroute.{table} WHERE network_id = %s", [network_id])


def sizes(connection: Connection, network_id: int) -> tuple[int, int, int]:
    """The numbers of nodes, zones and links."""
    nodes, zones, links = one(
        connection,
        """SELECT count(*), count(*) FILTER (WHERE zone), (SELECT count(*) FROM tdroute.link WHERE network_id = %(id)s)
           FROM tdroute.node WHERE network_id = %(id)s""",
        {"id": network_id},
    )
    return nodes, zones, links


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


def ids(connection: Connection) -> list[int]:
    return [network_id for (network_id,) in connection.execute("SELECT id FROM tdroute.network")]


def cutoffs(connection: Connection, days: Literal["retention_days", "position_retention_days"]) -> dict[int, datetime]:
    """By the id of each network that has this setting, the instant before which its rows have expired."""
    query = f"SELECT id, now() - make_interval(days => {days}) FROM tdroute.network WHERE {days} > 0"
    return dict(connection.execute(query, binary=True).fetchall())


def mark_learned(connection: Connection, network_id: int) -> None:
    connection.execute("UPDATE tdroute.network SET learned_at = now() WHERE id = %s", [network_id])
    note_change(connection, network_id, "costs")


def due_for_learning(connection: Connection) -> list[str]:
    """Measured networks last learned over a day ago, or never learned although measured for a week."""
    query = """SELECT n.name FROM tdroute.network n, LATERAL (
                   SELECT min(observed_at) AS first, max(observed_at) AS last FROM tdroute.measurement_history h
                   WHERE h.network_id = n.id AND h.observed_at <= now()
               ) h
               WHERE coalesce(n.learned_at < now() - interval '1 day', h.last - h.first >= interval '7 days')
                 AND (h.last IS NOT NULL OR EXISTS (SELECT FROM tdroute.logged_trip t WHERE t.network_id = n.id)
                     OR EXISTS (SELECT FROM tdroute.vehicle_position p WHERE p.network_id = n.id))
                 AND n.scheduled"""
    return [name for (name,) in connection.execute(query)]
