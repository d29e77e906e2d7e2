"""The typical week, dated forecasts and distributions. Loaded curves name links by `position`."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import DATED, DISTRIBUTIONS, TYPICAL, CostData
from tdroute.model.arrays import Curve, Curves, Floats, Ints, offsets
from tdroute.repository.database.bulk import array_elements, array_literal, copy_in, copy_out, fields, instant
from tdroute.repository.database.planner import hash_joins
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads.subnetworks import Scope

_LINKS_PER_LOAD = 250_000

_ARRAY_HEAD_WORDS = 6  # up to the first element of an `array_send`; each element follows its length
# Each forecast is cut to the points that bracket the window.
_DATED = """
    SELECT string_agg(int4send(position) || int4send(upper - lower + 1) || float8send(origin) || int8send(id), ''),
        string_agg(array_send(seconds[lower:upper]), ''), string_agg(array_send(travel_times[lower:upper]), '')
    FROM (
        SELECT l.position, c.id, date_part('epoch', c.starts_at) AS origin, c.seconds, c.travel_times,
            greatest(width_bucket(({first} - date_part('epoch', c.starts_at))::integer, c.seconds), 1) AS lower,
            least(width_bucket(({last} - date_part('epoch', c.starts_at))::integer, c.seconds) + 1,
                cardinality(c.seconds)) AS upper
        FROM tdroute.dated_cost c JOIN {links} l USING (network_id, link_id)
        WHERE c.ends_at >= to_timestamp({first}) AND c.starts_at <= to_timestamp({last}) OFFSET 0
    ) cut"""


def load_typical(connection: Connection, scope: Scope) -> Iterator[Curve]:
    query = """SELECT l.position, c.period_seconds, array_send(c.seconds), array_send(c.travel_times)
               FROM tdroute.typical_cost c JOIN {links} l USING (network_id, link_id)"""
    with hash_joins(connection), connection.cursor("typical", binary=True) as cursor:
        cursor.itersize = 1000
        for position, period, seconds, travel_times in cursor.execute(scope.query(query)):
            knots = np.frombuffer(seconds, ">i4")[_ARRAY_HEAD_WORDS::2].astype(np.int32)
            values = np.frombuffer(travel_times, ">f4")[_ARRAY_HEAD_WORDS::2].astype(np.float32)
            yield Curve(position, period, knots, values)


def load_dated(connection: Connection, scope: Scope, first: int, last: int) -> Curves:
    """The forecasts between two instants, oldest import first."""
    ((heads, seconds, travel_times),) = scope.rows(connection, _DATED, first=first, last=last)
    link, counts, origin, imported = fields(heads, "i4 i4 f8 i8")
    order = np.argsort(imported, kind="stable")
    starts = offsets(counts[order])
    points = np.arange(starts[-1]) + np.repeat(offsets(counts)[order] - starts[:-1], counts[order])
    return Curves(
        link[order],
        starts,
        (array_elements(seconds, counts, "i4") + np.repeat(origin, counts))[points],
        array_elements(travel_times, counts, "f4")[points],
    )


def load_live_weights(connection: Connection, scope: Scope) -> tuple[Ints, Floats]:
    """The positions of the links that the first release learned, and a row each of their lead and average weights."""
    query = """SELECT string_agg(int4send(l.position) || float8send(c.lead_weight) || float8send(c.average_weight), '')
               FROM tdroute.typical_cost c JOIN {links} l USING (network_id, link_id)
               WHERE (c.lead_weight, c.average_weight) <> (0, 1)"""
    positions, *weights = fields(scope.rows(connection, query)[0][0], "i4 f8 f8")
    return positions, np.array(weights)


def links_with_forecasts(connection: Connection, scope: Scope) -> Ints:
    """The positions of those with a dated one."""
    any_forecast = "SELECT FROM tdroute.dated_cost WHERE network_id = %s LIMIT 1"
    if not connection.execute(any_forecast, [scope.network_id]).rowcount:
        return np.empty(0, np.int64)
    query = """SELECT string_agg(int4send(l.position), '') FROM {links} l
               WHERE l.link_id IN (SELECT link_id FROM tdroute.dated_cost WHERE network_id = {network})"""
    return fields(scope.rows(connection, query)[0][0], "i4")[0]


def store_imported(connection: Connection, network_id: int, costs: CostData) -> None:
    """Add costs. They replace what the same links had, and the forecasts that they cover."""
    store_typical(connection, network_id, costs.typical, learned=False)
    _delete(connection, "link_lesson", network_id, costs.typical["link_id"])
    store_distributions(connection, network_id, costs.distributions, learned=False)
    if len(costs.dated):
        newest = one(connection, "SELECT coalesce(max(id), 0) FROM tdroute.dated_cost")[0]
        start = pl.col("starts_at")
        dated = costs.dated.with_columns(
            instant(start), ends_at=instant(start + pl.col("seconds").list.last()), network_id=network_id
        )
        copy_in(connection, "tdroute.dated_cost", dated)
        with hash_joins(connection):
            connection.execute(
                """DELETE FROM tdroute.dated_cost old USING tdroute.dated_cost new
               WHERE new.network_id = %(network)s AND new.id > %(newest)s AND old.id <= %(newest)s
                 AND (old.network_id, old.link_id) = (new.network_id, new.link_id)
                 AND old.starts_at >= new.starts_at AND old.ends_at <= new.ends_at""",
                {"network": network_id, "newest": newest},
            )


def store_typical(connection: Connection, network_id: int, curves: pl.DataFrame, learned: bool) -> None:
    _replace(connection, "typical_cost", network_id, _wrapped(curves), learned)


def _wrapped(curves: pl.DataFrame) -> pl.DataFrame:
    """With a point beyond each end of the period."""
    seconds, values, period = pl.col("seconds"), pl.col("travel_times"), pl.col("period_seconds")
    return curves.with_columns(
        seconds=pl.concat_list(seconds.list.last() - period, seconds, seconds.list.first() + period),
        travel_times=pl.concat_list(values.list.last(), values, values.list.first()),
    )


def store_distributions(connection: Connection, network_id: int, rows: pl.DataFrame, learned: bool) -> None:
    _replace(connection, "distribution", network_id, rows.rename({"travel_times": "outcomes"}), learned)


def _replace(connection: Connection, table: str, network_id: int, rows: pl.DataFrame, learned: bool) -> None:
    if len(rows):
        _delete(connection, table, network_id, rows["link_id"])
        copy_in(connection, f"tdroute.{table}", rows.with_columns(network_id=network_id, learned=learned))


def _delete(connection: Connection, table: str, network_id: int, links: pl.Series) -> None:
    if one(connection, f"SELECT EXISTS (SELECT FROM tdroute.{table} WHERE network_id = %s)", [network_id])[0]:
        for ids in links.to_frame().iter_slices(_LINKS_PER_LOAD):
            query = f"""DELETE FROM tdroute.{table} WHERE ctid = ANY (ARRAY(
                SELECT (SELECT ctid FROM tdroute.{table} WHERE network_id = %s AND link_id = id)
                FROM unnest(%s::text[]) id))"""
            connection.execute(query, [network_id, array_literal(ids.to_series())])


def drop_typical(connection: Connection, network_id: int, links: list[str]) -> None:
    _delete(connection, "typical_cost", network_id, pl.Series("link_id", links, pl.String))


def is_imported(connection: Connection, network_id: int, link_id: str, at: float) -> bool:
    """Whether the link's cost at that instant comes from an imported week or forecast."""
    query = """SELECT EXISTS (SELECT FROM tdroute.typical_cost WHERE network_id = %(id)s AND link_id = %(link)s
                              AND NOT learned)
                   OR EXISTS (SELECT FROM tdroute.dated_cost WHERE network_id + 0 = %(id)s AND link_id = %(link)s
                              AND to_timestamp(%(at)s) BETWEEN starts_at AND ends_at)"""
    return bool(one(connection, query, {"id": network_id, "link": link_id, "at": at})[0])


