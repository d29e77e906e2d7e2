"""Tree sets and what the scheduler publishes."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    ForeignKeyConstraint,
    Index,
    Integer,
    LargeBinary,
    PrimaryKeyConstraint,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
    text,
)
from sqlalchemy.dialects.postgresql import ARRAY

from tdroute.repository.schema.columns import (
    INSTANT,
    checks,
    defaulted,
    identity,
    metadata,
    of_network,
    optional,
    required,
)

Table(
    "tree_set",
    metadata,
    identity(),
    of_network(),
    *required(name=Text, mode=Text, direction=Text),
    *required(offset_seconds=Integer, horizon_seconds=Integer, step_seconds=Integer),
    *optional(root_rule=Text, roots=ARRAY(Text), subnetwork=Text, error=Text),
    Column("run_id", BigInteger, ForeignKey("run.id", use_alter=True)),
    UniqueConstraint("network_id", "name"),
    ForeignKeyConstraint(
        ["network_id", "subnetwork"],
        ["subnetwork.network_id", "subnetwork.name"],
        deferrable=True,
        initially="DEFERRED",
    ),
    *checks(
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
Table("layout", metadata, identity(), *required(digest=Text), UniqueConstraint("digest"))
Table(
    "layout_vertex",
    metadata,
    *required(layout_id=Integer, vertex=Integer, is_terminal=Boolean, is_turn=Boolean, node_id=Text),
    *required(slot_vertices=ARRAY(Integer), slot_links=ARRAY(Text), slot_nodes=ARRAY(Text)),
    *optional(**dict.fromkeys(("slot_owners", "slot_sources", "slot_ends", "slot_restarts"), ARRAY(Integer))),
    PrimaryKeyConstraint("layout_id", "vertex"),
    Index("layout_vertex_node", "node_id", "layout_id", unique=True, postgresql_where=text("is_terminal")),
)
Table(
    "run",
    metadata,
    identity(BigInteger),
    Column("tree_set_id", Integer, ForeignKey("tree_set.id", ondelete="SET NULL")),
    Column("layout_id", Integer, ForeignKey("layout.id")),
    defaulted("started_at", INSTANT, "clock_timestamp()"),
    *required(direction=Text, as_of=INSTANT, root_time=INSTANT, step_seconds=Integer, horizon_seconds=Integer),
    *optional(format_version=SmallInteger, entry_bytes=Integer, chunk_entries=Integer, root_count=Integer),
    *optional(optimal=Boolean, duration_seconds=Double, published_at=INSTANT),
    *checks(
        "published_at IS NULL "
        "OR num_nulls(layout_id, format_version, entry_bytes, chunk_entries, root_count, optimal) = 0"
    ),
)
Table(
    "tree_chunk",
    metadata,
    *required(run_id=BigInteger, layer=Integer, chunk=Integer, root=Text, entries=LargeBinary),
    PrimaryKeyConstraint("run_id", "root", "layer", "chunk"),
)
Table(
    "scheduler_lease",
    metadata,
    Column("only_row", Boolean, primary_key=True, server_default=text("true")),
    *required(holder=Text, expires_at=INSTANT, interval_seconds=Double),
    *checks("only_row", "interval_seconds > 0"),
)
