"""The backtest: trips are planned in a network's past, and scored on its history as in the paper's Table 4."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from tdroute.evaluation import recorded as recorded_scores
from tdroute.evaluation import scores
from tdroute.evaluation.replay import FRESH_SECONDS, History, Replay, Truth
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon, Loaded
from tdroute.model import limits
from tdroute.model.answers.backtests import Backtest
from tdroute.model.arguments import Mode, in_range, whole
from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.model.clock.times import DAY, WEEK, Instant, to_datetime, to_seconds, wall_seconds
from tdroute.model.errors import InvalidInput, NoRoute
from tdroute.model.progress import Progress, silent
from tdroute.planning.routes import algorithms, description
from tdroute.planning.routes.sites import Site, node_site
from tdroute.planning.stochastic.uncertain_trips import Uncertain
from tdroute.repository.traffic import history, recorded_trips
from tdroute.service import private_access
from tdroute.service.network.network import Network
from tdroute.solver.costs.cost_function import seconds_at

MODES: tuple[Mode, ...] = ("static", "quasi-dynamic", "anticipatory")
_MINUTES_AHEAD = (5, 15, 30, 60)
_LINK_SAMPLES = 500  # departures at which all links are scored
_TRIES_PER_TRIP = 200
_NO_DATA = "nothing was measured in that period; choose one inside the history"


class _LeftOut(Exception):
    """A planned path has a link whose truth is not known."""


@dataclass(frozen=True)
class _Hours:
    spans: list[tuple[float, float]]
    weekdays: bool

    def include(self, instants: Floats, zone: ZoneInfo) -> Bools:
        wall = wall_seconds(instants, zone)
        wanted = np.zeros(len(instants), np.bool_)
        for low, high in self.spans:
            if not (0 <= low <= 24 and 0 <= high <= 24 and low != high):
                raise InvalidInput(f"hours run from 0 to 24, as in 7-9, not {low:g}-{high:g}")
            hours = (high - low) % 24 or 24  # a span may run through midnight
            wanted |= (wall - low * 3600) % DAY < hours * 3600
        if self.weekdays:
            wanted &= wall % WEEK < 5 * DAY
        return wanted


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
    hide: float = 0,
    recorded: bool = False,
    progress: Progress = silent,
) -> Backtest:
    """Plan random trips with what was known at their departure, and drive them through what was measured.

    Nothing that is stored changes.

    Args:
        network: The network, with its history.
        start: The instant from which trips leave.
        end: The instant up to which they leave.
        hours: The only local hours in which they leave, as in [(7, 9), (15, 17)].
        weekdays: Whether to leave out weekends.
        trips: How many trips to draw.
        seed: The seed for drawing them.
        percentiles: Whether to test how often the 90th percentile holds.
        hide: The share of the measured links whose measurements the planner does not see, from 0 to 0.99.
        recorded: Whether to take trips that vehicles really made, and score `expected_time` against their duration.
        progress: A function that is given a line of text now and then.

    Raises:
        InvalidInput: Nothing was measured in the period.
    """
    count = whole(trips, "trips", 1, limits.BACKTEST_TRIPS)
    seed = whole(seed, "seed", 0)
    wanted = _Hours(list(hours or [(0, 24)]), weekdays)
    share = in_range(hide, "the share to hide", 0, 0.99)

    def run(traffic: Traffic) -> Backtest:
        first, last = to_seconds(start, traffic.zone), to_seconds(end, traffic.zone)
        with private_access.snapshot(network) as (connection, stored):
            latest = history.neighbours(connection, stored.id, math.inf)[0]
            if recorded:
                last_departure = recorded_trips.last_before(connection, stored.id, math.inf)
                latest = max(latest, last_departure + recorded_scores.LONGEST_SECONDS)
            last = min(last, latest)
        if last <= first:
            raise InvalidInput(_NO_DATA)
        past = History.load(network, traffic, first, last)
        hidden = _hidden_columns(past, share, seed)
        # The truth holds a link that was never measured at free flow, so inferring its cost could only look wrong.
        replay = Replay(network, traffic, past, hidden, past.is_measured | recorded, progress)
        result = Backtest(
            start=to_datetime(first, traffic.zone),
            end=to_datetime(last, traffic.zone),
            trips=0,
            modes={},
            p90_held=None,
            hidden_links=int(hidden.sum()),
        )
        random = np.random.default_rng(seed)
        if recorded:
            return _on_recorded_trips(result, replay, wanted, count, random)
        departures = _departures(past, traffic.zone, first, last, wanted, count, random)
        return _on_random_trips(result, replay, departures, random, percentiles)

    return private_access.with_traffic(network, run)


def _hidden_columns(past: History, share: float, seed: int) -> Bools:
    """They have a generator of their own, so that hiding them does not change which trips are drawn."""
    shuffled = np.random.default_rng([seed, 1]).permutation(np.flatnonzero(past.is_measured))
    hidden = np.zeros_like(past.is_measured)
    hidden[shuffled[: int(share * len(shuffled))]] = True
    return hidden


def _on_recorded_trips(
    result: Backtest, replay: Replay, wanted: _Hours, count: int, random: np.random.Generator
) -> Backtest:
    with private_access.snapshot(replay.network) as (connection, stored):
        trips = recorded_trips.between(connection, stored.id, result.start.timestamp(), result.end.timestamp())
    trips = recorded_scores.usable(trips)
    trips = trips.filter(wanted.include(trips["depart"].to_numpy(), replay.traffic.zone))
    if trips.is_empty():
        raise InvalidInput(
            "no trip of 3 to 60 minutes was recorded then; `tdroute track` trips, or positions with a trip_id"
        )
    trips = trips[np.sort(random.permutation(len(trips))[:count])]
    scored, found = recorded_scores.score(replay, result.start.timestamp(), trips, random)
    return replace(result, trips=scored, left_out=len(trips) - scored, recorded=found)


def _on_random_trips(
    result: Backtest, replay: Replay, departures: Floats, random: np.random.Generator, percentiles: bool
) -> Backtest:
    truth = Truth(replay.traffic, replay.past)
    outcomes = {}
    errors = defaultdict(list)
    sampling_step = len(departures) // _LINK_SAMPLES + 1
    for planner, own in replay.days(result.start.timestamp(), departures):
        for number, depart in zip(own.tolist(), departures[own].tolist(), strict=True):
            replay.progress(f"driving trips: {number / len(departures):.0%}")
            with suppress(_LeftOut):
                outcomes[number] = _random_trip(planner, truth, depart, random, percentiles)
            if number % sampling_step == 0:
                for minutes in _MINUTES_AHEAD:
                    errors[minutes].append(_link_errors(planner, replay.past, depart, depart + 60 * minutes))
    if not outcomes:
        cure = "for a feed this sparse, use --recorded"
        raise InvalidInput(f"every trip has a link that was not measured within 30 minutes of its departure; {cure}")
    planned, actual, held = (np.array(column) for column in zip(*outcomes.values(), strict=True))
    wall = wall_seconds(departures[list(outcomes)], replay.traffic.zone)
    link_errors: dict[int, dict[str, float]] = {}
    for minutes, samples in errors.items():
        totals = np.sum(samples, axis=0)
        if link_count := totals[0]:
            means = (totals[1:] / link_count).round(2).tolist()
            link_errors[minutes] = dict(zip(MODES, means, strict=True))
    by_mode = scores.by_mode(planned, actual, scores.Resampling(wall // DAY, random))
    return replace(
        result,
        trips=len(outcomes),
        left_out=len(departures) - len(outcomes),
        modes=dict(zip((*MODES, "hindsight"), by_mode, strict=True)),
        p90_held=round(float(held.mean()), 4) if percentiles else None,
        by_hour=list(scores.by_hour(planned, actual, wall % DAY // 3600, MODES)),
        link_errors=link_errors,
    )


def _departures(
    past: History, zone: ZoneInfo, first: float, last: float, wanted: _Hours, count: int, random: np.random.Generator
) -> Floats:
    """Whole seconds in order, uniform over the wanted minutes that the feed covers."""
    minutes = np.arange(math.ceil(first / 60), math.floor(last / 60), dtype=np.float64) * 60
    minutes = minutes[wanted.include(minutes, zone)]
    if not len(minutes):
        raise InvalidInput("the period has none of those days and hours; widen it")
    measured = np.append(np.unique(past.instants[(past.instants > first) & (past.instants <= last)]), np.inf)
    next_measured = measured[measured.searchsorted(minutes + 60)]
    minutes = minutes[next_measured - minutes <= FRESH_SECONDS]
    if not len(minutes):
        raise InvalidInput(_NO_DATA)
    return np.sort(random.choice(minutes, count) + random.integers(0, 60, count))


def _link_errors(planner: Traffic, past: History, depart: float, entry: float) -> list[float]:
    """How many links were measured within minutes of the entry, and the sum of each mode's errors on those."""
    rows, waits = past.following(entry - 150)
    columns = np.flatnonzero(waits <= 300)
    measured = past.readings[rows[columns]]
    sums = []
    for mode in MODES:
        costs = Horizon(planner.view(mode, depart, depart), entry).costs
        sums.append(np.abs(seconds_at(costs, columns, float(entry)) - measured).sum())
    return [len(columns), *sums]


