"""Processes that compile at the same time take turns at each kernel, so that none is compiled twice."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from tdroute.model.file_lock import alone
from tdroute.service.compiling.kernels import Kernel, folder_of, name_of


@contextmanager
def compiling_once() -> Iterator[None]:
    """Within this context, a process waits for another that is compiling a kernel, and then loads its result.

    Locks are taken from caller to callee, so no two processes can wait for each other.
    """
    compile_or_load = Dispatcher.compile
    held: set[str] = set()

    def in_turn(kernel: Kernel, signature: Any) -> Any:
        name, folder = name_of(kernel), folder_of(kernel)
        if name in held or folder is None or not name.startswith("tdroute."):
            return compile_or_load(kernel, signature)
        with global_compiler_lock, alone(folder / f"{name}.lock"):
            held.add(name)
            try:
                return compile_or_load(kernel, signature)
            finally:
                held.discard(name)

    Dispatcher.compile = in_turn
    try:
        yield
    finally:
        Dispatcher.compile = compile_or_load
