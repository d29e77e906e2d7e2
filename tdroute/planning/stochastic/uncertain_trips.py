"""Trips under random travel times: distributions, the best path on average, and policies (the paper's section 4)."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Loaded, TabulatedHorizon
from tdroute.model import limits
from tdroute.model.answers.uncertainty import Counterexample, Distribution, ExpectedRoute, Policy
from tdroute.model.arrays import Floats
from tdroute.model.clock.times import DAY, clock_change, to_datetime
from tdroute.model.errors import LimitExceeded, NoRoute
from tdroute.planning.routes.algorithms import Trip, generalized
from tdroute.planning.routes.description import node_ids
from tdroute.planning.routes.patched_graph import patch
from tdroute.planning.routes.sites import Site, no_route
from tdroute.planning.stochastic.policy_rules import Choices
from tdroute.solver.costs.building import constant_costs
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search import labelling, search_state
from tdroute.solver.search.hierarchy import NO_BOUNDS
from tdroute.solver.search.k_paths import paths_by_arrival
from tdroute.solver.search.path_steps import Track
from tdroute.solver.search.path_timing import listed_links
from tdroute.solver.search.search_state import EVERYWHERE, Seeds
from tdroute.solver.stochastic import expected_path, policy
from tdroute.solver.stochastic.random_costs import Arrival

Result = TypeVar("Result")
_MARGIN_SECONDS = 120


class Uncertain:
    """Questions about one departure, which is rounded to a whole second."""

    def __init__(self, traffic: Traffic, depart: float, as_of: float) -> None:
        self.traffic, self.depart = traffic, float(round(depart))
        self.horizon = TabulatedHorizon(traffic.view("anticipatory", depart, as_of), self.depart)
        offset, change, later = clock_change(self.depart, self.depart + limits.TRIP_SECONDS, traffic.zone)
        self.chances = traffic.chances()._replace(utc_offset=offset, clock_change=change, later_utc_offset=later)

    def arrival(self, track: Track) -> Arrival | None:
        start, steps = Arrival.certain(self.depart), np.arange(len(track.link))
        return self.horizon.solve(lambda costs: start.after(costs.with_steps(track.steps), self.chances, steps))

    def distribution(self, track: Track) -> Distribution:
        if (arrival := self.arrival(track)) is None:
            raise NoRoute("a link on the way may be closed at the time it is reached")
        possible = np.flatnonzero(arrival.probability)
        return Distribution(
            depart_at=to_datetime(self.depart, self.traffic.zone),
            mean=round(arrival.mean_since(self.depart), 3),
            travel_times=(possible + (arrival.first - self.depart)).tolist(),
            probabilities=arrival.probability[possible].tolist(),
            _zone=self.traffic.zone,
        )

    def assumption_2(self, origin: Site) -> Counterexample | None:
        roads = self.traffic.roads
        patched = patch(roads, self.horizon.costs, origin, Site(""))
        found = self.horizon.solve(
            lambda costs: expected_path.assumption_2(
                patched.graph,
                patched.priced(costs),
                self.chances,
                patched.source,
                self.depart,
                patched.arcs.link != NONE,
            )
        )
        if found is None:
            return None

        def link_ids(arcs: list[int]) -> list[str]:
            return list(roads.link_names[listed_links(roads.links, patched.arcs.at(np.array(arcs, np.int64)))[0]])

        return Counterexample(
            link=link_ids([found.arc])[0],
            sooner=link_ids(found.sooner[0]),
            sooner_enters=round(found.sooner[1], 3),
            sooner_leaves=round(found.sooner[2], 3),
            later=link_ids(found.later[0]),
            later_enters=round(found.later[1], 3),
            later_leaves=round(found.later[2], 3),
        )


class UncertainTrip:
    """The best path and the best policy between two sites."""

    def __init__(self, model: Uncertain, origin: Site, destination: Site) -> None:
        self._model, self._roads, self._sites = model, model.traffic.roads, (origin, destination)
        self._horizon, self._chances, self._depart = model.horizon, model.chances, model.depart
        self._patched = patch(self._roads, self._horizon.costs, origin, destination)
        self._graph, self._source, self._target = self._patched.graph, self._patched.source, self._patched.target

    def _solve(self, search: Callable[[Costs], Result]) -> Result:
        return self._horizon.solve(lambda costs: search(self._patched.priced(costs)))

    def _costs_until(self, end: float) -> Costs:
        return self._patched.priced(self._horizon.include(self._depart, end + _MARGIN_SECONDS))

    def _heuristic(self) -> expected_path.Candidate | None:
        """Equation 4's path, unless it can run into a closure."""
        arcs = self._solve(
            lambda costs: expected_path.equation_4(
                self._graph, costs, self._chances, self._source, self._target, self._depart
            )
        )
        arrival = None if arcs is None else self._model.arrival(self._patched.arcs.at(arcs))
        return None if arcs is None or arrival is None else expected_path.Candidate(arcs, arrival)

    def equation_4(self) -> ExpectedRoute:
        if (path := self._heuristic()) is None:
            self._require_a_chance()
            raise NoRoute("equation 4 finds no path that is sure to miss every closure; try the algorithm hall")
        return self._route(expected_path.Best(path, -math.inf, 0), "equation-4")

    def _require_a_chance(self) -> None:
        """Raise unless the luckiest vehicle could get there."""
        least, costs = self._least_ever(self._depart + DAY), self._horizon.costs
        lucky = costs._replace(
            start=least.start,
            slice_seconds=least.slice_seconds,
            row_of_slice=least.row_of_slice,
            table=least.table,
            waiting=True,
        )
        if generalized(self._roads, Loaded(lucky), Trip(*self._sites, self._depart, "anticipatory"))[0] is None:
            raise no_route(self._roads, *self._sites)

    def hall(self, budget: int, algorithm: str) -> ExpectedRoute:
        depart, first = self._depart, self._heuristic()
        # A path that cannot arrive before equation 4's is expected to would end the search anyway.
        limit = depart + (first.arrival.mean_since(depart) + 1 if first else DAY)
        if algorithm in ("hall", "hall-timed-bounds"):
            least = expected_path.least_costs(self._costs_until(limit), self._chances, depart, limit)
        else:
            least = self._least_ever(max(limit, depart + DAY))
        start = first if algorithm in ("hall", "hall-first-bound") else None
        never, direct_turns = self._patched.detours, bool(self._roads.driving_side)

        def solve(costs: Costs) -> expected_path.Best:
            paths = paths_by_arrival(self._graph, least, self._source, self._target, depart, limit, never, direct_turns)
            return expected_path.hall(costs, self._chances, paths, depart, start, budget)

        best = self._solve(solve)
        if best.path is None and best.lower_bound < math.inf:
            raise LimitExceeded(f"each of the first {budget:,} paths may meet a closure; raise the budget")
        return self._route(best, algorithm)

    def _least_ever(self, end: float) -> Costs:
        costs = self._costs_until(end)
        least = expected_path.least_times(costs, self._chances, self._depart, end)[2].min(axis=0)
        return constant_costs(least, steps=expected_path.whole_delays(costs.steps))

    def _route(self, best: expected_path.Best, algorithm: str) -> ExpectedRoute:
        if best.path is None:
            raise no_route(self._roads, *self._sites)
        track = self._patched.arcs.at(best.path.arcs)
        distribution, links = self._model.distribution(track), listed_links(self._roads.links, track)[0]
        gap = round(best.path.arrival.mean_since(self._depart) - best.lower_bound, 3)
        return ExpectedRoute(
            expected_travel_time=distribution.mean,
            nodes=node_ids(self._roads, self._sites[0], links),
            links=self._roads.link_names[links].tolist(),
            optimal=gap == 0,
            gap=gap if gap < math.inf else None,
            candidates=best.candidates,
            algorithm=algorithm,
            distribution=distribution,
        )

    def adaptive(self) -> Policy:
        """Double the table's length until the trip all but surely ends within it."""
        graph, depart, source = self._graph, self._depart, self._source
        if (first := self._heuristic()) is None:
            self._require_a_chance()
            seconds = 3600
        else:
            tail = np.cumsum(first.arrival.probability[::-1])[::-1]
            seconds = int(first.arrival.first - depart + (tail > policy.NEGLIGIBLE / 10).sum()) + _MARGIN_SECONDS
        while True:
            policy.enforce_size(graph, seconds)
            left = self._least_left(depart + seconds)
            table = self._solve(
                partial(
                    policy.solve,
                    graph,
                    chances=self._chances,
                    target=self._target,
                    depart=depart,
                    seconds=seconds,
                    least_left=left,
                )
            )
            if table.remaining[source, 0] == math.inf:
                raise no_route(self._roads, *self._sites)
            if table.overrun[source, 0] < policy.NEGLIGIBLE:
                break
            seconds *= 2
        costs = self._patched.priced(self._horizon.costs)
        visited = policy.visited_states(graph, costs, self._chances, table.choice, source, depart)
        choices = Choices(self._roads, self._patched, self._sites[0].label, self._model.traffic.zone, depart, table)
        return Policy(
            expected_travel_time=round(float(table.remaining[source, 0]), 3),
            rules=choices.rules(visited),
            _look_up=choices.next_link,
        )

    def _least_left(self, end: float) -> Floats:
        """From each vertex, a time that no trip to the target beats."""
        state = search_state.new_search(self._graph)
        limit = -float(limits.TRIP_SECONDS)
        seeds = Seeds.at(self._target, 0.0)
        labelling.latest_departures(
            self._graph, self._least_ever(end + DAY), state, seeds, EVERYWHERE, limit, NO_BOUNDS
        )
        return np.where(state.labels == limit, np.inf, -state.labels)
