"""Bounds for A* on the costs of the moment, kept valid as measurements come in.

A period that several trips fall into gets a metric of its own. A link that gets faster lowers it, and one that gets
slower leaves it valid.
"""

import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tdroute.loaded.reader import Outdated
from tdroute.loaded.roads.link_hierarchy import LinkHierarchy
from tdroute.model.arrays import Floats32, Ints
from tdroute.model.errors import TdrouteError
from tdroute.solver.search.hierarchy import Metric

Span = tuple[float, float]
ALWAYS: Span = (-np.inf, np.inf)
BACKGROUND_COLUMNS = 100_000  # from here on, a metric takes too long for a question to wait for it
_SEARCHES_TO_CUSTOMIZE = 4
_KEPT_PERIODS, _KEPT_EDGES = 12, 12_000_000  # the latter is about 100 MB
_MOST_BEHIND = 1000  # changed columns; more would hold up the next question that needs the metric


class Source(Protocol):
    @property
    def version(self) -> int:
        """It grows by the number of columns that change."""

    def changed_since(self, version: int) -> Ints: ...

    def least_costs(self, span: Span) -> Callable[[Ints], Floats32] | None:
        """For any columns, as of the present version, and in paced time unless `ALWAYS`. None if unknown."""


@dataclass
class _Kept:
    roads: LinkHierarchy
    metric: Metric
    made_at: int  # it holds for this version, and for later ones up to `lowered_to`
    lowered_to: int
    is_used: bool = False


class PeriodBounds:
    """Call its methods under the network's `lock`."""

    def __init__(self, source: Source, column_count: int, lock: threading.RLock) -> None:
        self._source, self._column_count, self._lock = source, column_count, lock
        self._kept: dict[Span, _Kept] = {}
        self._demand = Counter[Span]()
        self._is_busy = False

    @property
    def used(self) -> list[Span]:
        return [span for span, kept in self._kept.items() if kept.is_used]

    def covering(self, first: float, last: float, version: int) -> list[Span]:
        """The shortest first."""
        spans = [
            span
            for span, kept in self._kept.items()
            if span[0] <= first and last <= span[1] and kept.made_at <= version
        ]
        return sorted(spans, key=lambda span: span[1] - span[0])

    def metric(self, span: Span) -> Metric | None:
        """Each call also brings the metric that is furthest behind up to date, if that is far."""
        if (kept := self._kept.get(span)) is None:
            return None
        if kept.lowered_to < self._source.version:
            self._lower(span, kept)
        other, oldest = min(self._kept.items(), key=lambda each: each[1].lowered_to)
        if oldest.lowered_to + _MOST_BEHIND < self._source.version:
            self._lower(other, oldest)
        kept.is_used = True
        return kept.metric

    def catch_up(self) -> None:
        """Bring all up to date. While no question uses them, it may be called without the lock."""
        for span, kept in self._kept.items():
            self._lower(span, kept)

    def _lower(self, span: Span, kept: _Kept) -> None:
        with self._lock:
            columns, least = self._source.changed_since(kept.lowered_to), self._source.least_costs(span)
        assert least, "they could be told when the metric was made"
        kept.roads.lower(kept.metric, columns, least(columns))
        kept.lowered_to = self._source.version

    def ask_for(self, roads: LinkHierarchy, span: Span, urgent: bool = False) -> None:
        self._demand[span] += 1
        if span in self._kept or not (urgent or self._demand[span] >= _SEARCHES_TO_CUSTOMIZE):
            return
        if urgent or self._column_count < BACKGROUND_COLUMNS:
            self.make(roads, span)
        elif not self._is_busy:
            self._is_busy = True
            threading.Thread(target=self._make_aside, args=(roads, span), name="tdroute-bounds", daemon=True).start()

    def _make_aside(self, roads: LinkHierarchy, span: Span) -> None:
        try:
            with suppress(Outdated, TdrouteError):  # a question will say what is wrong
                self.make(roads, span)
        finally:
            self._is_busy = False

    def make(self, roads: LinkHierarchy, span: Span) -> None:
        """This one may also be called without the lock, and then leaves it free for most of the time."""
        with self._lock:
            version, least = self._source.version, self._source.least_costs(span)
        if least is None:
            return
        metric = roads.metric(least(np.arange(self._column_count)), is_paced=span != ALWAYS)
        with self._lock:
            self._demand.pop(span, None)
            if len(self._kept) > min(_KEPT_PERIODS, _KEPT_EDGES // (len(metric.ticks) + 1) + 1):
                del self._kept[next(each for each in self._kept if each != ALWAYS)]
            self._kept[span] = _Kept(roads, metric, version, version)
