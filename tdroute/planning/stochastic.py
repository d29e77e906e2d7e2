"""The paper's section 4 on a loaded graph."""

import math
from functools import partial

import numpy as np

from tdroute.loaded.traffic import Traffic
from tdroute.loaded.windows import Horizon
from tdroute.model import limits
from tdroute.model.arrays import Floats, Ints
from tdroute.model.errors import LimitExceeded, NoRoute
from tdroute.model.times import DAY, clock_change, to_datetime
from tdroute.model.uncertainty import Counterexample, Distribution, ExpectedRoute, Policy
from tdroute.planning.fastest import generalized
from tdroute.planning.policy_rules import Choices
from tdroute.solver import expected, policy, search
from tdroute.solver.alternatives import paths_by_arrival
from tdroute.solver.chances import Arrival
from tdroute.solver.costs import Costs, constant_costs
from tdroute.solver.graph import NONE

_MARGIN_SECONDS = 120


class Uncertain:
    """Questions about one departure, which is rounded to a whole second."""

    def __init__(self, traffic: Traffic, depart: float, as_of: float) -> None:
        self._roads, self._zone, self._depart = traffic.roads, traffic.zone, float(round(depart))
        self._horizon = Horizon(traffic.view("anticipatory", depart, as_of), self._depart)
        offset, change, later = clock_change(self._depart, self._depart + limits.TRIP_SECONDS, traffic.zone)
        self._chances = traffic.chances()._replace(utc_offset=offset, clock_change=change, later_utc_offset=later)

    def _arrival(self, arcs: Ints) -> Arrival | None:
        return self._horizon.solve(lambda costs: Arrival.certain(self._depart).after(costs, self._chances, arcs))

    def distribution(self, arcs: Ints) -> Distribution:
        if (arrival := self._arrival(arcs)) is None:
            raise NoRoute("a link on the way may be closed at the time it is reached")
        possible = np.flatnonzero(arrival.probability)
        return Distribution(
            depart_at=to_datetime(self._depart, self._zone),
            mean=round(arrival.mean_since(self._depart), 3),
            travel_times=(possible + (arrival.first - self._depart)).tolist(),
            probabilities=arrival.probability[possible].tolist(),
            _zone=self._zone,
        )

    def _heuristic(self, origin: int, destination: int) -> expected.Candidate | None:
        """Equation 4's path, unless it can run into a closure."""
        graph, (source, target) = self._roads.graph, self._roads.ends(origin, destination)
        arcs = self._horizon.solve(
            lambda costs: expected.equation_4(graph, costs, self._chances, source, target, self._depart)
        )
        arrival = None if arcs is None else self._arrival(arcs)
        return None if arcs is None or arrival is None else expected.Candidate(arcs, arrival)

    def equation_4(self, origin: int, destination: int) -> ExpectedRoute:
        if (path := self._heuristic(origin, destination)) is None:
            self._require_a_chance(origin, destination)
            raise NoRoute("equation 4 finds no path that is sure to miss every closure; try the algorithm hall")
        return self._route(origin, destination, expected.Best(path, -math.inf, 0), "equation-4")

    def _require_a_chance(self, origin: int, destination: int) -> None:
        """Raise unless the luckiest vehicle could get there."""
        least, costs = self._least_ever(self._depart + DAY), self._horizon.costs
        lucky = costs._replace(
            start=least.start,
            slice_seconds=least.slice_seconds,
            row_of_slice=least.row_of_slice,
            table=least.table,
            waiting=True,
        )
        if generalized(self._roads, lucky, *self._roads.ends(origin, destination), self._depart)[0] is None:
            raise self._roads.no_route(origin, destination)

    def hall(self, origin: int, destination: int, budget: int, algorithm: str) -> ExpectedRoute:
        roads, depart, first = self._roads, self._depart, self._heuristic(origin, destination)
        source, target = roads.ends(origin, destination)
        # A path that cannot arrive before equation 4's is expected to would end the search anyway.
        limit = depart + (first.arrival.mean_since(depart) + 1 if first else DAY)
        if algorithm in ("hall", "hall-timed-bounds"):
            end = limit + _MARGIN_SECONDS
            least = expected.least_costs(self._horizon.include(depart, end), self._chances, depart, limit)
        else:
            least = self._least_ever(max(limit, depart + DAY))
        never, start = roads.detours(origin, destination), first if algorithm in ("hall", "hall-first-bound") else None

        def solve(costs: Costs) -> expected.Best:
            paths = paths_by_arrival(roads.graph, least, source, target, depart, limit, never)
            return expected.hall(costs, self._chances, paths, depart, start, budget)

        best = self._horizon.solve(solve)
        if best.path is None and best.lower_bound < math.inf:
            raise LimitExceeded(f"each of the first {budget:,} paths may meet a closure; raise the budget")
        return self._route(origin, destination, best, algorithm)

    def _least_ever(self, end: float) -> Costs:
        costs = self._horizon.include(self._depart, end + _MARGIN_SECONDS)
        return constant_costs(expected.least_times(costs, self._chances, self._depart, end)[2].min(axis=0))

    def _route(self, origin: int, destination: int, best: expected.Best, algorithm: str) -> ExpectedRoute:
        if best.path is None:
            raise self._roads.no_route(origin, destination)
        distribution = self.distribution(best.path.arcs)
        gap = round(best.path.arrival.mean_since(self._depart) - best.lower_bound, 3)
        return ExpectedRoute(
            expected_travel_time=distribution.mean,
            nodes=self._roads.node_ids_of(origin, best.path.arcs),
            links=self._roads.link_ids_of(best.path.arcs),
            optimal=gap == 0,
            gap=gap if gap < math.inf else None,
            candidates=best.candidates,
            algorithm=algorithm,
            distribution=distribution,
        )

    def adaptive(self, origin: int, destination: int) -> Policy:
        """Double the table's length until the trip all but surely ends within it."""
        graph, depart, (source, target) = self._roads.graph, self._depart, self._roads.ends(origin, destination)
        first = self._heuristic(origin, destination)
        if first is None:
            self._require_a_chance(origin, destination)
            seconds = 3600
        else:
            tail = np.cumsum(first.arrival.probability[::-1])[::-1]
            seconds = int(first.arrival.first - depart + (tail > policy.NEGLIGIBLE / 10).sum()) + _MARGIN_SECONDS
        while True:
            policy.enforce_size(graph, seconds)
            left = self._least_left(target, depart + seconds)
            solve = partial(
                policy.solve,
                graph,
                chances=self._chances,
                target=target,
                depart=depart,
                seconds=seconds,
                least_left=left,
            )
            table = self._horizon.solve(solve)
            if table.remaining[source, 0] == math.inf:
                raise self._roads.no_route(origin, destination)
            if table.overrun[source, 0] < policy.NEGLIGIBLE:
                break
            seconds *= 2
        visited = policy.visited_states(graph, self._horizon.costs, self._chances, table.choice, source, depart)
        choices = Choices(self._roads, self._zone, depart, table)
        return Policy(
            expected_travel_time=round(float(table.remaining[source, 0]), 3),
            rules=choices.rules(visited),
            _look_up=choices.next_link,
        )

    def _least_left(self, target: int, end: float) -> Floats:
        """From each vertex, a time that no trip to the target beats."""
        with self._roads.search() as state:
            limit = -float(limits.TRIP_SECONDS)
            search.latest_departures(self._roads.graph, self._least_ever(end + DAY), state, target, NONE, 0.0, limit)
            return np.where(state.labels == limit, np.inf, -state.labels)

    def assumption_2(self, origin: int) -> Counterexample | None:
        roads, is_link = self._roads, self._roads.topology.arc_link != NONE
        source = roads.ends(origin, origin)[0]
        found = self._horizon.solve(
            lambda costs: expected.assumption_2(roads.graph, costs, self._chances, source, self._depart, is_link)
        )
        if found is None:
            return None
        return Counterexample(
            link=roads.link_ids_of([found.arc])[0],
            sooner=roads.link_ids_of(found.sooner[0]),
            sooner_enters=round(found.sooner[1], 3),
            sooner_leaves=round(found.sooner[2], 3),
            later=roads.link_ids_of(found.later[0]),
            later_enters=round(found.later[1], 3),
            later_leaves=round(found.later[2], 3),
        )
