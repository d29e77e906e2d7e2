"""Other routes than the fastest: the next fastest ones, and ones that really differ."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.answers.results import Route
from tdroute.model.arrays import Ints
from tdroute.model.cancellation import stop_if_cancelled
from tdroute.planning.routes import algorithms
from tdroute.planning.routes.algorithms import Trip
from tdroute.planning.routes.description import Path, describe
from tdroute.planning.routes.patched_graph import Patched, patch, patch_until
from tdroute.planning.routes.sites import no_route
from tdroute.solver.costs.cost_function import Costs, drive_through
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search import plateaus
from tdroute.solver.search.k_paths import paths_by_arrival
from tdroute.solver.search.path_steps import Track

_MOST_STRETCH = 1.4  # an alternative's time, over the fastest route's
_MOST_SHARED = 0.7  # of its free-flow time, or of that of any route before it
_CANDIDATES_PER_ROUTE = 60
_DETOUR_SECONDS = (30, 240, 1800)


def k_fastest(traffic: Traffic, horizon: Horizon, trip: Trip, k: int) -> list[Route]:
    roads = traffic.roads

    def solve(_: Costs) -> list[Route]:
        patched, found = _first_paths(traffic, horizon, trip, k)
        costs = horizon.costs
        routes = []
        for arrival, arcs in found:
            # Without FIFO the order is not proved. `optimal` is kept for the fastest trip alone.
            gap = round(float(arrival - found[0][0]), 3) if costs.fifo else None
            path = Path(trip.sites, [patched.arcs.at(arcs)], "yen", gap == 0, gap)
            routes.append(describe(traffic, costs, path, trip.depart, trip.mode))
        return routes

    if routes := horizon.solve(solve):
        return routes
    raise no_route(roads, *trip.sites)


def _first_paths(traffic: Traffic, horizon: Horizon, trip: Trip, k: int) -> tuple[Patched, list[tuple[float, Ints]]]:
    """On a large network, among the roads within ever longer detours, and last among all."""
    roads = traffic.roads

    def before(limit: float, patched: Patched) -> tuple[Patched, list[tuple[float, Ints]]]:
        costs, ends = patched.priced(horizon.costs), (patched.source, patched.target)
        paths = paths_by_arrival(
            patched.graph, costs, *ends, trip.depart, limit, patched.detours, bool(roads.driving_side)
        )
        return patched, sorted(islice(paths, k), key=lambda path: path[0])

    if roads.copy and horizon.costs.fifo:
        arrival = algorithms.generalized(roads, horizon.loaded, trip, "astar")[1]
        if arrival == math.inf:
            raise no_route(roads, *trip.sites)
        for limit in (arrival + detour for detour in _DETOUR_SECONDS):
            patched, found = before(limit, patch_until(roads, horizon, *trip.sites, trip.depart, limit))
            if len(found) == k:
                return patched, found
    return before(trip.depart + limits.TRIP_SECONDS, patch(roads, horizon.costs, *trip.sites))


def different(traffic: Traffic, horizon: Horizon, trip: Trip, count: int) -> list[Route]:
    roads = traffic.roads
    best_path, best = algorithms.between(traffic, horizon, trip)
    limit = trip.depart + _MOST_STRETCH * best.travel_time

    def solve(_: Costs) -> list[Route]:
        patched, costs = patch_until(roads, horizon, *trip.sites, trip.depart, limit), horizon.costs
        chosen, routes = [_seconds_by_link(roads, best_path.legs[0])], list[Route]()
        paths = plateaus.paths_by_merit(
            patched.graph, patched.priced(costs), patched.source, patched.target, trip.depart, limit
        )
        for arcs in islice(paths, _CANDIDATES_PER_ROUTE * count):
            stop_if_cancelled()
            track = patched.arcs.at(arcs)
            seconds = _seconds_by_link(roads, track)
            if _has_loop(roads, track) or any(_overlap(seconds, other) > _MOST_SHARED for other in chosen):
                continue
            if drive_through(costs, track.steps, trip.depart) <= limit:
                chosen.append(seconds)
                path = Path(trip.sites, [track], "plateau", optimal=False, gap=None)
                routes.append(describe(traffic, costs, path, trip.depart, trip.mode))
                if len(chosen) == count:
                    break
        return sorted(routes, key=lambda route: route.travel_time)

    others = horizon.solve(solve) if count > 1 and best.travel_time else []
    return [best, *(replace(route, gap=_gap(route, best)) for route in others)]


def _gap(route: Route, best: Route) -> float | None:
    return None if best.gap is None else max(round(route.travel_time - best.travel_time + best.gap, 3), 0.0)


def _seconds_by_link(roads: Roads, track: Track) -> dict[int, float]:
    is_link = track.link != NONE
    seconds = np.maximum(roads.links.free_flow[track.link], 1e-3) * (track.end - track.start)
    return dict(zip(track.link[is_link].tolist(), seconds[is_link].tolist(), strict=True))


def _overlap(one: dict[int, float], other: dict[int, float]) -> float:
    shared = sum(min(seconds, other.get(link, 0)) for link, seconds in one.items())
    return shared / max(min(sum(one.values()), sum(other.values())), 1e-9)


def _has_loop(roads: Roads, track: Track) -> bool:
    is_link = track.link != NONE
    passed = roads.links.head[track.link[is_link & (track.end == 1)]]
    first = track.link[is_link][:1][track.start[is_link][:1] == 0]
    return len({*passed.tolist(), *roads.links.tail[first].tolist()}) < len(passed) + len(first)
