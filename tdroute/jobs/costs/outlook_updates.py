"""Keeping the outlook, which is what all recent measurements together say about the day, up to date."""

import math
import time
from collections.abc import Iterator

import numpy as np

from tdroute.forecast.live import STEP_SECONDS
from tdroute.forecast.survey import HOUR, WINDOW_SECONDS, Drift, State, Survey
from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.costs.recent_measurements import TICK
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.arrays import Observations
from tdroute.model.clock.times import DAY
from tdroute.repository.costs import outlooks
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import change_log, networks
from tdroute.repository.traffic import history

_ROWS_AT_ONCE = 400_000


def catch_up(cache: NetworkCache) -> None:
    """Work out every step that is due, or whose measurements have changed. Whatever writes costs calls this."""
    now = time.time() // STEP_SECONDS * STEP_SECONDS
    with cache.server.connect() as connection:
        network = networks.get(connection, cache.name)
        coverage = outlooks.coverage(connection, network.id)
    if coverage is None or coverage.until > now:
        return
    with cache.server.transaction() as connection:
        coverage = outlooks.claim(connection, network.id, now + 0.001)
        if coverage is None or coverage.until > now:
            return
        start = max(_hour_before(max(coverage.until, coverage.since)), coverage.since)
        is_measured = history.neighbours(connection, network.id, start - WINDOW_SECONDS)[1] <= now
        if outlooks.forget(connection, network.id, start) or is_measured:
            change_log.note_change(connection, network.id, "outlook")
        if is_measured:
            cache.use(None, lambda traffic: _store(connection, traffic, start, now))


def _hour_before(instant: float) -> float:
    """The last whole hour that is earlier."""
    return (math.ceil(instant / HOUR) - 1) * HOUR


def _store(connection: Connection, traffic: Traffic, start: float, now: float) -> None:
    roads, network_id = traffic.roads, traffic.scope.network_id
    outlooks.forget(connection, network_id, start)  # this may be a second attempt
    stored = outlooks.hours_after(connection, network_id, start - DAY)
    earlier = {at: roads.by_column(hour) for at, hour in stored.items()}

    def by_position(values: np.ndarray) -> np.ndarray:
        return values[roads.column_at_position] if len(values) else values

    for states, drift in survey(connection, traffic, start, now, earlier):
        due_states = [state for state in states if state.at <= now]
        due_drift = Drift(drift.at, by_position(drift.hour), by_position(drift.levels)) if drift.at <= now else None
        outlooks.store(connection, network_id, due_states, due_drift)


def survey(
    connection: Connection, traffic: Traffic, start: float, end: float, earlier: dict[float, np.ndarray]
) -> Iterator[tuple[list[State], Drift]]:
    """Each hour from `start` on that has measurements. `earlier` has the drift of the hours before."""
    if (model := traffic.model) is None:
        return
    network_id, week = traffic.scope.network_id, traffic.week
    surveyor = Survey(week.link_models, week.typical, model.borrowing, traffic.settings.alpha, earlier)
    last = min(history.neighbours(connection, network_id, end + TICK)[0] + WINDOW_SECONDS, end)
    while True:
        _, following = history.neighbours(connection, network_id, start - WINDOW_SECONDS + TICK)
        if following > last:
            return
        start = max(start, _hour_before(following))
        if start >= last:
            return
        stop = min(start + DAY, math.ceil(last / HOUR) * HOUR)
        period = traffic.period(start - WINDOW_SECONDS, stop)
        for hour, rows in _by_hour(traffic, start, min(stop, end)):
            if len(rows):
                yield surveyor.hour(hour, rows, period)
        start = stop


def _by_hour(traffic: Traffic, start: float, end: float) -> Iterator[tuple[float, Observations]]:
    """Each hour's start, and the rows that it is surveyed from. A thin feed is read many hours at a time."""
    hours = 1
    while start < end:
        stop = min(start + hours * HOUR, end)
        rows = traffic.measurements(start - WINDOW_SECONDS + TICK, stop + TICK)
        for hour in np.arange(start, stop, HOUR).tolist():
            first, last = rows.observed_at.searchsorted((hour - WINDOW_SECONDS, hour + HOUR), "right")
            yield hour, rows[first:last]
        start = stop
        hours = int(np.clip(hours * _ROWS_AT_ONCE // (len(rows) + 1), 1, 8 * hours))
