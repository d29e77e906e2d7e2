"""Which part of the typical week holds at an instant. A holiday is a Sunday."""

from collections.abc import Callable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.model.clock.times import DAY, OFFSET_STEP, WEEK, wall_seconds

_DAYS_BEFORE_1970 = 3  # wall seconds count from the Monday before


@dataclass(frozen=True)
class Calendar:
    zone: ZoneInfo
    holidays: Ints  # days since 1970

    def week_seconds(self, instants: Ints) -> Floats:
        wall = wall_seconds(instants, self.zone)
        is_holiday = self._is_holiday(wall) if len(self.holidays) else False
        return np.where(is_holiday, wall % DAY + 6 * DAY, wall % WEEK).astype(np.float64)

    def over(self, first: float, last: float) -> Callable[[Floats], tuple[Floats, Bools]]:
        """A quick function from instants of that period to their wall seconds, and whether they are on a holiday."""
        quarters = np.arange(first // OFFSET_STEP, last // OFFSET_STEP + 1) * OFFSET_STEP
        wall = wall_seconds(quarters, self.zone)
        shift = wall - quarters
        is_holiday = self._is_holiday(wall)

        def read(instants: Floats) -> tuple[Floats, Bools]:
            quarter = ((instants - quarters[0]) // OFFSET_STEP).astype(np.int64)
            return instants + shift[quarter], is_holiday[quarter]

        return read

    def _is_holiday(self, wall: Floats) -> Bools:
        return np.isin(wall // DAY - _DAYS_BEFORE_1970, self.holidays)
