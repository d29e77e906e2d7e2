"""One router in a process of its own, which does one job. It needs only the standard library and that router."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

from benchmarks.state.routers import ROUTERS

ROOT = Path(__file__).resolve().parents[2]
_ROUNDS, _LONG_SECONDS = 3, 10
Case = dict[str, Any]  # a question's arguments


@dataclass(frozen=True)
class Worker:
    router: str
    source: dict[str, str]  # the router's arguments
    python: str = sys.executable

    def do(self, job: str, **arguments: Any) -> Any:
        """Run one of the jobs below in a new process."""
        with tempfile.NamedTemporaryFile("r") as result:
            order = json.dumps([job, self.router, self.source, arguments], default=str)
            command = [self.python, "-m", __name__, result.name]
            subprocess.run(command, cwd=ROOT, input=order, text=True, stdout=subprocess.DEVNULL, check=True)
            return json.load(result)


def prepare(router: Any, source: dict[str, str], file: str) -> None:
    router.prepare(Path(file), Path(source["folder"]))


def first_route(router: Any, source: dict[str, str], case: Case) -> dict[str, Any]:
    """From before the router's package is imported."""
    cpu, wall = time.process_time(), time.perf_counter()
    opened = router(**source)
    answers = opened.route(**case) or []
    times = {"cpu": time.process_time() - cpu, "wall": time.perf_counter() - wall}
    return times | {"answers": answers, "megabytes": _megabytes()}


def ask(router: Any, source: dict[str, str], warm_up: list[Case], questions: dict[str, Any]) -> dict[str, Any]:
    """The mean CPU seconds of each question in its best round, its answers, and the memory after them all."""
    opened, results = router(**source), {}
    for case in warm_up:
        opened.route(**case)
    for name, question in questions.items():
        method, cases, rounds = getattr(opened, question["method"]), question["cases"], []
        for _ in range(_ROUNDS if question["is_repeated"] else 1):
            started = time.process_time()
            answers = [method(**case) for case in cases]
            rounds.append(time.process_time() - started)
            if len(rounds) > 1 and min(rounds) > _LONG_SECONDS:
                break
        results[name] = {"cpu": min(rounds) / len(cases), "answers": [x for each in answers for x in each or ()]}
    return {"questions": results, "megabytes": _megabytes()}


def keep_routing(router: Any, source: dict[str, str], cases: list[Case], seconds: float) -> dict[str, Any]:
    """The start, wall seconds and own thread's CPU seconds of each route after the first. They all leave now."""
    opened, times = router(**source), []
    opened.route(**cases[0])
    begun = time.perf_counter()
    for case in cycle(cases):
        wall, cpu = time.perf_counter(), time.thread_time()
        opened.route(**case)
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
    job, router, source, arguments = json.load(sys.stdin)
    jobs = {each.__name__: each for each in (prepare, first_route, ask, keep_routing)}
    Path(sys.argv[1]).write_text(json.dumps(jobs[job](ROUTERS[router], source, **arguments)))


if __name__ == "__main__":
    main()
