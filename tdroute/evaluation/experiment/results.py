"""The experiment's outcome, in the form of the paper's Tables 1 to 4."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from statistics import fmean
from typing import get_args

import numpy as np

from tdroute.evaluation.experiment.scenario import Driver

ROUTES = ("freeway", "freeway, around L", "arterial, via f1", "arterial")


@dataclass(frozen=True, kw_only=True)
class Trip:
    """A trip to node 3, from the second pass unless it is booked. Anticipatory and booked trips have a forecast."""

    driver: Driver
    depart_minute: float
    minutes: float
    forecast_minutes: float | None


@dataclass(frozen=True, kw_only=True)
class Period:
    """The routes chosen for departures from `first` to `last`, both in whole minutes and included."""

    first: int
    last: int
    routes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class TripTimes:
    """`background_minutes` is what background traffic needed when it left at the same instants."""

    vehicles: int
    minutes: float
    background_minutes: float


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """The paper's Tables 1 to 4, as the experiment found them.

    Each period in `comparison` has the quasi-dynamic route and then the anticipatory one. `trip_times` covers the
    departures for which those two differ. `forecast_error_minutes` is the forecast's mean absolute error on
    anticipatory trips. `booked_error_minutes` is the same for booked trips, if there were any.
    """

    quasi_dynamic: list[Period]
    anticipatory: list[Period]
    comparison: list[Period]
    trip_times: dict[Driver, TripTimes]
    forecast_error_minutes: float
    trips: list[Trip] = field(repr=False)
    booked_error_minutes: float | None = None


def route_name(second_node: str, first_node: str) -> str:
    """The second inner node fixes the road for the rest of the trip."""
    freeway, around_link, via_freeway, arterial = ROUTES
    starts_on_arterial = first_node.startswith("a")
    if second_node.startswith("a"):
        return arterial if starts_on_arterial else via_freeway
    return around_link if starts_on_arterial else freeway


def periods(by_minute: Iterable[tuple[str, ...]]) -> list[Period]:
    result: list[Period] = []
    for routes, minutes in groupby(by_minute):
        first = result[-1].last + 1 if result else 0
        result.append(Period(first=first, last=first + len(list(minutes)) - 1, routes=routes))
    return result


def by_minute(table: Iterable[Period]) -> list[str]:
    return [period.routes[0] for period in table for _ in range(period.first, period.last + 1)]


def _times_of(own: list[Trip], same_pass: list[Trip]) -> TripTimes:
    background = [(trip.depart_minute, trip.minutes) for trip in same_pass if trip.driver == "background"]
    beside = np.interp([trip.depart_minute for trip in own], *np.transpose(background))
    return TripTimes(
        vehicles=len(own),
        minutes=round(fmean(trip.minutes for trip in own), 2),
        background_minutes=round(float(beside.mean()), 2),
    )


def summarize(
    frozen: Sequence[str], planned: Sequence[str], second_pass: list[Trip], booked_pass: list[Trip]
) -> Experiment:
    trips = second_pass + [trip for trip in booked_pass if trip.driver == "booked"]
    disputed = [trip for trip in trips if frozen[int(trip.depart_minute)] != planned[int(trip.depart_minute)]]
    trip_times = {}
    for driver in get_args(Driver):
        if own := [trip for trip in disputed if trip.driver == driver]:
            trip_times[driver] = _times_of(own, booked_pass if driver == "booked" else second_pass)
    errors = defaultdict(list)
    for trip in trips:
        if trip.forecast_minutes is not None:
            errors[trip.driver].append(abs(trip.minutes - trip.forecast_minutes))
    return Experiment(
        quasi_dynamic=periods(zip(frozen)),
        anticipatory=periods(zip(planned)),
        comparison=periods(zip(frozen, planned, strict=True)),
        trip_times=trip_times,
        forecast_error_minutes=round(fmean(errors["anticipatory"]), 2),
        booked_error_minutes=round(fmean(errors["booked"]), 2) if errors["booked"] else None,
        trips=trips,
    )
