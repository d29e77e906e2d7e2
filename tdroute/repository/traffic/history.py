"""Reading the measurement history. Loaded rows name links by `position`."""

import math
from collections.abc import Iterator

import numpy as np

from tdroute.model.arrays import Floats, Observations
from tdroute.repository.database.bulk import fields, observations
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads.subnetworks import Scope

_ROW = """int4send(l.position) || float8send(date_part('epoch', h.observed_at)) || float8send(h.travel_time)
    || boolsend(h.is_stated IS TRUE)"""


def _observations(packed: bytes | None) -> Observations:
    found = observations(packed)
    return found[np.lexsort((found.travel_time, found.observed_at))]


def between(
    connection: Connection, scope: Scope, start: float, end: float, seconds_per_load: float = 3600
) -> Observations:
    """The rows from `start` up to `end`, in order of time."""
    template = f"""SELECT string_agg({_ROW}, '') FROM tdroute.measurement_history h JOIN {{links}} l USING (link_id)
        WHERE h.network_id = {{network}}
          AND h.observed_at >= to_timestamp({{start}}) AND h.observed_at < to_timestamp({{end}})"""
    rows = _observations(None)
    while start < end:
        stop = min(start + seconds_per_load, end)
        rows += _observations(one(connection, scope.query(template, start=start, end=stop))[0])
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
    # The network is hidden in a subquery. One that the statistics lack seems to have no rows, and any index will do.
    template = f"""SELECT string_agg({_ROW}, '') FROM {{links}} l, LATERAL (
            SELECT * FROM tdroute.measurement_history h
            WHERE h.link_id = l.link_id AND h.network_id = (SELECT {{network}})
                AND h.observed_at < to_timestamp({{end}})
            ORDER BY h.observed_at DESC, h.travel_time DESC LIMIT {{count}}
        ) h WHERE l.position >= {{low}} AND l.position < {{high}}"""
    return _observations(one(connection, scope.query(template, end=end, count=count, low=low, high=high))[0])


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
               FROM tdroute.measurement_history WHERE link_id = %s AND network_id = %s
                 AND observed_at >= to_timestamp(%s) AND observed_at < to_timestamp(%s)"""
    instants, travel_times = fields(one(connection, query, [link_id, network_id, start, end])[0], "f8 f8")
    return instants, travel_times
