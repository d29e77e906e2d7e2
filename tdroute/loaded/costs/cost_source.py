"""What forecasts build on, beside the measurements: imported costs, and what was learned."""

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np
import polars as pl

from tdroute.forecast import layers, survey
from tdroute.forecast.calendar import Calendar
from tdroute.forecast.live import STEP_SECONDS
from tdroute.forecast.models import LINK_MODELS, ORDINARY, LinkModels, Model, Outlook
from tdroute.loaded.costs.base_costs import Reader
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import Curves, Floats32, Ints
from tdroute.model.clock.times import WEEK
from tdroute.model.definitions import Settings
from tdroute.repository.costs import cost_curves, learned_models, outlooks
from tdroute.repository.roads.subnetworks import Scope

_POINTS_PER_LOAD = 6_000_000


class CostSource(Protocol):
    """The backtest has another kind than the stored one."""

    longest_cost: float  # of the curves that `rows` has met

    @property
    def model(self) -> Model | None: ...

    @property
    def link_models(self) -> LinkModels: ...

    @property
    def curved_columns(self) -> Ints:
        """Those with a typical week or a dated forecast."""

    @property
    def guessed_columns(self) -> Ints:
        """Those of them whose only curve is inferred from other roads."""

    def rows(self, boundaries: Ints) -> Floats32:
        """Free flow, the typical week and dated forecasts at consecutive boundaries: a new [boundary, column]."""

    def outlook(self, as_of: float) -> Outlook:
        """The same object for as long as it holds."""

    def distributions(self) -> pl.DataFrame: ...


class Stored:
    """Each part is loaded when it is first needed."""

    def __init__(self, reader: Reader, scope: Scope, roads: Roads, settings: Settings) -> None:
        self._reader, self._scope, self._roads, self._settings = reader, scope, roads, settings
        self.longest_cost = 0.0
        self._outlook: tuple[float, Outlook] | None = None

    @cached_property
    def model(self) -> Model | None:
        with self._reader() as connection:
            return learned_models.load_model(connection, self._scope.network_id)

    @cached_property
    def calendar(self) -> Calendar:
        with self._reader() as connection:
            return Calendar(self._settings.tzinfo, learned_models.load_holidays(connection, self._scope.network_id))

    @cached_property
    def link_model_rows(self) -> pl.DataFrame:
        rows = pl.DataFrame(schema={"position": pl.Int64, **LINK_MODELS})
        if self.model:
            with self._reader() as connection:
                rows = learned_models.load(connection, self._scope)
        return self._with_columns(rows)

    @cached_property
    def link_models(self) -> LinkModels:
        found = LinkModels.of(self._roads.topology.free_flow, self.link_model_rows, self.model)
        with self._reader() as connection:
            positions, weights = cost_curves.load_live_weights(connection, self._scope)
        columns = self._roads.column_at_position[positions]
        found.lead_weight[columns], found.average_weight[columns] = weights
        return found

    @cached_property
    def _inferred(self) -> layers.Inferred:
        return layers.Inferred.of(self.link_model_rows, self.model)

    @cached_property
    def _own_curves(self) -> Ints:
        with self._reader() as connection:
            return self._roads.column_at_position[cost_curves.links_with_curves(connection, self._scope)]

    @cached_property
    def curved_columns(self) -> Ints:
        return np.concatenate((self._own_curves, self._inferred.columns))

    @cached_property
    def guessed_columns(self) -> Ints:
        unmeasured = self._inferred.unmeasured
        return np.setdiff1d(unmeasured, self._own_curves) if len(unmeasured) else unmeasured

    def rows(self, boundaries: Ints, with_dated: bool = True) -> Floats32:
        instants = boundaries * self._settings.slice_seconds
        table = np.tile(self._roads.topology.free_flow, (len(instants), 1))
        for rows, times in self.calendar.local_days(instants):
            self._inferred.paint(table, rows, times)
            for curves, period in self._typical(int(times.min()), int(times.max()), len(rows)):
                self._paint(table, rows, times % period, curves)
        if with_dated:
            with self._reader() as connection:
                dated = cost_curves.load_dated(connection, self._scope, int(instants[0]), int(instants[-1]))
            self._paint(table, np.arange(len(instants)), instants.astype(np.float64), dated)
        return table

    @cached_property
    def _bundled(self) -> dict[int, Curves] | None:
        if self._scope.subnetwork:
            return None
        with self._reader() as connection:
            return cost_curves.load_bundled_typical(connection, self._scope.network_id)

    def _typical(self, first: int, last: int, points: int) -> Iterator[tuple[Curves, int]]:
        """Curves that cover those seconds of the week, and their period."""
        if self._bundled is not None:
            yield from ((curves, period) for period, curves in self._bundled.items())
            return
        step = _POINTS_PER_LOAD // (points + 2)
        for low in range(0, len(self._roads.column_at_position), step):
            with self._reader() as connection:
                curves = cost_curves.load_typical(connection, self._scope, first, last, low, low + step)
            yield curves, WEEK

    def _paint(self, table: Floats32, rows: Ints, times: np.ndarray, curves: Curves) -> None:
        layers.paint(table, rows, times, curves, self._roads.column_at_position)
        self.longest_cost = max(self.longest_cost, float(curves.travel_time.max(initial=0)))

    def outlook(self, as_of: float) -> Outlook:
        if self.model is None:
            return ORDINARY
        step = as_of // STEP_SECONDS * STEP_SECONDS
        if self._outlook is None or self._outlook[0] != step:
            with self._reader() as connection:
                state, drift_at, by_position = outlooks.load(connection, self._scope.network_id, step)
            levels = self._roads.by_column(by_position) if len(by_position) else by_position
            self._outlook = step, survey.outlook_of(state, drift_at, levels)
        return self._outlook[1]

    def forget_outlook(self) -> None:
        self._outlook = None

    def distributions(self) -> pl.DataFrame:
        with self._reader() as connection:
            return self._with_columns(cost_curves.load_distributions(connection, self._scope))

    def _with_columns(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(column=self._roads.column_at_position[rows["position"].to_numpy()])
