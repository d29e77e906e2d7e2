"""Networks and their roads."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Double,
    Index,
    Integer,
    LargeBinary,
    PrimaryKeyConstraint,
    Table,
    Text,
    UniqueConstraint,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, REAL

from tdroute.repository.schema.columns import (
    INSTANT,
    SECONDS,
    TransactionId,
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
    "network",
    metadata,
    identity(),
    *required(name=Text, timezone=Text, waiting=Text, slice_seconds=Integer, alpha=Double, scheduled=Boolean),
    *optional(
        retention_days=Integer, learned_at=INSTANT, driving_side=Text, holidays=Text, position_retention_days=Integer
    ),
    UniqueConstraint("name"),
    *checks(
        "name <> ''",
        "waiting IN ('allowed', 'forbidden')",
        "slice_seconds > 0 AND 900 % slice_seconds = 0",
        "alpha > 0 AND alpha <= 1",
        "retention_days > 0",
        "position_retention_days > 0",
        "driving_side IN ('left', 'right')",
    ),
)
Table(
    "node",
    metadata,
    of_network(),
    *required(node_id=Text, position=Integer, zone=Boolean, through=Boolean),
    *optional(lon=Double, lat=Double, handicap_m=REAL),
    Index("node_latitude", "lat", "network_id", postgresql_where=text("lat IS NOT NULL")),
    PrimaryKeyConstraint("network_id", "node_id"),
    *checks(
        "octet_length(node_id) BETWEEN 1 AND 250",
        "lon BETWEEN -180 AND 180",
        "lat BETWEEN -90 AND 90",
        "(lon IS NULL) = (lat IS NULL)",
    ),
)
Table(
    "link",
    metadata,
    *required(network_id=Integer, link_id=Text, position=Integer, from_node=Text, to_node=Text, travel_time=SECONDS),
    *optional(length_m=Double, name=Text, road_class=Text, geometry=Text, osm_nodes=ARRAY(BigInteger)),
    *optional(ends_only=Boolean, tunnel=Boolean, roundabout=Boolean, part_of=Text, share=Double),
    PrimaryKeyConstraint("network_id", "link_id"),
    refers_to("node", "from_node"),
    refers_to("node", "to_node"),
    Index("link_from_node", "from_node", "network_id"),
    Index("link_to_node", "to_node", "network_id"),
    Index("link_part_of", "part_of", "network_id", postgresql_where=text("part_of IS NOT NULL")),
    *checks(
        "octet_length(link_id) BETWEEN 1 AND 250", "length_m BETWEEN 0 AND 1e13", "(part_of IS NULL) = (share IS NULL)"
    ),
)
Table(
    "turn",
    metadata,
    *required(network_id=Integer, from_link=Text, to_link=Text),
    *optional(penalty=SECONDS),
    PrimaryKeyConstraint("network_id", "from_link", "to_link"),
    refers_to("link", "from_link"),
    refers_to("link", "to_link"),
    Index("turn_to_link", "to_link", "network_id"),
)
Table(
    "schedule",
    metadata,
    of_network(),
    *required(hours=Text, is_weekly=Boolean, changes=ARRAY(Integer)),
    PrimaryKeyConstraint("network_id", "hours"),
)
Table(
    "link_rule",
    metadata,
    of_network(),
    *required(position=Integer, links=ARRAY(Text), effect=Text),
    *optional(travel_time=SECONDS, hours=Text),
    PrimaryKeyConstraint("network_id", "position"),
    with_hours(),
    Index("link_rule_link", text("(links[1])"), "network_id"),
    *checks("effect IN ('forbidden', 'ends only', 'slowed')", "(effect = 'slowed') = (travel_time IS NOT NULL)"),
)
Table(
    "subnetwork",
    metadata,
    of_network(),
    *required(name=Text),
    *optional(nodes=ARRAY(Text), links=ARRAY(Text), bbox=ARRAY(Double), road_classes=ARRAY(Text)),
    PrimaryKeyConstraint("network_id", "name"),
    *checks("name <> ''", "cardinality(bbox) = 4", "num_nonnulls(nodes, links, bbox, road_classes) > 0"),
)
Table(
    "change",
    metadata,
    defaulted("xid", TransactionId(), "pg_current_xact_id()"),
    *required(network_id=Integer, kind=Text, earliest=INSTANT),
    *optional(seen_at=INSTANT),
    defaulted("margin_seconds", Double, "1"),
    defaulted("is_surveyed", Boolean, "false"),
    defaulted("is_logged", Boolean, "false"),
    PrimaryKeyConstraint("network_id", "xid", "kind"),
    *checks("kind IN ('structure', 'costs', 'incidents', 'measurements', 'outlook')"),
)
Table(
    "arrival",
    metadata,
    defaulted("xid", TransactionId(), "pg_current_xact_id()"),
    *required(network_id=Integer, packed=LargeBinary),
    Index("arrival_xid", "network_id", "xid"),
)
Table(
    "bundle",
    metadata,
    of_network(),
    *required(kind=Text, part=Integer, content=LargeBinary),
    PrimaryKeyConstraint("network_id", "kind", "part"),
)
Table(
    "zone_offset",
    metadata,
    *required(timezone=Text, starts_at=INSTANT, offset_seconds=Integer, rules_version=Text),
    PrimaryKeyConstraint("timezone", "starts_at"),
)
