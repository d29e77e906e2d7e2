"""The typical week, dated forecasts and distributions. Loaded curves name links by `position`."""

from datetime import datetime

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import DATED, DISTRIBUTIONS, TYPICAL, CostData
from tdroute.model.arrays import Curves, Floats, Ints, offsets
from tdroute.repository.database.bulk import array_elements, array_literal, copy_in, copy_out, fields, instant
from tdroute.repository.database.planner import hash_joins
from tdroute.repository.database.server import Connection, one
from tdroute.repository.roads import bundles
from tdroute.repository.roads.subnetworks import Scope

_LINKS_PER_LOAD = 250_000
_BUNDLED_POINTS = 10_000_000

# Each curve is cut to the points that bracket the window.
_CUT = """
    SELECT string_agg(int4send(position) || int4send(upper - lower + 1) || float8send(origin) || int8send(id), ''),
        string_agg(array_send(seconds[lower:upper]), ''), string_agg(array_send(travel_times[lower:upper]), '')
    FROM (
        SELECT c.*, greatest(width_bucket(({first} - c.origin)::integer, c.seconds), 1) AS lower,
            least(width_bucket(({last} - c.origin)::integer, c.seconds) + 1, cardinality(c.seconds)) AS upper
        FROM (%s) c OFFSET 0
    ) cut"""
_TYPICAL = """
    SELECT l.position, 0::bigint AS id, ({first} - {first} % c.period_seconds)::float8 AS origin,
        c.seconds, c.travel_times
    FROM tdroute.typical_cost c JOIN {links} l USING (network_id, link_id)
    WHERE l.position >= {low} AND l.position < {high}"""
_DATED = """
    SELECT l.position, c.id, date_part('epoch', c.starts_at) AS origin, c.seconds, c.travel_times
    FROM tdroute.dated_cost c JOIN {links} l USING (network_id, link_id)
    WHERE c.ends_at >= to_timestamp({first}) AND c.starts_at <= to_timestamp({last})"""


def load_typical(connection: Connection, scope: Scope, first: int, last: int, low: int, high: int) -> Curves:
    """The week's seconds `first` to `last`, within one day, for the links at positions `low` up to `high`."""
    return _load(connection, scope, _TYPICAL, first=first, last=last, low=low, high=high)


def load_dated(connection: Connection, scope: Scope, first: int, last: int) -> Curves:
    """The forecasts between two instants, oldest import first."""
    return _load(connection, scope, _DATED, first=first, last=last)


def _load(connection: Connection, scope: Scope, source: str, **values: int) -> Curves:
    heads, seconds, travel_times = scope.rows(connection, _CUT % source, **values)[0]
    link, counts, origin, imported = fields(heads, "i4 i4 f8 i8")
    order = np.argsort(imported, kind="stable")
    first = offsets(counts[order])
    points = np.arange(first[-1]) + np.repeat(offsets(counts)[order] - first[:-1], counts[order])
    return Curves(
        link[order],
        first,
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


def links_with_curves(connection: Connection, scope: Scope) -> Ints:
    """The positions of the links with a typical week or a dated forecast."""
    query = """SELECT string_agg(int4send(l.position), '') FROM {links} l WHERE l.link_id IN (
                   SELECT link_id FROM tdroute.typical_cost WHERE network_id = {network}
                   UNION SELECT link_id FROM tdroute.dated_cost WHERE network_id = {network})"""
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


def bundle_typical(connection: Connection, network_id: int, curves: pl.DataFrame, links: pl.Series) -> None:
    """Just after an import, if these curves are all that the network has and are small enough to be held whole."""
    (stored,) = one(connection, "SELECT count(*) FROM tdroute.typical_cost WHERE network_id = %s", [network_id])
    if stored == len(curves) >= bundles.FEWEST_ROWS and curves["seconds"].list.len().sum() <= _BUNDLED_POINTS:
        positions = links.to_frame().with_columns(position=pl.int_range(pl.len()))
        bundles.store(connection, network_id, "typical", _wrapped(curves).join(positions, "link_id").drop("link_id"))


def load_bundled_typical(connection: Connection, network_id: int) -> dict[int, Curves] | None:
    """Whole curves, by their period."""
    if (rows := bundles.load(connection, network_id, "typical")) is None:
        return None
    return {
        period: Curves(
            some["position"].to_numpy(writable=True),
            offsets(some["seconds"].list.len().to_numpy()),
            some["seconds"].explode().to_numpy().astype(np.float64),
            some["travel_times"].explode().to_numpy(writable=True),
        )
        for (period,), some in rows.partition_by("period_seconds", as_dict=True).items()
    }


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
    if table == "typical_cost" and len(links):
        bundles.drop(connection, network_id, "typical")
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


def imported_links(connection: Connection, network_id: int) -> tuple[set[str], set[str]]:
    """The links with an imported typical week, and those with an imported distribution."""
    query = "SELECT link_id FROM tdroute.{} WHERE network_id = %s AND NOT learned"
    weeks, spreads = (
        {link for (link,) in connection.execute(query.format(table), [network_id])}
        for table in ("typical_cost", "distribution")
    )
    return weeks, spreads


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
