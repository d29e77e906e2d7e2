"""The backtest on a fleet's own trips, planned from their ends and their departure alone."""

import numpy as np
import polars as pl

from tdroute.evaluation.replay import Replay
from tdroute.evaluation.scores import Resampling
from tdroute.jobs.costs import trip_fitting
from tdroute.model.answers.backtests import RecordedScore
from tdroute.model.clock.times import DAY, wall_seconds
from tdroute.model.errors import InvalidInput
from tdroute.planning.routes import expected_time
from tdroute.service import private_access

_SHORTEST_SECONDS, LONGEST_SECONDS = 180, 3600
_LEAST_METRES = 500


def usable(trips: pl.DataFrame) -> pl.DataFrame:
    is_far = expected_time.straight_metres(trips) > _LEAST_METRES
    return trips.filter(is_far).filter(pl.col("seconds").is_between(_SHORTEST_SECONDS, LONGEST_SECONDS))


def score(
    replay: Replay, start: float, trips: pl.DataFrame, random: np.random.Generator
) -> tuple[int, dict[str, RecordedScore]]:
    """How many of the trips are on the map, and how each estimate did on those."""
    departures = trips["depart"].to_numpy()
    estimates = np.empty((3, len(trips)))
    for planner, own in replay.days(start, departures):
        with private_access.snapshot(replay.network) as (connection, stored):
            midnight = departures[own[0]] - wall_seconds(departures[own[:1]], planner.zone)[0] % DAY
            earlier = trip_fitting.sample(connection, stored.id, max(start, midnight))
        seconds, factor, fitted = expected_time.fit(planner, earlier)
        if not fitted:
            raise InvalidInput("too few trips were recorded before that period; start it later")
        replay.progress(f"planning recorded trips: {own[0] / len(trips):.0%}")
        planned = expected_time.planned_seconds(planner, trips[own], "anticipatory", is_live=True)
        free_flow = expected_time.planned_seconds(planner, trips[own], "static")
        estimates[:, own] = (
            free_flow * expected_time.free_flow_factor(planner, earlier),
            planned,
            seconds + factor * planned,
        )
    on_map = ~np.isnan(estimates).any(axis=0)
    if not on_map.any():
        raise InvalidInput("none of the trips of that period starts and ends on the map")
    actual = trips["seconds"].to_numpy()[on_map]
    scores = {}
    resampling = Resampling(wall_seconds(departures[on_map], replay.traffic.zone) // DAY, random)
    for name, estimate in zip(("fitted free flow", "travel_time", "expected_time"), estimates[:, on_map], strict=True):
        error, interval = resampling.mean(np.abs(estimate - actual))
        ratio = float(np.median(estimate / actual))
        scores[name] = RecordedScore(eta_error=error, eta_error_ci=interval, median_ratio=round(ratio, 3))
    return int(on_map.sum()), scores
