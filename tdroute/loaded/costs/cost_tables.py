"""Cost tables that follow a feed column by column.

A table is changed in place only while no search holds it. Otherwise another copy takes the change, so a search never
sees half an update and never waits for one.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from tdroute.loaded.costs.timetable import Timetable
from tdroute.loaded.costs.windows import Extent, covering
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import NO_OBSERVATIONS, Bools, Floats32, Ints
from tdroute.solver.costs.cost_function import Costs, breaks_fifo, build_costs, with_incidents

_KEPT_CHANGES = 256


class Source(Protocol):
    """Costs before incidents."""

    def table(self, boundaries: Ints, columns: Ints | None) -> Floats32: ...

    def is_measured(self, columns: Ints | None) -> Bools: ...


@dataclass
class _Copy:
    costs: Costs
    breaks_fifo: Bools
    is_measured: Bools
    timetable: Timetable
    edition: int
    lent: Callable[[], object] = lambda: None

    def copy(self) -> "_Copy":
        steps = self.costs.steps._replace(delay=self.costs.steps.delay.copy())
        costs = self.costs._replace(table=self.costs.table.copy(), irregular=self.costs.irregular.copy(), steps=steps)
        return _Copy(costs, self.breaks_fifo.copy(), self.is_measured.copy(), self.timetable, self.edition)

    def lend(self) -> Costs:
        """All borrowers share one view of the table, and the copy is free again when that is gone."""
        table = self.lent()
        if table is None:
            table = self.costs.table.view()
            self.lent = weakref.ref(table)
        return self.costs._replace(table=table)  # type: ignore[arg-type]


@dataclass
class CostTables:
    """The copies of one source's table. The caller holds the network's lock."""

    roads: Roads
    extent: Extent
    waiting: bool
    source: Source
    _grains: frozenset[int] = frozenset()
    _boundaries: Ints = field(default_factory=lambda: NO_OBSERVATIONS.link)
    _copies: list[_Copy] = field(default_factory=list)  # the newest first
    _edition: int = 0
    _changes: list[Ints] = field(default_factory=list)  # the columns that made each of the last editions

    def change(self, columns: Ints) -> None:
        self._edition += 1
        self._changes = [*self._changes[-_KEPT_CHANGES:], columns]

    def covering(self, grains: frozenset[int], timetable: Timetable) -> Costs:
        self._copies = [held for held in self._copies if self._edition - held.edition <= len(self._changes)]
        if not (self._copies and grains <= self._grains):
            self._copies = []  # let the old table go before the new one is made
            self._grains, self._copies = covering(
                self.extent, self._grains, grains, lambda b: [self._new(b, timetable)]
            )
        held = self._copies[0]
        if held.edition < self._edition:
            held = next((each for each in self._copies if each.lent() is None), None) or held.copy()
            self._copies = [each for each in self._copies if each is not held]  # until it is whole again
            self._update(held, np.unique(np.concatenate(self._changes[held.edition - self._edition :])))
            self._copies.insert(0, held)
        if held.timetable is not timetable:
            self._disrupt(held, timetable)
        return held.lend()

    def _new(self, boundaries: Ints, timetable: Timetable) -> _Copy:
        self._boundaries, step, is_measured = boundaries, self.extent.slice_seconds, self.source.is_measured(None)
        steps = self.roads.topology.steps_with_estimates(is_measured)
        costs = build_costs(boundaries, step, self.source.table(boundaries, None), None, self.waiting, steps)
        held = _Copy(costs, costs.irregular, is_measured, timetable, self._edition)
        self._disrupt(held, timetable)
        return held

    def _disrupt(self, held: _Copy, timetable: Timetable) -> None:
        first, last = self._boundaries[[0, -1]] * self.extent.slice_seconds
        disruptions = timetable.between(first, last, held.is_measured)
        held.costs = with_incidents(held.costs._replace(irregular=held.breaks_fifo), disruptions)
        held.timetable = timetable

    def _update(self, held: _Copy, columns: Ints) -> None:
        costs, topology = held.costs, self.roads.topology
        table = self.source.table(self._boundaries, columns)
        is_measured = self.source.is_measured(columns)
        costs.table[:, columns] = table
        held.breaks_fifo[columns] = breaks = breaks_fifo(self._boundaries, costs.slice_seconds, table)
        is_irregular = breaks | (costs.first_incident[columns] < costs.first_incident[columns + 1])
        if (costs.irregular[columns] != is_irregular).any():
            costs.irregular[columns] = is_irregular
            held.costs = costs._replace(regular=not costs.irregular.any())
        arcs, flipped = topology.arcs_along(columns), columns[held.is_measured[columns] != is_measured]
        if len(flipped):
            held.is_measured[columns] = is_measured
            arcs = np.concatenate((arcs, topology.set_estimates(costs.steps, flipped, held.is_measured)))
            if held.timetable.has_estimates_on(flipped):
                self._disrupt(held, held.timetable)
        held.edition = self._edition
        self.roads.bounds.lower(held.costs, arcs)
