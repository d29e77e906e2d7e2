"""Compiling what is not on disk yet, in a process for each core. Run as a module, this is one such process."""

import os
import selectors
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress

from tdroute.model.cores import thread_count
from tdroute.model.errors import TdrouteError
from tdroute.model.file_lock import alone
from tdroute.model.progress import Progress, silent
from tdroute.service.compiling import locks
from tdroute.service.compiling.kernels import Kernel, called_from_python, folder_of, name_of
from tdroute.service.compiling.signatures import signature_of

_NUMBER_BYTES = 2
_POLL_SECONDS = 0.2


def load_kernels(progress: Progress = silent, stop: threading.Event | None = None) -> None:
    """Afterwards, no question to this process waits for the compiler or for its files."""
    kernels = called_from_python()
    stop = stop or threading.Event()
    _compile_missing(kernels, progress, stop)
    for kernel in kernels:
        if not stop.is_set():
            kernel.compile(signature_of(kernel))


def compile_kernels(progress: Progress = silent) -> tuple[int, dict[str, float]]:
    """How many kernels there are, and the seconds of each that had to be compiled."""
    kernels = called_from_python()
    if not all(map(folder_of, kernels)):
        raise TdrouteError("cannot keep compiled code on disk; set NUMBA_CACHE_DIR to a writable folder")
    seconds = _compile_missing(kernels, progress, threading.Event())
    for kernel in filter(_is_missing, kernels):  # on Windows, or if a process has failed
        seconds[name_of(kernel)] = _timed(kernel)
    if any(map(_is_missing, kernels)):
        raise TdrouteError(f"cannot write the compiled code to {folder_of(kernels[0])}; check the free space")
    return len(kernels), seconds


def _is_missing(kernel: Kernel) -> bool:
    """Numba's key has the CPU in it, so code for another one does not count."""
    key = kernel._cache._index_key(signature_of(kernel), kernel.targetctx.codegen())
    with suppress(OSError):
        return key not in kernel._cache._cache_file._load_index()
    return True


def _compile_missing(kernels: list[Kernel], progress: Progress, stop: threading.Event) -> dict[str, float]:
    seconds: dict[str, float] = {}
    folder = folder_of(kernels[0]) if kernels else None
    if folder is None or sys.platform == "win32" or not any(map(_is_missing, kernels)):
        return seconds
    progress("Compiling the solver. It is kept, so only the first start waits for this.")
    with alone(folder / "all.lock"):  # a server's workers all come here at once
        missing = [number for number, kernel in enumerate(kernels) if _is_missing(kernel)]
        for number, taken in _in_processes(missing, stop):
            seconds[name_of(kernels[number])] = taken
            progress(f"Compiled {len(seconds)} of {len(missing)} kernels.")
    return seconds


def _in_processes(numbers: list[int], stop: threading.Event) -> Iterator[tuple[int, float]]:
    """They all take numbers from one pipe. Unlike those of a pool, they end by themselves if this process is killed."""
    waiting, writing = os.pipe()
    os.write(writing, b"".join(number.to_bytes(_NUMBER_BYTES) for number in numbers))
    os.close(writing)
    with ExitStack() as stack, selectors.DefaultSelector() as running:
        stack.callback(os.close, waiting)
        for _ in range(min(thread_count(), len(numbers))):
            command = [sys.executable, "-P", "-m", __name__]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            process = subprocess.Popen(command, bufsize=0, stdin=waiting, stdout=subprocess.PIPE, env=environment)
            stack.enter_context(process)
            stack.callback(process.kill)
            running.register(process.stdout or -1, selectors.EVENT_READ, process.stdout)
        while running.get_map() and not stop.is_set():
            for output, _ in running.select(_POLL_SECONDS):
                if words := output.data.readline().split():
                    yield int(words[0]), float(words[1])
                else:
                    running.unregister(output.fileobj)


def _timed(kernel: Kernel) -> float:
    started = time.process_time()
    kernel.compile(signature_of(kernel))
    return time.process_time() - started


def _work() -> None:
    for kind in (signal.SIGINT, signal.SIGPIPE):
        signal.signal(kind, signal.SIG_DFL)
    kernels = called_from_python()
    with locks.compiling_once():
        while taken := os.read(sys.stdin.fileno(), _NUMBER_BYTES):
            number = int.from_bytes(taken)
            print(number, _timed(kernels[number]), flush=True)


if __name__ == "__main__":
    _work()
