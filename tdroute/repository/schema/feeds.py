"""Measurements, positions and segments."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Double,
    Index,
    Integer,
    PrimaryKeyConstraint,
    Table,
    Text,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, REAL

from tdroute.repository.schema.columns import (
    INSTANT,
    checks,
    defaulted,
    metadata,
    of_network,
    optional,
    refers_to,
    required,
)

Table(
    "measurement_history",
    metadata,
    *required(observed_at=INSTANT, travel_time=Double, network_id=Integer, link_id=Text),
    *optional(is_stated=Boolean),
    PrimaryKeyConstraint("link_id", "network_id", "observed_at", "travel_time"),
    Index("measurement_history_time", "network_id", "observed_at"),
    *checks("isfinite(observed_at)", "travel_time > 0 AND travel_time <= 1e9"),
    postgresql_partition_by="RANGE (observed_at)",
)
Table(
    "vehicle_position",
    metadata,
    *required(observed_at=INSTANT, lon=Double, lat=Double, network_id=Integer, is_waiting=Boolean, vehicle_id=Text),
    *optional(heading=REAL, speed_kmh=REAL, trip_id=Text),
    PrimaryKeyConstraint("vehicle_id", "network_id", "observed_at", "lon", "lat"),
    Index("vehicle_position_time", "network_id", "observed_at"),
    Index("vehicle_position_waiting", "network_id", postgresql_where=text("is_waiting")),
    postgresql_partition_by="LIST (network_id)",
)
Table(
    "vehicle_block",
    metadata,
    *required(network_id=Integer, vehicle_id=Text, block=BigInteger, positions=Integer, matched=Integer),
    *optional(links=ARRAY(Text), instants=ARRAY(Double), travel_times=ARRAY(Double)),
    PrimaryKeyConstraint("vehicle_id", "network_id", "block"),
    Index("vehicle_block_time", "network_id", "block"),
    postgresql_partition_by="LIST (network_id)",
)
Table(
    "segment",
    metadata,
    of_network(),
    *required(segment_id=Text, geometry=Text),
    *optional(length_m=Double),
    PrimaryKeyConstraint("network_id", "segment_id"),
)
Table(
    "segment_piece",
    metadata,
    *required(network_id=Integer, segment_id=Text, number=Integer, link_id=Text),
    *required(**dict.fromkeys(("start_fraction", "end_fraction", "metres", "free_flow", "share"), Double)),
    PrimaryKeyConstraint("segment_id", "network_id", "number"),
    refers_to("link", "link_id"),
    Index("segment_piece_link", "link_id", "network_id"),
)
Table(
    "segment_reading",
    metadata,
    *required(observed_at=INSTANT, travel_time=Double, network_id=Integer, is_stated=Boolean, segment_id=Text),
    PrimaryKeyConstraint("segment_id", "network_id", "observed_at"),
    Index("segment_reading_time", "observed_at", postgresql_using="brin"),
)
Table(
    "rejected_measurement",
    metadata,
    of_network(),
    defaulted("received_at", INSTANT, "now()"),
    *required(cause=Text),
    *optional(link_id=Text, observed_at=INSTANT, travel_time=Double),
    Index("rejected_measurement_received", "network_id", "received_at"),
)
