"""Lower bounds for A* from distances to and from a few landmarks. They need no coordinates."""

from dataclasses import dataclass

import numpy as np

from tdroute.model.arrays import Floats, Floats32, Ints, Ints32
from tdroute.solver import search
from tdroute.solver.costs import constant_costs
from tdroute.solver.graph import NONE, Graph, reversed_graph
from tdroute.solver.search import LANDMARK_TICKS
from tdroute.solver.vectors import LANES, aligned_rows

_FAR = 2.0**22


@dataclass(frozen=True)
class Landmarks:
    """Rows `2v` and `2v + 1` of `table` are vertex `v`'s, in ticks. What one of its entries exceeds `w`'s by
    bounds the time from `v` to `w`, while no arc costs less than `weights`."""

    weights: Floats32
    table: Ints32

    def hold_for(self, least_costs: Floats32) -> bool:
        return bool((least_costs >= self.weights).all())

    def bound(self, sources: Ints, targets: Ints) -> float:
        rows = self.table.reshape(-1, 2 * LANES)
        return int((rows[sources].min(axis=0) - rows[targets].max(axis=0)).max()) / LANDMARK_TICKS


def choose_landmarks(graph: Graph, least_costs: Floats32, start: int) -> Landmarks:
    """Each landmark is as far as possible from those before it. `start` lies in the main component."""
    # Whole ticks add up exactly, so rounding cannot break a bound.
    weights = (np.floor(least_costs * LANDMARK_TICKS) / LANDMARK_TICKS).astype(np.float32)
    state, width = search.new_search(graph), search.bucket_width(weights)
    graphs = (graph, reversed_graph(graph))
    # Arcs out of zones are left out: a search takes them only first, when no bound is needed.
    usable = np.where(graph.through[graph.tail], weights, np.inf)
    costs = (constant_costs(usable), constant_costs(usable[graph.in_arcs]))
    everywhere = np.ones_like(graph.through)

    def distances(direction: int, root: int) -> Floats:
        search.fifo_tree(
            graphs[direction]._replace(through=everywhere),
            costs[direction],
            state,
            search.Seeds.at(root, 0.0),
            _FAR,
            width,
        )
        return state.labels.copy()

    table = aligned_rows(2 * len(graph.through)).reshape(-1, 2 * LANES)
    nearest = distances(0, start) + distances(1, start)
    nearest[nearest >= _FAR] = NONE
    for number in range(LANES):
        landmark = int(nearest.argmax())
        away, towards = distances(0, landmark), distances(1, landmark)
        table[:, number], table[:, LANES + number] = -away * LANDMARK_TICKS, towards * LANDMARK_TICKS
        nearest = np.minimum(nearest, away + towards) if number else np.where(nearest < 0, NONE, away + towards)
    return Landmarks(weights, table.reshape(-1, LANES))
