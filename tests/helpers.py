import json
import socket
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import polars as pl

ROOT = Path(__file__).parents[1]
MIDNIGHT = datetime(2026, 3, 4, tzinfo=UTC)  # a Wednesday
LINKS = "link_id,from_node,to_node,travel_time "
POINTS = "link_id,time,travel_time "
INSERT = "INSERT INTO tdroute.measurement (network, link_id, observed_at, travel_time) VALUES ('chain', %s, %s, %s)"


class Done(NamedTuple):
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def at(clock, days=0):
    """An instant on the test day, from "07:55" or from seconds since its midnight."""
    if isinstance(clock, str):
        clock = sum(int(part) * unit for part, unit in zip(clock.split(":"), (3600, 60, 1), strict=False))
    return MIDNIGHT + timedelta(days=days, seconds=clock)


def seconds_of(moment):
    return (moment - MIDNIGHT).total_seconds()


def eventually(condition, seconds=90):
    """Wait for a condition. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def grid(side, seconds=10, roots=None):
    """A square of two-way streets as tables. Node 0 is a corner, and the first `roots` nodes are zones."""
    pairs = [(n, n + step) for n in range(side * side) for step in (1, side) if n + step < side * side]
    pairs = [pair for a, b in pairs if b - a > 1 or b % side for pair in ((a, b), (b, a))]
    links = [(f"{a}-{b}", a, b, seconds * (1 + (a * 7 + b) % 5)) for a, b in pairs]
    return {
        "links": pl.DataFrame(links, LINKS.strip().split(","), orient="row"),
        "nodes": pl.DataFrame(
            {"node_id": range(side * side), "zone": [n < (roots or side) for n in range(side * side)]}
        ),
    }


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
