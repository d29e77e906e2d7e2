"""The ring of recent measurements, against a plain set of rows."""

import random

import numpy as np
import pytest

from tdroute.loaded.costs.reading_log import ReadingLog
from tdroute.model.arrays import Observations


@pytest.mark.parametrize("seed", range(4))
def test_it_gives_what_a_plain_set_of_rows_gives(seed):
    rng, log, rows, now = random.Random(seed), ReadingLog(20), set(), 0
    for _ in range(150):
        now += 10
        new = [
            (rng.randrange(20), float(now - rng.randrange(40)), float(rng.randrange(3)))
            for _ in range(rng.choice([1, 5, 700]))
        ]
        columns, instants, seconds = map(np.array, zip(*new, strict=True))
        before = log.end
        log.add(Observations(columns, instants, seconds, np.zeros(len(new), bool)))
        rows |= set(new)
        changed = set(columns)
        if rng.random() < 0.2:
            log.delete_from(now - 15.0)
            changed |= {row[0] for row in rows if row[1] >= now - 15}
            rows = {row for row in rows if row[1] < now - 15}
        assert set(log.columns_since(before)) == changed
        log.expire(now - 300.0)
        start, end = float(now - rng.randrange(300)), float(now - rng.randrange(20))
        expected = sorted(row for row in rows if start <= row[1] < end)
        found, first = log.by_column(np.arange(20), start, end)
        assert list(zip(found.link, found.observed_at, found.travel_time, strict=True)) == expected
        assert np.diff(first).tolist() == [sum(row[0] == column for row in expected) for column in range(20)]
        assert set(log.columns_within(start, end)) == {row[0] for row in expected}
    assert len(log) < (log.end - 1) / 2
