"""What a closure would do to a trip."""

from collections.abc import Callable

from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.maps import Detour
from tdroute.model.answers.results import Route
from tdroute.model.errors import NoRoute, NotFound, OffTheMap


def detour(traffic: Traffic, closed: Traffic, trip_id: str | None, plan: Callable[[Traffic], Route]) -> Detour:
    def attempt(conditions: Traffic) -> Route | None:
        try:
            return plan(conditions)
        except (NoRoute, NotFound, OffTheMap):
            return None

    before, after = attempt(traffic), attempt(closed)
    times = (route.travel_time if route else None for route in (before, after))
    return Detour(trip_id, next(times), next(times), (after.geometry if after else None) or [])
