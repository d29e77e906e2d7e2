"""A graph's landmarks, kept valid as its costs change.

Bounds that hold at every hour are weak in the rush hour. So a period that many trips fall into gets
landmarks of its own, on the least costs within it.
"""

import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from tdroute.model.arrays import Floats32, Ints, Ints32
from tdroute.solver.costs import Costs, by_arc, is_unbroken, locate
from tdroute.solver.graph import Graph
from tdroute.solver.landmarks import Landmarks, choose_landmarks

_SLACK = np.float32(0.85)  # so that traffic which beats its bound does not force a rebuild every minute
_SEARCHES_TO_PAY_OFF = 30  # choosing landmarks takes about as long as this many searches
_FEWEST_VERTICES = 1000
_PERIOD_STARTS = 900
_PERIOD_LENGTHS = (1800, 2700, 3600, 5400, 7200, 10_800)
_UNDERESTIMATE = 1.15  # how much longer than its bound a trip is expected to take
_KEPT_VERTICES = 4_000_000  # over all periods: 512 MB
_KEPT_PERIODS = 12

Period = tuple[float, float]


@dataclass
class _ForTable:
    """What is known for one table of costs."""

    table: weakref.ref[Floats32]
    periods: dict[Period, Landmarks] = field(default_factory=dict)
    demand: Counter[Period] = field(default_factory=Counter)


class Bounds:
    def __init__(self, graph: Graph, central_vertex: Callable[[], int]) -> None:
        self._graph, self._central_vertex = graph, central_vertex
        self._always: Landmarks | None = None
        self._tables: list[_ForTable] = []
        self._searches = 0
        self._lock = threading.Lock()

    def pay_off(self) -> bool:
        """Whether this process asks enough of a large enough graph to be worth landmarks."""
        self._searches += 1
        return self._searches > _SEARCHES_TO_PAY_OFF and len(self._graph.through) >= _FEWEST_VERTICES

    def attempts(
        self, costs: Costs, source: Ints, target: Ints, depart: float, limit: float
    ) -> Iterator[tuple[Ints32, float]]:
        """Landmarks to try in turn, each with the instant up to which they hold. The last always do."""
        with self._lock:
            always, known = self._checked(costs)
        start, least = depart // _PERIOD_STARTS * _PERIOD_STARTS, always.bound(source, target)
        for end in (start + length for length in _PERIOD_LENGTHS if len(costs.row_of_slice) > 1):
            if depart + least * _UNDERESTIMATE < end and (tight := self._within(costs, known, (start, end))):
                least = tight.bound(source, target)
                if depart + least * _UNDERESTIMATE < end:
                    yield tight.table, end
            elif depart + 1.5 * least < end:
                break  # one trip does not ask for every longer period
        yield always.table, limit

    def _checked(self, costs: Costs) -> tuple[Landmarks, _ForTable]:
        known = next((each for each in self._tables if each.table() is costs.table), None)
        if self._always is None or known is None:
            least = by_arc(costs.table.min(axis=0), costs.steps)
            if self._always is None or not self._always.hold_for(least):
                if self._always is not None:
                    least = np.where(least < self._always.weights, least * _SLACK, self._always.weights)
                self._always = choose_landmarks(self._graph, least, self._central_vertex())
            known = _ForTable(weakref.ref(costs.table))
            self._tables = [*(each for each in self._tables if each.table() is not None), known]
        return self._always, known

    def _within(self, costs: Costs, known: _ForTable, period: Period) -> Landmarks | None:
        first, last = period[0], period[1] - 1
        with self._lock:
            if period not in known.periods and is_unbroken(costs, first, last):
                known.demand[period] += 1
                if known.demand[period] >= _SEARCHES_TO_PAY_OFF:
                    del known.demand[period]
                    if len(known.periods) >= min(_KEPT_PERIODS, _KEPT_VERTICES // len(self._graph.through) + 1):
                        del known.periods[next(iter(known.periods))]
                    rows = costs.table[locate(costs, first)[0] : locate(costs, last)[0] + 2]
                    least = by_arc(rows.min(axis=0), costs.steps)
                    known.periods[period] = choose_landmarks(self._graph, least, self._central_vertex())
            return known.periods.get(period)
