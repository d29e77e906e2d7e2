"""Whole trees, grown by the fastest exact method for the costs at hand."""

import math
from collections.abc import Iterator

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bytes, Ints
from tdroute.solver import packing, search
from tdroute.solver.costs import Costs, is_loaded
from tdroute.solver.graph import NONE, Graph


class BeyondWindow(Exception):
    """A search needs the costs around `time`. Load them and search again."""

    def __init__(self, time: float) -> None:
        super().__init__(time)
        self.time = time


def require_loaded(costs: Costs, time: float) -> float:
    if not is_loaded(costs, time):
        raise BeyondWindow(time)
    return time


def require_exact(costs: Costs, state: search.Search, root_time: float, limit: float) -> None:
    missing = search.first_unloaded(costs, state.labels, root_time, limit)
    if not math.isnan(missing):
        raise BeyondWindow(missing)


def grow(
    graph: Graph, costs: Costs, state: search.Search, root: int, depart: float, limit: float, width: float
) -> None:
    """Earliest arrivals from `root`, into `state`. Without FIFO they are upper bounds."""
    if not (costs.fifo and search.label_correcting(graph, costs, state, root, depart, limit, width)):
        search.label_setting(graph, costs, state, root, NONE, depart, limit, search.NO_LANDMARKS, search.NO_BANS)


def packed_trees(
    graph: Graph, costs: Costs, slots: packing.Slots, roots: Ints, time: float, backward: bool
) -> Iterator[Bytes]:
    """A packed tree per root: leaving it at `time` or, `backward`, reaching it by then."""
    state = search.new_search(graph)
    width = search.bucket_width(costs.table[0])
    limit = time - limits.TRIP_SECONDS if backward else time + limits.TRIP_SECONDS
    for root in roots.tolist():
        if backward:
            search.latest_departures(graph, costs, state, root, NONE, time, limit)
        else:
            grow(graph, costs, state, root, time, limit, width)
        require_exact(costs, state, time, limit)
        packed = np.empty(len(graph.through) * slots.entry_bytes, np.uint8)
        packing.pack(state.labels, state.via, time, limit, slots.slot_of_arc, packed)
        yield packed
