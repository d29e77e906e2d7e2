"""Time windows of costs: loaded as far as searches need."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from tdroute.loaded.costs.bounds import Bounds
from tdroute.model.arrays import Ints
from tdroute.solver.costs.building import tabulated
from tdroute.solver.costs.cost_function import Costs, is_loaded, is_unbroken
from tdroute.solver.trees.whole_trees import BeyondWindow

Result = TypeVar("Result")
_GRAIN_SECONDS = 3600


@dataclass
class Extent:
    """What is known about the windows that one graph needs."""

    slice_seconds: int
    reach_seconds: float = 600  # how far searches have run; it saves the next one from finding out again
    longest_cost: float = 0  # of the columns whose cost varies

    @property
    def grain(self) -> int:
        """Windows grow by this many slices: an hour's."""
        return _GRAIN_SECONDS // self.slice_seconds

    def grains(self, first: float, last: float) -> frozenset[int]:
        seconds = self.grain * self.slice_seconds
        low, high = int(first // seconds), int(last // seconds)
        return frozenset(range(low, high + 1))

    def narrow_gaps(self, grains: frozenset[int]) -> frozenset[int]:
        """The gaps that one link could span. They might hide a drop in its cost that is worth waiting for."""
        most = self.longest_cost / (self.grain * self.slice_seconds)
        gaps = (range(before + 1, after) for before, after in pairwise(sorted(grains)))
        return frozenset(grain for gap in gaps if len(gap) <= most for grain in gap)

    def boundaries(self, grains: frozenset[int]) -> Ints:
        return np.unique(np.array(list(grains))[:, None] * self.grain + np.arange(self.grain + 1))


class Loaded(NamedTuple):
    """Some costs, with the lower bounds that hold for them."""

    costs: Costs
    bounds: Bounds = Bounds()


@dataclass(frozen=True)
class Window:
    """A cost function, of which any grains can be had."""

    extent: Extent
    covering: Callable[[frozenset[int]], Loaded]

    def without_narrow_gaps(self, grains: frozenset[int]) -> Loaded:
        """Loading may show a longer cost, and so more gaps that are too narrow."""
        while True:
            grains |= self.extent.narrow_gaps(grains)
            loaded = self.covering(grains)
            if not self.extent.narrow_gaps(grains):
                return loaded


class Horizon:
    """The costs that one question needs, starting from `time` and widening when a search runs out."""

    def __init__(self, source: Window | Loaded, time: float, backward: bool = False, span: float = 0) -> None:
        self._source, self._time, self._sign = source, time, -1 if backward else 1
        self._grains: frozenset[int] = frozenset()
        self._held: tuple[frozenset[int], Loaded] | None = None
        if isinstance(source, Window):
            reach = self._sign * source.extent.reach_seconds
            self._grains = source.extent.grains(time + min(reach, 0), time + span + max(reach, 0))

    @property
    def loaded(self) -> Loaded:
        """The same until the horizon is widened, whatever is written meanwhile."""
        if not isinstance(self._source, Window):
            return self._source
        if self._held is None or self._held[0] != self._grains:
            self._held = self._grains, self._source.without_narrow_gaps(self._grains)
        return self._held[1]

    @property
    def costs(self) -> Costs:
        return self.loaded.costs

    def include(self, first: float, last: float) -> Costs:
        if isinstance(self._source, Window):
            self._grains |= self._source.extent.grains(first, last)
        elif not is_unbroken(self.costs, first, last):
            instants = [*np.arange(first, last, self.costs.slice_seconds).tolist(), last]
            raise BeyondWindow(next(time for time in instants if not is_loaded(self.costs, time)))
        return self.costs

    def covers(self, time: float) -> bool:
        return not isinstance(self._source, Window) or self._source.extent.grains(time, time) <= self._grains

    def widen(self, time: float) -> None:
        if not isinstance(self._source, Window):
            raise BeyondWindow(time)
        extent = self._source.extent
        grain_seconds = extent.grain * extent.slice_seconds
        nearest = min(self._grains, key=lambda grain: abs((grain + 0.5) * grain_seconds - time))
        edge = (nearest + 0.5) * grain_seconds
        # Only the wait for a closure to end may skip slices; see `narrow_gaps`.
        if abs(time - edge) > extent.longest_cost + 2 * grain_seconds:
            edge = time
        ahead = self._sign * min(abs(time - self._time), 4 * 3600) / 4 if edge != time else 0
        self._grains |= extent.grains(min(edge, time, time + ahead), max(edge, time, time + ahead))
        if len(self._grains) == max(self._grains) - min(self._grains) + 1:
            extent.reach_seconds = max(extent.reach_seconds, min(abs(time + ahead - self._time), 6 * 3600))

    def solve(self, search: Callable[[Costs], Result]) -> Result:
        while True:
            try:
                return search(self.costs)
            except BeyondWindow as beyond:
                self.widen(beyond.time)


class TabulatedHorizon(Horizon):
    """For work that visits every link many times."""

    _table: tuple[Costs, Costs] | None = None

    @property
    def costs(self) -> Costs:
        by_layers = self.loaded.costs
        if self._table is None or self._table[0] is not by_layers:
            self._table = None  # let the old table go before the new one is made
            self._table = by_layers, tabulated(by_layers)
        return self._table[1]

    @property
    def loaded_with_table(self) -> Loaded:
        """For many searches: the table is quicker to read, and the bounds still need the layers' pace."""
        costs, bounds = self.loaded
        return Loaded(costs._replace(table=self.costs.table), bounds)
