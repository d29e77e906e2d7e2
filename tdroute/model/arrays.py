"""The array types that all packages share, and curves, measurements, incidents and bookings as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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


def _joined_fields(parts: Iterable[object]) -> list[NDArray[Any]]:
    """Each field of some dataclasses of arrays, one part after another."""
    by_part = [vars(part).values() for part in parts]
    return [np.concatenate(arrays) for arrays in zip(*by_part, strict=True)]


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
        return Observations(*_joined_fields((self, later)))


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
        return Disruptions(*_joined_fields((self, other)))


class Booking(NamedTuple):
    """The links of a booked route, in order and by their position."""

    link: Ints
    entered_at: Ints
    busy_ms: Ints  # for how long the vehicle takes up each link's capacity
    made_at: float


@dataclass(frozen=True)
class Load:
    """What bookings add to the links in each minute since 1970, or take back."""

    link: Ints
    minute: Ints
    busy_ms: Ints
    made_at: Floats
    row: Ints  # the id of the stored row

    def __len__(self) -> int:
        return len(self.link)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Load":
        return Load(*(each[rows] for each in vars(self).values()))

    def __neg__(self) -> "Load":
        return replace(self, busy_ms=-self.busy_ms)

    @classmethod
    def joined(cls, parts: Iterable["Load"]) -> "Load":
        filled = [part for part in parts if len(part)] or [NO_LOAD]
        return filled[0] if len(filled) == 1 else cls(*_joined_fields(filled))

    @classmethod
    def of(cls, booking: Booking) -> "Load":
        """An entry counts in the nearest whole minute."""
        minute = (booking.entered_at + 30) // 60
        made_at = np.full(len(booking.link), booking.made_at)
        return cls(booking.link, minute, booking.busy_ms, made_at, np.zeros_like(minute))


NO_LOAD = Load.of(Booking(*np.empty((3, 0), np.int64), 0.0))  # type: ignore[call-arg]
