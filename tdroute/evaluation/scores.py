"""What a backtest reports."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from tdroute.model.arrays import Floats

_RESAMPLES = 2000
_LEAST_DAYS = 5


@dataclass(frozen=True, kw_only=True)
class ModeScore:
    """Means in seconds, each with its 95% confidence interval."""

    mean_travel_time: float
    mean_travel_time_ci: tuple[float, float]
    regret: float
    regret_ci: tuple[float, float]
    eta_error: float
    eta_error_ci: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class HourScore:
    """The trips that left in one hour of the local clock. The means are in seconds, by mode."""

    hour: int
    trips: int
    regret: dict[str, float]
    eta_error: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class RecordedScore:
    """The mean absolute error in seconds, and the median of the estimate over the truth."""

    eta_error: float
    eta_error_ci: tuple[float, float]
    median_ratio: float


@dataclass(frozen=True, kw_only=True)
class Backtest:
    """`trips` were scored, and `left_out` more were not, as their truth is not known.

    `p90_held` is the share of anticipatory trips that arrived within their 90th percentile, if asked for.
    `link_errors` has the mean absolute error of links' times in seconds, by minutes ahead and by mode. A backtest on
    recorded trips fills `recorded` in place of `modes`.
    """

    start: datetime
    end: datetime
    trips: int
    modes: dict[str, ModeScore]
    p90_held: float | None
    left_out: int = 0
    hidden_links: int = 0
    by_hour: list[HourScore] = field(default_factory=list)
    link_errors: dict[int, dict[str, float]] = field(default_factory=dict)
    recorded: dict[str, RecordedScore] = field(default_factory=dict)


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
    for hour in np.unique(hours):
        own = hours == hour
        regret, error = (
            dict(zip(modes, values[own].mean(axis=0).round(2).tolist(), strict=False))
            for values in (actual - actual[:, -1:], np.abs(planned - actual))
        )
        yield HourScore(hour=int(hour), trips=int(own.sum()), regret=regret, eta_error=error)
