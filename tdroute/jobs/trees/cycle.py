"""One cycle of one network: load, forecast, solve, write, publish."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from tdroute.jobs.costs import link_states, outlook_updates
from tdroute.jobs.incidents import declaring
from tdroute.jobs.trees import shards
from tdroute.jobs.trees.shards import Executor, Interrupted, Plan, Shard
from tdroute.jobs.trees.trip_batch import TripBatch
from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Loaded, TabulatedHorizon
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.answers.reports import TRIPS, RunReport
from tdroute.model.arrays import Ints
from tdroute.model.clock.times import to_datetime
from tdroute.model.definitions import TreeSet
from tdroute.model.errors import ConnectionLost, DatabaseError, InvalidInput, TdrouteError
from tdroute.model.forks import require_unforked
from tdroute.model.profiles import CAR
from tdroute.model.progress import Progress, silent
from tdroute.repository.roads import networks, profiles
from tdroute.repository.trees import layouts, runs, tree_sets, trips
from tdroute.solver.runtime.vectors import LANES

log = logging.getLogger("tdroute")
_SHARD_ENTRIES = 2_000_000
_LEAST_SHARDS = 8
_STATE = "(link_state)"


@dataclass
class Cycle:
    cache: NetworkCache
    executor: Executor
    progress: Progress = silent
    stop: threading.Event = field(default_factory=threading.Event)
    _anticipated: tuple[Traffic, Loaded] | None = None

    def run(self, as_of: float | None, only: str | None = None) -> list[RunReport]:
        """Recompute every tree set and the trips, or `only` one set. What fails is reported and stops nothing else."""
        require_unforked()
        outlook_updates.catch_up(self.cache)
        declaring.lay_pending(self.cache)
        with self.cache.server.connect() as connection:
            network = networks.get(connection, self.cache.name)
            sets = tree_sets.all_of(connection, network.id)
            chosen = list(sets) if only is None else [tree_sets.id_of(connection, network.id, only)]
            begun = runs.begin(connection, chosen, as_of)
            batch = trips.begin(connection, network.name) if only is None else None

        def blank_report(name: str, instant: float) -> RunReport:
            return RunReport(network=network.name, tree_set=name, as_of=to_datetime(instant, network.settings.tzinfo))

        reports = []
        for run in begun:
            tree_set = sets[run.tree_set_id]
            reports.append(self._attempt(run, tree_set, blank_report(tree_set.name, run.as_of)))
        if begun:
            as_of = begun[0].as_of
        if batch:
            number, server_time = batch
            instant = server_time if as_of is None else as_of
            reports.append(self._answer_trips(number, instant, blank_report(TRIPS, instant)))
        if only is None and not self.stop.is_set():
            instant = time.time() if as_of is None else as_of
            reports += self._publish_state(instant, blank_report(_STATE, instant))
        return reports

    def _publish_state(self, as_of: float, report: RunReport) -> list[RunReport]:
        """It is reported only if it fails."""
        try:
            self.cache.use(None, lambda traffic: link_states.publish(self.cache, traffic, as_of))
        except ConnectionLost:
            raise
        except TdrouteError as failure:
            return [replace(report, error=str(failure))]
        return []

    def _answer_trips(self, number: int, as_of: float, report: RunReport) -> RunReport:
        self.progress("answering the trips")
        batch = TripBatch(self.cache, self.executor, self.stop, number, as_of, self._anticipated)
        try:
            with _timed(report.phases, "trips"):
                return replace(report, trip_count=batch.run(only_pending=False), published=True)
        except Interrupted:
            return report
        except ConnectionLost:
            raise
        except TdrouteError as failure:
            return replace(report, error=str(failure))

    def _attempt(self, run: runs.Run, tree_set: TreeSet, report: RunReport) -> RunReport:
        started = time.perf_counter()
        error = None
        is_retry = False

        def compute(traffic: Traffic) -> RunReport:
            nonlocal run, is_retry
            if is_retry:  # trees of the first attempt must not mix with these
                with self.cache.server.connect() as connection:
                    run = runs.restart(connection, run)
            is_retry = True
            report.phases["load"] = time.perf_counter() - started
            roots, optimal = self._write(traffic, run, tree_set, report.phases)
            with _timed(report.phases, "publish"), self.cache.server.connect() as connection:
                runs.publish(connection, run, roots, optimal, time.perf_counter() - started)
            return replace(report, published=True, root_count=roots, optimal=optimal)

        try:
            if not self.stop.is_set():
                return self.cache.use(tree_set.subnetwork, compute)
        except Interrupted:
            pass
        except runs.Superseded:
            with self.cache.server.connect() as connection:
                if runs.is_wanted(connection, run):
                    error = "a worker did not find the run; give it the scheduler's TDROUTE_DATABASE_URL, or none"
        except ConnectionLost:
            raise
        except TdrouteError as failure:
            error = str(failure)
        except Exception as failure:
            log.exception("unexpected failure in tree set %r of network %r", tree_set.name, report.network)
            error = f"{type(failure).__name__}: {failure}"
        with self.cache.server.connect() as connection:
            runs.abandon(connection, run, error)
        return replace(report, error=error)

    def _write(self, traffic: Traffic, run: runs.Run, tree_set: TreeSet, phases: dict[str, float]) -> tuple[int, bool]:
        """Returns the number of roots, and whether all their trees are optimal."""
        roads = traffic.roads
        roots = root_rows(roads, tree_set)
        with _timed(phases, "load"):
            plan = self._plan(roads, run, backward=tree_set.direction != "depart")
            parts = _shards(roads, run, tree_set, roots)
        with _timed(phases, "forecast"):
            stored = {}
            if isinstance(tree_set.profile, str):
                with self.cache.server.connect() as connection:
                    stored = profiles.all_of(connection, traffic.scope.network_id)
            profile = profiles.resolved(tree_set.profile, stored)
            view = traffic.view(tree_set.mode, run.root_time, run.as_of, profile)
            span = tree_set.horizon_seconds if tree_set.direction == "guidance" else 0
            horizon = TabulatedHorizon(view, run.root_time, tree_set.direction == "arrive", span)
        optimal = self._solve(plan, parts, horizon, tree_set.name, phases)
        if tree_set.mode == "anticipatory" and tree_set.subnetwork is None and profile == CAR:
            self._anticipated = self._anticipated or (traffic, horizon.loaded_with_table)
        with _timed(phases, "publish"), self.cache.server.connect() as connection:
            if runs.count_roots(connection, run.id, [shard.root_ids[0] for shard in parts]) < len(parts):
                runs.hold(connection, run.id)
                raise DatabaseError("trees were lost before they were published; the next cycle writes them again")
        return len(roots), optimal

    def _solve(
        self, plan: Plan, parts: list[Shard], horizon: TabulatedHorizon, name: str, phases: dict[str, float]
    ) -> bool:
        """Do all shards, on more hours of costs whenever one runs out of them. Says whether all trees are optimal."""
        pending = dict(enumerate(parts))
        optimal = True
        while pending:
            with _timed(phases, "forecast"):
                costs = horizon.costs
            started = time.perf_counter()
            solving, writing = 0.0, 1e-9
            with closing(self.executor.run(shards.solve_shard, plan, costs, list(pending.values()))) as outcomes:
                for outcome in outcomes:
                    if self.stop.is_set():
                        raise Interrupted
                    if outcome.needs_time is not None:  # the others would mostly run out too
                        horizon.widen(outcome.needs_time)
                        break
                    del pending[outcome.shard]
                    optimal &= outcome.optimal
                    solving += outcome.solve_seconds
                    writing += outcome.write_seconds
                    self.progress(f"computing tree set {name}: {1 - len(pending) / len(parts):.0%}")
            # Shards solve and write at the same time, so the elapsed time is shared out between the two.
            elapsed = time.perf_counter() - started
            for phase, seconds in (("solve", solving), ("write", writing)):
                phases[phase] = phases.get(phase, 0) + elapsed * seconds / (solving + writing)
        return optimal

    def _plan(self, roads: Roads, run: runs.Run, backward: bool) -> Plan:
        slots, digest = roads.layout(backward)
        with self.cache.server.brief_transaction() as connection:
            runs.hold(connection, run.id)
            layout_id, is_new = layouts.find_or_create(connection, digest)
            if is_new:
                self.progress("storing the graph's layout")
                node_ids, link_ids = roads.node_names.series(), roads.link_names.series()
                layouts.write_vertices(connection, layout_id, roads.topology, slots, node_ids, link_ids, backward)
            runs.describe(connection, run.id, layout_id, slots.format_version, slots.entry_bytes)
        return Plan(digest, roads.topology, slots)


def root_rows(roads: Roads, tree_set: TreeSet) -> Ints:
    if tree_set.roots == "all":
        rows = np.arange(len(roads.node_names))
    elif tree_set.roots == "zones":
        rows = np.flatnonzero(roads.is_zone)
    else:
        rows = np.array([roads.node(root) for root in tree_set.roots])
    if not len(rows):
        raise InvalidInput(f"{roads.title} has no zones; give the tree set node ids as roots, or 'all'")
    entries = len(rows) * len(roads.graph.through) * _layers(tree_set)
    limits.enforce(entries, limits.TREE_ENTRIES, "roots x nodes in one tree set", "use fewer roots or a subnetwork")
    return rows


def _layers(tree_set: TreeSet) -> int:
    """About how many trees each root needs."""
    return (tree_set.horizon_seconds + 3600) // tree_set.step_seconds if tree_set.direction == "guidance" else 1


def _shards(roads: Roads, run: runs.Run, tree_set: TreeSet, roots: Ints) -> list[Shard]:
    entries = len(roads.graph.through) * _layers(tree_set)
    largest = max(1, _SHARD_ENTRIES // entries)
    smallest = max(1, _SHARD_ENTRIES // 20 // entries)
    size = min(max(len(roots) // _LEAST_SHARDS, smallest), largest)
    together = False
    if tree_set.direction == "depart":
        roots, together = roads.neighbourly(roots)
    if together:
        size += -size % LANES  # up to whole sweeps
    parts = [roots[start : start + size] for start in range(0, len(roots), size)]
    return [
        Shard(run, replace(tree_set, roots="all"), number, roads.node_names[part].tolist(), part, together)
        for number, part in enumerate(parts)
    ]


@contextmanager
def _timed(phases: dict[str, float], phase: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    phases[phase] = phases.get(phase, 0) + time.perf_counter() - started
