"""Incidents, which close or slow roads: their records as declared, and their rows by link."""

import math
from dataclasses import astuple, fields
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import polars as pl
from psycopg.types.json import Jsonb

from tdroute.model.clock.times import to_datetime
from tdroute.model.definitions import Incident
from tdroute.model.errors import NotFound, quoted
from tdroute.model.incidents import Declaration, Effect, Laid, Location, Period, Stretch, Timing
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads import change_log, networks
from tdroute.repository.roads.subnetworks import Scope

_PLACE = [each.name for each in fields(Location)]
_EFFECT = [each.name for each in fields(Effect)]
_AS_PERIODS = """(SELECT range_agg(tstzrange(to_timestamp((p ->> 0)::float8), to_timestamp((p ->> 1)::float8)))
    FROM jsonb_array_elements(%s) p)"""
_WRITTEN = dict.fromkeys((*_PLACE, *_EFFECT), "%s") | {
    "starts_at": "to_timestamp(%s)",
    "ends_at": "to_timestamp(%s)",
    "hours": "%s",
    "periods": _AS_PERIODS,
    "note": "%s",
    "stretches": "%s",
    "problem": "%s",
}
_TIMES = "date_part('epoch', starts_at), date_part('epoch', ends_at)"
_PERIODS = "(SELECT json_agg(ARRAY[date_part('epoch', lower(p)), date_part('epoch', upper(p))]) FROM unnest(periods) p)"
_IS_OPEN = "coalesce(ends_at, 'infinity') > greatest(now(), starts_at)"


class Origin(NamedTuple):
    source: str
    source_id: str
    digest: str


class Record(NamedTuple):
    id: int
    declared: Declaration
    source_id: str | None
    digest: str | None
    is_open: bool  # it holds, or is still to come


def _values(declared: Declaration, laid: Laid | None) -> list[Any]:
    """In the order of `_WRITTEN`."""
    timing = declared.timing
    return [
        *astuple(declared.location),
        *astuple(declared.effect),
        timing.starts_at,
        timing.ends_at,
        timing.repeat,
        None if timing.periods is None else Jsonb(timing.periods),
        declared.note,
        Jsonb(laid.stretches) if laid else None,
        laid.problem if laid else None,
    ]


def add(
    connection: Connection, network_id: int, declared: Declaration, laid: Laid | None, origin: Origin | None = None
) -> int:
    """A plain link or segment need not be `laid`."""
    query = f"""INSERT INTO tdroute.incident_record (network_id, source, source_id, digest, {", ".join(_WRITTEN)})
                VALUES (%s, %s, %s, %s, {", ".join(_WRITTEN.values())}) RETURNING id"""
    source, source_id, digest = origin or (None, None, None)
    (incident_id,) = one(connection, query, [network_id, source, source_id, digest, *_values(declared, laid)])
    return int(incident_id)


def replace(
    connection: Connection, incident_id: int, declared: Declaration, laid: Laid | None, digest: str | None = None
) -> None:
    query = f"""UPDATE tdroute.incident_record SET digest = coalesce(%s, digest),
                ({", ".join(_WRITTEN)}) = ({", ".join(_WRITTEN.values())}) WHERE id = %s"""
    connection.execute(query, [digest, *_values(declared, laid), incident_id])


def withdraw(connection: Connection, incident_id: int) -> None:
    """Its source no longer lists it."""
    query = """UPDATE tdroute.incident_record SET digest = NULL,
               ends_at = greatest(least(ends_at, date_trunc('second', now())), starts_at) WHERE id = %s"""
    connection.execute(query, [incident_id])


def set_problem(connection: Connection, incident_id: int, problem: str) -> None:
    query = "UPDATE tdroute.incident_record SET stretches = '[]', problem = %s WHERE id = %s"
    connection.execute(query, [problem, incident_id])


def end(connection: Connection, network: str, incident_id: int, at: float | None = None) -> None:
    connection.execute(
        "SELECT tdroute.end_incident(%s::text, %s::bigint, to_timestamp(%s))", [network, incident_id, at]
    )


