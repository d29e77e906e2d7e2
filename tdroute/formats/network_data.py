"""A network as tables: what every reader returns and the repository stores."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from tdroute.model import limits

BACKWARD = "r"  # ends the id of a link that runs against a two-way source row
Schema = dict[str, Any]
NODES: Schema = {"node_id": pl.String, "lon": pl.Float64, "lat": pl.Float64, "zone": pl.Boolean, "through": pl.Boolean}
LINKS: Schema = {
    "link_id": pl.String,
    "from_node": pl.String,
    "to_node": pl.String,
    "travel_time": pl.Float64,
    "length_m": pl.Float64,
    "name": pl.String,
    "road_class": pl.String,
    "geometry": pl.String,
    "osm_nodes": pl.List(pl.Int64),
}
TURNS: Schema = {"from_link": pl.String, "to_link": pl.String, "penalty": pl.Float64}  # null: forbidden
_POINTS: Schema = {"seconds": pl.List(pl.Int32), "travel_times": pl.List(pl.Float32)}
TYPICAL: Schema = {"link_id": pl.String, "period_seconds": pl.Int32, **_POINTS}
DATED: Schema = {"link_id": pl.String, "starts_at": pl.Int64, **_POINTS}  # seconds count from starts_at
DISTRIBUTIONS: Schema = {"link_id": pl.String, **_POINTS, "probabilities": pl.List(pl.Float64)}


def conform(frame: pl.DataFrame | None, schema: Schema) -> pl.DataFrame:
    """Exactly the schema's columns, null where the frame has none."""
    if frame is None or frame.is_empty():
        return pl.DataFrame(schema=schema)
    return frame.select(
        (pl.col(name) if name in frame.columns else pl.lit(None)).cast(dtype).alias(name)
        for name, dtype in schema.items()
    )


@dataclass
class CostData:
    """Imported costs, and the widest slice whose boundaries hold all their points."""

    slice_seconds: int
    typical: pl.DataFrame = field(default_factory=lambda: conform(None, TYPICAL))
    dated: pl.DataFrame = field(default_factory=lambda: conform(None, DATED))
    distributions: pl.DataFrame = field(default_factory=lambda: conform(None, DISTRIBUTIONS))

    @property
    def point_count(self) -> int:
        return sum(int(curves["seconds"].list.len().sum()) for curves in (self.typical, self.dated))


@dataclass
class NetworkData:
    format: str
    nodes: pl.DataFrame
    links: pl.DataFrame
    turns: pl.DataFrame
    costs: CostData


def assemble(
    format_name: str,
    links: pl.DataFrame,
    nodes: pl.DataFrame | None,
    costs: CostData,
    turns: pl.DataFrame | None = None,
) -> NetworkData:
    """Fill in defaults, and add the nodes that only links name."""
    links, nodes = conform(links, LINKS), conform(nodes, NODES)
    ends = pl.concat((links["from_node"], links["to_node"])).unique(maintain_order=True).alias("node_id")
    implied = conform(ends.to_frame().join(nodes, "node_id", "anti", maintain_order="left"), NODES)
    nodes = pl.concat((nodes, implied)).with_columns(pl.col("zone").fill_null(False), pl.col("through").fill_null(True))
    limits.enforce(len(nodes), limits.NODES, "nodes", "split the network")
    limits.enforce(len(links), limits.LINKS, "links", "split the network")
    return NetworkData(format_name, nodes, links, conform(turns, TURNS), costs)
