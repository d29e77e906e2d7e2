"""What was learned beyond the typical week, and the holidays."""

import numpy as np
import polars as pl

from tdroute.forecast.models import LINK_MODELS, PROFILE_SECONDS, Model
from tdroute.model.arrays import Ints
from tdroute.model.clock.times import WEEK
from tdroute.repository.costs import cost_curves
from tdroute.repository.database.bulk import array_literal, copy_in, copy_out
from tdroute.repository.database.planner import hash_joins
from tdroute.repository.database.server import Connection
from tdroute.repository.roads.subnetworks import Scope


def store(connection: Connection, network_id: int, rows: pl.DataFrame, model: Model) -> None:
    """A link with a week that was imported, or learned before and not measured now, keeps what it has."""
    imported = cost_curves.imported_ids(connection, "typical_cost", network_id)
    values = {"network": network_id, "measured": array_literal(rows.filter(pl.col("measurements") > 0)["link_id"])}
    with hash_joins(connection):
        unmeasured = connection.execute(
            """WITH unmeasured AS (
               SELECT link_id FROM tdroute.typical_cost WHERE network_id = %(network)s AND learned
               EXCEPT SELECT unnest(%(measured)s::text[])
           ), replaced AS (
               DELETE FROM tdroute.link_lesson s WHERE network_id = %(network)s
                   AND NOT EXISTS (SELECT FROM unmeasured u WHERE u.link_id = s.link_id)
           ) SELECT link_id FROM unmeasured""",
            values,
        ).fetchall()
    kept = pl.Series([*imported, *(link for (link,) in unmeasured)], dtype=pl.String)
    rows = rows.filter(~pl.col("link_id").is_in(kept.implode()))
    connection.execute(
        "DELETE FROM tdroute.typical_cost WHERE network_id = %s AND link_id = ANY (%s::text[])",
        [network_id, array_literal(rows.drop_nulls("profile")["link_id"])],
    )
    copy_in(connection, "tdroute.link_lesson", rows.with_columns(network_id=network_id))
    connection.execute(
        """INSERT INTO tdroute.forecast_model (network_id, since, weights, profiles, borrowing)
           VALUES (%s, to_timestamp(%s), %s, %s, %s) ON CONFLICT (network_id) DO UPDATE
           SET (since, weights, profiles, borrowing) = (excluded.since, excluded.weights, excluded.profiles,
               excluded.borrowing)""",
        [network_id, model.since, model.weights.tolist(), model.profiles.tolist(), model.borrowing],
    )


def store_trip_fit(connection: Connection, network_id: int, seconds: float, factor: float) -> None:
    query = "UPDATE tdroute.forecast_model SET trip_seconds = %s, trip_factor = %s WHERE network_id = %s"
    connection.execute(query, [seconds, factor, network_id])


def load_model(connection: Connection, network_id: int) -> Model | None:
    query = """SELECT date_part('epoch', since), weights, profiles, borrowing, trip_seconds, trip_factor
               FROM tdroute.forecast_model WHERE network_id = %s"""
    row = connection.execute(query, [network_id], binary=True).fetchone()
    return Model(row[0], np.array(row[1]), np.array(row[2]), *row[3:]) if row else None


def load(connection: Connection, scope: Scope) -> pl.DataFrame:
    """The links' models, each with its link's `position`."""
    columns = ", ".join(f"s.{name}" for name in LINK_MODELS)
    query = scope.query(
        f"SELECT l.position, {columns} FROM tdroute.link_lesson s JOIN {{links}} l USING (network_id, link_id)"
    )
    return copy_out(connection, query, {"position": pl.Int64, **LINK_MODELS})


def inferred_weeks(connection: Connection, scope: Scope) -> pl.DataFrame | None:
    """As curves of their own, for an export."""
    if (model := load_model(connection, scope.network_id)) is None:
        return None
    rows = load(connection, scope).drop_nulls("profile").sort("position")
    profiles = model.profiles[rows["profile"].to_numpy(), :-1]
    times = (rows["factor"].to_numpy()[:, None] * profiles).astype(np.float32)
    seconds = pl.lit(list(range(0, WEEK, PROFILE_SECONDS)), pl.List(pl.Int32))
    return rows.select("link_id", period_seconds=WEEK, seconds=seconds, travel_times=pl.Series(times).arr.to_list())


def suspects(connection: Connection, network_id: int, start: float) -> list[tuple[str, str, int, float, float]]:
    """By link and cause: how many readings since `start` were not believed, and the last one's instant and value."""
    query = """SELECT l.link_id, j.cause, count(*), date_part('epoch', max(j.observed_at)),
                   (array_agg(j.travel_time ORDER BY j.observed_at DESC))[1]
               FROM tdroute.link l LEFT JOIN tdroute.link_lesson s USING (network_id, link_id),
                   LATERAL tdroute._judged(l, s, to_timestamp(%s), 'infinity') j
               WHERE l.network_id = %s AND j.cause IS NOT NULL GROUP BY 1, 2 ORDER BY 3 DESC, 1"""
    with hash_joins(connection):
        return connection.execute(query, [start, network_id], binary=True).fetchall()


def load_holidays(connection: Connection, network_id: int) -> Ints:
    """As days since 1970."""
    query = "SELECT day - DATE '1970-01-01' FROM tdroute.holiday WHERE network_id = %s"
    return np.array(connection.execute(query, [network_id]).fetchall(), np.int64).ravel()
