"""Planning a route that is to be booked: a little off the fastest way, where that spares a crowded link."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon, Loaded, Window
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.results import Route, driven
from tdroute.model.arguments import Algorithm
from tdroute.model.arrays import Booking
from tdroute.planning.routes import algorithms, description
from tdroute.planning.routes.algorithms import Trip
from tdroute.planning.routes.description import Path
from tdroute.planning.routes.standing_trips import Placed
from tdroute.solver.costs.cost_function import MOMENT, Costs, drive_through
from tdroute.solver.costs.layers import TELLING_SHARE
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search.path_steps import Track
from tdroute.solver.trees.whole_trees import require_loaded

# A link counts as so many quiet times slower, times the square of its load. That is about what it costs the others.
_STEERING = 2.0
_WEAKENINGS = (1, 1 / 4, 1 / 16)  # for as long as the route gives up too much
# By how much a new route must beat the one that a vehicle is on. Queues can be a minute off while a cycle books.
_SWITCH_SECONDS, _SWITCH_SHARE = 90, 0.05


def plan(traffic: Traffic, horizon: Horizon, trip: Trip, last_links: Sequence[str] = ()) -> Route:
    """`last_links` is the route that the vehicle has been given so far."""

    def solve(costs: Costs) -> Route:
        fastest = algorithms.fastest_path(traffic.roads, horizon, trip)
        last = description.track_along(traffic.roads, costs, *trip.sites, last_links) if last_links else None
        path = _steered(traffic, horizon, trip, fastest, last)
        return description.describe(traffic, costs, path, trip.depart, trip.mode)

    return horizon.solve(solve)


def _steered(traffic: Traffic, horizon: Horizon, trip: Trip, fastest: Path, last: Track | None) -> Path:
    costs, bounds = horizon.loaded
    settings = traffic.settings
    best = fastest.legs[0]

    def seconds(track: Track, by: Costs = costs) -> float:
        return _arrival(by, track, trip.depart) - trip.depart

    least = seconds(best)
    longest, margin = least + settings.max_gap_seconds, _switch_margin(least)
    weight = _STEERING * min(settings.guided_share / TELLING_SHARE, 1) if settings.max_gap_seconds else 0.0
    if last and seconds(last) > longest:
        last = None
    steering = _with_steering(costs, weight)
    for weakening in _WEAKENINGS if weight else ():
        steering = _with_steering(costs, weakening * weight)
        if last and seconds(last, steering) <= least + margin:
            break  # steering only adds, so no route can beat it
        guided, algorithm = replace(trip, guess=least), cast(Algorithm, fastest.algorithm)
        track, _ = algorithms.generalized(traffic.roads, Loaded(steering, bounds), guided, algorithm)
        if track and seconds(track) <= longest:
            best = track
            break
    if last and seconds(last, steering) <= seconds(best, steering) + margin:
        best = last
    if best is fastest.legs[0] or (gap := seconds(best) - least) < MOMENT:
        return replace(fastest, legs=[best])
    return replace(fastest, legs=[best], optimal=False, gap=round(gap + (fastest.gap or 0), 3))


def kept_for_deadline(traffic: Traffic, view: Window, trip: Placed, best: Route, last_links: Sequence[str]) -> Route:
    """The route that the vehicle has been given so far, leaving as late as it can, unless `best` is clearly better."""
    if not last_links or best.links == list(last_links):
        return best
    margin = min(_switch_margin(best.travel_time), traffic.settings.max_gap_seconds)
    latest = best.depart_at.timestamp()
    earliest = max(latest - margin, trip.as_of)
    is_late = best.arrive_at.timestamp() > trip.time + 2 * MOMENT
    deadline = best.arrive_at.timestamp() + margin if is_late else trip.time

    def solve(costs: Costs) -> Route:
        last = description.track_along(traffic.roads, costs, trip.sites[0], trip.sites[-1], last_links)
        if last is None or _arrival(costs, last, earliest) > deadline:
            return best
        seconds = range(1, int(latest - earliest) + 1)
        depart = earliest + bisect_right(seconds, deadline, key=lambda later: _arrival(costs, last, earliest + later))
        gap = max(round(_arrival(costs, last, depart) - depart - best.travel_time, 3), 0.0)
        path = Path(trip.sites, [last], best.algorithm, not gap, gap)
        return description.describe(traffic, costs, path, depart, "anticipatory")

    return Horizon(view, earliest, span=deadline - earliest).solve(solve)


def _switch_margin(seconds: float) -> float:
    return max(_SWITCH_SECONDS, _SWITCH_SHARE * seconds)


def _arrival(costs: Costs, track: Track, depart: float) -> float:
    arrival = drive_through(costs, track.steps, float(depart))
    return require_loaded(costs, arrival) if arrival < math.inf else arrival


def _with_steering(costs: Costs, weight: float) -> Costs:
    return costs._replace(layers=costs.layers._replace(live=costs.layers.live._replace(steering=weight)))


def booking_of(roads: Roads, route: Route, made_at: float, earlier: Booking | None) -> Booking:
    """Each link at the time of entering it. On the whole network, a link's row is its position."""
    steps = driven(route)
    assert steps, "it was planned just now"
    rows = np.flatnonzero((steps.rows != NONE) & (steps.fractions[1] > steps.fractions[0]))
    links = roads.links.whole[steps.rows[rows]]
    is_new = np.diff(links, prepend=NONE) != 0
    links, entered_at = links[is_new], steps.instants[rows[is_new]].round().astype(np.int64)
    is_on_first_link = len(links) and steps.fractions[0][rows[0]] > 0 and route.depart_at.timestamp() < made_at + 1
    if earlier and is_on_first_link:
        entered_at[0] = earlier.entered_at[earlier.link == links[0]].min(initial=entered_at[0])
    return Booking(links, entered_at, roads.attributes.busy_ms[links].astype(np.int64), made_at)
