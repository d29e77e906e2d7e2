"""Routes without pause, beside `tdroute run` and a SQL feed on the main roads."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import psycopg

from benchmarks.feed import ROWS_PER_SECOND, WRITES_PER_SECOND
from benchmarks.state.rush_hours import MAIN_ROADS
from benchmarks.state.work_folder import command_line
from benchmarks.state.worker import Case, Worker

_LINKS = """SELECT link_id, travel_time FROM tdroute.network_link
    WHERE network = 'state' AND road_class = ANY(%s) AND part_of IS NULL AND travel_time > 0"""
_INSERT = """INSERT INTO tdroute.measurement
    SELECT 'state', id, now(), seconds FROM unnest(%s::text[], %s::float8[]) r (id, seconds)"""


def _feed(url: str, stop: threading.Event) -> float:
    """Each reading is 0.9 to 2 times free flow. Returns the rows a second that were written."""
    with psycopg.connect(url, autocommit=True) as sql:
        links, rng = sql.execute(_LINKS, [MAIN_ROADS]).fetchall(), random.Random(0)
        size, started = min(ROWS_PER_SECOND // WRITES_PER_SECOND, len(links)), time.monotonic()
        for number in count():
            if stop.wait(max(started + number / WRITES_PER_SECOND - time.monotonic(), 0)):
                break
            ids, free_flow = zip(*rng.sample(links, size), strict=True)
            sql.execute(_INSERT, [list(ids), [seconds * rng.uniform(0.9, 2) for seconds in free_flow]])
    return number * size / (time.monotonic() - started)


def _beyond_the_usual(seconds: np.ndarray, trips: int) -> np.ndarray:
    """A long search is no wait for an index. The trips come round in turn, so each can be held against itself."""
    before, own, after = seconds[: -2 * trips], seconds[trips:-trips], seconds[2 * trips :]
    return np.append(own - (before + after) / 2, 0)


def report(label: str, checkout: Path, url: str, cases: list[Case], minutes: float) -> None:
    worker = Worker("tdroute", {"checkout": str(checkout), "url": url, "network": "state"})
    worker.do("ask", method="route", cases=cases[:1])  # whatever a new database needs is prepared before the feed
    stop = threading.Event()
    with command_line(checkout, url, "run") as scheduler, ThreadPoolExecutor(1) as pool:
        feed = pool.submit(_feed, url, stop)
        try:
            result = worker.do("keep_routing", cases=cases, seconds=60 * minutes)
            has_stopped = scheduler.poll() is not None
        finally:
            stop.set()
            scheduler.terminate()
    if has_stopped:
        raise SystemExit("`tdroute run` stopped early")
    starts, wall, cpu = np.transpose(result["times"])
    median, tail, worst = 1000 * np.percentile(wall, (50, 99, 100))
    waits = 1000 * _beyond_the_usual(wall, len(cases))
    print(
        f"\n{label} under a feed of {feed.result():,.0f} rows a second: {len(wall):,} routes across the map\n"
        f"  median {median:,.1f} ms, p99 {tail:,.1f}, worst {worst:,.1f}: {worst / median:,.1f} medians\n"
        f"  the worst came after {starts[wall.argmax()]:,.0f} s and used {1000 * cpu[wall.argmax()]:,.1f} ms of CPU;"
        f" {np.sum(1000 * wall > 10 * median):,} took over ten medians\n"
        f"  the most that a route took beyond the same trip's times just before and after: {waits.max():,.0f} ms,"
        f" or {waits.max() / median:,.1f} medians\n"
        f"  memory in MB: {', '.join(f'{kind} {size:,.0f}' for kind, size in result['megabytes'].items())}",
        flush=True,
    )
