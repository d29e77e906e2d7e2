"""A matrix's rows, each from one search that ends once all the far places are known."""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Floats, Index, Ints
from tdroute.solver.costs.cost_function import Costs, exit_time, locate, start_time
from tdroute.solver.graph.adjacency import Graph
from tdroute.solver.runtime import heap
from tdroute.solver.runtime.compiled import allocating, inlined, inner, inner_allocating
from tdroute.solver.search import hierarchy, labelling, search_state
from tdroute.solver.search.cut_off import is_cut_off
from tdroute.solver.search.hierarchy import Metric
from tdroute.solver.search.path_steps import Ways, seeds_of
from tdroute.solver.search.search_state import Goal, Search, Seeds
from tdroute.solver.trees.partial_links import add_up, best_ways

_NO_WAY_SECONDS = hierarchy.FAR / hierarchy.TICKS / 2
_MOST_STRETCH = 1.5
_SCANS_PER_WAY = 4  # between two looks at the far places, which then take a small share of the time
_AIM_AGAIN_AT, _AIM_AGAIN_SIZE = 0.6, 500  # once this share of the places is left, and the heap is worth it


class Near(NamedTuple):
    """The places that trees grow from. Place `i` has the ways `first[i]:first[i + 1]`."""

    ways: Ways
    first: Ints
    metres: Floats  # by way


class Far(NamedTuple):
    """The places at which trees are read."""

    goal: Goal
    first: Ints
    metres: Floats
    arc_metres: Floats  # empty if no lengths are wanted


@allocating
def read_row(
    graph: Graph, costs: Costs, state: Search, seeds: Seeds, seed_metres: Floats, far: Far, limit: float, backward: bool
) -> tuple[Floats, Floats]:
    """The label and the metres of each far place."""
    labels, ways = best_ways(graph, costs, state, far.goal, far.first, limit, backward)
    metres = np.full(len(labels), np.inf)
    if len(far.arc_metres):
        add_up(graph, state, seeds, far.goal, ways, seed_metres, far.arc_metres, far.metres, backward, metres)
    return labels, metres


@inlined
def _key(costs: Costs, search: Search, bounds: Metric, vertex: Index, sign: int) -> float:
    to_go = hierarchy.seconds_to_go(bounds, search.potentials, vertex) if len(bounds.hierarchy.rank) else 0.0
    return sign * labelling.as_key(costs, bounds, search.labels[vertex]) + to_go


@inner
def _scan(
    graph: Graph,
    costs: Costs,
    search: Search,
    bounds: Metric,
    size: int,
    scans: int,
    stop: float,
    limit: float,
    sign: int,
) -> int:
    """Go on for so many vertices, or until the keys reach `stop`. Returns the size of the heap."""
    labels, keys, items = search.labels, search.keys, search.items
    first = graph.first_out if sign > 0 else graph.first_in
    while size and scans and keys[1] < stop:
        vertex = items[1]
        size = heap.pop(keys, items, size)
        if search.done[vertex]:
            continue
        search.done[vertex], time, scans = True, labels[vertex], scans - 1
        row, fraction = locate(costs, time)
        for index in range(first[vertex], first[vertex + 1]):
            arc = np.uint32(index) if sign > 0 else graph.in_arcs[index]
            other = graph.head[arc] if sign > 0 else graph.tail[arc]
            if sign * labels[other] <= sign * time:
                continue
            if sign > 0:
                label = exit_time(costs, arc, time, row, fraction)
            else:
                label = start_time(costs, arc, time, row, fraction)
            if sign * label < min(sign * labels[other], sign * limit) and size + 2 < len(keys):
                search_state.set_label(search, other, label, arc)
                if graph.through[other]:
                    size = heap.push(keys, items, size, _key(costs, search, bounds, other, sign), other)
                    labelling.expect_scan(graph, costs, other, row)
    return size


@inner_allocating
def _aim(
    costs: Costs, search: Search, bounds: Metric, far: Far, extra: Floats, is_open: Bools, queued: Ints, sign: int
) -> int:
    """Towards the open places, and queue the vertices by that. Returns the size of the heap."""
    if len(bounds.hierarchy.rank):
        vertices, seconds, count = np.empty(far.first[-1], np.int64), np.empty(far.first[-1]), 0
        for place in range(len(extra)):
            for way in range(far.first[place], far.first[place + 1] if is_open[place] else 0):
                vertices[count], seconds[count], count = far.goal.vertex[way], extra[place], count + 1
        hierarchy.aim(bounds, search.potentials, vertices[:count], seconds[:count], False, search.keys, search.items)
    size = 0
    for vertex in queued:
        if not search.done[vertex]:
            size = heap.push(search.keys, search.items, size, _key(costs, search, bounds, vertex, sign), vertex)
    return size


@inner_allocating
def _least_seconds(graph: Graph, search: Search, bounds: Metric, seeds: Seeds, far: Far) -> Floats:
    """By far place. All 0 without bounds, which also know no way out of a zone."""
    least = np.zeros(len(far.first) - 1)
    is_known = len(bounds.hierarchy.rank) > 0
    for seed in seeds.vertex:
        is_known &= graph.through[seed]
    if not is_known:
        return least
    hierarchy.aim(bounds, search.potentials, seeds.vertex, least[:0], True, search.keys, search.items)
    for place in range(len(least)):
        least[place] = math.inf
        for way in range(far.first[place], far.first[place + 1]):
            least[place] = min(least[place], hierarchy.seconds_to_go(bounds, search.potentials, far.goal.vertex[way]))
    return least


