"""Reading the measurement history. Loaded rows name links by `position`."""

import math
from collections.abc import Iterator

import numpy as np

from tdroute.model.arrays import NO_OBSERVATIONS, Floats, Observations
from tdroute.repository.database.bulk import fields, observations
from tdroute.repository.database.planner import in_index_order
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads.subnetworks import Scope

_READING = "float8send(date_part('epoch', h.observed_at)) || float8send(h.travel_time) || boolsend(h.is_stated IS TRUE)"


def _by_time(rows: Observations) -> Observations:
    return rows[np.lexsort((rows.travel_time, rows.observed_at))]


def between(
    connection: Connection, scope: Scope, start: float, end: float, seconds_per_load: float = 3600
) -> Observations:
    """All the network's rows from `start` up to `end`, in order of time."""
    template = f"""SELECT string_agg(int4send(l.position) || int8send(count), ''), string_agg(readings, '') FROM (
            SELECT link_id, count(*), string_agg({_READING}, '') AS readings FROM tdroute.measurement_history h
            WHERE network_id = {{network}}
                AND observed_at >= to_timestamp({{start}}) AND observed_at < to_timestamp({{end}})
            GROUP BY link_id
        ) measured, LATERAL (
            SELECT position FROM tdroute.link WHERE network_id = {{network}} AND link_id = measured.link_id OFFSET 0
        ) l"""
    rows = NO_OBSERVATIONS
    while start < end:
        stop = min(start + seconds_per_load, end)
        ((links, readings),) = scope.rows(connection, template, start=start, end=stop)
        observed_at, travel_time, is_stated = fields(readings, "f8 f8 i1")
        positions, counts = fields(links, "i4 i8")
        rows += _by_time(Observations(np.repeat(positions, counts), observed_at, travel_time, is_stated > 0))
        start = stop
    return rows


def neighbours(connection: Connection, network_id: int, instant: float) -> tuple[float, float]:
    """The last observation before `instant` and the first one from then on; infinite if there is none."""
    nearest = "SELECT date_part('epoch', {}(observed_at)) FROM tdroute.measurement_history WHERE network_id = %(id)s"
    before, after = one(
        connection,
        f"""SELECT ({nearest.format("max")} AND observed_at < to_timestamp(%(at)s)),
                   ({nearest.format("min")} AND observed_at >= to_timestamp(%(at)s))""",
        {"id": network_id, "at": instant},
    )
    return -math.inf if before is None else before, math.inf if after is None else after


def latest(connection: Connection, scope: Scope, end: float, count: int, low: int, high: int) -> Observations:
    """Each link's last `count` rows before `end`, for the links at positions `low` up to `high`."""
    template = f"""SELECT string_agg(int4send(l.position) || {_READING}, '') FROM {{links}} l, LATERAL (
            SELECT * FROM tdroute.measurement_history h
            WHERE h.link_id = l.link_id AND h.network_id = {{network}}
                AND h.observed_at < to_timestamp({{end}})
            ORDER BY h.observed_at DESC, h.travel_time DESC LIMIT {{count}}
        ) h WHERE l.position >= {{low}} AND l.position < {{high}}"""
    with in_index_order(connection):
        ((packed,),) = scope.rows(connection, template, end=end, count=count, low=low, high=high)
    return _by_time(observations(packed))


def by_link(connection: Connection, scope: Scope, start: float, end: float) -> Iterator[tuple[str, Floats, Floats]]:
    """Each measured link's id, instants and travel times from `start` up to `end`. Needs a transaction."""
    # One pass. With a query per link, a table that has no statistics yet may be read once for each.
    template = """SELECT link_id, string_agg(float8send(date_part('epoch', observed_at)) || float8send(travel_time), '')
        FROM tdroute.measurement_history WHERE network_id = {network}
            AND observed_at >= to_timestamp({start}) AND observed_at < to_timestamp({end})
        GROUP BY link_id ORDER BY link_id COLLATE "C\""""
    connection.execute("SET LOCAL cursor_tuple_fraction = 1; SET LOCAL work_mem = '64MB'")
    with connection.cursor("history_by_link", binary=True) as cursor:
        cursor.itersize = 64
        for link_id, packed in cursor.execute(scope.query(template, start=start, end=end)):
            instants, travel_times = fields(packed, "f8 f8")
            order = np.lexsort((travel_times, instants))
            yield link_id, instants[order], travel_times[order]


def of_link(connection: Connection, network_id: int, link_id: str, start: float, end: float) -> tuple[Floats, Floats]:
    query = """SELECT string_agg(float8send(date_part('epoch', observed_at)) || float8send(travel_time), '')
               FROM tdroute._link_history(%s, %s, to_timestamp(%s), to_timestamp(%s) - interval '1 us')"""
    instants, travel_times = fields(one(connection, query, [network_id, link_id, start, end])[0], "f8 f8")
    return instants, travel_times
