"""Imported and learned costs, and incidents."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Date,
    Double,
    Index,
    Integer,
    LargeBinary,
    PrimaryKeyConstraint,
    Table,
    Text,
)
from sqlalchemy.dialects.postgresql import ARRAY, REAL

from tdroute.repository.schema.columns import (
    INSTANT,
    SECONDS,
    checks,
    defaulted,
    identity,
    metadata,
    of_network,
    optional,
    refers_to,
    required,
    with_hours,
)

Table(
    "typical_cost",
    metadata,
    *required(network_id=Integer, link_id=Text, learned=Boolean, period_seconds=Integer),
    *required(seconds=ARRAY(Integer), travel_times=ARRAY(REAL)),
    defaulted("lead_weight", Double, "0"),
    defaulted("average_weight", Double, "1"),
    PrimaryKeyConstraint("network_id", "link_id"),
    refers_to("link", "link_id"),
    *checks(
        "period_seconds IN (86400, 604800)",
        "lead_weight BETWEEN 0 AND 1",
        "average_weight BETWEEN 0 AND 1",
        "0 <= ALL (travel_times) AND 1e9 >= ALL (travel_times)",
        "cardinality(seconds) = cardinality(travel_times)",
        "seconds[1] < 0 AND seconds[cardinality(seconds)] >= period_seconds",
    ),
)
Table(
    "dated_cost",
    metadata,
    identity(BigInteger),
    *required(network_id=Integer, link_id=Text, starts_at=INSTANT, ends_at=INSTANT),
    *required(seconds=ARRAY(Integer), travel_times=ARRAY(REAL)),
    refers_to("link", "link_id"),
    Index("dated_cost_window", "network_id", "ends_at"),
    Index("dated_cost_link", "link_id", "network_id", "ends_at"),
    *checks(
        "0 <= ALL (travel_times) AND 1e9 >= ALL (travel_times)",
        "cardinality(seconds) = cardinality(travel_times) AND seconds[1] = 0 AND starts_at <= ends_at",
    ),
)
Table(
    "distribution",
    metadata,
    *required(network_id=Integer, link_id=Text, learned=Boolean),
    *required(seconds=ARRAY(Integer), outcomes=ARRAY(REAL), probabilities=ARRAY(Double)),
    PrimaryKeyConstraint("network_id", "link_id"),
    refers_to("link", "link_id"),
    *checks(
        "0 <= ALL (outcomes) AND 1e9 >= ALL (outcomes)",
        "0 < ALL (probabilities) AND 1 >= ALL (probabilities)",
        "cardinality(seconds) = cardinality(outcomes) AND cardinality(seconds) = cardinality(probabilities)",
    ),
)
Table("holiday", metadata, of_network(), *required(day=Date), PrimaryKeyConstraint("network_id", "day"))
Table(
    "link_lesson",
    metadata,
    *required(
        network_id=Integer, link_id=Text, measurements=Integer, low=Double, high=Double, noise=Double, area=Integer
    ),
    *optional(floor=Double, usual=Double, weights=ARRAY(REAL), profile=Integer, factor=Double),
    PrimaryKeyConstraint("network_id", "link_id"),
    refers_to("link", "link_id"),
    *checks("(profile IS NULL) = (factor IS NULL)"),
)
Table(
    "forecast_model",
    metadata,
    of_network(),
    *required(since=INSTANT, weights=ARRAY(REAL), profiles=ARRAY(Double), borrowing=Double),
    defaulted("surveyed_until", INSTANT, "'-infinity'"),
    defaulted("trip_seconds", Double, "0"),
    defaulted("trip_factor", Double, "1"),
    PrimaryKeyConstraint("network_id"),
)
Table(
    "outlook",
    metadata,
    of_network(),
    *required(at=INSTANT, day_factor=Double, areas=LargeBinary),
    PrimaryKeyConstraint("network_id", "at"),
)
Table(
    "drift",
    metadata,
    of_network(),
    *required(at=INSTANT, hour=LargeBinary, levels=LargeBinary),
    PrimaryKeyConstraint("network_id", "at"),
)
Table(
    "link_incident",
    metadata,
    identity(BigInteger),
    *required(network_id=Integer, link_id=Text, starts_at=INSTANT),
    *optional(ends_at=INSTANT, travel_time=SECONDS, note=Text, hours=Text),
    *optional(segment_id=Text, leader_id=BigInteger, segment_time=Double, start_fraction=Double, end_fraction=Double),
    with_hours(),
    refers_to("link", "link_id"),
    Index("link_incident_link", "network_id", "link_id"),
    *checks("isfinite(starts_at)", "isfinite(ends_at)", "ends_at > starts_at"),
)
