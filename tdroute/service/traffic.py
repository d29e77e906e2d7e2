"""A loaded graph with all its cost layers, as each mode sees them."""

import threading
from dataclasses import replace
from functools import cached_property

from tdroute.forecast import live
from tdroute.model.arguments import Mode, choice
from tdroute.model.arrays import Disruptions, Floats32, Ints
from tdroute.model.definitions import Settings
from tdroute.repository import incidents
from tdroute.repository.networks import Changes
from tdroute.repository.subnetworks import Scope
from tdroute.service.base_costs import BaseCosts, Reader
from tdroute.service.recent import Recent
from tdroute.service.roads import Roads
from tdroute.service.windows import Extent, Window
from tdroute.solver.costs import Costs, build_costs, constant_costs, frozen_costs, table_at


class Traffic:
    """Everything that loads or changes state does so under the network's one lock. Searches do not."""

    def __init__(self, reader: Reader, lock: threading.RLock, scope: Scope, settings: Settings, roads: Roads) -> None:
        self.roads, self.settings, self.scope, self.zone = roads, settings, scope, settings.zone
        self.waiting = settings.waiting == "allowed"
        self._reader, self._lock = reader, lock
        self._extent = Extent(settings.slice_seconds, len(roads.graph.head))
        self._base = BaseCosts(reader, scope, roads, settings, self._extent)
        self._recent = Recent(reader, scope, roads, settings.alpha)
        self._incidents: Disruptions | None = None
        self._incidents_changed = True
        self._quiet: Window | None = None
        self._live: tuple[tuple[float, ...], Window] | None = None

    def starting_over(self, reader: Reader) -> "Traffic":
        """The same roads, with no costs loaded."""
        return Traffic(reader, self._lock, self.scope, self.settings, self.roads)

    def notice(self, changes: Changes) -> None:
        self._incidents_changed |= "incidents" in changes.kinds
        if changes.earliest_measurement is not None:
            self._recent.notice(changes.earliest_measurement)

    @cached_property
    def free_flow(self) -> Costs:
        return constant_costs(self.roads.topology.free_flow)

    def view(self, mode: Mode, depart: float, as_of: float) -> Window | Costs:
        """The costs that a driver of this mode plans with, knowing what was measured by `as_of`."""
        if choice(mode, Mode, "mode") == "static":
            return self.free_flow
        with self._lock:
            disruptions = self._current_incidents()
            if mode == "quasi-dynamic":
                below = self._without_live(disruptions).covering(self._extent.grains(depart, depart))
                averages = self._recent.average(as_of).value(table_at(below, depart))
                return frozen_costs(averages, disruptions, self.waiting, depart)
            rows = self._recent.lookback(as_of)
            if not len(rows):
                return self._without_live(disruptions)
            key = (self._recent.edition, rows.observed_at[0], rows.observed_at[-1], len(rows))
            if self._live is None or self._live[0] != key:
                self._live = None
                step = self.settings.slice_seconds
                residuals = live.residuals(rows, self._base.table, step, self.settings.alpha)
                self._live = key, self._window(disruptions, residuals)
            return self._live[1]

    def _current_incidents(self) -> Disruptions:
        if self._incidents_changed or self._incidents is None:
            self._incidents_changed, self._incidents, self._quiet, self._live = False, None, None, None
            with self._reader() as connection:
                loaded = incidents.load(connection, self.scope)
            self._incidents = replace(loaded, link=self.roads.arc_at_position[loaded.link])
        return self._incidents

    def _without_live(self, disruptions: Disruptions) -> Window:
        self._quiet = self._quiet or self._window(disruptions, None)
        return self._quiet

    def _window(self, disruptions: Disruptions, residuals: live.Residuals | None) -> Window:
        base, step, waiting = self._base, self.settings.slice_seconds, self.waiting

        def build(boundaries: Ints) -> Costs:
            table: Floats32 = (
                live.forecast(boundaries, base.table, step, residuals) if residuals else base.table(boundaries)
            )
            return build_costs(boundaries, step, table, disruptions, waiting)

        return Window(self._extent, build, self._lock)
