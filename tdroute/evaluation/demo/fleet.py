"""Simulated vehicles in the generated city. Each drives from one trip to the next, and reports noisy positions."""

import random
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tdroute.evaluation.demo.city import City, Link
from tdroute.evaluation.demo.habits import Habits
from tdroute.evaluation.demo.rush_hours import RushHours
from tdroute.model.arrays import Floats
from tdroute.solver.geometry.lines import METRES_PER_DEGREE

REPORT_SECONDS = 15
_NOISE_DEGREES = 4 / METRES_PER_DEGREE
_STARTING_SECONDS = 20  # from the start of a trip until the vehicle moves


class _Trip(NamedTuple):
    number: int
    destination: str
    instants: Floats
    points: Floats

    def place(self, instant: float) -> tuple[float, float]:
        lon, lat = (float(np.interp(instant, self.instants, axis)) for axis in self.points.T)
        return lon, lat


class Fleet:
    """Its drivers know nothing of traffic, and take the route that is fastest at night."""

    def __init__(self, city: City, rush: RushHours, size: int, start: float, severity: float) -> None:
        self._habits, self._rush, self._severity = Habits(city), rush, severity
        self._nodes = list(city.nodes)
        self._draw = random.Random(start)
        self._clock = start
        self._trip_count = 0
        self._trips = [self._plan(self._draw.choice(self._nodes), start) for _ in range(size)]

    def reports(self, until: float) -> Iterator[dict[str, Any]]:
        """Drive on until an instant, and give the positions that are reported on the way."""
        while self._clock + 1 <= until:
            self._clock += 1
            first = int(self._clock) % REPORT_SECONDS  # vehicles report in turn
            for vehicle in range(first, len(self._trips), REPORT_SECONDS):
                yield self._report(vehicle)

    def places(self, instant: float) -> list[tuple[float, float]]:
        return [trip.place(instant) for trip in self._trips]

    def _report(self, vehicle: int) -> dict[str, Any]:
        trip = self._trips[vehicle]
        if trip.instants[-1] < self._clock:
            trip = self._trips[vehicle] = self._plan(trip.destination, self._clock)
        lon, lat = (round(self._draw.gauss(degrees, _NOISE_DEGREES), 6) for degrees in trip.place(self._clock))
        return {
            "vehicle_id": f"van-{vehicle + 1}",
            "observed_at": datetime.fromtimestamp(self._clock, UTC).isoformat(),
            "lon": lon,
            "lat": lat,
            "trip_id": str(trip.number),
        }

    def _plan(self, origin: str, start: float) -> _Trip:
        destination = self._draw.choice([node for node in self._draw.sample(self._nodes, 2) if node != origin])
        links = self._habits.route(origin, destination)
        instants = [np.array([start, start + _STARTING_SECONDS])]
        points = [links[0].points[[0, 0]]]
        caution = self._draw.uniform(1, 1.15)
        for link in links:
            entry = instants[-1][-1]
            instants.append(entry + _shares(link) * caution * self._rush.travel_time(link, entry, self._severity))
            points.append(link.points[1:])
        self._trip_count += 1
        return _Trip(self._trip_count, destination, np.concatenate(instants), np.concatenate(points))


@cache
def _shares(link: Link) -> Floats:
    """How much of the link is done at each of its points but the first."""
    done: Floats = np.hypot(*np.diff(link.points, axis=0).T).cumsum()
    return done / float(done[-1])
