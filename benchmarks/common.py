"""What the benchmarks share: a scratch server, fresh measurements and timing."""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import psycopg

import tdroute
from tdroute.repository.database.embedded import EmbeddedServer

RUSH_HOUR = datetime(2026, 3, 4, 7, 30, tzinfo=UTC)
DEBIAN_PROGRAMS = Path("/usr/lib/postgresql/15/bin")


@contextmanager
def scratch_server(programs: Path | None = None) -> Iterator[str]:
    """The URL of a server of the benchmark's own, with the embedded server's settings."""
    with tempfile.TemporaryDirectory(prefix="tdroute-benchmark-") as home:
        server = EmbeddedServer(Path(home), programs)
        try:
            yield server.start()
        finally:
            server.stop("immediate")


def seconds(work: Callable[..., object], *arguments: Any, **options: Any) -> float:
    started = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - started


def mean_seconds(work: Callable[..., object], cases: Iterable[tuple[Any, ...]]) -> float:
    return statistics.fmean(seconds(work, *case) for case in cases)


def scalar(connection: psycopg.Connection[Any], query: str, *parameters: object) -> Any:
    return connection.execute(query, parameters or None).fetchall()[0][0]


def peak_megabytes(who: int = resource.RUSAGE_SELF) -> float:
    return resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure_every_link(network: tdroute.Network, links: pl.DataFrame, minute: int) -> None:
    """Record a noisy travel time for each link of `links` that takes time."""
    at, links = RUSH_HOUR + timedelta(minutes=minute), links.filter(pl.col("travel_time") > 0)
    factors = np.random.default_rng(minute).uniform(0.9, 2, len(links))
    network.record(links.select("link_id", pl.col("travel_time") * factors, observed_at=pl.lit(at.isoformat())))


def timed_cycles(
    network: tdroute.Network,
    connection: psycopg.Connection[Any],
    minutes: Iterable[int],
    links: pl.DataFrame | None = None,
) -> tuple[float, float, dict[str, float]]:
    """The median cycle's seconds, clean-up included, its megabytes of WAL, and its phases.

    `links` are measured before each cycle.
    """
    results = []
    for minute in minutes:
        at = RUSH_HOUR + timedelta(minutes=minute)
        if links is not None:
            measure_every_link(network, links, minute)
        before = scalar(connection, "SELECT pg_current_wal_insert_lsn()")
        started = time.perf_counter()
        (report,) = network.recompute(at)
        elapsed = time.perf_counter() - started
        wal = scalar(connection, "SELECT pg_current_wal_insert_lsn() - %s::pg_lsn", before)
        results.append((elapsed, float(wal) / 1e6, {name: round(value, 2) for name, value in report.phases.items()}))
    return sorted(results, key=lambda result: result[0])[len(results) // 2]


def apart(work: Any, *arguments: object) -> Any:
    """Run it in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()
