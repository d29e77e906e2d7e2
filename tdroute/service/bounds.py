"""A graph's landmarks, kept valid as its costs change."""

import threading
import weakref
from collections.abc import Callable

import numpy as np

from tdroute.model.arrays import Floats32
from tdroute.solver.costs import Costs
from tdroute.solver.graph import Graph
from tdroute.solver.landmarks import Landmarks, choose_landmarks

_SLACK = np.float32(0.85)  # so that traffic which beats its bound does not force a rebuild every minute
_SEARCHES_TO_PAY_OFF = 30
_FEWEST_VERTICES = 1000


class Bounds:
    def __init__(self, graph: Graph, central_vertex: Callable[[], int]) -> None:
        self._graph, self._central_vertex = graph, central_vertex
        self._landmarks: Landmarks | None = None
        self._checked: list[weakref.ref[Floats32]] = []
        self._searches = 0
        self._lock = threading.Lock()

    def pay_off(self) -> bool:
        """Whether this process asks enough of a large enough graph to be worth landmarks."""
        self._searches += 1
        return self._searches > _SEARCHES_TO_PAY_OFF and len(self._graph.through) >= _FEWEST_VERTICES

    def table_for(self, costs: Costs) -> Floats32:
        with self._lock:
            if self._landmarks is None or not any(checked() is costs.table for checked in self._checked):
                least = costs.table.min(axis=0)
                if self._landmarks is None or not self._landmarks.hold_for(least):
                    if self._landmarks is not None:
                        old = self._landmarks.weights
                        least = np.where(least < old, least * _SLACK, old)
                    self._landmarks = choose_landmarks(self._graph, least, self._central_vertex())
                self._checked = [
                    *(checked for checked in self._checked if checked() is not None),
                    weakref.ref(costs.table),
                ]
            return self._landmarks.table
