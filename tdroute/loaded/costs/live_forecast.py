"""The anticipatory driver's costs, kept up to date at the price of the columns that change."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tdroute.forecast import live
from tdroute.loaded.costs.base_costs import RowCache
from tdroute.loaded.costs.cost_source import CostSource
from tdroute.loaded.costs.recent_measurements import Recent
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import Bools, Floats32, Ints
from tdroute.model.definitions import Settings


@dataclass
class Below:
    """The layers below live traffic."""

    roads: Roads
    settings: Settings
    source: CostSource
    rows: RowCache
    has_estimates: bool  # of turns or of speeds by the clock

    @cached_property
    def _has_curve(self) -> Bools:
        found = np.zeros(self.roads.column_count, np.bool_)
        if self.has_estimates:
            found[self.source.curved_columns] = True
        return found

    def table(self, boundaries: Ints, columns: Ints | None) -> Floats32:
        return self.rows.table(boundaries, columns)

    def is_measured(self, columns: Ints | None) -> Bools:
        """The columns whose costs come from data, and so already hold what the estimates stand for."""
        return self._has_curve.copy() if columns is None else self._has_curve[columns]

    def forecaster(self, columns: Ints | None, as_of: float) -> live.Forecaster:
        """For some columns in ascending order, or for all."""
        return live.Forecaster(
            self.source.link_models,
            self.source.outlook(as_of),
            live.lookback_start(as_of),
            self.settings.slice_seconds,
            np.arange(self.roads.column_count) if columns is None else columns,
            lambda boundaries: self.rows.table(boundaries, columns),
        )


class Live:
    """The forecast within one step of the outlook. Moving to another instant of that step is a change like any
    other."""

    def __init__(self, below: Below, recent: Recent, as_of: float) -> None:
        self._below, self._recent, self._as_of = below, recent, as_of
        self._all = below.forecaster(None, as_of)
        recent.changes("forecast", as_of, as_of)
        self._residuals = self._smooth(self._all)

    def move_to(self, as_of: float) -> Ints | None:
        """Returns the columns that changed, or None if it is better to start over."""
        if self._all.start != live.lookback_start(as_of) or self._all.outlook is not self._below.source.outlook(as_of):
            return None
        columns = self._recent.changes("forecast", self._as_of, as_of)
        if columns is None or len(columns) > max(len(self._all.columns) // 4, 100):
            return None
        self._as_of = as_of
        if len(columns):
            for field, part in zip(self._residuals, self._smooth(self._of(columns)), strict=True):
                field[columns] = part
        return columns

    def _of(self, columns: Ints) -> live.Forecaster:
        return replace(self._all, columns=columns, below=lambda boundaries: self._below.table(boundaries, columns))

    def _smooth(self, forecaster: live.Forecaster) -> live.Residuals:
        return forecaster.residuals(
            *self._recent.by_column(forecaster.columns, self._as_of), self._below.settings.alpha
        )

    def table(self, boundaries: Ints, columns: Ints | None) -> Floats32:
        if columns is None:
            return self._all.costs(boundaries, self._residuals)
        return self._of(columns).costs(boundaries, live.Residuals._make(field[columns] for field in self._residuals))

    def is_measured(self, columns: Ints | None) -> Bools:
        observed_at = self._residuals.observed_at if columns is None else self._residuals.observed_at[columns]
        return self._below.is_measured(columns) | (observed_at > -np.inf)