def _records(connection: Connection, network_id: int, condition: str, *values: Any) -> list[Record]:
    query = f"""SELECT id, source_id, digest, {_IS_OPEN}, note, {_TIMES}, hours, {_PERIODS},
                {", ".join(_EFFECT + _PLACE)} FROM tdroute.incident_record WHERE network_id = %s AND {condition}"""
    found = []
    for row in connection.execute(query, [network_id, *values]):
        number, source_id, digest, is_open, note, start, end, hours, periods, *rest = row
        seconds, lanes, speed, *place = rest
        location = Location(*place)
        effect = Effect(seconds) if lanes is None and speed is None else Effect(None, lanes, speed)
        timing = Timing(start, end, hours, periods and tuple((first or start, last) for first, last in periods))
        found.append(Record(number, Declaration(location, timing, effect, note), source_id, digest, is_open))
    return sorted(found, key=lambda record: record.id)


def hold(connection: Connection, network: networks.NetworkRow, incident_id: int) -> Record:
    found = _records(connection, network.id, "id = %s FOR UPDATE", incident_id)
    if not found:
        cure = "list the incidents to see their ids. One that follows a speed file can only be ended"
        raise NotFound(f"unknown incident {incident_id} in network {quoted(network.name)}; {cure}")
    return found[0]


def of_source(connection: Connection, network_id: int, source: str, ids: list[str]) -> list[Record]:
    """Those that the source's last file listed, and any with these ids. Its other imports wait meanwhile."""
    connection.execute("SELECT pg_advisory_xact_lock(hashtext('tdroute incidents ' || %s), %s)", [source, network_id])
    condition = f"source = %s AND (digest IS NOT NULL OR {_IS_OPEN} OR source_id = ANY (%s::text[]))"
    return _records(connection, network_id, condition, source, ids)


def pending(connection: Connection, network_id: int, to_write: bool = False) -> list[Record]:
    """Those that SQL has stored, and cannot work out."""
    return _records(connection, network_id, "pending FOR UPDATE SKIP LOCKED" if to_write else "pending")


def networks_with_pending(connection: Connection) -> list[str]:
    query = """SELECT name FROM tdroute.network n
               WHERE EXISTS (SELECT FROM tdroute.incident_record WHERE network_id = n.id AND pending)"""
    return [name for (name,) in connection.execute(query)]


def open_records(connection: Connection, network_id: int) -> list[Record]:
    return _records(connection, network_id, f"{_IS_OPEN} FOR UPDATE")


def on_segments(connection: Connection, network_id: int, ids: list[str]) -> list[Record]:
    return _records(connection, network_id, f"is_segment AND {_IS_OPEN} AND link_id = ANY (%s::text[]) FOR UPDATE", ids)


def rename_links(connection: Connection, network_id: int, renamed: dict[str, str]) -> None:
    """Without the triggers, since the rows by link are renamed as well."""
    query = """UPDATE tdroute.incident_record r SET link_id = coalesce(%(new)s ->> link_id, link_id),
            stretches = (SELECT jsonb_agg(jsonb_set(s, '{0}', coalesce(%(new)s -> (s ->> 0), s -> 0)))
                         FROM jsonb_array_elements(r.stretches) s)
        WHERE network_id = %(id)s AND NOT is_segment AND (link_id IS NOT NULL OR stretches <> '[]')"""
    connection.execute("SET LOCAL tdroute.is_renaming = on")
    connection.execute(query, {"id": network_id, "new": Jsonb(renamed)})
    connection.execute("SET LOCAL tdroute.is_renaming = off")


def by_link(
    connection: Connection, incident_id: int, laid: Laid | None
) -> list[tuple[int, float | None, float, float]]:
    """What a pending incident would do: each link's position, its least seconds, and the fractions covered."""
    query = """SELECT l.position, s.travel_time, s.start_fraction, s.end_fraction
        FROM tdroute.incident_record r, tdroute._incident_stretches(r, %s) s,
            LATERAL (SELECT position FROM tdroute.link WHERE network_id = r.network_id AND link_id = s.link_id
                OFFSET 0) l
        WHERE r.id = %s"""
    return connection.execute(query, [laid and Jsonb(laid.stretches), incident_id]).fetchall()


def stretches(connection: Connection, ids: list[int]) -> dict[int, list[Stretch]]:
    query = """SELECT DISTINCT given, i.link_id, coalesce(i.start_fraction, 0), coalesce(i.end_fraction, 1)
        FROM unnest(%s::bigint[]) given, LATERAL (
            SELECT * FROM tdroute.link_incident WHERE record_id = given
            UNION ALL SELECT * FROM tdroute.link_incident WHERE id = given AND record_id IS NULL) i ORDER BY 1, 2, 3"""
    found: dict[int, list[Stretch]] = {number: [] for number in ids}
    for number, link_id, start, end in connection.execute(query, [ids]):
        found[number].append(Stretch(link_id, start, end, None))
    return found


