"""A loaded graph with all its cost layers, as each mode sees them."""

import threading
from functools import cached_property
from typing import cast

import numpy as np
import polars as pl

from tdroute.forecast import live, trust
from tdroute.forecast.distributions import build_chances
from tdroute.loaded.base_costs import Reader, RowCache, Rows, StoredRows
from tdroute.loaded.recent import Recent
from tdroute.loaded.roads import Roads
from tdroute.loaded.timetable import Timetable, entries_of_rules
from tdroute.loaded.windows import Extent, Horizon, Window
from tdroute.model.arguments import Mode, choice
from tdroute.model.arrays import Bools, Floats, Floats32, Ints
from tdroute.model.definitions import Settings
from tdroute.model.schedules import Schedule
from tdroute.repository import costs as stored
from tdroute.repository import incidents, schedules
from tdroute.repository.networks import Changes
from tdroute.repository.subnetworks import Scope
from tdroute.solver.chances import Chances
from tdroute.solver.costs import Costs, build_costs, constant_costs, frozen_costs, incident_at, table_at


class Traffic:
    """Everything that loads or changes state does so under the network's one lock. Searches do not."""

    def __init__(
        self,
        reader: Reader,
        lock: threading.RLock,
        scope: Scope,
        settings: Settings,
        roads: Roads,
        base: tuple[Rows, Ints] | None = None,
    ) -> None:
        """`base` replaces the stored lower layers, and leaves out the incidents: its rows, and its measured columns."""
        self.roads, self.settings, self.scope, self.zone = roads, settings, scope, settings.tzinfo
        self.waiting = settings.waiting == "allowed"
        self._reader, self._lock = reader, lock
        self._extent = Extent(settings.slice_seconds, roads.column_count)
        self._base = RowCache(
            base[0] if base else StoredRows(reader, scope, roads, settings, self._extent), self._extent
        )
        self._with_curves, self._has_incidents = base[1] if base else None, base is None
        self._recent = Recent(reader, scope, roads, settings.alpha)
        self._schedules: dict[str, Schedule] = {}
        self._rules: Timetable | None = None
        self._timetable: Timetable | None = None
        self._incidents_changed = False
        self._chances: Chances | None = None
        self._weights: Floats | None = None
        self._quiet: Window | None = None
        self._live: tuple[tuple[float, ...], Window] | None = None

    def starting_over(self, reader: Reader) -> "Traffic":
        """The same roads, with no costs loaded."""
        return Traffic(reader, self._lock, self.scope, self.settings, self.roads)

    def on_other_base(self, rows: Rows, measured_columns: Ints) -> "Traffic":
        """The same roads and measurements on other lower layers, and with no incidents."""
        return Traffic(self._reader, self._lock, self.scope, self.settings, self.roads, (rows, measured_columns))

    def notice(self, changes: Changes) -> None:
        self._incidents_changed |= "incidents" in changes.kinds
        if changes.earliest_measurement is not None:
            self._recent.notice(changes.earliest_measurement)

    @cached_property
    def free_flow(self) -> Costs:
        topology = self.roads.topology
        return constant_costs(
            topology.free_flow, steps=topology.steps_with_estimates(np.zeros(self.roads.column_count, bool))
        )

    def view(self, mode: Mode, depart: float, as_of: float) -> Window | Costs:
        """The costs that a driver of this mode plans with, knowing what was measured by `as_of`."""
        with self._lock:
            timetable = self.timetable(choice(mode, Mode, "mode") == "static")
            if mode == "static":
                if timetable.is_empty:
                    return self.free_flow
                free_flow = self.roads.topology.free_flow.astype(np.float64)
                return frozen_costs(
                    free_flow, timetable.between(depart, depart), self.waiting, depart, self.free_flow.steps
                )
            if mode == "quasi-dynamic":
                below = self.without_live().covering(self._extent.grains(depart, depart))
                average = self._recent.average(as_of)
                is_measured = self._measured(timetable, average.weight < 1)
                disruptions = timetable.between(depart, depart, is_measured)
                steps = self.roads.topology.steps_with_estimates(is_measured)
                return frozen_costs(average.value(table_at(below, depart)), disruptions, self.waiting, depart, steps)
            rows = self._recent.lookback(as_of)
            if not len(rows):
                return self.without_live()
            key = (self._recent.edition, rows.observed_at[0], rows.observed_at[-1], len(rows))
            if self._live is None or self._live[0] != key:
                self._live = None
                step = self.settings.slice_seconds
                residuals = live.residuals(rows, self._base.table, step, self.settings.alpha, self._live_weights())
                self._live = key, self._window(timetable, residuals)
            return self._live[1]

    def _measured(self, timetable: Timetable, is_live: Bools) -> Bools:
        """The columns whose costs come from data, and so already hold what the estimates stand for."""
        if not (len(self.roads.topology.estimate) or timetable.has_estimates):
            return is_live
        if self._with_curves is None:
            with self._reader() as connection:
                self._with_curves = self.roads.column_at_position[stored.links_with_curves(connection, self.scope)]
        is_measured = is_live.copy()
        is_measured[self._with_curves] = True
        return is_measured

    def _live_weights(self) -> Floats:
        if self._weights is None:
            with self._reader() as connection:
                positions, weights = stored.load_live_weights(connection, self.scope)
            self.use_weights(self.roads.column_at_position[positions], weights)
        return cast(Floats, self._weights)

    def use_weights(self, columns: Ints, weights: Floats) -> None:
        self._weights = trust.unlearned(self.roads.column_count)
        self._weights[:, columns] = weights

    def timetable(self, without_incidents: bool = False) -> Timetable:
        with self._lock:
            if without_incidents:
                self._rules = self._rules or self._load_timetable(with_incidents=False)
                return self._rules
            if self._incidents_changed or self._timetable is None:
                self._incidents_changed, self._timetable, self._quiet, self._live = False, None, None, None
                self._timetable = self._load_timetable(self._has_incidents)
            return self._timetable

    def _load_timetable(self, with_incidents: bool) -> Timetable:
        entries = self._rule_entries
        with self._reader() as connection:
            if with_incidents and len(rows := incidents.load(connection, self.scope)):
                columns = self.roads.column_at_position[rows["position"].to_numpy()]
                entries = pl.concat(
                    (entries, rows.with_columns(column=columns, is_estimate=False).select(entries.columns))
                )
            if unknown := set(entries["hours"].drop_nulls()) - self._schedules.keys():
                self._schedules |= schedules.load(connection, self.scope.network_id, list(unknown))
        return Timetable(entries, self._schedules, self.zone)

    @cached_property
    def _rule_entries(self) -> pl.DataFrame:
        return entries_of_rules(self.roads)

    def without_live(self) -> Window:
        with self._lock:
            timetable = self.timetable()
            self._quiet = self._quiet or self._window(timetable, None)
            return self._quiet

    def base_table(self, boundaries: Ints) -> Floats32:
        with self._lock:
            return self._base.table(boundaries)

    def chances(self) -> Chances:
        with self._lock:
            if self._chances is None:
                with self._reader() as connection:
                    rows = stored.load_distributions(connection, self.scope)
                self.use_distributions(
                    rows.with_columns(column=self.roads.column_at_position[rows["position"].to_numpy()])
                )
            return cast(Chances, self._chances)

    def use_distributions(self, rows: pl.DataFrame) -> None:
        self._chances = build_chances(rows, self.roads.column_count)

    def link_cost(self, link: int, entry: float, as_of: float) -> float:
        column, share = int(self.roads.topology.link_column[link]), float(self.roads.links.share[link])
        costs = Horizon(self.view("anticipatory", entry, as_of), entry).costs
        return round(share * max(float(table_at(costs, entry)[column]), incident_at(costs, column, entry)[0]), 3)

    def _window(self, timetable: Timetable, residuals: live.Residuals | None) -> Window:
        base, step, waiting = self._base, self.settings.slice_seconds, self.waiting
        is_live = residuals.observed_at > -np.inf if residuals else np.zeros(self.roads.column_count, np.bool_)
        is_measured = self._measured(timetable, is_live)
        steps = self.roads.topology.steps_with_estimates(is_measured)

        def build(boundaries: Ints) -> Costs:
            table: Floats32 = (
                live.forecast(boundaries, base.table, step, residuals) if residuals else base.table(boundaries)
            )
            disruptions = timetable.between(boundaries[0] * step, boundaries[-1] * step, is_measured)
            return build_costs(boundaries, step, table, disruptions, waiting, steps)

        return Window(self._extent, build, self._lock)
