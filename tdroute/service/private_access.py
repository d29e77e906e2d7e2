"""What the scheduler and the evaluation need beyond the public methods. No one else sees private attributes."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

from tdroute.jobs.costs import link_states
from tdroute.jobs.incidents import declaring
from tdroute.jobs.traffic import tracking
from tdroute.jobs.trees.cycle import Cycle
from tdroute.jobs.trees.shards import Executor, Threads
from tdroute.jobs.trees.trip_batch import TripBatch
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.reports import RunReport
from tdroute.repository.database.server import Connection, Server
from tdroute.repository.roads.networks import NetworkRow
from tdroute.repository.trees import trips
from tdroute.service.database import Database
from tdroute.service.network.network import Network

Result = TypeVar("Result")


def server_of(database: Database) -> Server:
    return database._server


def with_traffic(network: Network, work: Callable[[Traffic], Result]) -> Result:
    """Run `work` on the loaded network, and again if that changes meanwhile."""
    return network._answer(work)


def snapshot(network: Network) -> AbstractContextManager[tuple[Connection, NetworkRow]]:
    return network._reading()


def run_cycle(network: Network, executor: Executor, stop: threading.Event) -> list[RunReport]:
    return Cycle(network._cache, executor, stop=stop).run(None)


def publish_link_states(network: Network, as_of: float) -> None:
    with_traffic(network, lambda traffic: link_states.publish(network._cache, traffic, as_of))


def match_backlog(network: Network) -> None:
    tracking.match_backlog(network._cache)


def answer_new_trips(network: Network, stop: threading.Event) -> None:
    with network._server.connect() as connection:
        batch = trips.begin(connection, network.name)
    if batch:
        TripBatch(network._cache, Threads(network._server), stop, *batch).run(only_pending=True)


def lay_new_incidents(network: Network) -> None:
    declaring.lay_pending(network._cache)
