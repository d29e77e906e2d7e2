"""One-to-many questions, solved on demand: matrices and reachable sets."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tdroute.model import limits
from tdroute.model.arguments import Mode
from tdroute.model.arrays import Floats
from tdroute.model.errors import LimitExceeded, NoRoute
from tdroute.model.results import Matrix, Tree, TreeNode
from tdroute.model.times import to_datetime
from tdroute.service import routing
from tdroute.service.shards import thread_count
from tdroute.service.traffic import Traffic
from tdroute.service.windows import Horizon
from tdroute.solver import search, trees
from tdroute.solver.costs import MOMENT, Costs
from tdroute.solver.graph import NONE

_MOST_EXACT_CELLS = 1000


def matrix(
    traffic: Traffic, horizon: Horizon, origins: list[int], destinations: list[int], depart: float, mode: Mode
) -> Matrix:
    roads, limit = traffic.roads, depart + limits.TRIP_SECONDS
    limits.enforce(len(origins) * len(destinations), limits.MATRIX_CELLS, "matrix cells", "ask in parts")
    targets = roads.topology.destination_vertex[destinations]

    def arrivals(costs: Costs) -> Floats:
        def row(source: int) -> Floats:
            with roads.search() as state:
                if costs.fifo:
                    search.fifo_tree(roads.graph, costs, state, source, depart, limit, roads.bucket_seconds)
                else:
                    trees.grow(roads.graph, costs, state, source, depart, limit, roads.bucket_seconds)
                labels: Floats = state.labels[targets]
            trees.require_exact(costs, labels, depart, limit)
            return np.where(labels < limit, labels, np.inf)

        with ThreadPoolExecutor(thread_count()) as pool:
            rows = list(pool.map(row, roads.topology.origin_vertex[origins].tolist()))
        return np.array(rows).reshape(len(origins), len(destinations))

    def bounds(costs: Costs) -> tuple[Floats, Floats]:
        upper = arrivals(costs)
        return upper if costs.fifo else arrivals(costs._replace(waiting=True)), upper

    lower, upper = horizon.solve(bounds)
    seconds, unproved = (upper - depart).round(3), np.argwhere(upper > lower + MOMENT).tolist()
    optimal = len(unproved) <= _MOST_EXACT_CELLS
    for row, column in unproved if optimal else []:
        try:
            route = routing.fastest(traffic, horizon, routing.Trip(origins[row], destinations[column], depart, mode))[1]
            seconds[row, column], optimal = route.travel_time, optimal and route.optimal
        except NoRoute:
            continue
        except LimitExceeded:
            optimal = False
    return Matrix(list(roads.node_names[origins]), list(roads.node_names[destinations]), seconds, optimal)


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
