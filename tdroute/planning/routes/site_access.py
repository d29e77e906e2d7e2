"""The steps between a site, which may lie along a link, and the vertices of the graph."""

import math

import numpy as np

from tdroute.loaded.roads.road_network import Roads
from tdroute.loaded.roads.turn_times import is_u_turn
from tdroute.planning.routes.sites import Site
from tdroute.solver.costs.cost_function import Costs, delays_of, steps_of
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search.path_steps import Way
from tdroute.solver.trees.whole_trees import root_vertices


def _along(
    roads: Roads, vertex: int, link: int, start: float, end: float, delay: float = 0.0, beyond: int = NONE
) -> Way:
    column = roads.topology.link_column.item(link)
    share = roads.links.share.item(link) * (end - start)
    known_start = start if roads.links.whole.item(link) == link else math.nan
    return Way(vertex, link, start, end, column, share, delay, beyond, known_start)


def ways_out(roads: Roads, site: Site) -> list[Way]:
    if site.node != NONE:
        return [Way(roads.topology.origin_vertex.item(site.node))]
    return [_along(roads, roads.topology.link_vertex.item(link), link, at, 1.0) for link, at in site.fractions.items()]


def ways_in(roads: Roads, costs: Costs, site: Site) -> list[Way]:
    if site.node != NONE:
        return [Way(vertex) for vertex in dict.fromkeys(root_vertices(roads.topology, site.node).tolist())]
    return _by_links(roads, costs, site.fractions)


def _by_links(roads: Roads, costs: Costs, fractions: dict[int, float]) -> list[Way]:
    """From each arc of the links up to their fractions."""
    graph = roads.graph
    arcs = [(arc, link) for link in fractions for arc in roads.topology.arcs_of(link).tolist()]
    delays = delays_of(costs, np.array([arc for arc, _ in arcs], np.int64)).tolist()
    return [
        _along(roads, graph.tail.item(arc), link, 0.0, fractions[link], delay, graph.head.item(arc))
        for (arc, link), delay in zip(arcs, delays, strict=True)
    ]


def direct(roads: Roads, leaving: Way, entering: Way) -> Way | None:
    """The way from one site to the other, where it lies ahead on the same link."""
    if leaving.link == NONE or leaving.link != entering.link or leaving.start > entering.end:
        return None
    return _along(roads, NONE, leaving.link, leaving.start, entering.end, leaving.delay, leaving.vertex)


def ways_to_stop(roads: Roads, costs: Costs, site: Site) -> list[Way]:
    """Like `ways_in`, but always along a link, since that decides how the trip can go on."""
    if site.node == NONE:
        return ways_in(roads, costs, site)
    graph, arrivals = roads.graph, roads.topology.arrivals(site.node)
    arcs = graph.in_arcs[graph.first_in[arrivals[0]] : graph.first_in[arrivals[-1] + 1]]
    links = dict.fromkeys(roads.topology.arc_link[arcs].tolist(), 1.0)
    return [way for way in _by_links(roads, costs, links) if way.beyond in arrivals]


def ways_on(roads: Roads, costs: Costs, site: Site, arrival: Way, may_turn: bool) -> list[Way]:
    """The ways out of a stop for a vehicle that came by `arrival`."""
    topology, graph, vertex = roads.topology, roads.graph, roads.topology.restart.item(arrival.beyond)
    if site.node == NONE:
        turning = [way for way in ways_out(roads, site) if way.link != arrival.link] if may_turn else []
        return [_along(roads, vertex, arrival.link, arrival.end, 1.0), *turning]

    arcs = np.arange(graph.first_out[vertex], graph.first_out[vertex + 1], dtype=np.int64)
    rows = zip(graph.head[arcs].tolist(), topology.arc_link[arcs].tolist(), *steps_of(costs, arcs)[:3], strict=True)
    ways = [Way(head, link, 0.0, 1.0, int(column), share, delay) for head, link, column, share, delay in rows]
    origin = topology.origin_vertex[site.node]
    leaving = topology.arc_link[graph.first_out[origin] : graph.first_out[origin + 1]]
    leaving = leaving[leaving != NONE]
    back = leaving[is_u_turn(roads.links, roads.shapes, np.full(len(leaving), arrival.link), leaving)].tolist()
    if not may_turn:
        return [way for way in ways if way.link not in back] or ways
    # A stop is a place to turn round at no cost, unless a rule speaks of that very turn or this is a motorway.
    is_motorway = str(roads.attributes.road_class[arrival.link]).startswith("motorway")
    free = [link for link in back if not is_motorway and (arrival.link, link) not in roads.ruled_turns]
    return ways + [_along(roads, topology.link_vertex.item(link), link, 0.0, 1.0) for link in free]
