"""Shards on an existing Dask cluster. Its workers solve them and write their own trees."""

import logging
import os
import socket
import threading
import time
import uuid
import warnings
from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from tdroute.jobs.trees.shards import Interrupted, Kept, Part, Result, Shared, Work
from tdroute.model.errors import DatabaseError, TdrouteError, missing_extra, quoted
from tdroute.repository.database.server import Server

log = logging.getLogger("tdroute")
_CONNECT_SECONDS = 10
_QUIET_SECONDS = 10
_WAIT_FOR_WORKERS_SECONDS = 30
_POLL_SECONDS = 0.5
_KEPT_PLANS = 8


class _Parcel:
    """Keeps Dask from looking inside a value, and from taking a tuple for a task."""

    def __init__(self, content: Any) -> None:
        self.content = content


@cache
def _server(url: str) -> Server:
    return Server(url)


def _solve(work: _Parcel, url: _Parcel, plan: _Parcel, costs: _Parcel, shard: _Parcel) -> Any:
    # A worker may reach the database by another address, or with credentials of its own.
    server = _server(os.environ.get("TDROUTE_DATABASE_URL") or url.content)
    try:
        return work.content(server, plan.content, costs.content, shard.content)
    except DatabaseError as error:  # not to be taken for the coordinator's own connection
        raise TdrouteError(f"on the Dask worker at {socket.gethostname()}: {error}") from None


def _keep(parcel: _Parcel) -> _Parcel:
    return parcel


class Cluster:
    """An executor that connects again, in the next cycle, after the cluster has been away."""

    def __init__(self, address: str, url: str, stop: threading.Event) -> None:
        try:
            import distributed
        except ImportError as error:
            raise missing_extra("--cluster", "dask", "distributed", error) from None
        self._dask = distributed
        self._address = address
        self._url = url
        self._stop = stop
        warnings.filterwarnings("ignore", "Sending large graph")  # on purpose; see `_share`
        for name in ("distributed", "distributed.client"):  # their failures are reported from here, in one line
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._client: Any = None
        self._plans: dict[str, Any] = {}
        self._connect()

    def _connect(self) -> None:
        try:
            self._client = self._dask.Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            place = f"the Dask scheduler at {quoted(self._address)}"
            raise TdrouteError(f"cannot reach {place} ({error}); start it with `dask scheduler`") from None

    def close(self) -> None:
        client, self._client = self._client, None
        self._plans = {}
        if client:
            with suppress(OSError):
                client.close(timeout=_CONNECT_SECONDS)

    def _share(self, content: object, name: str) -> Any:
        """As a task rather than scattered data, which would be lost with the worker that held it."""
        return self._client.submit(_keep, _Parcel(content), key=f"tdroute-{name}-{uuid.uuid4().hex}")

    def run(
        self, work: Work[Kept, Shared, Part, Result], plan: Kept, costs: Shared, shards: Sequence[Part]
    ) -> Generator[Result, None, None]:
        if self._client is None or self._client.status != "running":
            self.close()
            self._connect()
        if plan.digest not in self._plans:
            if len(self._plans) == _KEPT_PLANS:
                oldest = next(iter(self._plans))
                del self._plans[oldest]
            self._plans[plan.digest] = self._share(plan, "plan")
        shared = (_Parcel(work), _Parcel(self._url), self._plans[plan.digest], self._share(costs, "costs"))
        pending = {self._client.submit(_solve, *shared, _Parcel(shard), pure=False, retries=2) for shard in shards}
        try:
            while pending:
                for future in self._some_done(pending):
                    pending.remove(future)
                    yield future.result()
        except (OSError, self._dask.KilledWorker, self._dask.client.FutureCancelledError) as error:
            self.close()
            raise TdrouteError(f"the Dask cluster failed: {error}") from None
        finally:
            for future in pending:
                future.release()

    def _some_done(self, pending: set[Any]) -> list[Any]:
        had_workers_at = time.monotonic()
        warn_at = had_workers_at + _QUIET_SECONDS
        while not (done := [future for future in pending if future.done()]):
            if self._stop.is_set():
                raise Interrupted
            with suppress(TimeoutError), self._client.as_current():
                self._dask.wait(pending, _POLL_SECONDS, "FIRST_COMPLETED")
                continue
            if self._client.status != "running":
                raise OSError("its scheduler went away")
            workers = len(self._client.nthreads())
            if time.monotonic() > warn_at:
                warn_at += 6 * _QUIET_SECONDS
                log.warning("still waiting for a shard; Dask workers: %d", workers)
            if workers:
                had_workers_at = time.monotonic()
            elif time.monotonic() - had_workers_at > _WAIT_FOR_WORKERS_SECONDS:
                raise TdrouteError("the Dask cluster has no workers; start one with `dask worker ADDRESS`")
        return done
