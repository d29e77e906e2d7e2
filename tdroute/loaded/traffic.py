"""A loaded graph with all its cost layers, as each mode sees them."""

import threading
from dataclasses import replace
from functools import cached_property
from typing import cast

import polars as pl

from tdroute.forecast import live, trust
from tdroute.forecast.distributions import build_chances
from tdroute.loaded.base_costs import Reader, RowCache, Rows, StoredRows
from tdroute.loaded.recent import Recent
from tdroute.loaded.roads import Roads
from tdroute.loaded.windows import Extent, Horizon, Window
from tdroute.model.arguments import Mode, choice
from tdroute.model.arrays import Disruptions, Floats, Floats32, Ints
from tdroute.model.definitions import Settings
from tdroute.repository import costs as stored
from tdroute.repository import incidents
from tdroute.repository.networks import Changes
from tdroute.repository.subnetworks import Scope
from tdroute.solver.chances import Chances
from tdroute.solver.costs import NO_DISRUPTIONS, Costs, build_costs, constant_costs, frozen_costs, incident_at, table_at


class Traffic:
    """Everything that loads or changes state does so under the network's one lock. Searches do not."""

    def __init__(
        self,
        reader: Reader,
        lock: threading.RLock,
        scope: Scope,
        settings: Settings,
        roads: Roads,
        rows: Rows | None = None,
    ) -> None:
        """`rows` replace the stored lower layers, and the incidents with them."""
        self.roads, self.settings, self.scope, self.zone = roads, settings, scope, settings.tzinfo
        self.waiting = settings.waiting == "allowed"
        self._reader, self._lock = reader, lock
        self._extent = Extent(settings.slice_seconds, len(roads.graph.head))
        self._base = RowCache(rows or StoredRows(reader, scope, roads, settings, self._extent), self._extent)
        self._recent = Recent(reader, scope, roads, settings.alpha)
        self._incidents: Disruptions | None = NO_DISRUPTIONS if rows else None
        self._incidents_changed = False
        self._chances: Chances | None = None
        self._weights: Floats | None = None
        self._quiet: Window | None = None
        self._live: tuple[tuple[float, ...], Window] | None = None

    def starting_over(self, reader: Reader) -> "Traffic":
        """The same roads, with no costs loaded."""
        return Traffic(reader, self._lock, self.scope, self.settings, self.roads)

    def on_other_base(self, rows: Rows) -> "Traffic":
        """The same roads and measurements on other lower layers, and with no incidents."""
        return Traffic(self._reader, self._lock, self.scope, self.settings, self.roads, rows)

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
                below = self.without_live().covering(self._extent.grains(depart, depart))
                averages = self._recent.average(as_of).value(table_at(below, depart))
                return frozen_costs(averages, disruptions, self.waiting, depart)
            rows = self._recent.lookback(as_of)
            if not len(rows):
                return self.without_live()
            key = (self._recent.edition, rows.observed_at[0], rows.observed_at[-1], len(rows))
            if self._live is None or self._live[0] != key:
                self._live = None
                step = self.settings.slice_seconds
                residuals = live.residuals(rows, self._base.table, step, self.settings.alpha, self._live_weights())
                self._live = key, self._window(disruptions, residuals)
            return self._live[1]

    def _live_weights(self) -> Floats:
        if self._weights is None:
            with self._reader() as connection:
                positions, weights = stored.load_live_weights(connection, self.scope)
            self.use_weights(self.roads.arc_at_position[positions], weights)
        return cast(Floats, self._weights)

    def use_weights(self, arcs: Ints, weights: Floats) -> None:
        self._weights = trust.unlearned(len(self.roads.graph.head))
        self._weights[:, arcs] = weights

    def _current_incidents(self) -> Disruptions:
        if self._incidents_changed or self._incidents is None:
            self._incidents_changed, self._incidents, self._quiet, self._live = False, None, None, None
            with self._reader() as connection:
                loaded = incidents.load(connection, self.scope)
            self._incidents = replace(loaded, link=self.roads.arc_at_position[loaded.link])
        return self._incidents

    def without_live(self) -> Window:
        with self._lock:
            disruptions = self._current_incidents()
            self._quiet = self._quiet or self._window(disruptions, None)
            return self._quiet

    def base_table(self, boundaries: Ints) -> Floats32:
        with self._lock:
            return self._base.table(boundaries)

    def chances(self) -> Chances:
        with self._lock:
            if self._chances is None:
                with self._reader() as connection:
                    rows = stored.load_distributions(connection, self.scope)
                self.use_distributions(rows.with_columns(arc=self.roads.arc_at_position[rows["position"].to_numpy()]))
            return cast(Chances, self._chances)

    def use_distributions(self, rows: pl.DataFrame) -> None:
        self._chances = build_chances(rows, len(self.roads.graph.head))

    def link_cost(self, arc: int, entry: float, as_of: float) -> float:
        costs = Horizon(self.view("anticipatory", entry, as_of), entry).costs
        return round(max(float(table_at(costs, entry)[arc]), incident_at(costs, arc, entry)[0]), 3)

    def _window(self, disruptions: Disruptions, residuals: live.Residuals | None) -> Window:
        base, step, waiting = self._base, self.settings.slice_seconds, self.waiting

        def build(boundaries: Ints) -> Costs:
            table: Floats32 = (
                live.forecast(boundaries, base.table, step, residuals) if residuals else base.table(boundaries)
            )
            return build_costs(boundaries, step, table, disruptions, waiting)

        return Window(self._extent, build, self._lock)
