"""When the next cycle is due."""

import math


class Ticks:
    """Due at `start`, `start + interval` and so on, however long each cycle takes."""

    def __init__(self, start: float, interval: float) -> None:
        self._start = start
        self._interval = interval
        self._number = 0

    @property
    def due(self) -> float:
        return self._start + self._number * self._interval

    def advance(self, now: float) -> int:
        """Move to the next tick that has not passed, and return how many were skipped."""
        following = max(self._number + 1, math.ceil((now - self._start) / self._interval))
        skipped = following - self._number - 1
        self._number = following
        return skipped
