"""A backtest's means, with their confidence intervals."""

from collections.abc import Iterator

import numpy as np

from tdroute.model.answers.backtests import HourScore, ModeScore
from tdroute.model.arrays import Floats

_RESAMPLES = 2000
_LEAST_DAYS = 5


class Resampling:
    """Trips of one day share its weather and incidents, so whole days are resampled where there are enough."""

    def __init__(self, days: Floats, random: np.random.Generator) -> None:
        _, self._group = np.unique(days, return_inverse=True)
        if self._group.max() + 1 < _LEAST_DAYS:
            self._group = np.arange(len(days)) * min(len(days), 100) // len(days)
        self._sizes = np.bincount(self._group)
        self._draws = random.integers(0, len(self._sizes), (_RESAMPLES, len(self._sizes)))

    def mean(self, values: Floats) -> tuple[float, tuple[float, float]]:
        means = np.bincount(self._group, values)[self._draws].sum(axis=1) / self._sizes[self._draws].sum(axis=1)
        low, high = np.percentile(means, [2.5, 97.5]).round(2).tolist()
        return round(float(values.mean()), 2), (low, high)


def by_mode(planned: Floats, actual: Floats, resampling: Resampling) -> Iterator[ModeScore]:
    """The arrays are [trip, mode], with hindsight last."""
    for expected, driven in zip(planned.T, actual.T, strict=True):
        time, regret, error = map(resampling.mean, (driven, driven - actual[:, -1], np.abs(expected - driven)))
        yield ModeScore(
            mean_travel_time=time[0],
            mean_travel_time_ci=time[1],
            regret=regret[0],
            regret_ci=regret[1],
            eta_error=error[0],
            eta_error_ci=error[1],
        )


def by_hour(planned: Floats, actual: Floats, hours: Floats, modes: tuple[str, ...]) -> Iterator[HourScore]:
    def means(values: Floats) -> dict[str, float]:
        return dict(zip(modes, values.mean(axis=0).round(2).tolist(), strict=False))  # hindsight is left out

    regrets = actual - actual[:, -1:]
    errors = np.abs(planned - actual)
    for hour in np.unique(hours):
        own = hours == hour
        yield HourScore(hour=int(hour), trips=int(own.sum()), regret=means(regrets[own]), eta_error=means(errors[own]))