def imported_weeks(connection: Connection, scope: Scope) -> Ints:
    """The positions of the links that have one."""
    query = """SELECT string_agg(int4send(l.position), '') FROM tdroute.typical_cost c JOIN {links} l USING (link_id)
               WHERE c.network_id = {network} AND NOT c.learned"""
    return fields(scope.rows(connection, query)[0][0], "i4")[0]


def imported_links(connection: Connection, network_id: int) -> tuple[set[str], set[str]]:
    """The links with an imported typical week, and those with an imported distribution."""
    return imported_ids(connection, "typical_cost", network_id), imported_ids(connection, "distribution", network_id)


def imported_ids(connection: Connection, table: str, network_id: int) -> set[str]:
    query = f"SELECT link_id FROM tdroute.{table} WHERE network_id = %s AND NOT learned"
    return {link for (link,) in connection.execute(query, [network_id])}


def forget_learned(connection: Connection, network_id: int) -> None:
    connection.execute("DELETE FROM tdroute.forecast_model WHERE network_id = %s", [network_id])
    for table in ("typical_cost", "distribution"):
        connection.execute(f"DELETE FROM tdroute.{table} WHERE network_id = %s AND learned", [network_id])


def delete_expired_forecasts(connection: Connection, network_id: int, cutoff: datetime) -> None:
    connection.execute("DELETE FROM tdroute.dated_cost WHERE network_id = %s AND ends_at < %s", [network_id, cutoff])


def load_distributions(connection: Connection, scope: Scope) -> pl.DataFrame:
    """The distributions, each with its link's `position` and whether it was `learned`."""
    query = scope.query(
        """SELECT l.position, d.learned, d.link_id, d.seconds, d.outcomes, d.probabilities
           FROM tdroute.distribution d JOIN {links} l USING (network_id, link_id) ORDER BY l.position"""
    )
    return copy_out(connection, query, {"position": pl.Int64, "learned": pl.Boolean, **DISTRIBUTIONS})


def export_typical(connection: Connection, scope: Scope) -> pl.DataFrame:
    """Whole profiles, as they were given."""
    query = scope.query(
        """SELECT link_id, period_seconds, seconds[2:cardinality(seconds) - 1], travel_times[2:cardinality(seconds) - 1]
           FROM tdroute.typical_cost JOIN {links} l USING (network_id, link_id) ORDER BY l.position"""
    )
    return copy_out(connection, query, TYPICAL)


def export_dated(connection: Connection, scope: Scope) -> pl.DataFrame:
    query = scope.query(
        """SELECT link_id, date_part('epoch', starts_at)::bigint, seconds, travel_times
           FROM tdroute.dated_cost c JOIN {links} l USING (network_id, link_id) ORDER BY l.position, c.id"""
    )
    return copy_out(connection, query, DATED)


def dated_coverage(connection: Connection, scope: Scope) -> tuple[Ints, list[tuple[float, float]]]:
    """The positions of the links that have a dated forecast, and the periods in which any has one."""
    source = "FROM tdroute.dated_cost JOIN {links} l USING (network_id, link_id)"
    links = scope.rows(connection, f"SELECT DISTINCT l.position {source}")
    periods = f"""SELECT date_part('epoch', lower(period)), date_part('epoch', upper(period))
                  FROM (SELECT unnest(range_agg(tstzrange(starts_at, ends_at, '[]'))) AS period {source}) p"""
    return np.array(links, np.int64).ravel(), scope.rows(connection, periods)
