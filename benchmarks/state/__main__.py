"""What questions cost on copies of one town, against that town alone, OSRM, Valhalla and an earlier release."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.state import under_feed, work_folder
from benchmarks.state.questions import PEAK, Places, Question, all_questions, trips
from benchmarks.state.worker import ROOT, Case, Worker

OURS, TOWN, RELEASE, PEERS = "tdroute", "the town alone", "the release", ("osrm", "valhalla")
_FIRST = "first"
_WARM_UP_TRIPS = 120  # the second release builds its hierarchy after 100
_SAME_SECONDS = 1e-3
_LONG_SECONDS = 10
Workers = dict[str, Worker]


class Table:
    """Each other column has its own figure, and tdroute's as a ratio to it."""

    def __init__(self, workers: Workers) -> None:
        self._others = [name for name in workers if name != OURS]
        print(f"\n{'':<36}{OURS:>10}" + "".join(f"{name:>20}" for name in self._others), flush=True)

    def row(self, title: str, figures: dict[str, float], remark: str = "") -> None:
        cells = (
            f"{_figure(figures[name])} {f'({figures[OURS] / figures[name]:.2f})':>8}" if name in figures else ""
            for name in self._others
        )
        line = f"{title:<36}{_figure(figures[OURS]):>10}{''.join(f'{cell:>20}' for cell in cells)}  {remark}"
        print(line.rstrip(), flush=True)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2f}"


def _agreement(results: dict[str, Any]) -> str:
    if RELEASE not in results or not results[RELEASE]["answers"]:
        return ""
    ours, theirs = (np.array(results[name]["answers"]) for name in (OURS, RELEASE))
    if len(ours) != len(theirs):
        return f"DIFFERENT: {len(ours):,} times, and the release has {len(theirs):,}"
    if not (differ := ours != theirs).any():
        return f"{len(ours):,} equal"
    gaps = np.abs(ours[differ] - theirs[differ])
    if gaps.max() <= _SAME_SECONDS:
        return f"{len(ours):,} equal within {gaps.max():.0e} s"
    return f"DIFFERENT: {np.sum(gaps > _SAME_SECONDS):,} of {len(ours):,}, by up to {gaps.max():.3g} s"


def _first_routes(table: Table, workers: Workers, case: Case, rounds: int) -> None:
    """The best of several processes, since the very first may have to compile or prepare something."""
    runs = {
        name: [worker.do("ask", method="route", cases=[case]) for _ in range(rounds)]
        for name, worker in workers.items()
    }
    remark = _agreement({name: each[0] for name, each in runs.items()})
    for clock, title in (("cpu", "first route of a process, CPU ms"), ("wall", "the same by the clock, ms")):
        table.row(title, {name: 1000 * min(run[clock] for run in each) for name, each in runs.items()}, remark)


def _best_rounds(processes: dict[str, Callable[..., Any]], question: Question, most_rounds: int) -> dict[str, Any]:
    """The routers take turns, so that a busy minute of the machine slows them all. A slow one has two rounds."""
    rounds: dict[str, list[Any]] = {
        name: []
        for name in processes
        if (question.is_in_town or name != TOWN) and (question.is_for_peers or name not in PEERS)
        if name != RELEASE or question.method != "lorry_route"  # it has no profiles
    }
    for _ in range(most_rounds if question.is_repeated else 1):
        for name, results in rounds.items():
            if len(results) < 2 or results[-1]["cpu"] < _LONG_SECONDS:
                results.append(processes[name]("ask", method=question.method, cases=question.cases))
    return {name: min(results, key=lambda result: result["cpu"]) for name, results in rounds.items()}


def _ask(table: Table, workers: Workers, questions: dict[str, Question], warm_up: list[Case], rounds: int) -> None:
    with ExitStack() as stack:
        processes = {name: stack.enter_context(worker.started()) for name, worker in workers.items()}
        for do in processes.values():
            do("ask", method="route", cases=warm_up)
        for question in questions.values():
            results = _best_rounds(processes, question, rounds)
            milliseconds = {name: 1000 * result["cpu"] / len(question.cases) for name, result in results.items()}
            remarks = [_agreement(results)]
            if unrouted := np.isinf(results[OURS]["answers"]).sum():
                remarks.append(f"{unrouted:,} with no route")
            table.row(f"{question.title}, ms", milliseconds, "; ".join(filter(None, remarks)))
        memory = {name: do("ask", method="route", cases=[])["megabytes"] for name, do in processes.items()}
    for kind in memory[OURS]:
        table.row(f"memory after those: {kind}, MB", {name: sizes[kind] for name, sizes in memory.items()})


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("copies", type=int)
    parser.add_argument("folder", type=Path, help="keeps this extract's maps, databases and peers' files")
    parser.add_argument("--release", type=Path, metavar="CHECKOUT", help="compare times and answers with this one")
    parser.add_argument("--peers-python", metavar="PYTHON", help="an interpreter with osrm-bindings and pyvalhalla")
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
    parser.add_argument("--rows", nargs="*", help="only these; an unknown name lists them")
    parser.add_argument("--trips", type=int, default=100, help="for each row, and on each side of a matrix")
    parser.add_argument("--rounds", type=int, default=3, help="the best of these counts")
    parser.add_argument("--feed", type=float, metavar="MINUTES", help="then route for so long under a feed")
    parser.add_argument("--afresh", action="store_true", help="make this checkout's database again")
    return parser.parse_args()


def main() -> None:
    options = _options()
    with work_folder.opened(options.folder.resolve(), options.extract, options.copies) as work:
        checkouts = {}
        if options.release:
            checkouts[RELEASE] = options.release.resolve(), work.release_database(options.release.resolve())
        url = work.our_database(bool(options.release), options.afresh)
        workers = {
            name: Worker("tdroute", {"checkout": str(ROOT), "url": url, "network": network})
            for name, network in ((OURS, "state"), (TOWN, "town"))
        }
        workers |= {peer: work.peer(peer, options.peers_python) for peer in options.peers if options.peers_python}
        for name, (checkout, its_url) in checkouts.items():
            workers[name] = Worker("tdroute", {"checkout": str(checkout), "url": its_url, "network": "state"})

        places = Places(url, options.extract, options.copies)
        questions = all_questions(url, places, options.trips)
        rows = [_FIRST, *questions] if options.rows is None else options.rows
        if unknown := set(rows) - {_FIRST, *questions}:
            raise SystemExit(f"there is no row {min(unknown)}; choose from: {_FIRST} {' '.join(questions)}")
        local = trips(places.in_town(_WARM_UP_TRIPS), places.in_town(_WARM_UP_TRIPS))
        warm_up = [trip | {"depart_at": PEAK} for trip in local]
        if rows:
            table = Table(workers)
            if _FIRST in rows:
                _first_routes(table, workers, warm_up[0], options.rounds)
            if chosen := {row: question for row, question in questions.items() if row in rows}:
                _ask(table, workers, chosen, warm_up, options.rounds)
        if options.feed:
            far = trips(places.anywhere(1000), places.anywhere(1000))
            for name, (checkout, its_url) in ({OURS: (ROOT, url)} | checkouts).items():
                with work.scratch_copy(its_url) as copy:
                    under_feed.report(name, checkout, copy, far, options.feed)


if __name__ == "__main__":
    main()
