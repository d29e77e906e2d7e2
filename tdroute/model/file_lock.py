"""Letting one process of a machine do some work while the others wait."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def alone(lock: Path) -> Iterator[None]:
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # then each process does the work itself
                fcntl.flock(stack.enter_context(lock.open("w")), fcntl.LOCK_EX)
        yield
