"""The paper's rolling average of measurements, which a quasi-dynamic driver plans with."""

import math
from dataclasses import dataclass

import numpy as np

from tdroute.model.arrays import Floats, Ints, Observations
from tdroute.solver.runtime.compiled import kernel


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
        result.add(rows, alpha)
        return result

    def add(self, rows: Observations, alpha: float) -> None:
        _fold(rows.link, rows.travel_time, alpha, self.total, self.weight)


@kernel
def _fold(columns: Ints, measured: Floats, alpha: float, total: Floats, weight: Floats) -> None:
    for row in range(len(columns)):
        total[columns[row]] = alpha * measured[row] + (1 - alpha) * total[columns[row]]
        weight[columns[row]] *= 1 - alpha
