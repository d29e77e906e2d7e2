"""The schedule: a cycle for every network at every tick."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from tdroute.jobs import housekeeping
from tdroute.jobs.trees.shards import Executor, Threads
from tdroute.model.answers.reports import RunReport
from tdroute.model.arguments import in_range
from tdroute.model.errors import NotFound, TdrouteError, counted
from tdroute.scheduler.clock import Ticks
from tdroute.scheduler.leadership import Leadership
from tdroute.scheduler.matching import Matching
from tdroute.scheduler.new_trips import NewTrips
from tdroute.scheduler.relearning import Relearning
from tdroute.service import private_access
from tdroute.service.database import Database

log = logging.getLogger("tdroute")
_STANDBY_POLL_SECONDS = 0.05


@dataclass
class CycleRecord:
    seconds: float = 0
    skipped_ticks: int = 0
    runs: list[RunReport] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    phases: dict[str, float] = field(default_factory=dict)

    @property
    def log_level(self) -> int:
        if self.errors:
            return logging.ERROR
        return logging.WARNING if self.skipped_ticks else logging.INFO

    def add(self, report: RunReport) -> None:
        self.runs.append(report)
        for phase, seconds in report.phases.items():
            self.phases[phase] = self.phases.get(phase, 0) + seconds
        if report.error:
            self.errors.append(f"{report.network}/{report.tree_set}: {report.error}")

    def __str__(self) -> str:
        published = [run for run in self.runs if run.published]
        phases = ", ".join(f"{phase} {seconds:.2f}" for phase, seconds in self.phases.items())
        roots = sum(run.root_count for run in published)
        sets = sum(run.root_count > 0 for run in published)
        answered = sum(run.trip_count for run in published)
        trips = f", {counted(answered, 'trip')}" if answered else ""
        summary = f"cycle: {counted(roots, 'root')} in {counted(sets, 'set')}{trips}, {self.seconds:.2f} s"
        parts = [f"{summary} ({phases})" if phases else summary]
        if unpublished := sum(not (run.published or run.error) for run in self.runs):
            parts.append(f"stopped or overtaken: {unpublished}")
        if self.skipped_ticks:
            parts.append(f"overran and skipped {self.skipped_ticks} ticks")
        return "; ".join(parts + [f"failed: {error}" for error in self.errors])


class Scheduler:
    def __init__(
        self,
        database: Database,
        interval: float,
        stop: threading.Event,
        executor: Executor | None = None,
        observe: Callable[[CycleRecord], None] | None = None,
    ) -> None:
        self._database = database
        self._server = private_access.server_of(database)
        self._stop = stop
        self._observe = observe
        self._interval = in_range(interval, "the interval", 0.01, 86_400)
        self._executor = executor or Threads(self._server)

    def run(self, cycles: int | None = None) -> None:
        """Work until `stop` is set, or `cycles` are done."""
        leadership = Leadership(self._server, self._interval)
        leadership.start()
        relearning = Relearning(self._database)
        matching = Matching(self._database)
        new_trips = NewTrips(self._database, leadership)
        new_trips.start()
        ticks = None
        done = 0
        try:
            while done != cycles:
                wait = max(ticks.due - time.monotonic(), 0) if ticks else _STANDBY_POLL_SECONDS
                if self._stop.wait(wait):
                    return
                if not leadership.is_held:
                    ticks = None
                    continue
                started = leadership.busy_since = time.monotonic()
                ticks = ticks or Ticks(started, self._interval)
                record = self._cycle()
                leadership.busy_since = None
                now = time.monotonic()
                record.seconds = now - started
                record.skipped_ticks = ticks.advance(now)
                log.log(record.log_level, "%s", record, extra={"cycle": record})
                if self._observe:
                    self._observe(record)
                relearning.start_if_due()
                matching.start_if_idle()
                done += 1
            matching.finish()
        finally:
            new_trips.finish()
            leadership.resign()

    def _cycle(self) -> CycleRecord:
        record = CycleRecord()
        names: list[str] = []
        with _recording_errors(record, "listing networks"):
            names = self._database.networks()
        for name in names:
            with _recording_errors(record, name), suppress(NotFound):  # it was dropped just now
                network = self._database.network(name)
                if network.settings.scheduled:
                    for report in private_access.run_cycle(network, self._executor, self._stop):
                        record.add(report)
        started = time.monotonic()
        with _recording_errors(record, "clean-up"):
            housekeeping.clean_up(self._server)
        record.phases["clean-up"] = time.monotonic() - started
        return record


@contextmanager
def _recording_errors(record: CycleRecord, step: str) -> Iterator[None]:
    try:
        yield
    except TdrouteError as error:
        record.errors.append(f"{step}: {error}")
    except Exception as error:  # the schedule outlives any one failure
        log.exception("unexpected failure in %s", step)
        record.errors.append(f"{step}: {type(error).__name__}: {error}")
