"""Measurements from which a street map learns a week: rush hours on its main roads, and inferred ones on the rest."""

from datetime import UTC, datetime, timedelta

import polars as pl
import psycopg

MAIN_ROADS = ["motorway", "trunk", "primary", "secondary"]
_WEDNESDAY, _SATURDAY = datetime(2026, 2, 25, tzinfo=UTC), datetime(2026, 2, 28, tzinfo=UTC)
# A link needs 48 steady readings for a curve of its own. With fewer it only shows what roads of its class are like.
_INSTANTS = [
    *(_WEDNESDAY + timedelta(minutes=30 * step) for step in range(48)),
    *(_SATURDAY + timedelta(hours=3 * step) for step in range(8)),
]
_SAMPLED_SHARE, _SAMPLED_EXTREMES = 0.01, 4
_LINKS = """SELECT l.link_id, l.travel_time, l.length_m / l.travel_time AS speed, l.road_class,
        b.lon - a.lon + b.lat - a.lat > 0 AS is_north_east
    FROM tdroute.network_link l
    JOIN tdroute.network_node a ON a.network = l.network AND a.node_id = l.from_node
    JOIN tdroute.network_node b ON b.network = l.network AND b.node_id = l.to_node
    WHERE l.network = %s AND l.part_of IS NULL AND l.travel_time > 0"""


def _uniform(seed: int, *keys: str | pl.Expr) -> pl.Expr:
    """From 0 to 1, and the same for the same keys, so that a town has the same traffic alone and in a larger map."""
    return pl.struct(*keys).hash(seed) % 10**6 / 10**6


def _factor() -> pl.Expr:
    """On free flow. Traffic to the north and east peaks in the morning, and the rest in the evening."""
    at = pl.col("observed_at")
    hour = at.dt.hour() + at.dt.minute() / 60
    morning, evening = ((-0.5 * ((hour - peak) / width) ** 2).exp() for peak, width in ((7.75, 0.9), (17, 1.2)))
    rush = pl.when("is_north_east").then(morning + 0.4 * evening).otherwise(0.4 * morning + evening)
    way = pl.col("link_id").str.split(":").list.first()
    severity = pl.when("is_main").then(0.4 + 1.2 * _uniform(0, way)).otherwise(0.5)
    noise = 0.95 + 0.1 * _uniform(1, "link_id", "observed_at")
    return (1.1 + severity * rush * (at.dt.weekday() <= 5)) * noise


def readings(url: str, network: str) -> pl.DataFrame:
    with psycopg.connect(url) as sql:
        sql.execute("SET enable_nestloop = off")  # a new network has no statistics
        found = sql.execute(_LINKS, [network])
        links = pl.DataFrame(found.fetchall(), [column.name for column in found.description or ()], orient="row")
    links = links.sort("link_id").with_columns(is_main=pl.col("road_class").is_in(MAIN_ROADS))
    # Only links within the measured speeds of their class are inferred.
    ranks = (pl.col("speed").rank("ordinal", descending=down).over("road_class") for down in (False, True))
    is_sampled = (_uniform(2, "link_id") < _SAMPLED_SHARE) | (pl.min_horizontal(*ranks) <= _SAMPLED_EXTREMES)
    instants = pl.DataFrame({"observed_at": _INSTANTS}).with_row_index("step")
    rows = links.filter(pl.col("is_main") | is_sampled).join(instants, how="cross")
    rows = rows.filter(pl.col("is_main") | (pl.col("step") % 2 == 0))
    return rows.select("link_id", "observed_at", pl.col("travel_time") * _factor())
