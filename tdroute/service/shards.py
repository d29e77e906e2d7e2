"""The unit of a run's work: solve some roots and write their trees. Threads and Dask run the same code."""

import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

from tdroute.model.arrays import Bytes, Ints
from tdroute.model.definitions import TreeSet
from tdroute.repository import runs
from tdroute.repository.server import Server
from tdroute.solver import trees
from tdroute.solver.costs import Costs
from tdroute.solver.graph import Graph
from tdroute.solver.packing import Slots


@dataclass(frozen=True)
class Plan:
    """What stays the same from run to run, so that workers can keep it under `digest`."""

    digest: str
    graph: Graph
    slots: Slots


@dataclass(frozen=True)
class Shard:
    run: runs.Run
    order: TreeSet
    number: int
    root_ids: list[str]
    root_vertices: Ints


@dataclass(frozen=True)
class Outcome:
    shard: int
    solve_seconds: float = 0
    write_seconds: float = 0
    needs_time: float | None = None  # nothing was written, because the costs ended before this instant


class Executor(Protocol):
    def run(self, plan: Plan, costs: Costs, shards: Sequence[Shard]) -> Iterator[Outcome]:
        """Do every shard. Closing the iterator cancels those that have not begun."""


def solve_shard(server: Server, plan: Plan, costs: Costs, shard: Shard) -> Outcome:
    """Write all of the shard's trees or none. Doing it twice changes nothing."""
    started, solving = time.perf_counter(), 0.0

    def timed() -> Iterator[tuple[str, int, Bytes]]:
        nonlocal solving
        resumed = time.perf_counter()
        for root, layer, packed in _trees(plan, costs, shard):
            solving += time.perf_counter() - resumed
            yield shard.root_ids[root], layer, packed
            resumed = time.perf_counter()

    try:
        with server.transaction() as connection:
            if runs.claim_shard(connection, shard.run.id, shard.number, shard.root_ids[0]):
                runs.write_trees(connection, shard.run.id, plan.slots.entry_bytes, timed())
    except trees.BeyondWindow as beyond:
        return Outcome(shard.number, needs_time=beyond.time)
    return Outcome(shard.number, solving, time.perf_counter() - started - solving)


def _trees(plan: Plan, costs: Costs, shard: Shard) -> Iterator[tuple[int, int, Bytes]]:
    backward = shard.order.direction != "depart"
    packed = trees.packed_trees(plan.graph, costs, plan.slots, shard.root_vertices, shard.run.root_time, backward)
    for root, tree in enumerate(packed):
        yield root, 0, tree


class Threads:
    """The default executor. The kernels release the GIL, so threads use every core."""

    def __init__(self, server: Server) -> None:
        self._server = server

    def run(self, plan: Plan, costs: Costs, shards: Sequence[Shard]) -> Iterator[Outcome]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        pool = ThreadPoolExecutor(min(cores, 16), thread_name_prefix="tdroute-shard")
        try:
            yield from pool.map(lambda shard: solve_shard(self._server, plan, costs, shard), shards)
        finally:
            pool.shutdown(cancel_futures=True)
