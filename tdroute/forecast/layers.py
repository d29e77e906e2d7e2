"""The cost layers that come from curves: the typical week and dated forecasts."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tdroute.forecast.models import PROFILE_SECONDS, Model
from tdroute.model.arrays import Curves, Floats, Floats32, Ints
from tdroute.solver.runtime.compiled import kernel


@dataclass(frozen=True)
class Inferred:
    """The links whose typical week is a factor on a shared profile."""

    columns: Ints
    factors: Floats32
    profile: Ints
    profiles: Floats
    unmeasured: Ints  # those of the columns that had no measurement at all

    @classmethod
    def of(cls, link_models: pl.DataFrame, model: Model | None) -> "Inferred":
        rows = link_models.drop_nulls("profile").sort("column")
        column, factor, profile = (rows[name].to_numpy() for name in ("column", "factor", "profile"))
        profiles = model.profiles if model else np.empty((0, 0))
        unmeasured = column[rows["measurements"].to_numpy() == 0]
        return cls(column, factor.astype(np.float32), profile, profiles, unmeasured)

    def paint(self, table: Floats32, rows: Ints, times: Floats) -> None:
        for row, time in zip(rows, times / PROFILE_SECONDS, strict=True) if len(self.columns) else ():
            shapes = self.profiles[:, int(time) : int(time) + 2] @ (1 - time % 1, time % 1)
            table[row, self.columns] = self.factors * shapes.astype(np.float32)[self.profile]


def paint(table: Floats32, rows: Ints, times: Floats, curves: Curves, column_of_link: Ints) -> None:
    """Overwrite `table[rows]` with each curve's value at `times`, where the curve covers them."""
    _paint(table, rows, times, column_of_link[curves.link], curves.first, curves.seconds, curves.travel_time)


@kernel
def _paint(
    table: Floats32, rows: Ints, times: Floats, columns: Ints, first: Ints, seconds: Floats, values: Floats32
) -> None:
    for curve in range(len(columns)):
        point, last = first[curve], first[curve + 1] - 1
        for index in range(len(times)):
            time = times[index]
            if not seconds[first[curve]] <= time <= seconds[last]:
                continue
            if time < seconds[point]:  # the clock was set back
                point = first[curve]
            while point < last and seconds[point + 1] <= time:
                point += 1
            value = np.float64(values[point])
            if point < last:
                value += (values[point + 1] - value) * (time - seconds[point]) / (seconds[point + 1] - seconds[point])
            table[rows[index], columns[curve]] = value
