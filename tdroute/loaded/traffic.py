"""A loaded graph with all its cost layers, as each mode sees them."""

import threading
from functools import cached_property

import numpy as np
import polars as pl

from tdroute.forecast import live
from tdroute.forecast.distributions import build_chances
from tdroute.forecast.lessons import Lessons, Model, Outlook
from tdroute.loaded.base_costs import Reader, RowCache
from tdroute.loaded.knowledge import Knowledge, Stored
from tdroute.loaded.recent import Recent
from tdroute.loaded.roads import Roads
from tdroute.loaded.timetable import Timetable, entries_of_rules
from tdroute.loaded.windows import Extent, Horizon, Window
from tdroute.model.arguments import Mode, choice
from tdroute.model.arrays import Bools, Floats32, Ints, Observations
from tdroute.model.definitions import Settings
from tdroute.model.schedules import Schedule
from tdroute.repository import incidents, schedules
from tdroute.repository.networks import Changes
from tdroute.repository.subnetworks import Scope
from tdroute.solver.chances import Chances
from tdroute.solver.costs import ANYWHERE, Costs, build_costs, constant_costs, frozen_costs, incident_at, table_at


class Traffic:
    """Everything that loads or changes state does so under the network's one `lock`. Searches do not."""

    def __init__(
        self,
        reader: Reader,
        lock: threading.RLock,
        scope: Scope,
        settings: Settings,
        roads: Roads,
        replayed: Knowledge | None = None,
        hidden: Bools | None = None,
    ) -> None:
        """`replayed` replaces what is stored, incidents too. The measurements of `hidden` columns are left out."""
        self.roads, self.settings, self.scope, self.zone = roads, settings, scope, settings.tzinfo
        self.waiting = settings.waiting == "allowed"
        self._reader, self.lock = reader, lock
        self.stored = Stored(reader, scope, roads, settings)
        self._knowledge, self._has_incidents = replayed or self.stored, replayed is None
        self._extent = Extent(settings.slice_seconds, roads.column_count)
        self._base = RowCache(self._load_rows, self._extent)
        self._recent = Recent(reader, scope, roads, settings.alpha, hidden)
        self._schedules: dict[str, Schedule] = {}
        self._rules: Timetable | None = None
        self._timetable: Timetable | None = None
        self._incidents_changed = False
        self._chances: Chances | None = None
        self._quiet: Window | None = None
        self._live: tuple[tuple[float, ...], Outlook, Window] | None = None

    def starting_over(self, reader: Reader) -> "Traffic":
        """The same roads, with no costs loaded."""
        return Traffic(reader, self.lock, self.scope, self.settings, self.roads)

    def replaying(self, knowledge: Knowledge, hidden: Bools | None = None) -> "Traffic":
        return Traffic(self._reader, self.lock, self.scope, self.settings, self.roads, knowledge, hidden)

    def notice(self, changes: Changes) -> None:
        self._incidents_changed |= "incidents" in changes.kinds
        if "outlook" in changes.kinds:
            self.stored.forget_outlook()
        if changes.earliest_measurement is not None:
            self._recent.notice(changes.earliest_measurement)

    def _load_rows(self, boundaries: Ints) -> Floats32:
        rows = self._knowledge.rows(boundaries)
        self._extent.longest_cost = self._knowledge.longest_cost
        return rows

    @property
    def model(self) -> Model | None:
        with self.lock:
            return self._knowledge.model

    @property
    def lessons(self) -> Lessons:
        with self.lock:
            return self._knowledge.lessons

    @cached_property
    def free_flow(self) -> Costs:
        topology = self.roads.topology
        unmeasured = np.zeros(self.roads.column_count, bool)
        return constant_costs(topology.free_flow, steps=topology.steps_with_estimates(unmeasured))

    def view(self, mode: Mode, depart: float, as_of: float) -> Window | Costs:
        """The costs that a driver of this mode plans with, knowing what was measured by `as_of`."""
        with self.lock:
            timetable = self.timetable(choice(mode, Mode, "mode") == "static")
            if mode == "static":
                return self._static(timetable, depart)
            if mode == "quasi-dynamic":
                return self._frozen(timetable, depart, as_of)
            rows, outlook = self._recent.lookback(as_of), self._knowledge.outlook(as_of)
            if not len(rows) and outlook.is_ordinary:
                return self.without_live()
            key = (self._recent.edition, live.lookback_start(as_of), len(rows))
            if self._live is None or self._live[0] != key or self._live[1] is not outlook:
                self._live = None
                self._live = key, outlook, self._window(timetable, self.live_state(None, as_of))
            return self._live[2]

    def _static(self, timetable: Timetable, depart: float) -> Costs:
        if timetable.is_empty:
            return self.free_flow
        free_flow = self.roads.topology.free_flow.astype(np.float64)
        return frozen_costs(free_flow, timetable.between(depart, depart), self.waiting, depart, self.free_flow.steps)

    def _frozen(self, timetable: Timetable, depart: float, as_of: float) -> Costs:
        below = self.without_live().covering(self._extent.grains(depart, depart))
        average, start, guessed = self._recent.average(as_of), table_at(below, depart), self._knowledge.guessed_columns
        is_measured = self._measured(timetable, average.weight < 1)
        # The paper's driver knows nothing of a link that nobody has reported on.
        start[guessed], is_measured[guessed] = self.roads.topology.free_flow[guessed], average.weight[guessed] < 1
        disruptions = timetable.between(depart, depart, is_measured)
        steps = self.roads.topology.steps_with_estimates(is_measured)
        return frozen_costs(average.value(start), disruptions, self.waiting, depart, steps)

    def live_state(self, columns: Ints | None, as_of: float) -> tuple[live.Forecaster, live.Residuals]:
        """For some columns in ascending order, or for all."""
        chosen = np.arange(self.roads.column_count) if columns is None else columns
        forecaster = live.Forecaster(
            self._knowledge.lessons,
            self._knowledge.outlook(as_of),
            live.lookback_start(as_of),
            self.settings.slice_seconds,
            chosen,
            lambda boundaries: self._base.table(boundaries, columns),
        )
        return forecaster, forecaster.residuals(*self._recent.by_column(chosen, as_of), self.settings.alpha)

    def measurements(self, start: float, end: float) -> Observations:
        """From `start` up to `end`, in order of time."""
        with self.lock:
            return self._recent.between(start, end)

    def _measured(self, timetable: Timetable, is_live: Bools) -> Bools:
        """The columns whose costs come from data, and so already hold what the estimates stand for."""
        if not (len(self.roads.topology.estimate) or timetable.has_estimates):
            return is_live
        is_measured = is_live.copy()
        is_measured[self._knowledge.curved_columns] = True
        return is_measured

    def timetable(self, without_incidents: bool = False) -> Timetable:
        with self.lock:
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
        with self.lock:
            timetable = self.timetable()
            self._quiet = self._quiet or self._window(timetable, None)
            return self._quiet

    def base_table(self, boundaries: Ints) -> Floats32:
        with self.lock:
            return self._base.table(boundaries)

    def chances(self) -> Chances:
        with self.lock:
            if self._chances is None:
                self._chances = build_chances(self._knowledge.distributions(), self.roads.column_count)
            return self._chances

    def link_cost(self, link: int, entry: float, as_of: float) -> float:
        column, share = int(self.roads.topology.link_column[link]), float(self.roads.links.share[link])
        costs = Horizon(self.view("anticipatory", entry, as_of), entry).costs
        least = incident_at(costs, column, entry, ANYWHERE)[0]
        return round(share * max(float(table_at(costs, entry)[column]), least), 3)

    def _window(self, timetable: Timetable, state: tuple[live.Forecaster, live.Residuals] | None) -> Window:
        base, step, waiting = self._base, self.settings.slice_seconds, self.waiting
        is_live = state[1].observed_at > -np.inf if state else np.zeros(self.roads.column_count, np.bool_)
        is_measured = self._measured(timetable, is_live)
        steps = self.roads.topology.steps_with_estimates(is_measured)

        def build(boundaries: Ints) -> Costs:
            table = state[0].costs(boundaries, state[1]) if state else base.table(boundaries)
            disruptions = timetable.between(boundaries[0] * step, boundaries[-1] * step, is_measured)
            return build_costs(boundaries, step, table, disruptions, waiting, steps)

        return Window(self._extent, build, self.lock)
