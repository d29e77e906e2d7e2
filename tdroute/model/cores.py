"""How much of the machine to use."""

import os


def thread_count() -> int:
    """A thread per core that this process may use, up to what the connection pool can serve."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)
