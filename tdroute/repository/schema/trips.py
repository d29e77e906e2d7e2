"""Standing trips and their answers."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    PrimaryKeyConstraint,
    Table,
    Text,
    text,
)

from tdroute.repository.schema.columns import INSTANT, metadata, optional, required

_RULES = {
    "trip_id_has_1_to_250_bytes": "octet_length(trip_id) BETWEEN 1 AND 250",
    "give_from_lon_and_lat_or_from_node": "num_nonnulls(from_lon, from_lat) = 2 * num_nulls(from_node)",
    "give_to_lon_and_lat_or_to_node": "num_nonnulls(to_lon, to_lat) = 2 * num_nulls(to_node)",
    "give_depart_at_or_arrive_by_but_not_both": "num_nonnulls(depart_at, arrive_by) < 2",
    "notify_seconds_is_not_negative": "notify_seconds >= 0",
}

Table(
    "trip",
    metadata,
    Column("network", Text, ForeignKey("network.name", ondelete="CASCADE"), nullable=False),
    *required(trip_id=Text),
    *optional(from_lon=Double, from_lat=Double, to_lon=Double, to_lat=Double, from_node=Text, to_node=Text),
    *optional(depart_at=INSTANT, arrive_by=INSTANT, from_heading=Double, to_heading=Double),
    Column("notify_seconds", Double, server_default=text("60")),
    PrimaryKeyConstraint("network", "trip_id"),
    *(CheckConstraint(condition, name) for name, condition in _RULES.items()),
)
Table(
    "trip_answer",
    metadata,
    *required(network=Text, trip_id=Text, revision=BigInteger, batch=BigInteger, pending=Boolean),
    *optional(late=Boolean, as_of=INSTANT, depart_at=INSTANT, travel_time=Double, expected_time=Double),
    *optional(length_m=Double, told_revision=BigInteger, told_arrival=Double, told_travel_time=Double),
    *optional(error=Text, path=Text),
    PrimaryKeyConstraint("network", "trip_id"),
    ForeignKeyConstraint(
        ["network", "trip_id"], ["trip.network", "trip.trip_id"], ondelete="CASCADE", onupdate="CASCADE"
    ),
    Index("trip_answer_pending", "network", postgresql_where=text("pending")),
)
