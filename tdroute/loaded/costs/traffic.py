"""A loaded graph with all its cost layers, as each mode sees them."""

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import polars as pl

from tdroute.forecast.distributions import build_chances
from tdroute.forecast.layers import TypicalWeek
from tdroute.forecast.models import Model
from tdroute.loaded.costs.booked_load import BookedLoad
from tdroute.loaded.costs.bounds import ForecastBounds, FreeFlowBounds, WeekCover
from tdroute.loaded.costs.cost_source import CostSource, Stored
from tdroute.loaded.costs.forecast_steps import ForecastSteps
from tdroute.loaded.costs.live_forecast import Averages, Forecast
from tdroute.loaded.costs.recent_measurements import Recent
from tdroute.loaded.costs.windows import Extent, Horizon, Loaded, Window
from tdroute.loaded.eviction import newest
from tdroute.loaded.incidents import stored as stored_incidents
from tdroute.loaded.incidents.timetable import Timetable, entries_of_rules
from tdroute.loaded.reader import Outdated, Reader
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arguments import Mode, choice
from tdroute.model.arrays import NO_LOAD, Booking, Bools, Floats, Floats32, Ints, Load, Observations
from tdroute.model.clock.schedules import Schedule
from tdroute.model.clock.times import DAY
from tdroute.model.definitions import Settings
from tdroute.model.profiles import CAR, Profile
from tdroute.repository.roads import schedules
from tdroute.repository.roads.change_log import Changes
from tdroute.repository.roads.subnetworks import Scope
from tdroute.solver.costs import building, layer_costs, layers
from tdroute.solver.costs.building import frozen_costs
from tdroute.solver.costs.cost_function import Costs, seconds_at
from tdroute.solver.stochastic.random_costs import Chances

_EARLIER_INCIDENTS_SECONDS = 7 * DAY  # are loaded too, so that few questions have to load again
_KEPT_TIMETABLES = 32
_KEPT_WINDOWS, _KEPT_WINDOW_COLUMNS = 200, 30_000_000


class _WindowCosts(NamedTuple):
    """What holds for some hours, whatever is measured."""

    costs: Costs
    cover: WeekCover | None


class _Incidents(NamedTuple):
    entries: pl.DataFrame
    unstored_schedules: dict[str, Schedule]


