"""Grouping roots that lie near each other, by travel time and without coordinates."""

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Floats, Floats32, Ints
from tdroute.solver.costs.building import constant_costs
from tdroute.solver.graph.adjacency import Graph
from tdroute.solver.runtime.vectors import LANES
from tdroute.solver.search import labelling

_BEACONS = 12
_MOST_EXTENT = 0.22  # of a tree's depth
_ALWAYS_SHARED_VERTICES = 2000  # below this, the overhead of a call outweighs the search


def neighbourly(graph: Graph, free_flow: Floats32, roots: Ints, arrivals: Ints) -> tuple[Ints, bool]:
    """An order of `roots` in which each run of `LANES` is compact, and whether enough so to share sweeps.

    `arrivals` has for each root a vertex at which it is reached. A root's position is its time from a few beacons,
    and the roots are halved along their longest extent.
    Taking each root's nearest neighbours instead left stragglers that doubled the total work.
    """
    (positions, depth), order = _positions(graph, free_flow, roots, arrivals), []
    pending = [np.arange(len(roots))]
    while pending:
        part = pending.pop()
        if len(part) <= LANES:
            order.append(part)
            continue
        points = positions[part] - positions[part].mean(axis=0)
        part = part[np.argsort(points @ np.linalg.eigh(points.T @ points)[1][:, -1], kind="stable")]
        half = (len(part) + LANES) // (2 * LANES) * LANES
        pending += [part[half:], part[:half]]
    extent = np.median([np.ptp(positions[part], axis=0).max() for part in order])
    return np.concatenate(order), bool(extent < _MOST_EXTENT * depth) or len(graph.through) < _ALWAYS_SHARED_VERTICES


def _positions(graph: Graph, free_flow: Floats32, roots: Ints, arrivals: Ints) -> tuple[Floats, float]:
    """[root, beacon] seconds, and how deep the beacons' trees get."""
    state, costs, width = labelling.new_search(graph), constant_costs(free_flow), labelling.bucket_width(free_flow)
    columns: list[Floats] = []
    depth = 0.0
    nearest = np.full(len(roots), np.inf)
    for _ in range(min(_BEACONS, len(roots) // LANES + 2)):
        beacon = int(nearest.argmax())
        labelling.fifo_tree(
            graph, costs, state, labelling.Seeds.at(int(roots[beacon]), 0.0), float(limits.TRIP_SECONDS), width
        )
        times, depth = state.labels[arrivals], max(depth, state.labels[state.labels < limits.TRIP_SECONDS].max())
        times[beacon] = 0
        reached = times < limits.TRIP_SECONDS
        columns.append(np.where(reached, times, times[reached].mean()))
        # Roots that no beacon reaches are few, unless this beacon is the one that is cut off.
        nearest = np.minimum(nearest, np.where(reached, times, 0 if reached.mean() > 0.5 else np.inf))
    return np.column_stack(columns), depth
