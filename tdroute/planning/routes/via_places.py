"""Trips through via places.

How a vehicle comes to a stop decides how it can go on, so each way of standing there is searched for on its own.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from tdroute.loaded.costs.windows import Loaded
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.arguments import Algorithm
from tdroute.model.cancellation import stop_if_cancelled
from tdroute.planning.routes import leg_search
from tdroute.planning.routes.description import Path
from tdroute.planning.routes.site_access import ways_in, ways_on, ways_out, ways_to_stop
from tdroute.planning.routes.sites import Site, no_route
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search.path_steps import Track, Way
from tdroute.solver.trees.whole_trees import require_loaded

_STAYING = Track.of_ways([])


@dataclass(frozen=True)
class Tour:
    roads: Roads
    sites: Sequence[Site]
    stop_seconds: Sequence[float]  # at each site but the first and the last
    may_turn: bool

    def earliest(self, loaded: Loaded, depart: float, algorithm: Algorithm) -> Path:
        costs, limit, final = loaded.costs, depart + limits.TRIP_SECONDS, self._final()
        # Each way out of the site so far, with the time at which it can begin and the legs that led there.
        states: list[tuple[Way, float, list[Track]]] = [
            (way, depart, []) for way in ways_out(self.roads, self.sites[0])
        ]
        for number in range(1, final + 1):
            stop_if_cancelled()
            site, pause = self.sites[number], self.stop_seconds[number - 1] if number < final else 0
            if site == self.sites[number - 1]:
                states = [(way, require_loaded(costs, time + pause), [*done, _STAYING]) for way, time, done in states]
                continue
            starts, reached, is_reached = [(way, time) for way, time, _ in states], [], False
            for ends in self._arrivals(costs, number, final):
                if found := leg_search.earliest(self.roads, loaded, starts, ends, limit, algorithm):
                    is_reached = True
                    onward = (
                        [found.last] if number == final else ways_on(self.roads, costs, site, found.last, self.may_turn)
                    )
                    tracks, time = [*states[found.start][2], found.track], require_loaded(costs, found.arrival + pause)
                    reached += [(way, time, tracks) for way in onward]
            if not (states := reached):
                raise no_route(self.roads, *self.sites[number - 1 + is_reached :][:2])
        tracks = [*states[0][2], *[_STAYING] * (len(self.sites) - 1 - final)]
        return Path(self.sites, tracks, algorithm, costs.fifo, 0.0 if costs.fifo else None, self.stop_seconds)

    def latest(self, loaded: Loaded, deadline: float) -> float:
        """The last departure that arrives by the deadline."""
        costs, limit, final = loaded.costs, deadline - limits.TRIP_SECONDS, self._final()
        time = require_loaded(costs, deadline - sum(self.stop_seconds[max(final - 1, 0) :]))
        ends = [(way, time) for way in ways_in(self.roads, costs, self.sites[final])]
        pause = 0.0
        for number in range(final - 1, 0, -1):
            stop_if_cancelled()
            site, pause = self.sites[number], pause + self.stop_seconds[number - 1]
            if site == self.sites[number - 1]:
                continue
            earlier = []
            for ways in self._arrivals(costs, number, final):
                onward = ways_on(self.roads, costs, site, ways[0], self.may_turn)
                time = leg_search.latest(self.roads, loaded, onward, ends, limit)
                earlier += [(way, require_loaded(costs, time - pause)) for way in ways if time > -math.inf]
            ends, pause = earlier, 0.0
        depart = (
            leg_search.latest(self.roads, loaded, ways_out(self.roads, self.sites[0]), ends, limit) if final else time
        )
        if depart == -math.inf:
            raise no_route(self.roads, self.sites[0], self.sites[-1])
        return depart - pause

    def _final(self) -> int:
        """The site at which the driving ends. Any after it are the same place."""
        number = len(self.sites) - 1
        while number and self.sites[number] == self.sites[number - 1]:
            number -= 1
        return number

    def _arrivals(self, costs: Costs, number: int, final: int) -> list[list[Way]]:
        """The ways into a site, in groups that can go on alike."""
        site = self.sites[number]
        if number == final:
            return [ways_in(self.roads, costs, site)]
        link_matters = site.node == NONE or not self.may_turn
        groups = defaultdict(list)
        for way in ways_to_stop(self.roads, costs, site):
            groups[way.beyond, way.link if link_matters else NONE].append(way)
        return list(groups.values())
