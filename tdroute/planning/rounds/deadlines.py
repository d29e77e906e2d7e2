"""The last departure of a round that meets a deadline and keeps its windows."""

from collections.abc import Callable, Sequence
from itertools import count

from tdroute.model.answers.results import Route
from tdroute.model.errors import NoRoute
from tdroute.model.stays import Stay

_CLOSE_SECONDS = 0.01
_MOST_TRIES = 60


def latest_round(departing: Callable[[float], Route], stays: Sequence[Stay], deadline: float) -> Route:
    """Waits and door-to-door times only run forwards, so departures are tried.

    A window that no departure keeps is missed by as little as it can be.
    """
    first_due = min(deadline, *(stay.closes_at for stay in stays))
    probe = departing(round(first_due, 3))
    busy = probe.travel_time - sum(visit.wait_seconds for visit in probe.visits)
    early, late = round(first_due - 2 * busy - 3600, 3), deadline
    best = departing(early)
    *soonest, end = _arrivals(best)
    if end > deadline:
        raise NoRoute(f"the round ends {end - deadline:,.0f} s too late however early it starts; check its windows")
    due = [*(max(stay.closes_at, arrival + 0.002) for stay, arrival in zip(stays, soonest, strict=True)), deadline]

    def slack(route: Route) -> float:
        return min(limit - arrival for limit, arrival in zip(due, _arrivals(route), strict=True))

    # Arrivals mostly move as the departure does, so a miss tells where to try next. Halving is the safeguard.
    guess = first_due + slack(probe) - _CLOSE_SECONDS / 2
    for attempt in count(1):
        if late - early <= _CLOSE_SECONDS or attempt > _MOST_TRIES:
            break
        depart = round(guess if early < guess < late and attempt % 4 else (early + late) / 2, 3)
        route = departing(depart)
        if (spare := slack(route)) >= 0:
            early, best, guess = depart, route, depart + max(spare, 0.9 * _CLOSE_SECONDS)
        else:
            late, guess = depart, depart + spare - _CLOSE_SECONDS / 2
    return best


def _arrivals(route: Route) -> list[float]:
    end = route.depart_at.timestamp() + max(route.travel_time, route.expected_time or 0)
    return [*(visit.arrive_at.timestamp() for visit in route.visits), end]
