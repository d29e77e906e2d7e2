"""What the workers of one server count, in memory that they share."""

import math
import mmap
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

SERVICES = ("route", "table", "nearest", "match", "trip", "isochrone", "api", "tiles", "other")
BUCKET_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 7.5, 10.0, math.inf)
_STATUSES, _QUEUES = 600, 4
_ROW = np.dtype(
    [
        ("started_at", np.float64),
        ("replies", np.int64, (len(SERVICES), _STATUSES)),
        ("buckets", np.int64, (len(SERVICES), len(BUCKET_SECONDS))),
        ("seconds", np.float64, len(SERVICES)),
        ("dropped", np.int64, len(SERVICES)),
        # The rest describes a living worker, and is zero for any other.
        ("pid", np.int64),
        ("is_ready", np.int64),
        ("connections", np.int64),
        ("working", np.int64, _QUEUES),
        ("waiting", np.int64, _QUEUES),
        ("waiting_since", np.float64, _QUEUES),  # of the first in the queue, on the monotonic clock
    ]
)


class Tallies:
    """Each worker writes only its own row, and one that takes the place of another goes on with that one's counts."""

    def __init__(self, workers: int = 1, own: int = 0, file: int | None = None) -> None:
        """`file` is the descriptor that the workers share. A server of one process has none."""
        self.workers, self.own, self._file = workers, own, file
        if file is not None:
            os.ftruncate(file, workers * _ROW.itemsize)
        rows = np.frombuffer(mmap.mmap(-1 if file is None else file, workers * _ROW.itemsize), _ROW)
        self.started_at, self.replies, self.dropped = rows["started_at"], rows["replies"], rows["dropped"]
        self.buckets, self.seconds = rows["buckets"], rows["seconds"]
        self.pid, self.is_ready, self.connections = rows["pid"], rows["is_ready"], rows["connections"]
        self.working, self.waiting, self.waiting_since = rows["working"], rows["waiting"], rows["waiting_since"]

    def join(self) -> None:
        self.pid[self.own] = os.getpid()
        self.started_at[self.own] = self.started_at[self.own] or time.time()

    def forget(self, worker: int) -> None:
        """Frees the places of one that has died."""
        for column in (self.pid, self.is_ready, self.connections, self.working, self.waiting, self.waiting_since):
            column[worker] = 0

    @contextmanager
    def locked(self) -> Iterator[None]:
        """For taking what the other rows leave. The system frees this lock if its holder dies."""
        if self._file is None or sys.platform == "win32":
            yield
            return
        os.lockf(self._file, os.F_LOCK, 0)
        try:
            yield
        finally:
            os.lockf(self._file, os.F_ULOCK, 0)
