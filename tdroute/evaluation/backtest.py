"""The paper's Table 4 on a network's own history."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np

from tdroute.evaluation import replay
from tdroute.loaded.traffic import Traffic
from tdroute.loaded.windows import Horizon, Window
from tdroute.model import limits
from tdroute.model.arguments import Mode, whole
from tdroute.model.arrays import Floats, Ints
from tdroute.model.errors import InvalidInput, NoRoute
from tdroute.model.progress import Progress, silent
from tdroute.model.times import DAY, WEEK, Instant, to_datetime, to_seconds, wall_seconds
from tdroute.planning import driving, fastest
from tdroute.planning.sites import node_site
from tdroute.planning.stochastic import Uncertain
from tdroute.repository import history
from tdroute.service import workbench
from tdroute.service.network import Network

MODES: tuple[Mode, ...] = ("static", "quasi-dynamic", "anticipatory")
_RESAMPLES = 2000
_LEAST_DAYS = 5
_TRIES_PER_TRIP = 200


@dataclass(frozen=True, kw_only=True)
class ModeScore:
    """Means in seconds, each with its 95% confidence interval."""

    mean_travel_time: float
    mean_travel_time_ci: tuple[float, float]
    regret: float
    regret_ci: tuple[float, float]
    eta_error: float
    eta_error_ci: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Backtest:
    """`p90_held` is the share of anticipatory trips that arrived within their 90th percentile, if asked for."""

    start: datetime
    end: datetime
    trips: int
    modes: dict[str, ModeScore]
    p90_held: float | None


def backtest(
    network: Network,
    start: Instant,
    end: Instant,
    *,
    hours: Iterable[tuple[float, float]] | None = None,
    weekdays: bool = False,
    trips: int = 2000,
    seed: int = 0,
    percentiles: bool = False,
    progress: Progress = silent,
) -> Backtest:
    """Plan random trips from `start` up to `end` with what was known at departure, and drive them
    through what was measured. `hours` are local, as in [(7, 9), (15, 17)]. Nothing stored changes.
    """
    count, seed = whole(trips, "trips", 1, limits.BACKTEST_TRIPS), whole(seed, "seed", 0)
    spans = list(hours or [(0, 24)])

    def run(traffic: Traffic) -> Backtest:
        first, last = to_seconds(start, traffic.zone), to_seconds(end, traffic.zone)
        with workbench.snapshot(network) as (connection, stored):
            measured_until = history.neighbours(connection, traffic.scope.network_id, math.inf)[0]
            last = min(last, measured_until)
            if last <= first:
                raise InvalidInput("nothing was measured in that period; choose one inside the history")
            truth = replay.truth(connection, traffic, first, last)
            planner = replay.planner(connection, traffic, stored, first, progress)
        random = np.random.default_rng(seed)
        departures = _departures(traffic, first, last, spans, weekdays, count, random)
        results = []
        for depart in departures.tolist():
            results.append(_random_trip(planner, truth, depart, random, percentiles))
            progress(f"driving trips: {len(results) / count:.0%}")
        planned, actual, held = (np.array(column) for column in zip(*results, strict=True))
        days = wall_seconds(departures, traffic.zone) // DAY
        return Backtest(
            start=to_datetime(first, traffic.zone),
            end=to_datetime(last, traffic.zone),
            trips=count,
            modes=dict(zip((*MODES, "hindsight"), _scores(planned, actual, days, random), strict=True)),
            p90_held=round(float(held.mean()), 4) if percentiles else None,
        )

    return workbench.with_traffic(network, run)


def _departures(
    traffic: Traffic,
    first: float,
    last: float,
    spans: list[tuple[float, float]],
    weekdays: bool,
    count: int,
    random: np.random.Generator,
) -> Floats:
    """Whole seconds, uniform over the wanted minutes, in order."""
    minutes = np.arange(math.ceil(first / 60), math.floor(last / 60), dtype=np.float64) * 60
    wall = wall_seconds(minutes, traffic.zone)
    wanted = np.zeros(len(minutes), np.bool_)
    for low, high in spans:
        if not (0 <= low <= 24 and 0 <= high <= 24 and low != high):
            raise InvalidInput(f"hours run from 0 to 24, as in 7-9, not {low:g}-{high:g}")
        wanted |= (wall - low * 3600) % DAY < ((high - low) % 24 or 24) * 3600
    minutes = minutes[wanted & (wall % WEEK < (5 if weekdays else 7) * DAY)]
    if not len(minutes):
        raise InvalidInput("the period has none of those days and hours; widen it")
    return np.sort(random.choice(minutes, count) + random.integers(0, 60, count))


def _random_trip(
    planner: Traffic, truth: Window, depart: float, random: np.random.Generator, percentiles: bool
) -> tuple[list[float], list[float], bool]:
    """The planned and the actual seconds of each mode and of hindsight, and whether the percentile held."""
    ends: Ints = np.flatnonzero(planner.roads.nodes["zone"].to_numpy())
    ends = ends if len(ends) > 1 else np.arange(len(planner.roads.nodes))
    real = Horizon(truth, depart)
    for _ in range(_TRIES_PER_TRIP if len(ends) > 1 else 0):
        origin, destination = (
            node_site(planner.roads, node) for node in random.choice(ends, 2, replace=False).tolist()
        )
        try:
            best = fastest.between(planner, real, fastest.Trip(origin, destination, depart, "anticipatory"))[1]
            break
        except NoRoute:
            continue
    else:
        raise InvalidInput("hardly any two nodes are connected; run `tdroute check`")
    planned, actual = [], []
    for mode in MODES:
        horizon = Horizon(planner.view(mode, depart, depart), depart)
        path, route = fastest.between(planner, horizon, fastest.Trip(origin, destination, depart, mode))
        planned.append(route.travel_time)
        # The truth has other estimates for turns than the plan, so the links are driven anew.
        driven = driving.path_of(planner.roads, real.costs, route.links)
        actual.append(real.solve(partial(driving.describe, planner, path=driven, depart=depart, mode=mode)).travel_time)
    held = percentiles and actual[-1] <= Uncertain(planner, depart, depart).distribution(path.legs[0]).percentile(90)
    hindsight = min(best.travel_time, *actual)
    return [*planned, hindsight], [*actual, hindsight], held


def _scores(planned: Floats, actual: Floats, days: Floats, random: np.random.Generator) -> Iterator[ModeScore]:
    """Trips of one day share its weather and incidents, so whole days are resampled where there are enough."""
    _, group = np.unique(days, return_inverse=True)
    if group.max() + 1 < _LEAST_DAYS:
        group = np.arange(len(days)) * min(len(days), 100) // len(days)
    sizes = np.bincount(group)
    draws = random.integers(0, len(sizes), (_RESAMPLES, len(sizes)))

    def estimate(values: Floats) -> tuple[float, tuple[float, float]]:
        means = np.bincount(group, values)[draws].sum(axis=1) / sizes[draws].sum(axis=1)
        low, high = np.percentile(means, [2.5, 97.5]).round(2).tolist()
        return round(float(values.mean()), 2), (low, high)

    for expected, driven in zip(planned.T, actual.T, strict=True):
        time, regret, error = estimate(driven), estimate(driven - actual[:, -1]), estimate(np.abs(expected - driven))
        yield ModeScore(
            mean_travel_time=time[0],
            mean_travel_time_ci=time[1],
            regret=regret[0],
            regret_ci=regret[1],
            eta_error=error[0],
            eta_error_ci=error[1],
        )
