"""Grouping roots that lie near each other, by travel time and without coordinates."""

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Floats, Floats32, Ints
from tdroute.solver.costs.building import constant_costs
from tdroute.solver.graph.adjacency import Graph
from tdroute.solver.runtime.vectors import LANES
from tdroute.solver.search import labelling, search_state
from tdroute.solver.search.search_state import Seeds

_LANDMARKS = 12
_MOST_EXTENT = 0.22  # of a tree's depth
_ALWAYS_SHARED_VERTICES = 2000  # below this, the overhead of a call outweighs the search


def neighbourly(graph: Graph, free_flow: Floats32, roots: Ints, arrivals: Ints) -> tuple[Ints, bool]:
    """An order of `roots` in which each run of `LANES` is compact, and whether enough so to share sweeps.

    `arrivals` has for each root a vertex at which it is reached. A root's position is its time from a few landmarks,
    and the roots are halved along their longest extent.
    Taking each root's nearest neighbours instead leaves stragglers that double the total work.
    """
    positions, depth = _positions(graph, free_flow, roots, arrivals)
    order = []
    pending = [np.arange(len(roots))]
    while pending:
        part = pending.pop()
        if len(part) <= LANES:
            order.append(part)
            continue
        points = positions[part] - positions[part].mean(axis=0)
        _, axes = np.linalg.eigh(points.T @ points)  # the longest comes last
        part = part[np.argsort(points @ axes[:, -1], kind="stable")]
        half = (len(part) + LANES) // (2 * LANES) * LANES
        pending += [part[half:], part[:half]]
    extent = np.median([np.ptp(positions[part], axis=0).max() for part in order])
    is_compact = bool(extent < _MOST_EXTENT * depth)
    return np.concatenate(order), is_compact or len(graph.through) < _ALWAYS_SHARED_VERTICES


def _positions(graph: Graph, free_flow: Floats32, roots: Ints, arrivals: Ints) -> tuple[Floats, float]:
    """[root, landmark] seconds, and how deep the landmarks' trees get."""
    state = search_state.new_search(graph)
    costs = constant_costs(free_flow)
    width = labelling.bucket_width(free_flow)
    columns: list[Floats] = []
    depth = 0.0
    nearest = np.full(len(roots), np.inf)
    for _ in range(min(_LANDMARKS, len(roots) // LANES + 2)):
        landmark = int(nearest.argmax())
        seeds = Seeds.at(int(roots[landmark]), 0.0)
        labelling.fifo_tree(graph, costs, state, seeds, float(limits.TRIP_SECONDS), width)
        depth = max(depth, state.labels[state.labels < limits.TRIP_SECONDS].max())
        times = state.labels[arrivals]
        times[landmark] = 0
        reached = times < limits.TRIP_SECONDS
        columns.append(np.where(reached, times, times[reached].mean()))
        # Roots that no landmark reaches are few, unless this landmark is the one that is cut off.
        nearest = np.minimum(nearest, np.where(reached, times, 0 if reached.mean() > 0.5 else np.inf))
    return np.column_stack(columns), depth