def remove(connection: Connection, network: str, incident_id: int) -> None:
    connection.execute("SELECT tdroute.remove_incident(%s::text, %s::bigint)", [network, incident_id])


def edition(connection: Connection, network_id: int) -> tuple[int, int]:
    """Differs once an incident of the last day or later has been added, changed or removed."""
    query = """SELECT count(*), coalesce(sum(hashtext(xmin::text)), 0) FROM tdroute.link_incident
               WHERE network_id + 0 = %s
                   AND coalesce(ends_at, 'infinity') > date_trunc('day', now()) - interval '1 day'"""
    count, checksum = one(connection, query, [network_id])
    return count, checksum


def prune_speed_file_closures(connection: Connection, network_id: int) -> None:
    """Keep a day of them, counted back from the last that has begun, so that a replay of past files has its own."""
    of_speed_files = "network_id = %(id)s AND record_id IS NULL AND segment_id IS NOT NULL"
    query = f"""DELETE FROM tdroute.link_incident WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM tdroute.link_incident WHERE {of_speed_files} AND ends_at < (
                SELECT max(starts_at) - interval '1 day' FROM tdroute.link_incident
                WHERE {of_speed_files} AND starts_at <= now())
            FOR UPDATE SKIP LOCKED))"""
    if connection.execute(query, {"id": network_id}).rowcount:
        change_log.note_change(connection, network_id, "incidents")


def all_of(
    connection: Connection, network: str, zone: ZoneInfo, only: int | None = None, ending_after: float = -math.inf
) -> list[Incident]:
    rows = connection.execute(
        f"""SELECT {_TIMES}, {_PERIODS}, id, link_id, travel_time, note, repeat, node_id, geometry, name,
                CASE WHEN to_street IS NOT NULL THEN ARRAY[from_street, to_street] END, direction, crossing,
                lanes_closed, speed_kmh, source, source_id, links, problem
            FROM tdroute.incident WHERE network = %s AND {"id = %s" if only else "%s::bigint IS NULL"}
                AND coalesce(ends_at, 'infinity') > to_timestamp(%s) ORDER BY starts_at, id""",
        [network, only, ending_after],
    )
    names = [each.name for each in fields(Incident) if each.name not in ("starts_at", "ends_at", "periods")]

    def on_clock(period: Period) -> tuple[Any, Any]:
        return tuple(None if at is None else to_datetime(at, zone) for at in period)  # type: ignore[return-value]

    found = []
    for start, end, periods, *rest in rows:
        values = dict(zip(names, rest, strict=True))
        values["starts_at"], values["ends_at"] = on_clock((start, end))
        values["between"] = values["between"] and tuple(values["between"])
        values["periods"] = periods and [on_clock((first or start, last)) for first, last in periods]
        found.append(Incident(**values))
    return found


def load(connection: Connection, scope: Scope, since: float) -> pl.DataFrame:
    """Those that end after an instant, by `position`. A closure's `travel_time` and an open `end` are infinite."""
    query = """SELECT l.position, date_part('epoch', i.starts_at), coalesce(date_part('epoch', i.ends_at), 'infinity'),
               coalesce(i.travel_time, 'infinity'::float8), i.hours,
               CASE WHEN i.travel_time IS NULL THEN coalesce(i.start_fraction, 0) ELSE 0 END,
               CASE WHEN i.travel_time IS NULL THEN coalesce(i.end_fraction, 1) ELSE 1 END
           FROM tdroute.link_incident i, LATERAL (
               SELECT position FROM tdroute.link WHERE network_id = {network} AND link_id = i.link_id OFFSET 0) l
           WHERE i.network_id + 0 = {network}
               AND coalesce(i.ends_at, 'infinity') > to_timestamp({since}::float8)"""
    schema = {
        "position": pl.Int64,
        "start": pl.Float64,
        "end": pl.Float64,
        "travel_time": pl.Float64,
        "hours": pl.String,
        "start_fraction": pl.Float64,
        "end_fraction": pl.Float64,
    }
    return pl.DataFrame(scope.rows(connection, query, since=since), schema, orient="row")
