"""How far a link's live measurements foretell its next minutes, learned from its history."""

from typing import NamedTuple

import numpy as np

from tdroute.forecast.live import FADE_SECONDS, LEAD_SECONDS
from tdroute.model.arrays import Floats
from tdroute.solver.compiled import kernel

_PACE_SECONDS = (300, 900)  # the range of a feed's gap between measurements, when it misses none
_PACES_AHEAD = (0.5, 1.5, 2.5)
_LEAST_SAMPLES = 100
_ROUNDS = 5


class Weights(NamedTuple):
    """From 0 to 1: of the last measurement's distance from the rolling average, and of that average.

    A feed that smooths its values gets nearly 1 for both, and pure noise nearly 0. The defaults are the paper's.
    """

    lead: float = 0.0
    average: float = 1.0


def fit(instants: Floats, excess: Floats, alpha: float) -> Weights:
    """The weights of least absolute error. `excess` is measured minus typical."""
    if len(excess) <= _LEAST_SAMPLES:
        return Weights()
    gaps, average = np.diff(instants), np.empty_like(excess)
    pace = float(np.clip(np.quantile(gaps, 0.1), *_PACE_SECONDS))
    # Across a long gap, the line to the next measurement would mostly repeat the last one.
    rows = np.flatnonzero(gaps <= 1.5 * pace)
    if len(rows) < _LEAST_SAMPLES:
        return Weights()
    _running_average(excess, alpha, average)
    terms, horizons = np.column_stack((excess - average, average))[rows], pace * np.array(_PACES_AHEAD)
    fades = np.maximum(1 - horizons[:, None] / (LEAD_SECONDS, FADE_SECONDS), 0) ** 2
    known = (fades[:, None] * terms).reshape(-1, 2)
    later = np.interp((horizons[:, None] + instants[rows]).ravel(), instants, excess)
    weighted = known
    for _ in range(_ROUNDS):  # reweighted least squares; the ridge keeps the defaults where nothing varies
        found = np.linalg.solve(weighted.T @ known + np.eye(2), weighted.T @ later + Weights())
        errors = np.abs(later - known @ found)
        weighted = known / np.maximum(errors, np.median(errors) + 1e-3)[:, None]
    return Weights(*np.clip(found, 0, 1).round(2).tolist())


def unlearned(column_count: int) -> Floats:
    """[field of `Weights`, column]"""
    return np.repeat(np.array(Weights())[:, None], column_count, axis=1)


@kernel
def _running_average(values: Floats, alpha: float, averages: Floats) -> None:
    average = 0.0
    for index in range(len(values)):
        average = averages[index] = alpha * values[index] + (1 - alpha) * average
