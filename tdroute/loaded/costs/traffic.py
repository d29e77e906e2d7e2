"""A loaded graph with all its cost layers, as each mode sees them."""

import threading
from functools import cached_property, partial

import numpy as np
import polars as pl

from tdroute.forecast import live
from tdroute.forecast.distributions import build_chances
from tdroute.forecast.models import LinkModels, Model
from tdroute.loaded.costs.base_costs import Reader, RowCache
from tdroute.loaded.costs.cost_source import CostSource, Stored
from tdroute.loaded.costs.cost_tables import CostTables
from tdroute.loaded.costs.live_forecast import Below, Live
from tdroute.loaded.costs.recent_measurements import Recent
from tdroute.loaded.costs.timetable import Timetable, entries_of_rules
from tdroute.loaded.costs.windows import Extent, Horizon, Window
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arguments import Mode, choice
from tdroute.model.arrays import Bools, Floats, Floats32, Ints, Observations
from tdroute.model.clock.schedules import Schedule
from tdroute.model.definitions import Settings
from tdroute.repository.costs import incidents
from tdroute.repository.roads import schedules
from tdroute.repository.roads.networks import Changes
from tdroute.repository.roads.subnetworks import Scope
from tdroute.solver.costs.cost_function import ANYWHERE, Costs, constant_costs, frozen_costs, incident_at, table_at
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.stochastic.random_costs import Chances


