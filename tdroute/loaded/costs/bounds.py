"""A graph's lower bounds for A*, kept valid as its costs change.

Bounds that hold at every hour are weak in the rush hour. So a period that several trips fall into gets
bounds of its own, on the least costs within it.
"""

import math
import threading
import weakref
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tdroute.model.arrays import Bools, Ints, Ints32
from tdroute.solver.costs.cost_function import Costs, by_arc, is_unbroken, locate
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.search import hierarchy
from tdroute.solver.search.hierarchy import NO_BOUNDS, Hierarchy, Metric
from tdroute.solver.search.point_to_point import Outcome

_SEARCHES_TO_CONTRACT, _SEARCHES_TO_CUSTOMIZE = 100, 4  # each takes about as long as this many searches
_FEWEST_VERTICES = 1000
_PERIOD_STARTS = 900
_PERIOD_LENGTHS = (1800, 2700, 3600, 5400, 7200, 10_800)
_MARGIN = 1.1  # on how much longer than its bound a trip is expected to take
_KEPT_EDGES = 60_000_000  # over all periods: 480 MB
_KEPT_PERIODS = 12
_IDLE_EDITIONS = 100  # lowering a metric for so many takes longer than making it again

Period = tuple[float, float] | None  # None is every slice that is loaded
Attempt = Callable[[Metric, float, float], Outcome]  # by some bounds, up to an instant, if under so many seconds


@dataclass
class _ForTables:
    """What is known for the tables that share `slices`: they are editions of one.

    A metric holds from the edition that it was made for, as it is lowered for each later one.
    """

    slices: weakref.ref[Ints32]
    periods: dict[Period, tuple[Metric, int]] = field(default_factory=dict)
    editions: dict[int, int] = field(default_factory=dict)  # by `_identity`
    newest: int = 0
    used: dict[Period, int] = field(default_factory=dict)  # the newest edition when each was last asked for
    demand: Counter[Period] = field(default_factory=Counter)


class Bounds:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._tables: list[_ForTables] = []
        self._searches = 0
        self._stretch = 1.05  # of recent trips over their bounds; it is large in a rising peak
        self._lock = threading.Lock()

    @cached_property
    def _hierarchy(self) -> Hierarchy | None:
        return hierarchy.contract(self._graph)

    @cached_property
    def _is_pending(self) -> Bools:
        return np.zeros(len(self._hierarchy.upper) if self._hierarchy else 0, np.bool_)

    def pay_off(self) -> bool:
        """Whether this process asks enough of a large enough graph to be worth a hierarchy."""
        self._searches += 1
        return self._searches > _SEARCHES_TO_CONTRACT and len(self._graph.through) >= _FEWEST_VERTICES

    def search(self, costs: Costs, attempt: Attempt, depart: float, limit: float, guess: float) -> Outcome:
        """Try the bounds of ever longer periods, from that of the `guess` on, and last those that always hold."""
        start, least = depart // _PERIOD_STARTS * _PERIOD_STARTS, guess / self._stretch
        for length in _PERIOD_LENGTHS if len(costs.row_of_slice) > 1 else ():
            longest = (start + length - depart) / (self._stretch * _MARGIN)
            if least >= longest:
                continue
            if tight := self._metric(costs, (start, start + length)):
                found = attempt(tight, min(start + length, limit), longest)
                if found.end != NONE:
                    self._stretch += (
                        min((found.arrival - depart + 60) / (found.least_seconds + 60), 2) - self._stretch
                    ) / 20
                    return found
                least = found.least_seconds
            elif least < longest / 1.5:
                break  # one trip does not ask for every longer period
        return attempt(self._metric(costs, None) or NO_BOUNDS, limit, math.inf)

    def lower(self, costs: Costs, arcs: Ints) -> None:
        """Call this before any search sees costs in which these arcs have changed."""
        with self._lock:
            known, steps = self._known(costs), costs.steps.at(arcs)
            known.newest = known.editions[_identity(costs)] = known.newest + 1
            changed = costs.table[:, steps.column] * steps.share + steps.delay
            for period in [each for each in known.periods if known.newest - known.used[each] > _IDLE_EDITIONS]:
                del known.periods[period], known.used[period]
            for period, (metric, _) in known.periods.items():
                seconds = changed[_rows(costs, period)].min(axis=0).astype(np.float32)
                hierarchy.lower(metric, arcs, seconds, self._is_pending)

    def _known(self, costs: Costs) -> _ForTables:
        known = next((each for each in self._tables if each.slices() is costs.row_of_slice), None)
        if known is None:
            known = _ForTables(weakref.ref(costs.row_of_slice))
            self._tables = [*(each for each in self._tables if each.slices() is not None), known]
        return known

    def _metric(self, costs: Costs, period: Period) -> Metric | None:
        with self._lock:
            known = self._known(costs)
            edition = known.editions.get(_identity(costs), 0)
            known.used[period] = known.newest
            if period in known.periods:
                return known.periods[period][0] if edition >= known.periods[period][1] else None
            if edition < known.newest or (period and not is_unbroken(costs, period[0], period[1] - 1)):
                return None
            known.demand[period] += 1
            if known.demand[period] < _SEARCHES_TO_CUSTOMIZE or self._hierarchy is None:
                return None
            del known.demand[period]
            if len(known.periods) > min(_KEPT_PERIODS, _KEPT_EDGES // (len(self._hierarchy.upper) + 1) + 1):
                del known.periods[next(each for each in known.periods if each)]
            least = by_arc(costs.table[_rows(costs, period)].min(axis=0), costs.steps)
            known.periods[period] = hierarchy.customize(self._hierarchy, least), edition
            return known.periods[period][0]


def _identity(costs: Costs) -> int:
    """The same for all views of one copy of a table."""
    return id(costs.steps.delay)


def _rows(costs: Costs, period: Period) -> slice:
    return slice(locate(costs, period[0])[0], locate(costs, period[1] - 1)[0] + 2) if period else slice(None)
