"""Fitting `expected_time` to the whole trips among the stored positions."""

import numpy as np
import polars as pl

from tdroute.loaded.cache import NetworkCache
from tdroute.model.clock.times import DAY
from tdroute.planning.routes import expected_time
from tdroute.repository.costs import learned_models
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks
from tdroute.repository.traffic import positions

_DAYS, _MOST_TRIPS = 4, 800
_LEAST_METRES, _LONGEST_SECONDS = 300, 6 * 3600  # a trip that comes back to its start says nothing about the way


def sample(connection: Connection, network_id: int, until: float) -> pl.DataFrame:
    """Some of the trips of the last days of positions before `until`."""
    last = positions.last_before(connection, network_id, until)
    trips = positions.whole_trips(connection, network_id, last - _DAYS * DAY, until)
    trips = trips.filter(expected_time.straight_metres(trips) > _LEAST_METRES).filter(
        pl.col("seconds") < _LONGEST_SECONDS
    )
    return trips[np.sort(np.random.default_rng(0).permutation(len(trips))[:_MOST_TRIPS])]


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
            networks.note_change(connection, network_id, "costs", float("inf"))
    return count