class Traffic:
    """Everything that loads or changes state does so under the network's one `lock`. Searches do not."""

    def __init__(
        self,
        reader: Reader,
        lock: threading.RLock,
        scope: Scope,
        settings: Settings,
        roads: Roads,
        replayed: CostSource | None = None,
        hidden: Bools | None = None,
    ) -> None:
        """`replayed` replaces what is stored, incidents too. The measurements of `hidden` columns are left out."""
        self.roads, self.settings, self.scope, self.zone = roads, settings, scope, settings.tzinfo
        self.waiting = settings.waiting == "allowed"
        self._reader, self.lock = reader, lock
        self.stored = Stored(reader, scope, roads, settings)
        self._source, self._has_incidents = replayed or self.stored, replayed is None
        self._extent = Extent(settings.slice_seconds, roads.column_count)
        self._base = RowCache(self._load_rows, self._extent, lock)
        self._recent = Recent(reader, scope, roads, settings.alpha, hidden)
        self._schedules: dict[str, Schedule] = {}
        self._rules: Timetable | None = None
        self._timetable: Timetable | None = None
        self._incidents_changed = False
        self._chances: Chances | None = None
        self._live: tuple[Live, CostTables] | None = None

    def starting_over(self, reader: Reader) -> "Traffic":
        """The same roads, with no costs loaded."""
        return Traffic(reader, self.lock, self.scope, self.settings, self.roads)

    def replaying(self, source: CostSource, hidden: Bools | None = None) -> "Traffic":
        return Traffic(self._reader, self.lock, self.scope, self.settings, self.roads, source, hidden)

    def notice(self, changes: Changes) -> None:
        self._incidents_changed |= "incidents" in changes.kinds
        if "outlook" in changes.kinds:
            self.stored.forget_outlook()
        self._recent.notice(changes.earliest_unlogged, changes.arrived)

    def _load_rows(self, boundaries: Ints) -> Floats32:
        rows = self._source.rows(boundaries)
        self._extent.longest_cost = self._source.longest_cost
        return rows

    @property
    def model(self) -> Model | None:
        with self.lock:
            return self._source.model

    @property
    def link_models(self) -> LinkModels:
        with self.lock:
            return self._source.link_models

    @cached_property
    def free_flow(self) -> Costs:
        topology = self.roads.topology
        unmeasured = np.zeros(self.roads.column_count, bool)
        return constant_costs(topology.free_flow, steps=topology.steps_with_estimates(unmeasured))

    def view(self, mode: Mode, depart: float, as_of: float) -> Window | Costs:
        """The costs that a driver of this mode plans with, knowing what was measured by `as_of`."""
        if choice(mode, Mode, "mode") == "anticipatory":
            if self._has_incidents:
                self._base.look_ahead(as_of)
            return Window(self._extent, partial(self._anticipated, as_of))
        with self.lock:
            timetable = self.timetable(without_incidents=mode == "static")
            return self._static(timetable, depart) if mode == "static" else self._frozen(timetable, depart, as_of)

    def _static(self, timetable: Timetable, depart: float) -> Costs:
        if timetable.is_empty:
            return self.free_flow
        free_flow = self.roads.topology.free_flow.astype(np.float64)
        return frozen_costs(free_flow, timetable.between(depart, depart), self.waiting, depart, self.free_flow.steps)

    def _frozen(self, timetable: Timetable, depart: float, as_of: float) -> Costs:
        below = self.without_live().covering(self._extent.grains(depart, depart))
        average = self._recent.average(as_of)
        start = table_at(below, depart)
        guessed = self._source.guessed_columns
        is_measured = self._below.is_measured(None) | (average.weight < 1)
        # The paper's driver knows nothing of a link that nobody has reported on.
        start[guessed], is_measured[guessed] = self.roads.topology.free_flow[guessed], average.weight[guessed] < 1
        disruptions = timetable.between(depart, depart, is_measured)
        steps = self.roads.topology.steps_with_estimates(is_measured)
        return frozen_costs(average.value(start), disruptions, self.waiting, depart, steps)

    def _anticipated(self, as_of: float, grains: frozenset[int]) -> Costs:
        with self.lock:
            timetable = self.timetable()
            if not self._recent.has_any(as_of) and self._source.outlook(as_of).is_ordinary:
                return self._quiet.covering(grains, timetable)
            held, self._live = self._live, None  # an error on the way must not leave it half updated
            changed = held[0].move_to(as_of) if held else None
            if held is None or changed is None:
                held = None
                forecast = Live(self._below, self._recent, as_of)
                held = forecast, CostTables(self.roads, self._extent, self.waiting, forecast)
            elif len(changed):
                held[1].change(changed)
            costs = held[1].covering(grains, timetable)
            self._live = held
            return costs

    def live_state(self, columns: Ints, as_of: float) -> tuple[live.Forecaster, live.Residuals]:
        self._recent.has_any(as_of)
        forecaster = self._below.forecaster(columns, as_of)
        return forecaster, forecaster.residuals(*self._recent.by_column(columns, as_of), self.settings.alpha)

    def measurements(self, start: float, end: float) -> Observations:
        """From `start` up to `end`, in order of time."""
        with self.lock:
            return self._recent.between(start, end)

    def timetable(self, without_incidents: bool = False) -> Timetable:
        with self.lock:
            if without_incidents:
                self._rules = self._rules or self._load_timetable(with_incidents=False)
                return self._rules
            if self._incidents_changed or self._timetable is None:
                self._incidents_changed, self._timetable = False, None
                self._timetable = self._load_timetable(self._has_incidents)
            return self._timetable

    def closed_at(self, time: float, mode: Mode) -> tuple[Ints, Floats]:
        return self.timetable(without_incidents=mode == "static").closed_at(time)

    def _load_timetable(self, with_incidents: bool) -> Timetable:
        entries = self._rule_entries
        with self._reader() as connection:
            if with_incidents and len(rows := incidents.load(connection, self.scope)):
                rows = rows.with_columns(column=self.roads.columns_at(rows["position"].to_numpy()), is_estimate=False)
                entries = pl.concat((entries, rows.filter(pl.col("column") != NONE).select(entries.columns)))
            if unknown := set(entries["hours"].drop_nulls()) - self._schedules.keys():
                self._schedules |= schedules.load(connection, self.scope.network_id, list(unknown))
        return Timetable(entries, self._schedules, self.zone)

    @cached_property
    def _rule_entries(self) -> pl.DataFrame:
        return entries_of_rules(self.roads)

    @cached_property
    def _below(self) -> Below:
        has_estimates = bool(len(self.roads.topology.estimate) or self._rule_entries["is_estimate"].any())
        return Below(self.roads, self.settings, self._source, self._base, has_estimates)

    @cached_property
    def _quiet(self) -> CostTables:
        return CostTables(self.roads, self._extent, self.waiting, self._below)

    def without_live(self) -> Window:
        def covering(grains: frozenset[int]) -> Costs:
            with self.lock:
                return self._quiet.covering(grains, self.timetable())

        return Window(self._extent, covering)

    def base_table(self, boundaries: Ints) -> Floats32:
        with self.lock:
            return self._base.table(boundaries)

    def chances(self) -> Chances:
        with self.lock:
            if self._chances is None:
                self._chances = build_chances(self._source.distributions(), self.roads.column_count)
            return self._chances

    def link_cost(self, link: int, entry: float, as_of: float) -> float:
        column = int(self.roads.topology.link_column[link])
        share = float(self.roads.links.share[link])
        costs = Horizon(self.view("anticipatory", entry, as_of), entry).costs
        least = incident_at(costs, column, entry, ANYWHERE)[0]
        return round(share * max(float(table_at(costs, entry)[column]), least), 3)
