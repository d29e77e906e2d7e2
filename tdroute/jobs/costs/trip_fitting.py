"""Choosing recorded trips to learn from, and fitting `expected_time` to them."""

import numpy as np
import polars as pl

from tdroute.forecast.typical import HISTORY_DAYS
from tdroute.loaded.cache import NetworkCache
from tdroute.model.clock.times import DAY
from tdroute.planning.routes import expected_time
from tdroute.repository.costs import learned_models
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import change_log, networks
from tdroute.repository.traffic import recorded_trips
from tdroute.solver.matching.halts import SILENCE_SECONDS

_DAYS, _MOST_TRIPS, _MOST_BY_ENDS = 4, 800, 40_000
_COMMON_SHARE = 0.2
_LEAST_METRES, _LONGEST_SECONDS = 300, 6 * 3600  # a trip that comes back to its start says nothing about the way


def sample(connection: Connection, network_id: int, until: float) -> pl.DataFrame:
    """Some of the trips of the last days that have any before `until`."""
    last = recorded_trips.last_before(connection, network_id, until)
    return _some(recorded_trips.between(connection, network_id, last - _DAYS * DAY, until), _MOST_TRIPS)


def by_ends(connection: Connection, network_id: int, until: float) -> pl.DataFrame:
    """The trips of the last weeks that have too few positions to time their links."""
    last = recorded_trips.last_before(connection, network_id, until)
    is_sparse = (pl.col("positions") == 2) | (pl.col("seconds") > SILENCE_SECONDS * (pl.col("positions") - 1))
    found = [recorded_trips.logged(connection, network_id, last - HISTORY_DAYS * DAY, until)]
    # Weeks of dense positions take long to read, so the last day shows whether that is worth it.
    lately = recorded_trips.tracked(connection, network_id, last - DAY, until)
    if len(lately.filter(is_sparse)) > _COMMON_SHARE * len(lately):
        found.append(recorded_trips.tracked(connection, network_id, last - HISTORY_DAYS * DAY, until).filter(is_sparse))
    return _some(pl.concat(found).sort(*recorded_trips.TRIPS), _MOST_BY_ENDS)


def _some(trips: pl.DataFrame, most: int) -> pl.DataFrame:
    """A repeatable random sample of the usable ones, in their order."""
    trips = trips.filter(expected_time.straight_metres(trips) > _LEAST_METRES)
    trips = trips.filter(pl.col("seconds") < _LONGEST_SECONDS)
    chosen = np.random.default_rng(0).permutation(len(trips))[:most]
    return trips[np.sort(chosen)]


def fit(cache: NetworkCache, until: float) -> int:
    """Returns how many trips the fit rests on. With too few, the last fit stays."""
    with cache.server.connect() as connection:
        network_id = networks.get(connection, cache.name).id
        trips = sample(connection, network_id, until)
    if trips.is_empty():
        return 0
    seconds, factor, count = cache.use(None, lambda traffic: expected_time.fit(traffic, trips))
    if count:
        with cache.server.transaction() as connection:
            learned_models.store_trip_fit(connection, network_id, seconds, factor)
            change_log.note_change(connection, network_id, "costs", float("inf"))
    return count
