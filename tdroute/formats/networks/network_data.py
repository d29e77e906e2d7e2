"""A network as tables: what every reader returns and the repository stores."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from tdroute.model import limits
from tdroute.model.arguments import DrivingSide
from tdroute.model.profiles import Profile, holds_for
from tdroute.solver.geometry import longitudes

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
    "ends_only": pl.Boolean,  # like the next two, true or null
    "tunnel": pl.Boolean,
    "roundabout": pl.Boolean,
    "part_of": pl.String,  # a link with parts is driven by those, which share its costs
    "share": pl.Float64,
    "lanes": pl.Int16,  # in its own direction
    "capacity_vph": pl.Float64,  # of all its lanes; null where its lanes and its class tell it
    "unpaved": pl.Boolean,
    "signs": pl.String,  # JSON, for directions
}
TURNS: Schema = {"from_link": pl.String, "to_link": pl.String, "penalty": pl.Float64}  # null: forbidden
FORBIDDEN, ENDS_ONLY, SLOWED, TOLL = "forbidden", "ends only", "slowed", "toll"
# A rule bears on a vehicle that enters the last of `links` after the others, in its `hours` or always.
RULES: Schema = {"links": pl.List(pl.String), "effect": pl.String, "travel_time": pl.Float64, "hours": pl.String}
RULES["vehicles"] = pl.String  # a condition that `profiles.holds_for` reads, or null for all
_POINTS: Schema = {"seconds": pl.List(pl.Int32), "travel_times": pl.List(pl.Float32)}
TYPICAL: Schema = {"link_id": pl.String, "period_seconds": pl.Int32, **_POINTS}
DATED: Schema = {"link_id": pl.String, "starts_at": pl.Int64, **_POINTS}  # seconds count from starts_at
DISTRIBUTIONS: Schema = {"link_id": pl.String, **_POINTS, "probabilities": pl.List(pl.Float64)}
SEGMENTS: Schema = {"segment_id": pl.String, "geometry": pl.String, "length_m": pl.Float64}
SEGMENTS |= {"name": pl.String, "direction": pl.String}
# Where a segment lies on a link, between two fractions of it, and that stretch's share of the segment's time.
PIECES: Schema = {"segment_id": pl.String, "number": pl.Int64, "link_id": pl.String}
PIECES |= dict.fromkeys(("start", "end", "metres", "free_flow", "share"), pl.Float64)


def conform(frame: pl.DataFrame | None, schema: Schema) -> pl.DataFrame:
    """Exactly the schema's columns, null where the frame has none."""
    if frame is None or frame.is_empty():
        return pl.DataFrame(schema=schema)
    return frame.select(
        (pl.col(name) if name in frame.columns else pl.lit(None)).cast(dtype).alias(name)
        for name, dtype in schema.items()
    )


def holding_for(profile: Profile, rules: pl.DataFrame) -> pl.Series:
    holding = [each for each in rules["vehicles"].drop_nulls().unique() if holds_for(each, profile)]
    return rules["vehicles"].is_in(holding).fill_null(True)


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
class RoadData:
    nodes: pl.DataFrame
    links: pl.DataFrame
    turns: pl.DataFrame
    rules: pl.DataFrame

    @property
    def centre(self) -> tuple[float, float] | None:
        lon, lat = self.nodes.select("lon", "lat").drop_nulls().to_numpy().T
        return (longitudes.middle(lon), float(lat.mean())) if len(lon) else None


@dataclass
class NetworkData(RoadData):
    format: str
    costs: CostData
    driving_side: DrivingSide | None = None  # where the source shows it


def assemble(
    format_name: str,
    links: pl.DataFrame,
    nodes: pl.DataFrame | None,
    costs: CostData,
    turns: pl.DataFrame | None = None,
    rules: pl.DataFrame | None = None,
) -> NetworkData:
    """Fill in defaults, and add the nodes that only links name."""
    links, nodes = conform(links, LINKS), conform(nodes, NODES)
    ends = pl.concat((links["from_node"], links["to_node"])).unique(maintain_order=True).alias("node_id")
    implied = conform(ends.to_frame().join(nodes, "node_id", "anti", maintain_order="left"), NODES)
    nodes = pl.concat((nodes, implied)).with_columns(pl.col("zone").fill_null(False), pl.col("through").fill_null(True))
    limits.enforce(len(nodes), limits.NODES, "nodes", "split the network")
    limits.enforce(len(links), limits.LINKS, "links", "split the network")
    weight = pl.col("travel_time").clip(1e-6)
    links = links.with_columns(
        share=pl.when(pl.col("part_of").is_not_null()).then(weight / weight.sum().over("part_of"))
    )
    return NetworkData(nodes, links, conform(turns, TURNS), conform(rules, RULES), format_name, costs)
