"""Point-to-point trips on a loaded graph."""

from tdroute.model import limits
from tdroute.model.arguments import Mode
from tdroute.model.errors import NoRoute, quoted
from tdroute.model.results import Route
from tdroute.service.traffic import Traffic
from tdroute.service.trips import Path, describe
from tdroute.service.windows import Horizon
from tdroute.solver import search
from tdroute.solver.costs import Costs
from tdroute.solver.trees import require_loaded


def route(traffic: Traffic, origin: int, destination: int, depart: float, as_of: float, mode: Mode) -> Route:
    roads = traffic.roads
    source, target = int(roads.topology.origin_vertex[origin]), int(roads.topology.destination_vertex[destination])
    limit = depart + limits.TRIP_SECONDS

    def solve(costs: Costs) -> Route:
        with roads.search() as state:
            search.label_setting(
                roads.graph, costs, state, source, target, depart, limit, search.NO_LANDMARKS, search.NO_BANS
            )
            if state.labels[target] == limit:
                raise NoRoute(
                    f"no route from {quoted(roads.node_names[origin])} to {quoted(roads.node_names[destination])}"
                )
            require_loaded(costs, state.labels[target])
            arcs = search.path_to(roads.graph, state, target)
        return describe(traffic, costs, Path(origin, arcs, "dijkstra", costs.fifo), depart, mode)

    return Horizon(traffic.view(mode, depart, as_of), depart).solve(solve)
