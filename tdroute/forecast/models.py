"""What `learn` has found out about each link beyond its typical week, and about the network as a whole."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tdroute.model.arrays import Floats, Floats32, Ints
from tdroute.solver.costs.layers import AGES
from tdroute.solver.graph.adjacency import NONE

PROFILE_SECONDS = 1800

# A row per link. One with a `profile` has no curve of its own: its typical time is `factor` times that profile.
LINK_MODELS: dict[str, Any] = {
    "link_id": pl.String,
    "measurements": pl.Int64,
    "floor": pl.Float64,  # its time in quiet hours
    "low": pl.Float64,  # a lone reading outside this range is not believed
    "high": pl.Float64,
    "usual": pl.Float64,  # known only if its readings normally vary, so that a repeated one is suspect
    "noise": pl.Float64,  # an excess far above this is believed, whatever the weights say
    "weights": pl.List(pl.Float32),  # by age, of the rolling average and then of the last reading; or the model's
    "area": pl.Int64,
    "profile": pl.Int64,
    "factor": pl.Float64,
    "quiet": pl.Float64,  # the lower quartile of its measurements, which has its signal's delay but no queue
}


@dataclass(frozen=True)
class Model:
    """What holds for a whole network. Outlooks are kept from `since` on."""

    since: float
    weights: Floats
    profiles: Floats  # [profile, point of the week], with the first point again at the end
    borrowing: float  # how much of its area's delay a link without measurements gets
    trip_seconds: float = 0.0
    trip_factor: float = 1.0


class LinkModels(NamedTuple):
    """By column, and NaN or NONE where nothing was learned."""

    free_flow: Floats32
    floor: Floats
    quiet: Floats32  # never NaN
    low: Floats
    high: Floats
    usual: Floats
    noise: Floats
    area: Ints
    weight_row: Ints
    weights: Floats32
    lead_weight: Floats  # these two stand in for the weights of a link that an earlier version learned
    average_weight: Floats

    @classmethod
    def of(cls, free_flow: Floats32, rows: pl.DataFrame, model: Model | None) -> "LinkModels":
        """`rows` has `column` and the fields of `LINK_MODELS`."""
        count, columns = len(free_flow), rows["column"].to_numpy()

        def by_column(values: pl.Series, blank: float) -> np.ndarray:
            spread = np.full(count, blank)
            spread[columns] = values.fill_null(blank).to_numpy()
            return spread

        has_own = rows["weights"].is_not_null()
        own = rows["weights"].drop_nulls().list.to_array(2 * len(AGES)).to_numpy()
        shared = model.weights if model else np.zeros(2 * len(AGES))
        floor, low, high, usual, noise = (
            by_column(rows[name], np.nan) for name in ("floor", "low", "high", "usual", "noise")
        )
        area = by_column(rows["area"], NONE)
        weight_row = by_column(has_own.cum_sum().cast(pl.Int64) * has_own, NONE)  # row 0 has the shared weights
        weights = np.vstack((shared, own.reshape(-1, len(shared))), dtype=np.float32)
        quiet = by_column(rows["quiet"].fill_null(rows["floor"]), np.nan)
        quiet = np.where(np.isnan(quiet), free_flow, quiet).astype(np.float32)
        return cls(
            free_flow, floor, quiet, low, high, usual, noise, area, weight_row, weights, np.zeros(count), np.ones(count)
        )
