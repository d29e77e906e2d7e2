"""A copy of the graph in which a trip's two sites are vertices, for the algorithms that know only those."""

from dataclasses import dataclass

import numpy as np

from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import Bools
from tdroute.planning.routes.site_access import direct, ways_in, ways_out
from tdroute.planning.routes.sites import Site
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.graph.adjacency import NONE, Graph, build_graph
from tdroute.solver.search.path_steps import Track, Way


@dataclass(frozen=True)
class Patched:
    """The network's vertices keep their numbers, and its arcs do not."""

    graph: Graph
    arcs: Track  # a step per arc
    source: int
    target: int
    detours: Bools  # the links that come back to the origin's node or go on from the destination's

    def priced(self, costs: Costs) -> Costs:
        return costs._replace(steps=self.arcs.steps)


def patch(roads: Roads, costs: Costs, origin: Site, destination: Site) -> Patched:
    graph, count = roads.graph, len(roads.graph.through)
    starts, ends = ways_out(roads, origin), ways_in(roads, costs, destination)
    source = starts[0].vertex if origin.node != NONE else count
    target = ends[0].vertex if destination.node != NONE and len(ends) == 1 else count + 1
    added: list[tuple[int, int, Way]] = []
    if source == count:
        added += [(source, way.vertex, way) for way in starts]
        shortcuts = dict.fromkeys(direct(roads, start, end) for start in starts for end in ends)
        added += [(source, target, way) for way in shortcuts if way]
    if target > count:
        added += [(way.vertex, target, way) for way in ends]
    arcs = Track.of_arcs(roads.topology.arc_link, costs, np.arange(len(graph.head)))
    if added:
        tails, heads, ways = zip(*added, strict=True)
        tail = np.append(graph.tail.astype(np.int64), tails)
        head = np.append(graph.head.astype(np.int64), heads)
        order = np.argsort(tail, kind="stable")
        graph = build_graph(tail[order], head[order], np.append(graph.through, [True, True]))
        arcs = Track.joined(arcs, Track.of_ways(ways)).at(order)
    comes_back = (roads.links.head[arcs.link] == origin.node) & (graph.head != target)
    goes_on = (roads.links.tail[arcs.link] == destination.node) & (graph.tail != source)
    needless = (origin == destination) & (arcs.end > arcs.start)
    return Patched(graph, arcs, source, target, (arcs.link != NONE) & (comes_back | goes_on | needless))
