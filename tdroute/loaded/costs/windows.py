"""Time windows of costs: loaded as far as searches need, and kept for the next question."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Ints
from tdroute.solver.costs.cost_function import Costs, is_loaded, is_unbroken
from tdroute.solver.trees.whole_trees import BeyondWindow

Result = TypeVar("Result")
KEPT_CELLS = 24_000_000  # about 100 MB, or two days of a network with 40,000 links
_GRAIN_CELLS = 8_000_000


@dataclass
class Extent:
    """What is known about the windows that one graph needs."""

    slice_seconds: int
    column_count: int
    reach_seconds: float = 1  # how far searches have run; it saves the next one from finding out again
    longest_cost: float = 0  # of the columns whose cost varies

    @property
    def grain(self) -> int:
        """Windows grow by this many slices: an hour's, or fewer on a large network."""
        return max(1, min(3600 // self.slice_seconds, _GRAIN_CELLS // self.column_count))

    def grains(self, first: float, last: float) -> frozenset[int]:
        seconds = self.grain * self.slice_seconds
        low, high = int(first // seconds), int(last // seconds)
        self.enforce_size(high - low + 1)
        return frozenset(range(low, high + 1))

    def narrow_gaps(self, grains: frozenset[int]) -> frozenset[int]:
        """The gaps that one link could span. They might hide a drop in its cost that is worth waiting for."""
        most = self.longest_cost / (self.grain * self.slice_seconds)
        gaps = (range(before + 1, after) for before, after in pairwise(sorted(grains)))
        return frozenset(grain for gap in gaps if len(gap) <= most for grain in gap)

    def enforce_size(self, grains: int) -> None:
        cure = "use a subnetwork, a wider slice_seconds or a shorter period"
        limits.enforce(grains * self.grain * self.column_count, limits.WINDOW_CELLS, "slices x links in memory", cure)

    def boundaries(self, grains: frozenset[int]) -> Ints:
        return np.unique(np.array(list(grains))[:, None] * self.grain + np.arange(self.grain + 1))


def covering(
    extent: Extent, held: frozenset[int], wanted: frozenset[int], build: Callable[[Ints], Result]
) -> tuple[frozenset[int], Result]:
    """Build a table for the wanted grains, and for the held ones too while that is not too much."""
    extent.enforce_size(len(wanted))
    both = wanted | held
    spread = (max(both) - min(both)) * extent.grain * extent.slice_seconds
    both |= extent.narrow_gaps(both)
    if len(both) * extent.grain * extent.column_count <= KEPT_CELLS and spread <= limits.TRIP_SECONDS:
        wanted = both
    built = build(extent.boundaries(wanted))
    while gaps := extent.narrow_gaps(wanted):
        wanted |= gaps
        built = build(extent.boundaries(wanted))
    return wanted, built


@dataclass(frozen=True)
class Window:
    """A cost function, of which any grains can be had."""

    extent: Extent
    covering: Callable[[frozenset[int]], Costs]


class Horizon:
    """The costs that one question needs, starting from `time` and widening when a search runs out."""

    def __init__(self, source: Window | Costs, time: float, backward: bool = False, span: float = 0) -> None:
        self._source, self._time, self._sign = source, time, -1 if backward else 1
        self._grains: frozenset[int] = frozenset()
        self._held: tuple[frozenset[int], Costs] | None = None
        if isinstance(source, Window):
            reach = self._sign * source.extent.reach_seconds
            self._grains = source.extent.grains(time + min(reach, 0), time + span + max(reach, 0))

    @property
    def costs(self) -> Costs:
        """The same until the horizon is widened, whatever is written meanwhile."""
        if not isinstance(self._source, Window):
            return self._source
        if self._held is None or self._held[0] != self._grains:
            self._held = None
            self._held = self._grains, self._source.covering(self._grains)
        return self._held[1]

    def include(self, first: float, last: float) -> Costs:
        if isinstance(self._source, Window):
            self._grains |= self._source.extent.grains(first, last)
        elif not is_unbroken(self._source, first, last):
            instants = [*np.arange(first, last, self._source.slice_seconds).tolist(), last]
            raise BeyondWindow(next(time for time in instants if not is_loaded(self._source, time)))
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
