"""The fastest trip between two sites, by each of the paper's deterministic algorithms."""

import math
from dataclasses import dataclass

from tdroute.loaded.conditions import Conditions
from tdroute.loaded.costs.windows import Horizon, Loaded
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.answers.results import Route
from tdroute.model.arguments import Algorithm, Mode
from tdroute.model.errors import LimitExceeded
from tdroute.planning.routes import leg_search
from tdroute.planning.routes.description import Path, describe
from tdroute.planning.routes.patched_graph import patch_until
from tdroute.planning.routes.site_access import ways_in, ways_out
from tdroute.planning.routes.sites import Site, no_route
from tdroute.solver.costs.cost_function import MOMENT, Costs
from tdroute.solver.search import time_expanded
from tdroute.solver.search.path_steps import Track

_DEADLINE_GROWTH = 8


@dataclass(frozen=True)
class Trip:
    origin: Site
    destination: Site
    depart: float
    mode: Mode
    algorithm: Algorithm = "auto"
    guess: float = 0  # at its seconds

    @property
    def sites(self) -> tuple[Site, Site]:
        return self.origin, self.destination


def generalized(
    roads: Roads, loaded: Loaded, trip: Trip, algorithm: Algorithm = "dijkstra"
) -> tuple[Track | None, float]:
    """The track and the arrival that a natural generalization finds."""
    starts = [(way, trip.depart) for way in ways_out(roads, trip.origin)]
    ends = ways_in(roads, loaded.costs, trip.destination)
    found = leg_search.earliest(roads, loaded, starts, ends, trip.depart + limits.TRIP_SECONDS, algorithm, trip.guess)
    return (found.track, found.arrival) if found else (None, math.inf)


def between(traffic: Conditions, horizon: Horizon, trip: Trip) -> tuple[Path, Route]:
    def solve(_: Costs) -> tuple[Path, Route]:
        path = fastest_path(traffic.roads, horizon, trip)
        return path, describe(traffic, horizon.costs, path, trip.depart, trip.mode)

    return horizon.solve(solve)


def quickest_algorithm(roads: Roads, wanted: Algorithm) -> Algorithm:
    if wanted in ("auto", "cooke-halsey"):
        return "astar" if roads.bounds_pay_off() else "dijkstra"
    return wanted


def fastest_path(roads: Roads, horizon: Horizon, trip: Trip) -> Path:
    costs, algorithm = horizon.costs, quickest_algorithm(roads, trip.algorithm)
    track, upper = generalized(roads, horizon.loaded, trip, algorithm)
    lower = upper
    if not costs.fifo:  # no vehicle arrives sooner than one that may wait
        patient = horizon.loaded._replace(costs=costs._replace(waiting=True))
        _, lower = generalized(roads, patient, trip, "astar" if algorithm == "astar" else "dijkstra")
    is_proved = upper <= lower + MOMENT
    needs_exact_search = trip.algorithm == "cooke-halsey" or (trip.algorithm == "auto" and not is_proved)
    if needs_exact_search and lower < math.inf:
        try:
            return _cooke_halsey(roads, horizon, trip, track, lower, upper)
        except LimitExceeded:
            if track is None or trip.algorithm != "auto":
                raise
    if track is None:
        raise no_route(roads, *trip.sites)
    gap = 0.0 if is_proved else round(upper - lower, 3)
    return Path(trip.sites, [track], algorithm, not gap, gap)


def _cooke_halsey(roads: Roads, horizon: Horizon, trip: Trip, track: Track | None, lower: float, upper: float) -> Path:
    """Try deadlines from just above the lower bound up to the upper one: a near one leaves few states."""
    start, last = lower, min(upper, lower + limits.HORIZON_SECONDS)
    slack = time_expanded.STEP_SECONDS
    while True:
        deadline = min(start + slack, last)
        patched = patch_until(roads, horizon, *trip.sites, trip.depart, deadline + 1)
        costs = patched.priced(horizon.costs)
        found = time_expanded.search_until(patched.graph, costs, patched.source, patched.target, trip.depart, deadline)
        if found.is_complete:
            lower = min(found.arrival, deadline)
        if found.arcs is not None:
            track, upper = patched.arcs.at(found.arcs), found.arrival
        if found.arcs is not None or deadline == last:
            break
        slack *= _DEADLINE_GROWTH
    if track is None:
        raise no_route(roads, *trip.sites)
    gap = round(upper - lower, 3) if upper > lower + 3 * MOMENT else 0.0
    return Path(trip.sites, [track], "cooke-halsey", gap <= time_expanded.STEP_SECONDS, gap)
