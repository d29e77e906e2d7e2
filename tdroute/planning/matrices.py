"""Travel times from many places to many."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tdroute.loaded.traffic import Traffic
from tdroute.loaded.windows import Horizon
from tdroute.model import limits
from tdroute.model.arguments import Mode
from tdroute.model.arrays import Floats
from tdroute.model.cores import thread_count
from tdroute.model.errors import LimitExceeded, NoRoute
from tdroute.model.results import Matrix
from tdroute.planning import fastest
from tdroute.solver import search, trees
from tdroute.solver.costs import MOMENT, Costs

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
            route = fastest.between(traffic, horizon, fastest.Trip(origins[row], destinations[column], depart, mode))[1]
            seconds[row, column], optimal = route.travel_time, optimal and route.optimal
        except NoRoute:
            continue
        except LimitExceeded:
            optimal = False
    return Matrix(list(roads.node_names[origins]), list(roads.node_names[destinations]), seconds, optimal)
