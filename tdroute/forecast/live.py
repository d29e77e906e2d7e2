"""Live measurements: the paper's rolling average, and how it fades into the layers below.

`tdroute.link_cost` repeats these formulas in SQL, and a test compares the two.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Floats32, Indices, Ints, Observations
from tdroute.solver.compiled import kernel

FADE_SECONDS = 5400
LEAD_SECONDS = 1800
_NOISE_SHARE = 0.3  # of a link's cost; a residual far above this is believed on any link
_LOOKBACK_STEP = 300
_MOST_GROWTH = 2.0  # a delay grows with the cost below it, but a quiet hour's must not explode at the peak


def lookback_start(as_of: float) -> float:
    """The oldest measurement that a forecast uses. It moves in steps, so that forecasts can be kept."""
    return float((as_of - FADE_SECONDS) // _LOOKBACK_STEP * _LOOKBACK_STEP)


def memory(alpha: float) -> int:
    """How many measurements make up all but a millionth of a rolling average."""
    return 1 if alpha == 1 else math.ceil(math.log(1e-6) / math.log(1 - alpha))


@dataclass
class RollingAverage:
    """Per column, `total + weight * start`, where `start` is the value before any measurement."""

    total: Floats
    weight: Floats

    @classmethod
    def empty(cls, column_count: int) -> "RollingAverage":
        return cls(np.zeros(column_count), np.ones(column_count))

    def after(self, rows: Observations, alpha: float) -> "RollingAverage":
        result = RollingAverage(self.total.copy(), self.weight.copy())
        _fold(rows.link, rows.travel_time, alpha, result.total, result.weight)
        return result

    def value(self, start: Floats) -> Floats:
        return self.total + self.weight * start


@kernel
def _fold(columns: Ints, measured: Floats, alpha: float, total: Floats, weight: Floats) -> None:
    for row in range(len(columns)):
        total[columns[row]] = alpha * measured[row] + (1 - alpha) * total[columns[row]]
        weight[columns[row]] *= 1 - alpha


class Residuals(NamedTuple):
    """Per column: the trusted parts of the rolling average of measured minus expected (`seconds`) and of the
    last measurement's distance from it (`lead`), and that measurement's circumstances.
    """

    seconds: Floats
    lead: Floats
    observed_at: Floats
    expected: Floats
    first: float
    last: float


def residuals(
    rows: Observations, below: Callable[[Ints], Floats32], slice_seconds: int, alpha: float, weights: Floats
) -> Residuals:
    """`rows` are in order of time and not empty. `below` gives the lower layers at slice boundaries.

    `weights` has a row for each field of `trust.Weights`.
    """
    first, last = float(rows.observed_at[0]), float(rows.observed_at[-1])
    boundaries = np.arange(int(first // slice_seconds), int(last // slice_seconds) + 2)
    table = below(boundaries)
    column_count = table.shape[1]
    seconds, expected, latest = np.zeros((3, column_count))
    observed_at = np.full(column_count, -np.inf)
    positions = (rows.observed_at - boundaries[0] * slice_seconds) / slice_seconds
    _smooth(rows.link, positions, rows.travel_time, table, alpha, seconds, expected)
    observed_at[rows.link], latest[rows.link] = rows.observed_at, rows.travel_time  # the last assignment holds
    lead = weights[0] * (latest - expected - seconds)
    seconds *= 1 - (1 - weights[1]) / (1 + (seconds / (_NOISE_SHARE * (expected + 1))) ** 2)
    return Residuals(seconds, lead, observed_at, expected, first, last)


@kernel
def _smooth(
    columns: Ints,
    positions: Floats,
    measured: Floats,
    table: Floats32,
    alpha: float,
    residual: Floats,
    expected: Floats,
) -> None:
    for index in range(len(columns)):
        column, row = columns[index], int(positions[index])
        before = np.float64(table[row, column])
        expected[column] = before + (table[row + 1, column] - before) * (positions[index] - row)
        residual[column] = alpha * (measured[index] - expected[column]) + (1 - alpha) * residual[column]


def forecast(boundaries: Ints, below: Callable[[Ints], Floats32], slice_seconds: int, live: Residuals) -> Floats32:
    """The costs at `boundaries`, with the residuals fading out over them."""
    start = max(int(boundaries[0]), int(live.first // slice_seconds))
    faded = np.arange(start, int((live.last + FADE_SECONDS) // slice_seconds) + 2)
    if not np.isin(boundaries, faded).any():
        return below(boundaries)
    everything = np.union1d(boundaries, faded)
    table = below(everything)
    row = int(np.searchsorted(everything, start))
    measured = np.flatnonzero(live.observed_at > -np.inf).astype(np.uint32)
    _fade(table[row : row + len(faded)], start, slice_seconds, live, measured, np.empty((2, table.shape[1])))
    if everything[len(boundaries) - 1] == boundaries[-1]:
        return table[: len(boundaries)]
    return table[np.searchsorted(everything, boundaries)]


@kernel
def _fade(table: Floats32, start: int, step: int, live: Residuals, measured: Indices, later: Floats) -> None:
    later_cost, later_below = later[0], later[1]
    for row in range(len(table) - 1, -1, -1):
        time = (start + row) * step
        for column in measured:
            below = np.float64(table[row, column])
            age = max(time - live.observed_at[column], 0.0)
            fresh, leading = max(1 - age / FADE_SECONDS, 0.0), max(1 - age / LEAD_SECONDS, 0.0)
            growth = min((below + 1) / (live.expected[column] + 1), _MOST_GROWTH)
            cost = max(
                below + live.seconds[column] * growth * fresh * fresh + live.lead[column] * leading * leading, 0.0
            )
            if row < len(table) - 1:  # fading must not make the cost fall faster than time passes
                cost = min(cost, later_cost[column] + max(step, below - later_below[column]))
            table[row, column], later_cost[column], later_below[column] = cost, cost, below