@inner_allocating
def _search_row(
    graph: Graph,
    costs: Costs,
    search: Search,
    bounds: Metric,
    seeds: Seeds,
    far: Far,
    is_open: Bools,
    extra: Floats,
    limit: float,
    sign: int,
) -> None:
    """A* towards all open places at once. Nearer ones count as `extra` seconds farther, so all are found together.

    As places become known it is aimed at the others alone.
    """
    search_state.start(search, seeds, limit, sign, True)
    queued, count = np.empty(len(seeds.vertex), np.int64), 0
    for seed in seeds.vertex:
        queued[count] = seed
        count += search_state.may_go_on(graph, search, seed)
    size = _aim(costs, search, bounds, far, extra, is_open, queued[:count], sign)
    aimed_at = open_count = int(np.count_nonzero(is_open))
    stop, scans = math.inf, _SCANS_PER_WAY * far.first[-1] + 100
    while size and open_count:
        size = _scan(graph, costs, search, bounds, size, scans, stop, limit, sign)
        labels = best_ways(graph, costs, search, far.goal, far.first, limit, sign < 0)[0]
        open_count, stop = 0, -math.inf
        for place in range(len(labels)):
            known_from = sign * labelling.as_key(costs, bounds, labels[place]) + extra[place]
            is_open[place] &= size > 0 and search.keys[1] < known_from
            if is_open[place]:
                open_count, stop = open_count + 1, max(stop, known_from)
        if len(bounds.hierarchy.rank) and 0 < open_count <= aimed_at * _AIM_AGAIN_AT and size > _AIM_AGAIN_SIZE:
            size = _aim(costs, search, bounds, far, extra, is_open, search.items[1 : size + 1].astype(np.int64), sign)
            aimed_at = open_count


@inner_allocating
def _head_starts(least: Floats, is_open: Bools, stretch: float) -> Floats:
    """By how much each place is nearer than the farthest. One with no way to it is open no more."""
    farthest, extra = 0.0, np.zeros(len(least))
    for place, seconds in enumerate(least):
        is_open[place] &= seconds < _NO_WAY_SECONDS
        farthest = max(farthest, seconds if is_open[place] else 0.0)
    for place, seconds in enumerate(least):
        extra[place] = (farthest - seconds) * stretch if is_open[place] else 0.0
    return extra


@inner
def _stretch(costs: Costs, bounds: Metric, least: Floats, labels: Floats, time: float, limit: float) -> float:
    """How many seconds the trips of a row take for each further second of their bounds, by least squares."""
    count = bound = taken = squares = products = 0.0
    for place, seconds in enumerate(least):
        if labels[place] < limit and seconds < _NO_WAY_SECONDS:
            trip = labelling.as_key(costs, bounds, labels[place]) - labelling.as_key(costs, bounds, time)
            count, bound, taken = count + 1, bound + seconds, taken + trip
            squares, products = squares + seconds**2, products + seconds * trip
    spread = count * squares - bound**2
    return min(max((count * products - bound * taken) / spread, 1.0), _MOST_STRETCH) if spread > 1 else 1.0


@allocating
def fill_rows(
    graph: Graph,
    costs: Costs,
    state: Search,
    bounds: Metric,
    near: Near,
    far: Far,
    rows: Ints,
    period: tuple[float, float],
    cells: Floats,
) -> int:
    """Under FIFO, from the period's first instant to its last, which is earlier in a backward search.

    `cells` is [label and metres, near place, far place]. Only those whose label is NaN are searched for.
    Returns how many vertices the last row labelled.
    """
    time, limit = period
    backward, is_open, stretch = limit < time, np.empty(cells.shape[2], np.bool_), 1.0
    for row in rows:
        own = slice(near.first[row], near.first[row + 1])
        seeds = seeds_of(graph, costs, near.ways[own], np.full(own.stop - own.start, time), backward)
        for place in range(len(is_open)):
            is_open[place] = math.isnan(cells[0, row, place])
        least = _least_seconds(graph, state, bounds, seeds, far)
        extra = _head_starts(least, is_open, stretch)
        _search_row(graph, costs, state, bounds, seeds, far, is_open, extra, limit, -1 if backward else 1)
        labels, metres = read_row(graph, costs, state, seeds, near.metres[own], far, limit, backward)
        stretch = _stretch(costs, bounds, least, labels, time, limit)
        for place in range(len(labels)):
            if math.isnan(cells[0, row, place]):
                cells[0, row, place], cells[1, row, place] = labels[place], metres[place]
    return state.labelled_count[0]  # type: ignore[no-any-return]


@allocating
def cut_off_places(
    graph: Graph, costs: Costs, state: Search, far: Far, others: Ints, start: float, end: float, outwards: bool
) -> Bools:
    """By far place, as `is_cut_off` tells it."""
    is_out = np.empty(len(far.first) - 1, np.bool_)
    for place in range(len(is_out)):
        own = far.goal.vertex[far.first[place] : far.first[place + 1]]
        is_out[place] = is_cut_off(graph, costs, state, own, others, start, end, outwards)
    return is_out
