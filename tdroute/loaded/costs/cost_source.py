"""What forecasts build on, beside the measurements: imported costs, and what was learned."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from tdroute.forecast import survey
from tdroute.forecast.calendar import Calendar
from tdroute.forecast.layers import TypicalWeek, typical_week
from tdroute.forecast.live import STEP_SECONDS
from tdroute.forecast.models import LINK_MODELS, Model
from tdroute.loaded.costs import week_bounds
from tdroute.loaded.costs.week_bounds import WeekBounds
from tdroute.loaded.prepared import Copy
from tdroute.loaded.reader import Reader
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import Curves, Floats, Floats32, Indices, Ints
from tdroute.model.definitions import Settings
from tdroute.repository.costs import cost_curves, learned_models, outlooks
from tdroute.repository.roads import networks
from tdroute.repository.roads.subnetworks import Scope
from tdroute.solver.costs import layers
from tdroute.solver.costs.layers import LOOK_AHEAD_SECONDS, ORDINARY, Outlook, Period

_KEPT_PERIODS, _KEPT_POINTS = 400, 10_000_000


class CostSource(ABC):
    """The backtest has another kind than the stored one. Each part is loaded when it is first needed."""

    model: Model | None
    week: TypicalWeek
    week_bounds: WeekBounds | None = None
    has_dated = False

    def __init__(self, roads: Roads, settings: Settings) -> None:
        self._roads, self.slice_seconds, self.alpha = roads, settings.slice_seconds, settings.alpha
        self.guided_share = settings.guided_share
        self._periods: dict[tuple[int, int], Period] = {}

    @property
    @abstractmethod
    def calendar(self) -> Calendar: ...

    @abstractmethod
    def outlook(self, as_of: float) -> Outlook: ...

    @abstractmethod
    def distributions(self) -> pl.DataFrame: ...

    def _dated(self, first: int, last: int) -> Curves | None:
        return None

    @cached_property
    def least_ever(self) -> Floats32:
        """By column, in the typical week."""
        return self.week_bounds.least_ever if self.week_bounds else week_bounds.least_ever(self.week)

    @cached_property
    def turns(self) -> tuple[Floats, Indices]:
        """The estimates of turns, unless every link's costs come from data."""
        sources = self.week.typical.source[: self._roads.link_column_count]
        return self._roads.turn_estimates if (sources == layers.NO_DATA).any() else layers.NO_TURNS

    def period(self, start: float, end: float) -> Period:
        """For the costs from one instant to another, which later ones can lower."""
        step = self.slice_seconds
        first = int(start // step)
        last = int((end + LOOK_AHEAD_SECONDS) // step) + 2
        key = first, last
        if key not in self._periods:
            held = sum(len(each.dated_points) for each in self._periods.values()) if self.has_dated else 0
            if len(self._periods) >= _KEPT_PERIODS or held > _KEPT_POINTS:
                self._periods = {}
            dated = self._dated(first * step, last * step)
            self._periods[key] = self.week.period(np.arange(first, last + 1), step, self.calendar, dated)
        return self._periods[key]


@dataclass(frozen=True)
class _PreparedWeek:
    week: TypicalWeek
    bounds: WeekBounds | None


class Stored(CostSource):
    def __init__(self, reader: Reader, scope: Scope, roads: Roads, settings: Settings) -> None:
        super().__init__(roads, settings)
        self._reader, self._scope, self._zone = reader, scope, settings.tzinfo

    @cached_property
    def model(self) -> Model | None:  # type: ignore[override]
        with self._reader() as connection:
            return learned_models.load_model(connection, self._scope.network_id)

    @cached_property
    def calendar(self) -> Calendar:
        with self._reader() as connection:
            return Calendar(self._zone, learned_models.load_holidays(connection, self._scope.network_id))

    @cached_property
    def _prepared(self) -> _PreparedWeek:
        if (roads := self._roads.copy) is None:
            return _PreparedWeek(self._read_week(), None)
        with self._reader() as connection:
            edition = roads.edition, networks.editions(connection, self._scope.network_id).week, self.slice_seconds
        return Copy(roads.network, f"week of {roads.what}", edition, __name__).load_or_make(self._prepare)

    def _prepare(self) -> _PreparedWeek:
        week, hierarchy = self._read_week(), self._roads.hierarchy
        return _PreparedWeek(week, WeekBounds.of(hierarchy, week) if hierarchy else None)

    def _read_week(self) -> TypicalWeek:
        roads, rows = self._roads, pl.DataFrame(schema={"position": pl.Int64, **LINK_MODELS})
        with self._reader() as connection:
            if model := learned_models.load_model(connection, self._scope.network_id):
                rows = learned_models.load(connection, self._scope)
            positions, weights = cost_curves.load_live_weights(connection, self._scope)
            column_of = roads.column_at_position.item
            curves = (
                curve._replace(link=column_of(curve.link))
                for curve in cost_curves.load_typical(connection, self._scope)
            )
            week = typical_week(roads.topology.free_flow, curves, self._with_columns(rows), model, self.slice_seconds)
        columns = roads.column_at_position[positions]
        week.link_models.lead_weight[columns], week.link_models.average_weight[columns] = weights
        return week

    @cached_property
    def _dated_columns(self) -> np.ndarray:
        with self._reader() as connection:
            return self._roads.column_at_position[cost_curves.links_with_forecasts(connection, self._scope)]

    @cached_property
    def imported_weeks(self) -> Ints:
        """The columns that have one."""
        with self._reader() as connection:
            return self._roads.column_at_position[cost_curves.imported_weeks(connection, self._scope)]

    @cached_property
    def has_dated(self) -> bool:  # type: ignore[override]
        return bool(len(self._dated_columns))

    @cached_property
    def week(self) -> TypicalWeek:  # type: ignore[override]
        week = self._prepared.week
        if not self.has_dated:
            return week
        source = week.typical.source.copy()
        source[self._dated_columns] = layers.KNOWN
        return replace(week, typical=week.typical._replace(source=source))

    @property
    def week_bounds(self) -> WeekBounds | None:  # type: ignore[override]
        return self._prepared.bounds

    def _dated(self, first: int, last: int) -> Curves | None:
        if not self.has_dated:
            return None
        with self._reader() as connection:
            dated = cost_curves.load_dated(connection, self._scope, first, last)
        return replace(dated, link=self._roads.column_at_position[dated.link])

    def outlook(self, as_of: float) -> Outlook:
        if self.model is None:
            return ORDINARY
        step = as_of // STEP_SECONDS * STEP_SECONDS
        with self._reader() as connection:
            state, drift_at, by_position = outlooks.load(connection, self._scope.network_id, step)
        levels = self._roads.by_column(by_position) if len(by_position) else by_position
        return survey.outlook_of(state, drift_at, levels)

    def distributions(self) -> pl.DataFrame:
        with self._reader() as connection:
            return self._with_columns(cost_curves.load_distributions(connection, self._scope))

    def _with_columns(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(column=self._roads.column_at_position[rows["position"].to_numpy()])
