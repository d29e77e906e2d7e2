"""On a fresh checkout, every worker would compile the same kernels at the same time."""

import fcntl
from unittest.mock import patch

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher


def compiling_once(folder):
    """Within this context, a process waits for another that is compiling a kernel, and then loads its result.

    Locks are taken from caller to callee, so no two processes can wait for each other.
    """
    compile_or_load, held = Dispatcher.compile, set()

    def in_turn(dispatcher, signature):
        name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"
        if name in held or not name.startswith("tdroute."):
            return compile_or_load(dispatcher, signature)
        with global_compiler_lock, (folder / name).open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            held.add(name)
            try:
                return compile_or_load(dispatcher, signature)
            finally:
                held.discard(name)

    return patch.object(Dispatcher, "compile", in_turn)
