"""A copy of some of the graph in which a trip's two sites are vertices, for the algorithms that know only those."""

from dataclasses import dataclass

import numpy as np

from tdroute.loaded.costs.windows import Horizon
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import Bools, Ints, ranges
from tdroute.planning.routes import leg_search
from tdroute.planning.routes.site_access import direct, ways_in, ways_out
from tdroute.planning.routes.sites import Site
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.graph.adjacency import NONE, Graph, build_graph
from tdroute.solver.search import labelling, search_state
from tdroute.solver.search.hierarchy import NO_BOUNDS
from tdroute.solver.search.path_steps import Track, Way
from tdroute.solver.search.search_state import EVERYWHERE


@dataclass(frozen=True)
class Patched:
    """In a copy of the whole graph, the vertices keep their numbers. The arcs never do."""

    graph: Graph
    arcs: Track  # a step per arc
    source: int
    target: int
    detours: Bools  # the links that come back to the origin's node or go on from the destination's

    def priced(self, costs: Costs) -> Costs:
        return costs.with_steps(self.arcs.steps)


def patch_until(
    roads: Roads, horizon: Horizon, origin: Site, destination: Site, depart: float, limit: float
) -> Patched:
    """At least the vertices that a trip between the sites can pass if it has to arrive by `limit`."""
    costs = horizon.include(depart, limit)
    if roads.copy is None:
        return patch(roads, costs, origin, destination)
    seeds = leg_search.seeds_of(roads, costs, [(way, depart) for way in ways_out(roads, origin)])
    goal, seconds = leg_search.goal_of(ways_in(roads, costs, destination)), limit - depart
    metric = next(bound.metric for bound in horizon.loaded.bounds.choices(depart, seconds) if bound.seconds > seconds)
    with roads.search() as state:
        if metric is not NO_BOUNDS:
            labelling.least_seconds(roads.graph, state, seeds, goal, metric)
        patient, everywhere = costs._replace(waiting=True), EVERYWHERE
        labelling.label_setting(roads.graph, patient, state, seeds, everywhere, limit + 1.0, metric, labelling.NO_BANS)
        vertices = search_state.reached(state, limit + 1)
        vertices = vertices[state.done[vertices]]
    return patch(roads, costs, origin, destination, np.unique(np.concatenate((vertices, seeds.vertex, goal.vertex))))


def patch(roads: Roads, costs: Costs, origin: Site, destination: Site, vertices: Ints | None = None) -> Patched:
    """Of some `vertices` in ascending order, or of all."""
    whole = roads.graph
    vertices = np.arange(len(whole.through)) if vertices is None else vertices
    count, first = len(vertices), whole.first_out[vertices].astype(np.int64)
    degrees = whole.first_out[vertices + 1] - first
    leaving = ranges(first, degrees)
    head = vertices.searchsorted(whole.head[leaving]).clip(max=count - 1)
    is_inside = vertices[head] == whole.head[leaving]
    tail, head = np.repeat(np.arange(count), degrees)[is_inside], head[is_inside]
    arcs = Track.of_arcs(roads.topology.arc_link, costs, leaving[is_inside])

    def number(way: Way) -> int:
        return int(vertices.searchsorted(way.vertex))

    starts, ends = ways_out(roads, origin), ways_in(roads, costs, destination)
    source = number(starts[0]) if origin.node != NONE else count
    target = number(ends[0]) if destination.node != NONE and len(ends) == 1 else count + 1
    added: list[tuple[int, int, Way]] = []
    if source == count:
        added += [(source, number(way), way) for way in starts]
        shortcuts = dict.fromkeys(direct(roads, start, end) for start in starts for end in ends)
        added += [(source, target, way) for way in shortcuts if way]
    if target > count:
        added += [(number(way), target, way) for way in ends]
    through = whole.through[vertices]
    if added:
        tails, heads, ways = zip(*added, strict=True)
        tail, head, through = np.append(tail, tails), np.append(head, heads), np.append(through, [True, True])
        order = np.argsort(tail, kind="stable")
        tail, head, arcs = tail[order], head[order], Track.joined(arcs, Track.of_ways(ways)).at(order)
    comes_back = (roads.links.head[arcs.link] == origin.node) & (head != target)
    goes_on = (roads.links.tail[arcs.link] == destination.node) & (tail != source)
    needless = (origin == destination) & (arcs.end > arcs.start)
    detours = (arcs.link != NONE) & (comes_back | goes_on | needless)
    return Patched(build_graph(tail, head, through), arcs, source, target, detours)
