"""The time zone rules that SQL reads wall clocks by."""

import time

from tdroute.model.clock.times import DAY, to_datetime
from tdroute.model.clock.zones import all_offsets, rules_version, time_zone, utc_offset
from tdroute.model.errors import quoted
from tdroute.repository.database.server import Connection, one

_COMPARED_DAYS = range(-366, 731)


def outdated(connection: Connection) -> list[str]:
    """The networks' zones of which this process has newer rules than those stored."""
    query = "SELECT DISTINCT timezone FROM tdroute.network"
    return [zone for (zone,) in connection.execute(query).fetchall() if _is_outdated(connection, zone)]


def _is_outdated(connection: Connection, zone: str) -> bool:
    query = "SELECT rules_version FROM tdroute.zone_offset WHERE timezone = %s LIMIT 1"
    (stored,) = connection.execute(query, [zone]).fetchone() or ("",)
    return str(stored) < rules_version()


def store_newest(connection: Connection, zone: str) -> None:
    """Needs a transaction."""
    if not _is_outdated(connection, zone):
        return
    connection.execute("SELECT pg_advisory_xact_lock(hashtext('tdroute zones'), hashtext(%s))", [zone])
    if _is_outdated(connection, zone):
        starts, offsets = map(list, zip(*all_offsets(zone), strict=True))
        connection.execute("DELETE FROM tdroute.zone_offset WHERE timezone = %s", [zone])
        connection.execute(
            """INSERT INTO tdroute.zone_offset (timezone, starts_at, offset_seconds, rules_version)
               SELECT %s, to_timestamp(start), shift, %s FROM unnest(%s::bigint[], %s::integer[]) z (start, shift)""",
            [zone, rules_version(), starts, offsets],
        )


def disagreements(connection: Connection, zone: str) -> list[str]:
    """Where the stored rules, or the server's own, give other clocks than this process from last year to next."""
    rules = time_zone(zone)
    instants = [int(time.time()) + day * DAY for day in _COMPARED_DAYS]
    values = {"zone": zone, "at": instants, "ours": [utc_offset(instant, rules) for instant in instants]}
    clocks = {
        "tdroute._wall_clock(%(zone)s, to_timestamp(at))": "the rules that tdroute's SQL functions use; "
        "update the tzdata package wherever tdroute runs, then run `tdroute db upgrade`",
        "to_timestamp(at) AT TIME ZONE %(zone)s": "PostgreSQL's own, which your queries' AT TIME ZONE uses; "
        "update whichever is older",
    }
    if not connection.execute("SELECT FROM pg_timezone_names WHERE name = %s", [zone]).rowcount:
        return [f"PostgreSQL does not know the zone {quoted(zone)}; update its time zone rules"]
    found = []
    for clock, other in clocks.items():
        query = f"""SELECT min(at) FROM unnest(%(at)s::bigint[], %(ours)s::integer[]) z (at, ours)
                    WHERE date_part('epoch', {clock}) <> at + ours"""
        if first := one(connection, query, values)[0]:
            since = f"{to_datetime(first, rules):%Y-%m-%d}"
            found.append(f"on {since}, this process's rules for {quoted(zone)} ({rules_version()}) differ from {other}")
    return found
