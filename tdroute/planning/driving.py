"""Turning a sequence of arcs into a `Route`, and links into arcs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tdroute.loaded.roads import Roads
from tdroute.loaded.traffic import Traffic
from tdroute.model import limits
from tdroute.model.arguments import Id, Mode
from tdroute.model.arrays import Ints
from tdroute.model.errors import InvalidInput, NoRoute, quoted
from tdroute.model.results import Route
from tdroute.model.times import to_datetime
from tdroute.solver.costs import Costs, drive
from tdroute.solver.graph import NONE
from tdroute.solver.trees import require_loaded


@dataclass(frozen=True)
class Path:
    """What a search found."""

    origin: int  # a node's row
    arcs: Ints
    algorithm: str
    optimal: bool
    gap: float | None = 0.0


def describe(traffic: Traffic, costs: Costs, path: Path, depart: float, mode: Mode) -> Route:
    """Drive the path. Every route's times come from here, whichever search found it."""
    roads, arcs = traffic.roads, path.arcs
    entries, times = np.empty(len(arcs)), np.empty(len(arcs) + 1)
    times[0] = depart
    arrival = drive(costs, arcs, depart, entries, times[1:])
    if arrival >= depart + limits.TRIP_SECONDS:
        raise NoRoute("a link on the way is closed at the time it would be reached")
    require_loaded(costs, arrival)
    is_link = roads.topology.arc_link[arcs] != NONE
    seconds = round(arrival - depart, 3)
    return Route(
        travel_time=seconds,
        depart_at=to_datetime(depart, traffic.zone),
        arrive_at=to_datetime(depart + seconds, traffic.zone),
        nodes=roads.node_ids_of(path.origin, arcs),
        links=roads.link_ids_of(arcs),
        optimal=path.optimal,
        gap=path.gap,
        elapsed=[0.0, *(times[1:][is_link] - depart).round(3).tolist()],
        waits=(entries - times[:-1])[is_link].round(3).tolist(),
        mode=mode,
        algorithm=path.algorithm,
    )


def path_of(roads: Roads, links: Sequence[Id], may_stop: bool = False) -> Path:
    """The given links, with the turns between them. One that `may_stop` can have a zone as a via point."""
    if isinstance(links, str) or not len(links):
        raise InvalidInput("give a list of at least one link id")
    graph, arcs = roads.graph, [roads.arc(links[0])]
    for before, link in pairwise(links):
        arc, vertex = roads.arc(link), graph.head[arcs[-1]]
        if graph.tail[arc] != vertex:
            if roads.topology.vertex_node[graph.tail[arc]] != roads.topology.vertex_node[vertex]:
                raise InvalidInput(f"link {quoted(link)} does not start where {quoted(before)} ends")
            turns = range(graph.first_out[vertex], graph.first_out[vertex + 1])
            arcs += [turn for turn in turns if graph.head[turn] == graph.tail[arc]]
        if graph.head[arcs[-1]] != graph.tail[arc] or not (may_stop or graph.through[vertex]):
            raise NoRoute(f"going on from link {quoted(before)} to {quoted(link)} is forbidden")
        arcs.append(arc)
    return Path(int(roads.topology.vertex_node[graph.tail[arcs[0]]]), np.array(arcs), "given", False, None)