def _connected_pair(planner: Traffic, depart: float, random: np.random.Generator) -> tuple[Site, Site]:
    roads = planner.roads
    ends: Ints = np.flatnonzero(roads.is_zone)
    if len(ends) < 2:
        ends = np.arange(len(roads.node_names))
    if len(ends) >= 2:
        for _ in range(_TRIES_PER_TRIP):
            origin, destination = (node_site(roads, node) for node in random.choice(ends, 2, replace=False).tolist())
            trip = algorithms.Trip(origin, destination, depart, "static")
            if algorithms.generalized(roads, Loaded(roads.free_flow), trip)[0]:
                return origin, destination
    raise InvalidInput("hardly any two nodes are connected; run `tdroute check`")


def _random_trip(
    planner: Traffic, truth: Truth, depart: float, random: np.random.Generator, percentiles: bool
) -> tuple[list[float], list[float], bool]:
    """The planned and the actual seconds of each mode and of hindsight, and whether the percentile held."""
    sites = _connected_pair(planner, depart, random)
    real = Horizon(truth.after(depart), depart)
    planned, actual = [], []
    try:
        for mode in MODES:
            horizon = Horizon(planner.view(mode, depart, depart), depart)
            path, route = algorithms.between(planner, horizon, algorithms.Trip(*sites, depart, mode))
            planned.append(route.travel_time)
            # The truth has other estimates for turns than the plan, so the links are driven anew.
            driven = description.path_of(planner.roads, real.costs, route.links)
            drive = partial(description.describe, planner, path=driven, depart=depart, mode=mode)
            actual.append(real.solve(drive).travel_time)
        best = algorithms.between(planner, real, algorithms.Trip(*sites, depart, "anticipatory"))[1]
    except NoRoute:
        raise _LeftOut from None
    held = percentiles and actual[-1] <= Uncertain(planner, depart, depart).distribution(path.legs[0]).percentile(90)
    hindsight = min(best.travel_time, *actual)
    return [*planned, hindsight], [*actual, hindsight], held
