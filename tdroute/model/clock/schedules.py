"""Hours on the wall clock, such as "Mo-Fr 07:00-09:00", worked out as the minutes at which they begin and end."""

from dataclasses import dataclass
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from tdroute.model.arrays import Floats, Ints
from tdroute.model.clock.zones import offsets_between

WEEK_MINUTES = 7 * 24 * 60


@dataclass(frozen=True)
class Schedule:
    """It holds from each even entry of `changes` up to the next. They count wall-clock minutes since 1970, or
    since Thursday 00:00 if it `is_weekly`. `tdroute._is_on` reads it the same way in SQL."""

    changes: Ints
    is_weekly: bool

    def periods(self, first: int, last: int, zone: ZoneInfo) -> tuple[Floats, Floats]:
        """The instants at which it starts and stops to hold, cut to those from `first` up to `last`."""
        offsets = [*offsets_between(first, last, zone), (last, 0)]
        parts = []
        for (start, shift), (end, _) in pairwise(offsets):
            wall_minutes = self._around((start + shift) // 60, (end + shift) // 60)
            parts.append((60 * wall_minutes - shift).clip(start, end))
        # A period that ends where the next begins, as at the week's end, is one with it.
        instants, counts = np.unique(np.concatenate(parts), return_counts=True)
        starts, ends = instants[counts % 2 == 1].astype(np.float64).reshape(-1, 2).T
        return starts, ends

    def _around(self, first: int, last: int) -> Ints:
        if self.is_weekly:
            weeks = np.arange(first // WEEK_MINUTES, last // WEEK_MINUTES + 1)
            return np.asarray((weeks[:, None] * WEEK_MINUTES + self.changes).ravel())
        low, high = self.changes.searchsorted([first, last], side="right")
        return self.changes[low - low % 2 : high + high % 2]
