"""Routes side by side: those by the forecast, and the one that current traffic suggests."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.model.answers.maps import Choice, Comparison
from tdroute.model.answers.results import Route
from tdroute.model.errors import NoRoute
from tdroute.planning.routes import algorithms, alternatives
from tdroute.planning.routes.description import describe

_ROUTES, _STREETS = 3, 2


def compare(traffic: Traffic, trip: algorithms.Trip, as_of: float) -> Comparison:
    horizon = Horizon(traffic.view("anticipatory", trip.depart, as_of), trip.depart)
    routes, frozen = alternatives.different(traffic, horizon, trip, _ROUTES), None
    with suppress(NoRoute):  # a closure that holds now blocks it for good, or one to come blocks its route
        current = Horizon(traffic.view("quasi-dynamic", trip.depart, as_of), trip.depart)
        path, promised = algorithms.between(traffic, current, replace(trip, mode="quasi-dynamic"))
        frozen = replace(_choice(promised), travel_time=None, promised_time=promised.travel_time)
        driven = horizon.solve(lambda costs: describe(traffic, costs, path, trip.depart, "anticipatory"))
        frozen = replace(frozen, travel_time=driven.travel_time)
    return Comparison([_choice(route) for route in routes], frozen)


def _choice(route: Route) -> Choice:
    longest = Counter[str]()
    for name, (start, end) in zip(route.names, pairwise(route.distances_m or route.elapsed), strict=True):
        if name:
            longest[name] += round(end - start)
    chosen = dict(longest.most_common(_STREETS))
    via = [name for name in longest if name in chosen]
    return Choice(route.travel_time, route.length_m, route.depart_at, via, route.geometry or [])
