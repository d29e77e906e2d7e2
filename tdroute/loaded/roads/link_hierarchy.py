"""The contraction hierarchy of the roads, in terms of their cost columns.

It is built on nodes and not on vertices. Without turns its bounds are a little weaker, but it is a fifth of the size.
"""

from dataclasses import dataclass

import numpy as np

from tdroute.model.arrays import Floats32, Ints, grouped, ranges
from tdroute.solver.graph.adjacency import build_graph
from tdroute.solver.graph.topology import Topology
from tdroute.solver.graph.turns import Links
from tdroute.solver.search import hierarchy
from tdroute.solver.search.hierarchy import Hierarchy, Metric


@dataclass(frozen=True)
class LinkHierarchy:
    """Its arcs are the links that are driven."""

    hierarchy: Hierarchy
    column: Ints
    share: Floats32
    arcs_by_column: tuple[Ints, Ints]

    @classmethod
    def of(cls, topology: Topology, links: Links) -> "LinkHierarchy | None":
        driven = links.driven
        driven = driven[np.argsort(links.tail[driven], kind="stable")]
        through = topology.graph.through[topology.origin_vertex]
        if (by_node := hierarchy.contract(build_graph(links.tail[driven], links.head[driven], through))) is None:
            return None
        column, share = topology.link_column[driven], links.share[driven].astype(np.float32)
        by_vertex = by_node._replace(rank=by_node.rank[topology.vertex_node])
        return cls(by_vertex, column, share, grouped(column, len(topology.free_flow)))

    def metric(self, by_column: Floats32, is_paced: bool = False) -> Metric:
        return hierarchy.customize(self.hierarchy, by_column[self.column] * self.share, is_paced)

    def lower(self, metric: Metric, columns: Ints, seconds: Floats32) -> None:
        first, members = self.arcs_by_column
        counts = first[columns + 1] - first[columns]
        arcs = members[ranges(first[columns], counts)]
        is_pending = np.zeros(len(metric.ticks), np.bool_)
        hierarchy.lower(metric, arcs, np.repeat(seconds, counts) * self.share[arcs], is_pending)
