"""A mesoscopic traffic simulator that stands in for INTEGRATION.

A vehicle keeps the speed that the link's density gives as it enters, and then queues for the exit.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

from tdroute.evaluation.experiment.scenario import ORIGIN, Link, Vehicle


@dataclass(frozen=True)
class Passage:
    link: str
    entered: float
    left: float


@dataclass
class _Road:
    link: Link
    vehicles: int = 0
    free_at: float = 0

    def enter(self, time: float) -> float:
        """When the vehicle leaves."""
        link = self.link
        # Greenshields: speed falls linearly to 0 at the jam density, and flow peaks at half of either.
        jam_density = 4 * link.saturation_flow / link.speed_kmh
        density = self.vehicles / (link.length_km * link.lanes)
        slowdown = min(density / jam_density, 0.5)  # beyond capacity, the exit queue makes the delay
        leaves = max(time + link.free_flow / (1 - slowdown), self.free_at)
        self.vehicles += 1
        self.free_at = leaves + 3600 / (link.saturation_flow * link.lanes)
        return leaves


@dataclass
class Simulator:
    """`choose` names the link that a vehicle takes from a node with several, at a time."""

    links: list[Link]
    vehicles: list[Vehicle]
    choose: Callable[[Vehicle, str, float], str]
    trips: list[list[Passage]] = field(init=False)

    def __post_init__(self) -> None:
        self.trips = [[] for _ in self.vehicles]
        self._roads = {link.id: _Road(link) for link in self.links}
        self._leaving: dict[str, list[str]] = {}
        for link in self.links:
            self._leaving.setdefault(link.tail, []).append(link.id)
        self._events = [(vehicle.depart, number) for number, vehicle in enumerate(self.vehicles)]
        heapq.heapify(self._events)

    def advance(self, until: float) -> list[Passage]:
        """Move all vehicles, and return the passages that they finished."""
        finished = []
        while self._events and self._events[0][0] < until:
            time, number = heapq.heappop(self._events)
            vehicle, trip = self.vehicles[number], self.trips[number]
            node = ORIGIN
            if trip:
                road = self._roads[trip[-1].link]
                road.vehicles -= 1
                node = road.link.head
                finished.append(trip[-1])
            if node != vehicle.destination:
                options = self._leaving[node]
                link = options[0] if len(options) == 1 else self.choose(vehicle, node, time)
                trip.append(Passage(link, time, self._roads[link].enter(time)))
                heapq.heappush(self._events, (trip[-1].left, number))
        return finished
