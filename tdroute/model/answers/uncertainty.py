"""The answers to questions about random travel times."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from itertools import accumulate
from zoneinfo import ZoneInfo

from tdroute.model.arguments import Id, in_range
from tdroute.model.clock.times import Instant, to_seconds


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """A trip's possible travel times, in ascending whole seconds. Links are taken to be independent."""

    depart_at: datetime
    mean: float
    travel_times: list[float] = field(repr=False)
    probabilities: list[float] = field(repr=False)
    _zone: ZoneInfo = field(repr=False)

    def percentile(self, percent: float) -> float:
        """The least travel time that `percent` of trips keep to."""
        share = in_range(percent, "a percentile", 0, 100) / 100
        index = bisect_left(list(accumulate(self.probabilities)), share - 1e-9)
        return self.travel_times[min(index, len(self.travel_times) - 1)]

    def chance_by(self, deadline: Instant) -> float:
        """The probability of arriving at `deadline` or before."""
        budget = to_seconds(deadline, self._zone) - self.depart_at.timestamp()
        outcomes = zip(self.travel_times, self.probabilities, strict=True)
        return round(sum(chance for seconds, chance in outcomes if seconds <= budget), 9)


@dataclass(frozen=True, kw_only=True)
class ExpectedRoute:
    """A fixed path and its true expected time. No loopless path is expected to be over `gap` seconds
    faster (None: not known). `candidates` counts the paths that Hall's algorithm evaluated."""

    expected_travel_time: float
    nodes: list[str]
    links: list[str]
    optimal: bool
    gap: float | None
    candidates: int
    algorithm: str
    distribution: Distribution = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class PolicyRule:
    """At `node` between `first` and `last`, take `link`. Where turns are ruled, only after `after_link`."""

    node: str
    after_link: str | None
    first: datetime
    last: datetime
    link: str


@dataclass(frozen=True, kw_only=True)
class Policy:
    """The best next link by node and time. `rules` lists the choices that this trip can come to."""

    expected_travel_time: float
    rules: list[PolicyRule]
    _look_up: Callable[[Id, Instant, Id | None], str | None] = field(repr=False, compare=False)

    def next_link(self, node: Id, at: Instant, *, after_link: Id | None = None) -> str | None:
        """None at the destination, and where it cannot be reached."""
        return self._look_up(node, at, after_link)


@dataclass(frozen=True, kw_only=True)
class Counterexample:
    """Assumption 2 fails at `link`: the `sooner` path reaches it first on average, but leaves it last.

    The times are mean seconds since departure.
    """

    link: str
    sooner: list[str]
    sooner_enters: float
    sooner_leaves: float
    later: list[str]
    later_enters: float
    later_leaves: float
