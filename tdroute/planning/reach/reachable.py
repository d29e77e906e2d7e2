"""What can be reached from a site in a given time, or from where the site can be reached."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.model import limits
from tdroute.model.answers.results import Stretch, Tree, TreeNode
from tdroute.model.arrays import Floats, Ints, ranges
from tdroute.model.clock.times import to_datetime
from tdroute.planning.routes import leg_search
from tdroute.planning.routes.site_access import ways_in, ways_out
from tdroute.planning.routes.sites import Site
from tdroute.solver.costs.cost_function import MOMENT, Costs, cross, latest_entry
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.graph.topology import Topology
from tdroute.solver.search import search_state
from tdroute.solver.search.path_steps import Way, seed_at
from tdroute.solver.search.search_state import Search
from tdroute.solver.trees import partial_links, whole_trees

_LONGEST_TURN_SECONDS = 120


class Stretches(NamedTuple):
    link: Ints
    start: Floats
    end: Floats


_NO_STRETCHES = Stretches(np.empty(0, np.int64), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Reach:
    traffic: Traffic
    horizon: Horizon
    site: Site
    time: float  # the departure, or the deadline if `backward`
    backward: bool

    def tree(self, budget: float | None) -> Tree:
        roads, limit = self.traffic.roads, self._limit(limits.TRIP_SECONDS if budget is None else budget)

        def solve(costs: Costs) -> Tree:
            with self._grown(costs, limit) as (state, ways, optimal):
                rows = self._rows(costs, state, ways, limit)
                link, start, end = _NO_STRETCHES if budget is None else self._stretches(costs, state, ways, limit)
            stretches = map(Stretch, roads.link_names[link], start.round(6).tolist(), end.round(6).tolist())
            return Tree(self.site.label, rows, optimal, stretches)

        return self.horizon.solve(solve)

    def stretches(self, budget: float) -> Stretches:
        def solve(costs: Costs) -> Stretches:
            with self._grown(costs, self._limit(budget)) as (state, ways, _):
                return self._stretches(costs, state, ways, self._limit(budget))

        return self.horizon.solve(solve)

    def _limit(self, budget: float) -> float:
        return self.time + (-1 if self.backward else 1) * (budget + MOMENT / 2)

    @contextmanager
    def _grown(self, costs: Costs, limit: float) -> Iterator[tuple[Search, list[Way], bool]]:
        roads, graph = self.traffic.roads, self.traffic.roads.graph
        ways = ways_in(roads, costs, self.site) if self.backward else ways_out(roads, self.site)
        seeds = leg_search.seeds_of(roads, costs, [(way, self.time) for way in ways], self.backward)
        with roads.search(self.backward) as state:
            if self.backward:
                yield state, ways, whole_trees.grow_back(graph, costs, state, seeds, self.time, limit)
            else:
                yield state, ways, whole_trees.grow(graph, costs, state, seeds, limit, roads.bucket_seconds)

    def _rows(self, costs: Costs, state: Search, ways: list[Way], limit: float) -> Iterator[TreeNode]:
        roads, topology, zone = self.traffic.roads, self.traffic.roads.topology, self.traffic.zone
        nodes = np.unique(topology.vertex_node[search_state.reached(state, limit, self.backward)])
        vertices = topology.origin_vertex[nodes] if self.backward else _earliest_arrivals(topology, state.labels, nodes)
        vertices[nodes == self.site.node] = topology.origin_vertex[self.site.node]
        seconds = np.abs(state.labels[vertices] - self.time)
        order = np.lexsort((nodes != self.site.node, seconds))
        order = order[seconds[order] < abs(limit - self.time)]
        nodes, vertices, seconds = nodes[order], vertices[order], seconds[order].round(3)
        arcs = state.via[vertices].astype(np.int64)
        is_gate = (arcs >= 0) & (topology.arc_link[arcs.clip(0)] == NONE)
        arcs[is_gate] = roads.graph.first_out[roads.graph.head[arcs[is_gate]]]
        links = np.where(arcs >= 0, topology.arc_link[arcs.clip(0)], NONE)
        seeds = leg_search.seeds_of(roads, costs, [(way, self.time) for way in ways], self.backward)
        for index in np.flatnonzero(arcs < 0):  # a node at the end of the site's own link
            links[index] = ways[seed_at(seeds, int(vertices[index]), self.backward)].link
        preds = roads.node_names[(roads.links.head if self.backward else roads.links.tail)[links]]
        edges = roads.link_names[links]
        preds[links == NONE] = edges[links == NONE] = None
        sign = -1 if self.backward else 1
        rows = zip(roads.node_names[nodes], preds, edges, seconds.tolist(), strict=True)
        return (
            TreeNode(node, pred, edge, cost, to_datetime(self.time + sign * cost, zone))
            for node, pred, edge, cost in rows
        )

    def _stretches(self, costs: Costs, state: Search, ways: list[Way], limit: float) -> Stretches:
        roads, arc_link = self.traffic.roads, self.traffic.roads.topology.arc_link
        graph, vertices = roads.graph, search_state.reached(state, limit, self.backward)
        if not self.backward:
            latest = state.labels[vertices].max(initial=self.time)
            whole_trees.require_loaded(costs, min(latest + _LONGEST_TURN_SECONDS, limit))
        first_arc = graph.first_in if self.backward else graph.first_out
        first = first_arc[vertices].astype(np.int64)
        arcs = ranges(first, first_arc[vertices + 1] - first)
        arcs = graph.in_arcs[arcs].astype(np.int64) if self.backward else arcs
        by_arc = partial_links.parts_within(graph, costs, state, arcs, limit, self.backward)
        is_driven = (by_arc > 0) & (arc_link[arcs] != NONE)
        links, place = np.unique(arc_link[arcs[is_driven]], return_inverse=True)
        parts = np.zeros(len(links))
        np.maximum.at(parts, place, by_arc[is_driven])
        start, end = (1 - parts, np.ones(len(links))) if self.backward else (np.zeros(len(links)), parts)
        whole = links[parts == 1]
        own = {
            way.link: self._own_stretch(costs, way, limit) for way in ways if way.link != NONE and way.link not in whole
        }
        own_start, own_end = np.array(list(own.values())).reshape(-1, 2).T
        return Stretches(
            np.append(links, np.array(list(own), int)), np.append(start, own_start), np.append(end, own_end)
        )

    def _own_stretch(self, costs: Costs, way: Way, limit: float) -> tuple[float, float]:
        """How far the time goes on the site's own link."""
        length = way.end - way.start
        if self.backward:
            entry = latest_entry(costs, np.uint32(way.column), way.share, self.time, way.span)
            return way.end - length * partial_links.part_of(self.time - limit, self.time - entry), way.end
        entry, leaving = cross(costs, np.uint32(way.column), way.share, self.time, way.span)
        return way.start, way.start + length * partial_links.part_of(limit - entry, leaving - entry)


def _earliest_arrivals(topology: Topology, labels: Floats, nodes: Ints) -> Ints:
    """The vertex at which each is reached first."""
    first, counts = topology.first_vertex[nodes], topology.arrival_count[nodes]
    best = first.copy()
    for offset in range(1, counts.max(initial=0)):
        rows = np.flatnonzero(counts > offset)
        other = first[rows] + offset
        best[rows] = np.where(labels[other] < labels[best[rows]], other, best[rows])
    return best
