"""Whole trees, grown by the fastest exact method for the costs at hand."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bools, Bytes, Floats, Ints
from tdroute.solver.costs.cost_function import MOMENT, Costs, is_loaded, take_arc
from tdroute.solver.graph.adjacency import Graph
from tdroute.solver.graph.topology import Topology
from tdroute.solver.runtime.compiled import kernel
from tdroute.solver.runtime.vectors import LANES
from tdroute.solver.search import labelling, search_state
from tdroute.solver.search.search_state import Search, Seeds
from tdroute.solver.trees import packing, simd_sweep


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
    missing = search_state.first_unloaded(costs, labels, root_time, limit)
    if not math.isnan(missing):
        raise BeyondWindow(missing)


def grow(
    graph: Graph,
    costs: Costs,
    state: Search,
    seeds: Seeds,
    limit: float,
    width: float,
    banned: Bools = labelling.NO_BANS,
) -> bool:
    """Arrivals from the seeds, into `state`. Returns whether they are proved to be the earliest.

    `banned` arcs are those that no earliest arrival takes under FIFO.
    """
    depart = float(seeds.time.min(initial=limit))
    labelling.fifo_tree(graph, costs._replace(waiting=True), state, seeds, limit, width)
    require_exact(costs, _set_labels(state, limit), depart, limit)
    if costs.fifo:
        return True
    vertices = np.setdiff1d(search_state.reached(state, limit), graph.head[np.flatnonzero(banned)])
    with_waiting = state.labels[vertices]
    labelling.forward_tree(graph, costs, state, seeds, limit, banned)
    require_exact(costs, _set_labels(state, limit), depart, limit)
    return bool((np.minimum(state.labels[vertices], limit) <= with_waiting + MOMENT).all())


def grow_back(graph: Graph, costs: Costs, state: Search, seeds: Seeds, deadline: float, limit: float) -> bool:
    """Latest departures towards the seeds, into `state`. Returns whether no trip counts on waiting where it may not."""
    labelling.backward_tree(graph, costs, state, seeds, limit)
    require_exact(costs, _set_labels(state, limit, backward=True), deadline, limit)
    return costs.fifo or is_tight(graph, costs, state, search_state.reached(state, limit, backward=True))


def _set_labels(state: Search, limit: float, backward: bool = False) -> Floats:
    return state.labels[search_state.reached(state, limit, backward)] if state.is_local else state.labels


def departing_trees(
    topology: Topology, costs: Costs, slots: packing.Slots, roots: Ints, depart: float, together: bool
) -> Iterator[Packed]:
    """`roots` are nodes. `together` says that each run of `LANES` lies close enough to be grown in one sweep."""
    graph, limit = topology.graph, depart + limits.TRIP_SECONDS
    state = search_state.new_search(graph)
    width = labelling.bucket_width(costs.table[0])
    can_share = together and costs.fifo and slots.entry_bytes == 5 and len(roots) > 2
    shared = simd_sweep.new_sweep(graph) if can_share else None
    for start in range(0, len(roots), LANES):
        group = roots[start : start + LANES]
        alone = 2**LANES - 1  # a bit for each lane whose tree has yet to be grown

        origins = topology.origin_vertex[group]
        if shared and simd_sweep.sweep(graph, costs, shared, slots.slot_of_arc, origins, depart, width):
            entries = np.empty((len(group), 5 * slots.entry_count), np.uint8)
            alone = simd_sweep.pack(costs, shared, depart, slots.contests, entries)
        for lane, root in enumerate(group.tolist()):
            optimal = True
            if alone >> lane & 1:
                # A stored path ends where it meets the root, so it cannot come back there.
                returning = labelling.NO_BANS if costs.fifo else topology.arcs_into(root)
                optimal = grow(graph, costs, state, Seeds.at(origins[lane], depart), limit, width, returning)
                tree = packing.packed(state.labels, state.via, depart, limit, slots)
            else:
                tree = entries[lane]
            yield Packed(start + lane, 0, packing.mark_root(tree, topology.first_vertex[root], slots), optimal)


def root_vertices(topology: Topology, node: int) -> Ints:
    """Those at which a trip to the node is over."""
    return np.append(topology.arrivals(node), topology.origin_vertex[node])


def arriving_trees(
    topology: Topology, costs: Costs, slots: packing.Slots, roots: Ints, deadline: float
) -> Iterator[Packed]:
    graph, limit = topology.graph, deadline - limits.TRIP_SECONDS
    state = search_state.new_search(graph)
    for index, root in enumerate(roots.tolist()):
        seeds = Seeds.at(root_vertices(topology, root), deadline)
        optimal = grow_back(graph, costs, state, seeds, deadline, limit)
        yield Packed(index, 0, packing.packed(state.labels, state.via, deadline, limit, slots), optimal)


@kernel
def is_tight(graph: Graph, costs: Costs, state: Search, vertices: Ints) -> bool:
    """Whether a vehicle that leaves at its label reaches each next vertex at that one's, and so never waits."""
    for vertex in vertices:
        arc = np.int64(state.via[vertex])
        if arc < 0:
            continue
        if take_arc(costs, np.uint32(arc), state.labels[vertex])[1] < state.labels[graph.head[arc]] - MOMENT:
            return False
    return True
