"""The fastest trip between two nodes, by each of the paper's deterministic algorithms."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from tdroute.loaded.roads import Roads
from tdroute.loaded.traffic import Traffic
from tdroute.loaded.windows import Horizon
from tdroute.model import limits
from tdroute.model.arguments import Algorithm, Mode
from tdroute.model.arrays import Ints, Ints32
from tdroute.model.errors import LimitExceeded
from tdroute.model.results import Route
from tdroute.planning.driving import Path, describe
from tdroute.solver import expanded, search
from tdroute.solver.alternatives import paths_by_arrival
from tdroute.solver.costs import MOMENT, Costs, drive_through, is_unbroken
from tdroute.solver.trees import require_loaded

_DEADLINE_GROWTH = 8


@dataclass(frozen=True)
class Trip:
    """`origin` and `destination` are nodes' rows."""

    origin: int
    destination: int
    depart: float
    mode: Mode
    algorithm: Algorithm = "auto"


def generalized(
    roads: Roads, costs: Costs, source: int, target: int, depart: float, algorithm: Algorithm = "dijkstra"
) -> tuple[Ints | None, float]:
    """The arcs and the arrival that a natural generalization finds. It is the earliest under FIFO."""
    graph, limit = roads.graph, depart + limits.TRIP_SECONDS
    attempts: Iterable[tuple[Ints32, float]] = [(search.NO_LANDMARKS, limit)]
    if algorithm == "astar":
        attempts = roads.bounds.attempts(costs, source, target, depart, limit)
    with roads.search() as state:
        for landmarks, until in attempts:
            if algorithm == "label-correcting":
                search.fifo_tree(graph, costs, state, source, depart, limit, roads.bucket_seconds)
            else:
                search.label_setting(graph, costs, state, source, target, depart, until, landmarks, search.NO_BANS)
            if (arrival := float(state.labels[target])) < until:
                break
        arcs = search.path_to(graph, state, target) if arrival < limit else None
    if arcs is None:
        return None, math.inf
    if algorithm == "label-correcting" and not costs.fifo:  # an earlier label can make later links slower
        arrival = drive_through(costs, arcs, depart)
        if arrival >= limit:
            return generalized(roads, costs, source, target, depart)
    require_loaded(costs, arrival)
    if algorithm == "astar" and not is_unbroken(costs, depart, arrival):  # its bounds know only loaded slices
        return generalized(roads, costs, source, target, depart)
    return arcs, arrival


def between(traffic: Traffic, horizon: Horizon, trip: Trip) -> tuple[Path, Route]:
    def solve(_: Costs) -> tuple[Path, Route]:
        path = _fastest_path(traffic.roads, horizon, trip)
        return path, describe(traffic, horizon.costs, path, trip.depart, trip.mode)

    return horizon.solve(solve)


def _fastest_path(roads: Roads, horizon: Horizon, trip: Trip) -> Path:
    costs, (source, target), algorithm = horizon.costs, roads.ends(trip.origin, trip.destination), trip.algorithm
    if algorithm in ("auto", "cooke-halsey"):
        algorithm = "astar" if roads.bounds.pay_off() else "dijkstra"
    arcs, upper = generalized(roads, costs, source, target, trip.depart, algorithm)
    # No vehicle arrives sooner than one that may wait.
    lower = upper if costs.fifo else generalized(roads, costs._replace(waiting=True), source, target, trip.depart)[1]
    if lower < math.inf and (trip.algorithm == "cooke-halsey" or (trip.algorithm == "auto" and upper > lower + MOMENT)):
        try:
            return _cooke_halsey(roads, horizon, trip, arcs, lower, upper)
        except LimitExceeded:
            if arcs is None or trip.algorithm != "auto":
                raise
    if arcs is None:
        raise roads.no_route(trip.origin, trip.destination)
    gap = round(upper - lower, 3) if upper > lower + MOMENT else 0.0
    return Path(trip.origin, arcs, algorithm, not gap, gap)


def _cooke_halsey(roads: Roads, horizon: Horizon, trip: Trip, arcs: Ints | None, lower: float, upper: float) -> Path:
    """Try deadlines from just above the lower bound up to the upper one: a near one leaves few states."""
    source, target = roads.ends(trip.origin, trip.destination)
    last, slack, start = min(upper, lower + limits.HORIZON_SECONDS), expanded.STEP_SECONDS, lower
    while True:
        deadline = min(start + slack, last)
        found = expanded.search_until(
            roads.graph, horizon.include(trip.depart, deadline + 1), source, target, trip.depart, deadline
        )
        if found.is_complete:
            lower = min(found.arrival, deadline)
        if found.arcs is not None:
            arcs, upper = found.arcs, found.arrival
        if found.arcs is not None or deadline == last:
            break
        slack *= _DEADLINE_GROWTH
    if arcs is None:
        raise roads.no_route(trip.origin, trip.destination)
    gap = round(upper - lower, 3) if upper > lower + 3 * MOMENT else 0.0
    return Path(trip.origin, arcs, "cooke-halsey", gap <= expanded.STEP_SECONDS, gap)


def k_fastest(traffic: Traffic, horizon: Horizon, trip: Trip, k: int) -> list[Route]:
    roads = traffic.roads
    source, target = roads.ends(trip.origin, trip.destination)
    limit, never = trip.depart + limits.TRIP_SECONDS, roads.detours(trip.origin, trip.destination)

    def solve(costs: Costs) -> list[Route]:
        paths = paths_by_arrival(roads.graph, costs, source, target, trip.depart, limit, never)
        found = sorted(islice(paths, k), key=lambda path: path[0])
        routes = []
        for arrival, arcs in found:
            # Without FIFO the order is not proved. `optimal` is kept for the fastest trip alone.
            gap = round(float(arrival - found[0][0]), 3) if costs.fifo else None
            routes.append(
                describe(traffic, costs, Path(trip.origin, arcs, "yen", gap == 0, gap), trip.depart, trip.mode)
            )
        return routes

    if routes := horizon.solve(solve):
        return routes
    raise roads.no_route(trip.origin, trip.destination)
