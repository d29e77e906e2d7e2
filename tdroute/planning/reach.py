"""What can be reached from a place in a given time."""

import numpy as np

from tdroute.loaded.traffic import Traffic
from tdroute.loaded.windows import Horizon
from tdroute.model.results import Tree, TreeNode
from tdroute.model.times import to_datetime
from tdroute.solver import trees
from tdroute.solver.costs import MOMENT, Costs
from tdroute.solver.graph import NONE


def reachable(traffic: Traffic, horizon: Horizon, origin: int, depart: float, budget: float) -> Tree:
    roads, limit = traffic.roads, depart + budget + MOMENT / 2
    graph, topology = roads.graph, roads.topology

    def solve(costs: Costs) -> Tree:
        with roads.search() as state:
            source = int(topology.origin_vertex[origin])
            optimal = trees.grow(graph, costs, state, source, depart, limit, roads.bucket_seconds)
            labels = state.labels[topology.destination_vertex]
            nodes = np.flatnonzero(labels < limit)
            nodes = nodes[np.lexsort((nodes != origin, labels[nodes]))]
            arcs = state.via[topology.destination_vertex[nodes]]
            is_turn = (arcs != NONE) & (topology.arc_link[arcs] == NONE)
            arcs[is_turn] = state.via[graph.tail[arcs[is_turn]]]
        preds, edges = (
            roads.node_names[topology.vertex_node[graph.tail[arcs]]],
            roads.link_names[topology.arc_link[arcs]],
        )
        preds[arcs == NONE] = edges[arcs == NONE] = None
        rows = zip(roads.node_names[nodes], preds, edges, (labels[nodes] - depart).round(3).tolist(), strict=True)
        entries = (
            TreeNode(node, pred, edge, cost, to_datetime(depart + cost, traffic.zone))
            for node, pred, edge, cost in rows
        )
        return Tree(roads.node_names[origin], entries, optimal)

    return horizon.solve(solve)
