"""Trips through via places.

How a vehicle comes to a stop decides how it can go on, so each way of standing there is searched for on its own.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from tdroute.loaded.costs.windows import Loaded
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.arguments import Algorithm
from tdroute.model.cancellation import stop_if_cancelled
from tdroute.model.stays import Overhead, Stay
from tdroute.planning.routes import leg_search
from tdroute.planning.routes.description import Path
from tdroute.planning.routes.site_access import ways_in, ways_on, ways_out, ways_to_stop
from tdroute.planning.routes.sites import Site, no_route
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search.path_steps import Track, Way
from tdroute.solver.trees.whole_trees import require_loaded

_STAYING = Track.of_ways([])


class Standing(NamedTuple):
    """A vehicle that can leave a site by `way` at `time`, with what led there."""

    way: Way
    time: float
    legs: tuple[Track, ...] = ()
    pauses: tuple[float, ...] = ()  # from the end of each leg to the start of the next
    arrivals: tuple[float, ...] = ()


@dataclass(frozen=True)
class Legs:
    """Driving from stop to stop."""

    roads: Roads
    loaded: Loaded
    algorithm: Algorithm
    overhead: Overhead
    may_turn: bool
    limit: float

    def start(self, site: Site, depart: float) -> list[Standing]:
        return [Standing(way, depart) for way in ways_out(self.roads, site)]

    def onward(self, states: list[Standing], before: Site, site: Site, stay: Stay, is_end: bool) -> list[Standing]:
        """The ways of leaving the next site. At the one where the driving ends, there is only the earliest."""
        stop_if_cancelled()
        if site == before:
            return [self._after(state, _STAYING, state.time, stay) for state in states]
        roads, costs, reached = self.roads, self.loaded.costs, []
        starts = [(state.way, state.time) for state in states]
        groups = [ways_in(roads, costs, site)] if is_end else _ways_to_stop(roads, costs, site, self.may_turn)
        for ends in groups:
            if found := leg_search.earliest(roads, self.loaded, starts, ends, self.limit, self.algorithm):
                state = self._after(states[found.start], found.track, found.arrival, stay)
                ways = [found.last] if is_end else ways_on(roads, costs, site, found.last, self.may_turn)
                reached += [state._replace(way=way) for way in ways]
        return reached

    def _after(self, state: Standing, leg: Track, end: float, stay: Stay) -> Standing:
        arrival = state.time + self.overhead.on(end - state.time) if stay.is_door_to_door else end
        left_at = require_loaded(self.loaded.costs, max(stay.left_at(arrival), end))
        pause = stay.seconds if left_at == end + stay.seconds else left_at - end  # without an error of rounding
        return Standing(state.way, left_at, (*state.legs, leg), (*state.pauses, pause), (*state.arrivals, arrival))


@dataclass(frozen=True)
class Tour:
    roads: Roads
    sites: Sequence[Site]
    stays: Sequence[Stay]  # at each site but the first and the last
    may_turn: bool

    def earliest(self, loaded: Loaded, depart: float, algorithm: Algorithm, overhead: Overhead) -> Path:
        legs = Legs(self.roads, loaded, algorithm, overhead, self.may_turn, depart + limits.TRIP_SECONDS)
        states, final = legs.start(self.sites[0], depart), self._final()
        stays = [*self.stays, Stay()]
        for number, ((before, site), stay) in enumerate(zip(pairwise(self.sites), stays, strict=True), 1):
            onward = legs.onward(states, before, site, stay, is_end=number == final)
            if not onward:
                is_dead_end = number < final and legs.onward(states, before, site, stay, is_end=True)
                if is_dead_end:
                    raise no_route(self.roads, site, self.sites[number + 1])
                raise no_route(self.roads, before, site)
            states = onward
        last, fifo = states[0], loaded.costs.fifo
        return Path(
            self.sites,
            last.legs,
            algorithm,
            optimal=fifo,
            gap=0.0 if fifo else None,
            stop_seconds=last.pauses[:-1],
            stays=self.stays,
            arrivals=last.arrivals[:-1],
        )

    def latest(self, loaded: Loaded, deadline: float) -> float:
        """The last departure that arrives by the deadline, if no stop has a window."""
        costs, final = loaded.costs, self._final()
        limit = deadline - limits.TRIP_SECONDS
        stays_at_the_end = self.stays[max(final - 1, 0) :]
        time = require_loaded(costs, deadline - sum(stay.seconds for stay in stays_at_the_end))
        ends = [(way, time) for way in ways_in(self.roads, costs, self.sites[final])]
        pause = 0.0
        for number in range(final - 1, 0, -1):
            stop_if_cancelled()
            site = self.sites[number]
            pause += self.stays[number - 1].seconds
            if site == self.sites[number - 1]:
                continue
            earlier = []
            for ways in _ways_to_stop(self.roads, costs, site, self.may_turn):
                onward = ways_on(self.roads, costs, site, ways[0], self.may_turn)
                time = leg_search.latest(self.roads, loaded, onward, ends, limit)
                earlier += [(way, require_loaded(costs, time - pause)) for way in ways if time > -math.inf]
            ends, pause = earlier, 0.0
        depart = time
        if final:
            depart = leg_search.latest(self.roads, loaded, ways_out(self.roads, self.sites[0]), ends, limit)
        if depart == -math.inf:
            raise no_route(self.roads, self.sites[0], self.sites[-1])
        return depart - pause

    def _final(self) -> int:
        """The site at which the driving ends. Any after it are the same place."""
        number = len(self.sites) - 1
        while number and self.sites[number] == self.sites[number - 1]:
            number -= 1
        return number


def _ways_to_stop(roads: Roads, costs: Costs, site: Site, may_turn: bool) -> list[list[Way]]:
    """The ways into a site, in groups that can go on alike."""
    link_matters = site.node == NONE or not may_turn
    groups = defaultdict(list)
    for way in ways_to_stop(roads, costs, site):
        groups[way.beyond, way.link if link_matters else NONE].append(way)
    return list(groups.values())
