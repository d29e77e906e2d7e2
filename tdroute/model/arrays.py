"""Array types shared by the layers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]
Indices = NDArray[np.uint32]  # unsigned, so that compiled code skips the negative-index check
Index = int | np.uint32 | np.int64


def offsets(counts: NDArray[np.integer]) -> Ints:
    """Where each group starts in a flat array, with the total at the end."""
    return np.concatenate(([0], np.cumsum(counts, dtype=np.int64)))


def ranges(starts: NDArray[np.integer], counts: NDArray[np.integer]) -> Ints:
    """The numbers from each start on, as many as its count, one run after another."""
    first = offsets(counts)
    return np.arange(first[-1]) + np.repeat(starts - first[:-1], counts)


def grouped(groups: NDArray[np.integer], count: int) -> tuple[Ints, Ints]:
    """Group `i` has the members `members[first[i]:first[i + 1]]`. Returns `first` and `members`."""
    return offsets(np.bincount(groups, minlength=count)), np.argsort(groups, kind="stable")


class Curve(NamedTuple):
    """A link's travel times, which repeat after `period` seconds. It has a point beyond each end of the period."""

    link: int
    period: int
    seconds: Ints32
    travel_times: Floats32


@dataclass(frozen=True)
class Curves:
    """Piecewise-linear travel times. Curve `i` has the points `first[i]:first[i + 1]`."""

    link: Ints
    first: Ints
    seconds: Floats
    travel_time: Floats32


@dataclass(frozen=True)
class Observations:
    """Measurements, ordered so that each link's come by instant and then by value."""

    link: Ints
    observed_at: Floats
    travel_time: Floats
    is_stated: Bools

    def __len__(self) -> int:
        return len(self.link)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Observations":
        return Observations(self.link[rows], self.observed_at[rows], self.travel_time[rows], self.is_stated[rows])

    def within(self, first: float, last: float) -> "Observations":
        return self[(self.observed_at >= first) & (self.observed_at <= last + 5e-7)] if len(self) else self

    def __add__(self, later: "Observations") -> "Observations":
        return Observations(
            np.concatenate((self.link, later.link)),
            np.concatenate((self.observed_at, later.observed_at)),
            np.concatenate((self.travel_time, later.travel_time)),
            np.concatenate((self.is_stated, later.is_stated)),
        )


NO_OBSERVATIONS = Observations(np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, np.bool_))


@dataclass(frozen=True)
class Disruptions:
    """Incidents as arrays. A closure's travel time and an open end are infinite.

    No vehicle waits longer than `patience` for one to end.
    """

    link: Ints
    start: Floats
    end: Floats
    travel_time: Floats
    patience: Floats
    span: Floats  # [incident, the two fractions of the link between which it holds]

    def __add__(self, other: "Disruptions") -> "Disruptions":
        return Disruptions(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))
