"""Whole trees, grown by the fastest exact method for the costs at hand."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bytes, Floats, Ints
from tdroute.solver import lanes, packing, search
from tdroute.solver.compiled import kernel
from tdroute.solver.costs import MOMENT, Costs, is_loaded, traverse
from tdroute.solver.graph import NONE, Graph
from tdroute.solver.vectors import LANES


class BeyondWindow(Exception):
    """A search needs the costs around `time`. Load them and search again."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time


class Packed(NamedTuple):
    root: int  # its index among the roots asked for
    layer: int
    entries: Bytes
    optimal: bool


def require_loaded(costs: Costs, time: float) -> float:
    if not is_loaded(costs, time):
        raise BeyondWindow(time)
    return time


def require_exact(costs: Costs, labels: Floats, root_time: float, limit: float) -> None:
    missing = search.first_unloaded(costs, labels, root_time, limit)
    if not math.isnan(missing):
        raise BeyondWindow(missing)


def grow(
    graph: Graph, costs: Costs, state: search.Search, root: int, depart: float, limit: float, width: float
) -> bool:
    """Arrivals from `root`, into `state`. Returns whether they are proved to be the earliest."""
    search.fifo_tree(graph, costs._replace(waiting=True), state, root, depart, limit, width)
    require_exact(costs, state.labels, depart, limit)
    if costs.fifo:
        return True
    with_waiting = state.labels.copy()
    search.label_setting(graph, costs, state, root, NONE, depart, limit, search.NO_LANDMARKS, search.NO_BANS)
    require_exact(costs, state.labels, depart, limit)
    return bool((state.labels <= with_waiting + MOMENT).all())


def departing_trees(
    graph: Graph, costs: Costs, slots: packing.Slots, roots: Ints, depart: float, together: bool
) -> Iterator[Packed]:
    """`together` says that each run of `LANES` roots lies close enough to be grown in one sweep."""
    state, width, limit = search.new_search(graph), search.bucket_width(costs.table[0]), depart + limits.TRIP_SECONDS
    shared = lanes.new_sweep(graph) if together and costs.fifo and slots.entry_bytes == 5 and len(roots) > 2 else None
    for start in range(0, len(roots), LANES):
        group, alone = roots[start : start + LANES], 2**LANES - 1
        if shared and lanes.sweep(graph, costs, shared, slots.slot_of_arc, group, depart, width):
            entries = np.empty((len(group), 5 * len(graph.through)), np.uint8)
            alone = lanes.pack(costs, shared, depart, entries)
        for lane, root in enumerate(group.tolist()):
            if alone >> lane & 1:
                optimal = grow(graph, costs, state, root, depart, limit, width)
                yield Packed(start + lane, 0, packing.packed(state.labels, state.via, depart, limit, slots), optimal)
            else:
                yield Packed(start + lane, 0, entries[lane], True)


def arriving_trees(graph: Graph, costs: Costs, slots: packing.Slots, roots: Ints, deadline: float) -> Iterator[Packed]:
    state, limit = search.new_search(graph), deadline - limits.TRIP_SECONDS
    for index, root in enumerate(roots.tolist()):
        search.latest_departures(graph, costs, state, root, NONE, deadline, limit)
        require_exact(costs, state.labels, deadline, limit)
        optimal = costs.fifo or _is_tight(graph, costs, state, limit)
        yield Packed(index, 0, packing.packed(state.labels, state.via, deadline, limit, slots), optimal)


@kernel
def _is_tight(graph: Graph, costs: Costs, state: search.Search, limit: float) -> bool:
    """Whether a vehicle that leaves at its label reaches each next vertex at that one's, and so never waits."""
    for vertex in range(len(state.labels)):
        arc = np.int64(state.via[vertex])
        if state.labels[vertex] == limit or arc == NONE:
            continue
        if traverse(costs, arc, state.labels[vertex])[1] < state.labels[graph.head[arc]] - MOMENT:
            return False
    return True
