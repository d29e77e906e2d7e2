"""The declared schema. The migrations build it, and a test proves that the two agree."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    DateTime,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Identity,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY, DOMAIN, REAL
from sqlalchemy.types import UserDefinedType

metadata = MetaData(schema="tdroute")
_SECONDS = DOMAIN("seconds", Double, schema="tdroute", check="VALUE BETWEEN 0 AND 1e9")
_INSTANT = DateTime(timezone=True)


class _TransactionId(UserDefinedType[str]):
    cache_ok = True

    def get_col_spec(self, **_: Any) -> str:
        return "xid8"


def _required(**types: Any) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name, kind in types.items()]


def _optional(**types: Any) -> list[Column[Any]]:
    return [Column(name, kind) for name, kind in types.items()]


def _identity(kind: Any = Integer) -> Column[Any]:
    return Column("id", kind, Identity(always=True), primary_key=True)


def _network_id() -> Column[Any]:
    return Column("network_id", Integer, ForeignKey("network.id", ondelete="CASCADE"), nullable=False)


def _refers_to(table: str, column: str) -> ForeignKeyConstraint:
    targets = [f"{table}.network_id", f"{table}.{table}_id"]
    return ForeignKeyConstraint(["network_id", column], targets, ondelete="CASCADE")


def _hours() -> ForeignKeyConstraint:
    return ForeignKeyConstraint(["network_id", "hours"], ["schedule.network_id", "schedule.hours"], ondelete="CASCADE")


def _checks(*conditions: str) -> list[CheckConstraint]:
    return [CheckConstraint(condition) for condition in conditions]


Table(
    "network",
    metadata,
    _identity(),
    *_required(name=Text, timezone=Text, waiting=Text, slice_seconds=Integer, alpha=Double, scheduled=Boolean),
    *_optional(retention_days=Integer, learned_at=_INSTANT, driving_side=Text),
    UniqueConstraint("name"),
    *_checks(
        "name <> ''",
        "waiting IN ('allowed', 'forbidden')",
        "slice_seconds > 0 AND 900 % slice_seconds = 0",
        "alpha > 0 AND alpha <= 1",
        "retention_days > 0",
        "driving_side IN ('left', 'right')",
    ),
)
Table(
    "node",
    metadata,
    _network_id(),
    *_required(node_id=Text, position=Integer, zone=Boolean, through=Boolean),
    *_optional(lon=Double, lat=Double),
    PrimaryKeyConstraint("network_id", "node_id"),
    *_checks(
        "octet_length(node_id) BETWEEN 1 AND 250",
        "lon BETWEEN -180 AND 180",
        "lat BETWEEN -90 AND 90",
        "(lon IS NULL) = (lat IS NULL)",
    ),
)
Table(
    "link",
    metadata,
    *_required(network_id=Integer, link_id=Text, position=Integer, from_node=Text, to_node=Text, travel_time=_SECONDS),
    *_optional(length_m=Double, name=Text, road_class=Text, geometry=Text, osm_nodes=ARRAY(BigInteger)),
    *_optional(ends_only=Boolean, tunnel=Boolean, roundabout=Boolean, part_of=Text, share=Double),
    PrimaryKeyConstraint("network_id", "link_id"),
    _refers_to("node", "from_node"),
    _refers_to("node", "to_node"),
    Index("link_from_node", "from_node", "network_id"),
    Index("link_to_node", "to_node", "network_id"),
    Index("link_part_of", "part_of", "network_id", postgresql_where=text("part_of IS NOT NULL")),
    *_checks(
        "octet_length(link_id) BETWEEN 1 AND 250", "length_m BETWEEN 0 AND 1e13", "(part_of IS NULL) = (share IS NULL)"
    ),
)
Table(
    "turn",
    metadata,
    *_required(network_id=Integer, from_link=Text, to_link=Text),
    *_optional(penalty=_SECONDS),
    PrimaryKeyConstraint("network_id", "from_link", "to_link"),
    _refers_to("link", "from_link"),
    _refers_to("link", "to_link"),
    Index("turn_to_link", "to_link", "network_id"),
)
Table(
    "schedule",
    metadata,
    _network_id(),
    *_required(hours=Text, is_weekly=Boolean, changes=ARRAY(Integer)),
    PrimaryKeyConstraint("network_id", "hours"),
)
Table(
    "link_rule",
    metadata,
    _network_id(),
    *_required(position=Integer, links=ARRAY(Text), effect=Text),
    *_optional(travel_time=_SECONDS, hours=Text),
    PrimaryKeyConstraint("network_id", "position"),
    _hours(),
    Index("link_rule_link", text("(links[1])"), "network_id"),
    *_checks("effect IN ('forbidden', 'ends only', 'slowed')", "(effect = 'slowed') = (travel_time IS NOT NULL)"),
)
Table(
    "typical_cost",
    metadata,
    *_required(network_id=Integer, link_id=Text, learned=Boolean, period_seconds=Integer),
    *_required(seconds=ARRAY(Integer), travel_times=ARRAY(REAL)),
    Column("lead_weight", Double, nullable=False, server_default=text("0")),
    Column("average_weight", Double, nullable=False, server_default=text("1")),
    PrimaryKeyConstraint("network_id", "link_id"),
    _refers_to("link", "link_id"),
    *_checks(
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
    _identity(BigInteger),
    *_required(network_id=Integer, link_id=Text, starts_at=_INSTANT, ends_at=_INSTANT),
    *_required(seconds=ARRAY(Integer), travel_times=ARRAY(REAL)),
    _refers_to("link", "link_id"),
    Index("dated_cost_window", "network_id", "ends_at"),
    Index("dated_cost_link", "link_id", "network_id", "ends_at"),
    *_checks(
        "0 <= ALL (travel_times) AND 1e9 >= ALL (travel_times)",
        "cardinality(seconds) = cardinality(travel_times) AND seconds[1] = 0 AND starts_at <= ends_at",
    ),
)
Table(
    "distribution",
    metadata,
    *_required(network_id=Integer, link_id=Text, learned=Boolean),
    *_required(seconds=ARRAY(Integer), outcomes=ARRAY(REAL), probabilities=ARRAY(Double)),
    PrimaryKeyConstraint("network_id", "link_id"),
    _refers_to("link", "link_id"),
    *_checks(
        "0 <= ALL (outcomes) AND 1e9 >= ALL (outcomes)",
        "0 < ALL (probabilities) AND 1 >= ALL (probabilities)",
        "cardinality(seconds) = cardinality(outcomes) AND cardinality(seconds) = cardinality(probabilities)",
    ),
)
Table(
    "measurement_history",
    metadata,
    *_required(observed_at=_INSTANT, travel_time=Double, network_id=Integer, link_id=Text),
    PrimaryKeyConstraint("link_id", "network_id", "observed_at", "travel_time"),
    Index("measurement_history_time", "network_id", "observed_at"),
    *_checks("isfinite(observed_at)", "travel_time > 0 AND travel_time <= 1e9"),
    postgresql_partition_by="RANGE (observed_at)",
)
Table(
    "rejected_measurement",
    metadata,
    _network_id(),
    Column("received_at", _INSTANT, nullable=False, server_default=text("now()")),
    *_required(cause=Text),
    *_optional(link_id=Text, observed_at=_INSTANT, travel_time=Double),
    Index("rejected_measurement_received", "network_id", "received_at"),
)
Table(
    "link_incident",
    metadata,
    _identity(BigInteger),
    *_required(network_id=Integer, link_id=Text, starts_at=_INSTANT),
    *_optional(ends_at=_INSTANT, travel_time=_SECONDS, note=Text, hours=Text),
    _hours(),
    _refers_to("link", "link_id"),
    Index("link_incident_link", "network_id", "link_id"),
    *_checks("isfinite(starts_at)", "isfinite(ends_at)", "ends_at > starts_at"),
)
Table(
    "subnetwork",
    metadata,
    _network_id(),
    *_required(name=Text),
    *_optional(nodes=ARRAY(Text), links=ARRAY(Text), bbox=ARRAY(Double), road_classes=ARRAY(Text)),
    PrimaryKeyConstraint("network_id", "name"),
    *_checks("name <> ''", "cardinality(bbox) = 4", "num_nonnulls(nodes, links, bbox, road_classes) > 0"),
)
Table(
    "tree_set",
    metadata,
    _identity(),
    _network_id(),
    *_required(name=Text, mode=Text, direction=Text),
    *_required(offset_seconds=Integer, horizon_seconds=Integer, step_seconds=Integer),
    *_optional(root_rule=Text, roots=ARRAY(Text), subnetwork=Text, error=Text),
    Column("run_id", BigInteger, ForeignKey("run.id", use_alter=True)),
    UniqueConstraint("network_id", "name"),
    ForeignKeyConstraint(
        ["network_id", "subnetwork"],
        ["subnetwork.network_id", "subnetwork.name"],
        deferrable=True,
        initially="DEFERRED",
    ),
    *_checks(
        "name <> ''",
        "root_rule IN ('zones', 'all')",
        "mode IN ('anticipatory', 'quasi-dynamic', 'static')",
        "direction IN ('depart', 'arrive', 'guidance')",
        "offset_seconds >= 0",
        "horizon_seconds > 0",
        "step_seconds > 0",
        "num_nonnulls(root_rule, roots) = 1",
    ),
)
Table("layout", metadata, _identity(), *_required(digest=Text), UniqueConstraint("digest"))
Table(
    "layout_vertex",
    metadata,
    *_required(layout_id=Integer, vertex=Integer, is_terminal=Boolean, is_turn=Boolean, node_id=Text),
    *_required(slot_vertices=ARRAY(Integer), slot_links=ARRAY(Text), slot_nodes=ARRAY(Text)),
    *_optional(**dict.fromkeys(("slot_owners", "slot_sources", "slot_ends", "slot_restarts"), ARRAY(Integer))),
    PrimaryKeyConstraint("layout_id", "vertex"),
    Index("layout_vertex_node", "node_id", "layout_id", unique=True, postgresql_where=text("is_terminal")),
)
Table(
    "run",
    metadata,
    _identity(BigInteger),
    Column("tree_set_id", Integer, ForeignKey("tree_set.id", ondelete="SET NULL")),
    Column("layout_id", Integer, ForeignKey("layout.id")),
    Column("started_at", _INSTANT, nullable=False, server_default=text("clock_timestamp()")),
    *_required(direction=Text, as_of=_INSTANT, root_time=_INSTANT, step_seconds=Integer, horizon_seconds=Integer),
    *_optional(format_version=SmallInteger, entry_bytes=Integer, chunk_entries=Integer, root_count=Integer),
    *_optional(optimal=Boolean, duration_seconds=Double, published_at=_INSTANT),
    *_checks(
        "published_at IS NULL "
        "OR num_nulls(layout_id, format_version, entry_bytes, chunk_entries, root_count, optimal) = 0"
    ),
)
Table(
    "tree_chunk",
    metadata,
    *_required(run_id=BigInteger, layer=Integer, chunk=Integer, root=Text, entries=LargeBinary),
    PrimaryKeyConstraint("run_id", "root", "layer", "chunk"),
)
Table(
    "change",
    metadata,
    Column("xid", _TransactionId(), nullable=False, server_default=text("pg_current_xact_id()")),
    *_required(network_id=Integer, kind=Text, earliest=_INSTANT),
    *_optional(seen_at=_INSTANT),
    Column("margin_seconds", Double, nullable=False, server_default=text("1")),
    PrimaryKeyConstraint("network_id", "xid", "kind"),
    *_checks("kind IN ('structure', 'costs', 'incidents', 'measurements')"),
)
Table(
    "scheduler_lease",
    metadata,
    Column("only_row", Boolean, primary_key=True, server_default=text("true")),
    *_required(holder=Text, expires_at=_INSTANT, interval_seconds=Double),
    *_checks("only_row", "interval_seconds > 0"),
)
Table(
    "zone_offset",
    metadata,
    *_required(timezone=Text, starts_at=_INSTANT, offset_seconds=Integer, rules_version=Text),
    PrimaryKeyConstraint("timezone", "starts_at"),
)
