"""What a backtest reports."""

from dataclasses import dataclass, field
from datetime import datetime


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
    """The scores of a backtest. `trips` were scored, and `left_out` more were not, as their truth is not known.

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
