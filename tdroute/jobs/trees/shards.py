"""The unit of a run's work: solve some roots and write their trees. Threads and Dask run the same code."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

from tdroute.model.arrays import Bytes, Ints
from tdroute.model.cores import thread_count
from tdroute.model.definitions import TreeSet
from tdroute.repository.database.server import Server
from tdroute.repository.trees import runs
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.graph.topology import Topology
from tdroute.solver.trees import guidance, whole_trees
from tdroute.solver.trees.packing import Slots


@dataclass(frozen=True)
class Plan:
    """What stays the same from run to run, so that workers can keep it under `digest`."""

    digest: str
    topology: Topology
    slots: Slots


@dataclass(frozen=True)
class Shard:
    run: runs.Run
    tree_set: TreeSet
    number: int
    root_ids: list[str]
    root_nodes: Ints
    together: bool  # the roots are neighbours


@dataclass(frozen=True)
class Outcome:
    shard: int
    solve_seconds: float = 0
    write_seconds: float = 0
    optimal: bool = True
    needs_time: float | None = None  # nothing was written, because the costs ended before this instant


class Interrupted(Exception):
    """The process was asked to stop."""


class HasDigest(Protocol):
    @property
    def digest(self) -> str: ...


Kept = TypeVar("Kept", bound=HasDigest)
Shared = TypeVar("Shared")
Part = TypeVar("Part")
Result = TypeVar("Result")
Work = Callable[[Server, Kept, Shared, Part], Result]


class Executor(Protocol):
    def run(
        self, work: Work[Kept, Shared, Part, Result], plan: Kept, costs: Shared, shards: Sequence[Part]
    ) -> Generator[Result, None, None]:
        """Do every shard. Closing the iterator cancels those that have not begun."""


def solve_shard(server: Server, plan: Plan, costs: Costs, shard: Shard) -> Outcome:
    """Write all of the shard's trees or none. Doing it twice changes nothing."""
    started = time.perf_counter()
    solving = 0.0
    optimal = True

    def timed() -> Iterator[tuple[str, int, Bytes]]:
        nonlocal solving, optimal
        resumed = time.perf_counter()
        for tree in _trees(plan, costs, shard):
            solving += time.perf_counter() - resumed
            optimal = optimal and tree.optimal
            yield shard.root_ids[tree.root], tree.layer, tree.entries
            resumed = time.perf_counter()

    try:
        with server.transaction() as connection:
            if runs.claim_shard(connection, shard.run.id, shard.number, shard.root_ids[0]):
                runs.write_trees(connection, shard.run.id, plan.slots.entry_bytes, timed())
            elif not costs.fifo:  # an earlier attempt wrote the trees, but its verdict was lost
                optimal = all(tree.optimal for tree in _trees(plan, costs, shard))
    except whole_trees.BeyondWindow as beyond:
        return Outcome(shard.number, needs_time=beyond.time)
    return Outcome(shard.number, solving, time.perf_counter() - started - solving, optimal)


def _trees(plan: Plan, costs: Costs, shard: Shard) -> Iterator[whole_trees.Packed]:
    tree_set = shard.tree_set
    task = (plan.topology, costs, plan.slots, shard.root_nodes, shard.run.root_time)
    if tree_set.direction == "guidance":
        return guidance.guidance_trees(*task, tree_set.horizon_seconds, tree_set.step_seconds)
    if tree_set.direction == "depart":
        return whole_trees.departing_trees(*task, shard.together)
    return whole_trees.arriving_trees(*task)


class Threads:
    """The default executor. The kernels release the GIL, so threads use every core."""

    def __init__(self, server: Server) -> None:
        self._server = server

    def run(
        self, work: Work[Kept, Shared, Part, Result], plan: Kept, costs: Shared, shards: Sequence[Part]
    ) -> Generator[Result, None, None]:
        pool = ThreadPoolExecutor(thread_count(), thread_name_prefix="tdroute-shard")
        try:
            yield from pool.map(lambda shard: work(self._server, plan, costs, shard), shards)
        finally:
            pool.shutdown(cancel_futures=True)
