"""The routes that simulated drivers take. They are found in plain Python, so that the samples need no compiler."""

import heapq
import math

import numpy as np

from tdroute.evaluation.demo.city import City, Link


class Habits:
    """A* on the free-flow times."""

    def __init__(self, city: City) -> None:
        self._numbers = {node: number for number, node in enumerate(city.nodes)}
        self._places = np.array(list(city.nodes.values()))
        self._leaving: list[list[tuple[int, float, Link]]] = [[] for _ in city.nodes]
        self._least_pace = math.inf  # seconds for a degree
        for link in city.links:
            tail, head = self._numbers[link.from_node], self._numbers[link.to_node]
            self._leaving[tail].append((head, float(np.float32(link.free_flow)), link))
            self._least_pace = min(self._least_pace, link.free_flow / math.dist(*self._places[[tail, head]]))

    def route(self, origin: str, destination: str) -> list[Link]:
        start, goal = self._numbers[origin], self._numbers[destination]
        least_to_go = (self._least_pace * np.hypot(*(self._places - self._places[goal]).T)).tolist()
        seconds = [math.inf] * len(self._places)
        seconds[start] = 0
        reached_by: dict[int, Link] = {}
        queue = [(0.0, start)]
        while (node := heapq.heappop(queue)[1]) != goal:
            for head, free_flow, link in self._leaving[node]:
                if (arrival := seconds[node] + free_flow) < seconds[head]:
                    seconds[head], reached_by[head] = arrival, link
                    heapq.heappush(queue, (arrival + least_to_go[head], head))
        links = []
        while node != start:
            links.append(reached_by[node])
            node = self._numbers[links[-1].from_node]
        return links[::-1]
