"""Refusing to use Polars after a fork, which copies its thread pool but not its threads, so that it would hang."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from tdroute.model.errors import TdrouteError

_THREADS = Path("/proc/self/task")
_state = {"pool_started": False, "pool_lost": False}


def require_unforked() -> None:
    """Call this before work that needs Polars."""
    if _state["pool_lost"]:
        raise TdrouteError(
            "this process was forked after its parent had used Polars, which would now hang; start workers with "
            "multiprocessing.get_context('spawn') or 'forkserver', fork before the first question, or use threads"
        )


def _has_pool() -> bool:
    if "polars" not in sys.modules:
        return False
    if not _THREADS.is_dir():  # other systems do not tell
        return True
    for thread in _THREADS.iterdir():
        with suppress(OSError):
            if re.match(rb"polars-\d|async-executor", (thread / "comm").read_bytes()):
                return True
    return False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _state.update(pool_started=_state["pool_started"] or _has_pool()),
        after_in_child=lambda: _state.update(pool_lost=_state["pool_started"]),
    )
