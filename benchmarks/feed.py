"""Routes while a feed is running, against the same routes on a quiet database."""

import argparse
import multiprocessing
import os
import random
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import count, cycle, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import psycopg

import tdroute
from benchmarks import common, networks

ROWS_PER_SECOND, WRITES_PER_SECOND, CLOSURE_SECONDS = 1000, 10, 10
_SHORT_TRIP_SECONDS = 2400
_LINKS = "SELECT link_id, travel_time::float8 FROM tdroute.link WHERE travel_time > 0"
_INSERT = (
    "INSERT INTO tdroute.measurement SELECT 'n', id, %s, seconds FROM unnest(%s::text[], %s::float8[]) r (id, seconds)"
)


class Clock:
    """Runs at the real pace from some instant of the benchmark's day."""

    def __init__(self, start: datetime) -> None:
        self._start, self._started = start, time.time()

    def now(self) -> datetime:
        return self._start + timedelta(seconds=time.time() - self._started)


def _measure(sql: psycopg.Connection[Any], links: list[Any], clock: Clock, rng: random.Random) -> str:
    """One write, whose readings are 0.9 to 2 times free flow. Returns one of its links."""
    ids, free_flow = zip(*rng.sample(links, ROWS_PER_SECOND // WRITES_PER_SECOND), strict=True)
    sql.execute(_INSERT, [clock.now(), list(ids), [seconds * rng.uniform(0.9, 2) for seconds in free_flow]])
    return ids[0]


def _write(url: str, clock: Clock, ready: Any, stop: Any) -> None:
    with psycopg.connect(url, autocommit=True) as sql:
        links = sql.execute(_LINKS).fetchall()
        rng = random.Random(0)
        ready.set()
        started = time.time()
        for number in count():
            if stop.wait(max(started + number / WRITES_PER_SECOND - time.time(), 0)):
                return
            link = _measure(sql, links, clock, rng)
            if number % (CLOSURE_SECONDS * WRITES_PER_SECOND) == 0:
                period = clock.now(), clock.now() + timedelta(minutes=20)
                sql.execute("SELECT tdroute.add_incident('n', %s::text, %s, %s)", [link, *period])


@contextmanager
def feeding(url: str, clock: Clock) -> Iterator[None]:
    context = multiprocessing.get_context("spawn")
    ready, stop = context.Event(), context.Event()
    writer = context.Process(target=_write, args=(url, clock, ready, stop))
    writer.start()
    try:
        ready.wait(60)
        yield
    finally:
        stop.set()
        writer.join()
    if writer.exitcode:
        raise SystemExit("the feed failed")


def milliseconds(
    network: tdroute.Network, pairs: Sequence[Any], clock: Clock, seconds: float, **options: Any
) -> np.ndarray:
    """Of each route in so many seconds, and of every pair at least once."""
    times, end = [], time.time() + seconds
    for pair in cycle(pairs):
        times.append(1000 * common.seconds(network.route, *pair, depart_at=clock.now(), **options))
        if len(times) >= len(pairs) and time.time() > end:
            break
    return np.array(times)


def after_a_write(url: str, network: tdroute.Network, pairs: Sequence[Any], clock: Clock) -> float:
    """The median route that directly follows a write, as a ratio to the median of the next one."""
    with psycopg.connect(url, autocommit=True) as sql:
        links, rng, times = sql.execute(_LINKS).fetchall(), random.Random(1), []
        for following in pairwise(pairs):
            _measure(sql, links, clock, rng)
            times.append(milliseconds(network, following, clock, 0))
    first, second = np.median(times, axis=0)
    return first / second


def connected_nodes(network: tdroute.Network) -> list[str]:
    from tdroute.service import private_access  # another checkout may lack it

    return private_access.with_traffic(network, lambda traffic: list(traffic.roads.node_names[traffic.roads.connected]))


def compare(url: str, start: datetime, seconds: float, longest: float) -> None:
    with tdroute.connect(url) as db:
        network, rng, clock = db.network("n"), random.Random(0), Clock(start)
        nodes = connected_nodes(network)
        drawn = (rng.sample(nodes, 2) for _ in count())
        pairs = list(
            islice((pair for pair in drawn if network.route(*pair, depart_at=start).travel_time < longest), 200)
        )
        milliseconds(network, pairs, clock, seconds / 4)
        quiet = milliseconds(network, pairs, clock, seconds / 2)
        with feeding(url, clock):
            milliseconds(network, pairs, clock, seconds / 4)
            busy = milliseconds(network, pairs, clock, seconds)
            plain = milliseconds(network, pairs, clock, 0, algorithm="dijkstra")
            with ThreadPoolExecutor(2) as pool:
                both = sum(pool.map(lambda _: len(milliseconds(network, pairs, clock, seconds)), range(2)))
        write_ratio = after_a_write(url, network, pairs, clock)
    (quiet_median, quiet_tail), (median, tail) = (np.percentile(times, (50, 99)) for times in (quiet, busy))
    print(
        f"  from {start:%H:%M}, trips under {longest / 60:g} min: quiet {quiet_median:.2f} ms, p99 {quiet_tail:.2f};",
        end=" ",
    )
    print(f"fed {median:.2f} ({median / quiet_median:.2f} times), p99 {tail:.2f} ({tail / quiet_tail:.2f} times)")
    print(
        f"    {plain.mean() / busy.mean():.1f} times faster than dijkstra; two threads {both / len(busy):.2f} times one"
    )
    print(f"    a route that directly follows a write takes {write_ratio:.1f} times a quiet one")


def zones(url: str) -> list[str]:
    with psycopg.connect(url) as sql:
        return [node for (node,) in sql.execute("SELECT node_id FROM tdroute.node WHERE zone ORDER BY position")]


def first_route(url: str) -> float:
    origin, destination = zones(url)[:2]
    started = time.perf_counter()
    with tdroute.connect(url) as db:
        db.network("n").route(origin, destination, depart_at=common.RUSH_HOUR - timedelta(days=7))
    return time.perf_counter() - started


def first_route_in_new_processes(url: str) -> list[float]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return pool.map(first_route, [url] * 3, chunksize=1)


def first_route_of(checkout: Path, source: str) -> float:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join((str(checkout), str(Path.cwd())))}
    command = [sys.executable, "-P", __file__, source, "--first-only"]
    return float(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+")
    parser.add_argument("--seconds", type=float, default=12)
    parser.add_argument("--against", type=Path, help="another checkout, to time its first route")
    parser.add_argument("--first-only", action="store_true", help="print only the seconds of the first route")
    options = parser.parse_args()
    for source in options.networks:
        with common.scratch_server() as url:
            with tdroute.connect(url) as db:
                db.import_network("n", networks.load(source, 100))
            first = min(first_route_in_new_processes(url))
            if options.first_only:
                return print(first)
            print(f"{source}: first route in a process {first:.2f} s", flush=True)
            if options.against:
                print(f"  {first / first_route_of(options.against, source):.2f} of the other checkout's time")
            compare(url, common.RUSH_HOUR, options.seconds, _SHORT_TRIP_SECONDS)
            compare(url, common.RUSH_HOUR.replace(hour=12), options.seconds, np.inf)


if __name__ == "__main__":
    main()
