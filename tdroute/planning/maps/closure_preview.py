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
    seconds_before = before.travel_time if before else None
    if after is None:
        return Detour(trip_id, seconds_before, None, [])
    return Detour(trip_id, seconds_before, after.travel_time, after.geometry or [])