class Traffic:
    """Everything that loads or changes state does so under the network's one `lock`. Searches do not."""

    profile = CAR

    def __init__(
        self,
        reader: Reader,
        lock: threading.RLock,
        scope: Scope,
        settings: Settings,
        roads: Roads,
        whole: Callable[[], Roads],
        replayed: CostSource | None = None,
        hidden: Bools | None = None,
    ) -> None:
        """`replayed` replaces what is stored, incidents and bookings too. `hidden` columns lose their measurements.

        `whole` gives the roads of the network that these may be a part of.
        """
        if settings.guided_share:  # queues come and go within minutes
            settings = replace(settings, slice_seconds=math.gcd(int(settings.slice_seconds), 60))
        self.roads, self.settings, self.scope, self.zone = roads, settings, scope, settings.tzinfo
        self.waiting = settings.waiting == "allowed"
        self._reader, self.lock, self._whole = reader, lock, whole
        self.stored = Stored(reader, scope, roads, settings)
        self._source, self._has_incidents = replayed or self.stored, replayed is None
        self._extent = Extent(settings.slice_seconds)
        self._recent = Recent(reader, scope, roads, settings.alpha, hidden)
        self._schedules: dict[str, Schedule] = {}
        self._incidents: _Incidents | None = None
        self._timetables: dict[tuple[Profile, bool], Timetable] = {}  # with incidents, or without
        self._incidents_changed, self._incidents_since = False, math.inf
        self._chances: Chances | None = None
        self._load = BookedLoad(reader, scope, roads) if settings.guided_share and not replayed else None
        self._forecasts = ForecastSteps(self._source, self._recent, self._load, roads, lock)
        self._averages = Averages(self._recent, roads.column_count)
        self._windows: dict[object, _WindowCosts] = {}

    def starting_over(self, reader: Reader) -> "Traffic":
        """The same roads, with no costs loaded."""
        return Traffic(reader, self.lock, self.scope, self.settings, self.roads, self._whole)

    def replaying(self, source: CostSource, hidden: Bools | None = None) -> "Traffic":
        return Traffic(self._reader, self.lock, self.scope, self.settings, self.roads, self._whole, source, hidden)

    def notice(self, changes: Changes) -> None:
        self._incidents_changed |= "incidents" in changes.kinds
        if "outlook" in changes.kinds:
            self._forecasts.notice_outlook()
        self._recent.notice(changes.earliest_unlogged, changes.arrived)
        if self._load:
            self._load.notice(changes.booked)

    @property
    def model(self) -> Model | None:
        with self.lock:
            return self._source.model

    @property
    def week(self) -> TypicalWeek:
        with self.lock:
            return self._source.week

    def period(self, start: float, end: float) -> layers.Period:
        with self.lock:
            return self._source.period(start, end)

    def forecast(self, as_of: float) -> Forecast:
        """Use it under the lock."""
        return self._forecasts.at(as_of)

    def view(self, mode: Mode, depart: float, as_of: float, profile: Profile = CAR) -> Window | Loaded:
        """The costs that a driver of this mode plans with, knowing what was measured by `as_of`."""
        if choice(mode, Mode, "mode") == "anticipatory":
            return Window(self._extent, partial(self._anticipated, profile, as_of, NO_LOAD))
        with self.lock:
            timetable = self.timetable(depart, mode == "static", profile)
            return self._static(timetable, depart) if mode == "static" else self._frozen(timetable, depart, as_of)

    def view_without(self, own: Iterable[Booking], as_of: float, profile: Profile = CAR) -> Window:
        """The anticipatory costs for vehicles that plan again, and so do not queue behind themselves."""
        load = Load.joined(map(Load.of, own))
        if len(load):
            load = replace(load, link=self.roads.columns_at(load.link))
        return Window(self._extent, cache(partial(self._anticipated, profile, as_of, load)))

    def _static(self, timetable: Timetable, depart: float) -> Loaded:
        costs = frozen_costs(self.roads.free_flow, timetable.between(depart, depart), self.waiting, depart)
        return Loaded(costs, FreeFlowBounds(self.roads))

    def _frozen(self, timetable: Timetable, depart: float, as_of: float) -> Loaded:
        averages = self._averages.as_of(as_of)._replace(frozen_at=float(depart))
        hour = depart // 3600 * 3600
        period = self._source.period(hour, hour + 3600)
        stack = layers.stacked(self._source.week.typical, period, live=averages, turns=self.roads.turn_estimates)
        free_flow = self.roads.free_flow
        costs = free_flow._replace(table=free_flow.table[:0], steps=self.roads.topology.steps, layers=stack)
        disruptions = timetable.between(depart, depart, _measured(stack, timetable.estimated))
        return Loaded(frozen_costs(costs, disruptions, self.waiting, depart))

    def _anticipated(self, profile: Profile, as_of: float, own: Load, grains: frozenset[int]) -> Loaded:
        with self.lock:
            first = min(grains) * self._extent.grain * self.settings.slice_seconds
            timetable = self.timetable(first, profile=profile)
            forecast = self._forecasts.at(as_of)
            if forecast.is_typical:
                forecast = self._quiet  # its bounds last from step to step
            measured = _measured(forecast.stacked(layers.NO_LAYERS.period), timetable.estimated)
            costs, cover = self._window(grains, timetable, measured)
            week, typical_from, version = self._source.week_bounds, forecast.typical_from, forecast.version
            view = forecast.without(own) if len(own) else None
            return Loaded(
                costs._replace(layers=forecast.stacked(costs.layers.period, view)),
                ForecastBounds(self.roads, week, cover, typical_from, forecast.bounds, version, self.lock),
            )

    @cached_property
    def _quiet(self) -> Forecast:
        return Forecast(self._source, layers.ORDINARY, 0.0, self.lock)

    def _window(self, grains: frozenset[int], timetable: Timetable, measured: Ints) -> _WindowCosts:
        key = grains, timetable, measured.tobytes()
        if key not in self._windows:
            most = 1 if self._source.has_dated else min(_KEPT_WINDOWS, _KEPT_WINDOW_COLUMNS // self.roads.column_count)
            self._windows = newest(self._windows, most + 1)
            self._windows[key] = self._new_window(self._extent.boundaries(grains), timetable, measured)
        return self._windows[key]

    def _new_window(self, boundaries: Ints, timetable: Timetable, measured: Ints) -> _WindowCosts:
        week, step = self._source.week, self.settings.slice_seconds
        first, last = (boundaries[[0, -1]] * step).tolist()
        stack = layers.stacked(week.typical, self._source.period(first, last))
        dated_columns, dated_costs = stack.period.dated[:, 0], stack.period.dated_points[:, 1]
        self._extent.longest_cost = dated_costs.max(initial=max(self._extent.longest_cost, week.longest_cost))
        # The live layer makes no cost fall faster than the one below it does.
        irregular = np.zeros(self.roads.column_count, np.bool_)
        if len(suspects := np.union1d(week.steep_columns, dated_columns)):
            table = layer_costs.table_of(stack, boundaries, suspects)
            irregular[suspects] = building.breaks_fifo(boundaries, float(step), table)
        costs = building.blank_costs(boundaries, step, irregular, self.waiting, self.roads.topology.steps)
        costs = building.with_incidents(costs._replace(layers=stack), timetable.between(first, last, measured))
        week_bounds = self._source.week_bounds
        cover = WeekCover(week_bounds, costs) if week_bounds and not len(dated_columns) else None
        return _WindowCosts(costs, cover)

    def curves(self, column: int, boundaries: Ints, as_of: float) -> tuple[Floats32, Floats32]:
        """One column's costs at some boundaries: below the live layer, and with it."""
        with self.lock:
            period = self._source.period(*(boundaries[[0, -1]] * self.settings.slice_seconds).tolist())
            stacks = self._quiet.stacked(period), self._forecasts.at(as_of).stacked(period)
        below, live = (layer_costs.table_of(stack, boundaries, np.array([column]))[:, 0] for stack in stacks)
        return below, live

    def seconds_at(self, columns: Ints, at: float, as_of: float) -> Floats:
        """What some columns, in ascending order, take when they are entered then. A closed one's is infinite."""
        costs = Horizon(self.view("anticipatory", at, as_of), at).costs
        seconds = seconds_at(costs, columns, float(at))
        holds = (costs.incident_start <= at) & (at < costs.incident_end) & np.isin(costs.incident_column, columns)
        np.maximum.at(seconds, columns.searchsorted(costs.incident_column[holds]), costs.incident_cost[holds])
        return seconds

    def typical_at(self, columns: Ints, at: float) -> Floats:
        """The same by the typical week alone."""
        step = self.settings.slice_seconds
        period = self.period(at, at + step)
        stack = layers.stacked(self.week.typical, period._replace(dated=period.dated[:0]))
        before, after = layer_costs.table_of(stack, np.arange(2) + int(at // step), columns).astype(np.float64)
        return np.asarray(before + (after - before) * (at % step / step))

    def readings(self, columns: Ints, start: float, as_of: float) -> tuple[Observations, Ints]:
        """The recent ones of some columns, one column after another, and where each one's begin."""
        with self.lock:
            self._forecasts.at(as_of)
            return self._recent.by_column(columns, start, as_of)

    def measurements(self, start: float, end: float) -> Observations:
        """From `start` up to `end`, in order of time."""
        with self.lock:
            return self._recent.between(start, end)

    def timetable(self, since: float, without_incidents: bool = False, profile: Profile = CAR) -> Timetable:
        """It may lack the incidents that ended before an instant."""
        with self.lock:
            with_incidents = self._has_incidents and not without_incidents
            if with_incidents and (self._incidents_changed or self._incidents is None or since < self._incidents_since):
                self._timetables = {key: each for key, each in self._timetables.items() if not key[1]}
                self._incidents_since = since - _EARLIER_INCIDENTS_SECONDS
                self._incidents_changed, self._incidents = False, None
                self._incidents = self._load_incidents()
            if (timetable := self._timetables.get((profile, with_incidents))) is None:
                timetable = self._new_timetable(profile, self._incidents if with_incidents else None)
                self._timetables = newest(self._timetables, _KEPT_TIMETABLES)
                self._timetables[profile, with_incidents] = timetable
            return timetable

    def closed_at(self, time: float, mode: Mode, profile: Profile = CAR) -> tuple[Ints, Floats]:
        return self.timetable(time, mode == "static", profile).closed_at(time)

    def _load_incidents(self) -> _Incidents:
        with self._reader() as connection:
            # In this order, one that is laid meanwhile counts twice, and is not missed.
            pending, unstored = stored_incidents.pending_entries(
                connection, self.scope, self.roads, self._whole, self.settings
            )
            laid = stored_incidents.entries(connection, self.scope, self.roads, self._incidents_since)
        return _Incidents(pl.concat((pending, laid)), unstored)

    def _new_timetable(self, profile: Profile, incidents: _Incidents | None) -> Timetable:
        entries = entries_of_rules(self.roads, profile)
        if incidents:
            entries = pl.concat((entries, incidents.entries))
        unstored = incidents.unstored_schedules if incidents else {}
        if unknown := set(entries["hours"].drop_nulls().unique()) - self._schedules.keys():
            with self._reader() as connection:
                self._schedules |= schedules.load(connection, self.scope.network_id, list(unknown))
            if unknown - unstored.keys() - self._schedules.keys():  # its incident has just been removed
                self._incidents_changed = True
                raise Outdated
        return Timetable(entries, unstored | self._schedules, self.zone)

    def chances(self) -> Chances:
        with self.lock:
            if self._chances is None:
                self._chances = build_chances(self._source.distributions(), self.roads.column_count)
            return self._chances

    def link_cost(self, link: int, entry: float, as_of: float) -> float:
        seconds = self.seconds_at(self.roads.topology.link_column[[link]], entry, as_of).item()
        return round(float(self.roads.links.share[link]) * seconds, 3)


def _measured(stack: layers.Layers, columns: Ints) -> Ints:
    return columns[layer_costs.are_measured(stack, columns)] if len(columns) else columns
