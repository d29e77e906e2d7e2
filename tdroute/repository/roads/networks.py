"""A network's row: its name, its settings and its editions."""

from dataclasses import astuple, dataclass, fields
from datetime import datetime
from typing import Literal, NamedTuple

from tdroute.model.clock import holidays
from tdroute.model.definitions import Settings
from tdroute.model.errors import NotFound, listed, quoted
from tdroute.repository.database import zones
from tdroute.repository.database.planner import cascading
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads.change_log import note_change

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


def row_version(connection: Connection, name: str) -> str | None:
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
