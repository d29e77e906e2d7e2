"""Finding out from its own side that a place cannot be reached. From the other, a search would flood the whole map."""

import numpy as np

from tdroute.model.arrays import Index, Ints
from tdroute.solver.costs.cost_function import Costs, incidents_on, step_of
from tdroute.solver.graph.adjacency import Graph
from tdroute.solver.runtime.compiled import inlined, kernel
from tdroute.solver.search.search_state import Search

_SHARE_OF_THE_GRAPH = 400  # at most one vertex in so many is looked at


@inlined
def _stays_closed(costs: Costs, arc: Index, start: float, end: float) -> bool:
    column, share, _ = step_of(costs.steps, arc)
    first, last = incidents_on(costs, column)
    for index in range(first, last):
        lasts = costs.incident_start[index] <= start and costs.incident_end[index] >= end
        if lasts and share * costs.incident_cost[index] > end - start:
            return True
    return False


@kernel
def is_cut_off(
    graph: Graph, costs: Costs, search: Search, own: Ints, others: Ints, start: float, end: float, outwards: bool
) -> bool:
    """Whether only a few vertices lead to `own` between two instants, or from it `outwards`, and none of `others`."""
    seen, queue, count, done = search.is_goal, search.items, 0, 0
    first, most = graph.first_out if outwards else graph.first_in, len(seen) // _SHARE_OF_THE_GRAPH
    for vertex in own:
        if not seen[vertex]:
            seen[vertex], queue[count], count = True, vertex, count + 1
    while done < count <= most:
        for index in range(first[queue[done]], first[queue[done] + 1]):
            arc = np.uint32(index) if outwards else graph.in_arcs[index]
            other = graph.head[arc] if outwards else graph.tail[arc]
            if not seen[other] and (costs.regular or not _stays_closed(costs, arc, start, end)):
                seen[other], queue[count], count = True, other, count + 1
        done += 1
    is_enclosed = done == count
    for vertex in others:
        is_enclosed &= not seen[vertex]
    for index in range(count):
        seen[queue[index]] = False
    return is_enclosed
