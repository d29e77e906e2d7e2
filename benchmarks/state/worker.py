"""One router in a process of its own. That needs only the standard library and the router."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from pathlib import Path
from typing import Any

from benchmarks.state.routers import ROUTERS

ROOT = Path(__file__).resolve().parents[2]
Case = dict[str, Any]  # a question's arguments


@dataclass(frozen=True)
class Worker:
    router: str
    source: dict[str, str]  # the router's arguments
    python: str = sys.executable

    @contextmanager
    def started(self) -> Iterator[Callable[..., Any]]:
        """A function that has a new process do one of the `Jobs`."""
        command = [self.python, "-m", __name__, self.router, json.dumps(self.source)]
        with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

            def do(job: str, **arguments: Any) -> Any:
                print(json.dumps([job, arguments], default=str), file=process.stdin, flush=True)
                if not (reply := process.stdout.readline()):
                    raise SystemExit(f"{self.router} failed at {job}")
                return json.loads(reply)

            yield do

    def do(self, job: str, **arguments: Any) -> Any:
        with self.started() as do:
            return do(job, **arguments)


class Jobs:
    def __init__(self, router: str, source: dict[str, str]) -> None:
        self._kind, self._source = ROUTERS[router], source

    @cached_property
    def _router(self) -> Any:
        return self._kind(**self._source)

    def prepare(self, file: str) -> None:
        self._kind.prepare(Path(file), Path(self._source["folder"]))

    def ask(self, method: str, cases: list[Case]) -> dict[str, Any]:
        """The seconds of all, and their answers. A process's first question includes importing the router."""
        cpu, wall = time.process_time(), time.perf_counter()
        answers = [getattr(self._router, method)(**case) for case in cases]
        seconds = {"cpu": time.process_time() - cpu, "wall": time.perf_counter() - wall}
        return seconds | {"answers": [x for each in answers for x in each or ()], "megabytes": _megabytes()}

    def keep_routing(self, cases: list[Case], seconds: float) -> dict[str, Any]:
        """The start, wall seconds and own thread's CPU seconds of each route after the first. They all leave now."""
        self._router.route(**cases[0])
        begun, times = time.perf_counter(), []
        for case in cycle(cases):
            wall, cpu = time.perf_counter(), time.thread_time()
            self._router.route(**case)
            times.append((wall - begun, time.perf_counter() - wall, time.thread_time() - cpu))
            if wall > begun + seconds:
                break
        return {"times": times, "megabytes": _megabytes()}


def _megabytes() -> dict[str, float]:
    """A mapped file counts as private until a second process maps it. Anonymous memory is never shared."""
    if not (file := Path("/proc/self/smaps_rollup")).exists():
        return {"peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}
    lines = file.read_text().splitlines()[1:] + Path("/proc/self/status").read_text().splitlines()
    sizes = {line.split(":")[0]: int(line.split()[1]) / 1024 for line in lines if line.endswith(" kB")}
    private = sizes["Private_Clean"] + sizes["Private_Dirty"]
    return {"peak": sizes["VmHWM"], "resident": sizes["Rss"], "private": private, "anonymous": sizes["Anonymous"]}


def main() -> None:
    jobs = Jobs(sys.argv[1], json.loads(sys.argv[2]))
    with os.fdopen(os.dup(1), "w") as replies, Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)  # the peers log there
        for job, arguments in map(json.loads, sys.stdin):
            print(json.dumps(getattr(jobs, job)(**arguments)), file=replies, flush=True)


if __name__ == "__main__":
    main()
