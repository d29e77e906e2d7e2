import json
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
MIDNIGHT = datetime(2026, 3, 4, tzinfo=UTC)  # a Wednesday
LINKS = "link_id,from_node,to_node,travel_time "
POINTS = "link_id,time,travel_time "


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
