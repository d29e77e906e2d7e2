"""The experiment's two passes: the first one's travel times are the second one's forecast.

Where many follow that forecast, a third pass has them book their routes instead.
"""

import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from statistics import fmean
from typing import TYPE_CHECKING

import polars as pl

from tdroute.evaluation.experiment import scenario
from tdroute.evaluation.experiment.results import Experiment, Trip, route_name, summarize
from tdroute.evaluation.experiment.scenario import BEYOND, DURATION_SECONDS, ORIGIN, Driver, Vehicle
from tdroute.evaluation.experiment.simulator import Passage, Simulator
from tdroute.model.arguments import in_range, whole
from tdroute.model.progress import Progress, silent

if TYPE_CHECKING:
    from tdroute import Database, Network, Route, Tree

_START = datetime(1990, 9, 3, tzinfo=UTC)
_SLICE_SECONDS = 60
_GUIDANCE_STEP = 10
_FREEWAY = {ORIGIN: "1-f1", "f1": "L"}


def experiment(
    database: "Database", *, alpha: float = 0.4, interval: int = 60, share: float = 0.02, progress: Progress = silent
) -> Experiment:
    """Rerun the paper's experiment on scratch networks, which are dropped afterwards.

    Args:
        database: The database to work in.
        alpha: A new measurement's weight in the rolling average, from 0.001 to 1.
        interval: The simulated seconds from one cycle to the next.
        share: The share of the main flow's drivers to node 3 who follow the forecast. The paper has 0.02. With more,
            the experiment is run once more, and those drivers then book their routes.
        progress: A function that is given a line of text now and then.
    """
    alpha = in_range(alpha, "alpha", 0.001, 1)
    interval = whole(interval, "the interval", 10, 3600)
    vehicles = scenario.vehicles(in_range(share, "the share", 0, 1 - scenario.QUASI_DYNAMIC_SHARE))
    first = _Pass(_with_anticipatory_as("background", vehicles), None)
    with _scratch(database, alpha) as live:
        first.run(live, interval, lambda done: progress(f"first pass: {done}"))
    # The paper's anticipatory drivers see the forecast alone, so it gets a network without measurements.
    with _scratch(database, alpha) as live, _scratch(database, alpha) as forecast:
        forecast.import_costs(_forecast(first.simulator))
        forecast.add_tree_set(
            "guidance", [BEYOND], direction="guidance", horizon_seconds=interval, step_seconds=_GUIDANCE_STEP
        )
        second = _Pass(vehicles, forecast)
        second.run(live, interval, lambda done: progress(f"second pass: {done}"))
        minutes = range(0, DURATION_SECONDS + 1, 60)
        planned = [forecast.route(ORIGIN, BEYOND, depart_at=_instant(time)) for time in minutes]
        trips = second.trips(partial(_promise, forecast))
    has_many = share > scenario.PAPER_SHARE
    booked = _booked_pass(database, vehicles, first.simulator, alpha, interval, progress) if has_many else []
    frozen = [_route_in(first.trees[min(time // interval, len(first.trees) - 1)]) for time in minutes]
    return summarize(frozen, [route_name(route.nodes[2], route.nodes[1]) for route in planned], trips, booked)


def _booked_pass(
    database: "Database", vehicles: list[Vehicle], usual: Simulator, alpha: float, interval: int, progress: Progress
) -> list[Trip]:
    booking = _with_anticipatory_as("booked", vehicles)
    with _scratch(database, alpha) as live:
        live.import_costs(_forecast(usual))
        live.configure(guided_share=fmean(each.driver == "booked" for each in booking))
        third = _Pass(booking, None, live)
        third.run(live, interval, lambda done: progress(f"booked pass: {done}"))
    return third.trips(lambda vehicle, _: third.routes[vehicle].travel_time if vehicle.driver == "booked" else None)


def _with_anticipatory_as(driver: Driver, vehicles: list[Vehicle]) -> list[Vehicle]:
    return [replace(each, driver=driver) if each.driver == "anticipatory" else each for each in vehicles]


def _instant(seconds: float) -> datetime:
    return _START + timedelta(seconds=seconds)


def _promise(forecast: "Network", vehicle: Vehicle, passages: list[Passage]) -> float | None:
    if vehicle.driver != "anticipatory":
        return None
    links = [passage.link for passage in passages]
    return forecast.drive(links, depart_at=_instant(vehicle.depart)).travel_time


def _route_in(tree: "Tree") -> str:
    first = str(tree[ORIGIN].pred)
    return route_name(str(tree[first].pred), first)


@contextmanager
def _scratch(database: "Database", alpha: float) -> Iterator["Network"]:
    name = f"experiment-{uuid.uuid4().hex[:12]}"
    network = database.import_network(name, scenario.links_table(), slice_seconds=_SLICE_SECONDS)
    try:
        network.configure(alpha=alpha, scheduled=False)
        network.drop_tree_set("default")
        yield network
    finally:
        database.drop_network(name)


@dataclass
class _Pass:
    vehicles: list[Vehicle]
    forecast: "Network | None"
    bookings: "Network | None" = None

    def __post_init__(self) -> None:
        self.simulator = Simulator(scenario.links(), self.vehicles, self._choose)
        self.trees: list[Tree] = []
        self.routes: dict[Vehicle, Route] = {}

    def _choose(self, vehicle: Vehicle, node: str, time: float) -> str:
        if vehicle.driver == "background":
            return _FREEWAY[node]
        if vehicle.driver == "anticipatory" and self.forecast:
            return str(self.forecast.next_link(node, BEYOND, _instant(time)))
        if vehicle.driver == "booked" and self.bookings:
            if node == ORIGIN:
                self.routes[vehicle] = self.bookings.book(len(self.routes), ORIGIN, BEYOND, depart_at=_instant(time))
            return self.routes[vehicle].links[self.routes[vehicle].nodes.index(node)]
        return str(self.trees[-1][node].edge)

    def run(self, live: "Network", interval: int, progress: Progress) -> None:
        live.add_tree_set("default", [BEYOND], mode="quasi-dynamic", direction="arrive")
        for time in range(0, DURATION_SECONDS, interval):
            progress(f"minute {time // 60}")
            for network in filter(None, (live, self.forecast)):
                network.recompute(_instant(time))
            self.trees.append(live.tree(BEYOND))
            if finished := self.simulator.advance(time + interval):
                live.record([(each.link, _instant(each.left), each.left - each.entered) for each in finished])
        self.simulator.advance(math.inf)

    def trips(self, promise: Callable[[Vehicle, list[Passage]], float | None]) -> list[Trip]:
        """Those to node 3. `promise` gives the seconds that a vehicle was told, if any."""
        trips = []
        for vehicle, passages in zip(self.vehicles, self.simulator.trips, strict=True):
            if vehicle.destination == BEYOND:
                promised = promise(vehicle, passages)
                trip = Trip(
                    driver=vehicle.driver,
                    depart_minute=round(vehicle.depart / 60, 3),
                    minutes=round((passages[-1].left - vehicle.depart) / 60, 3),
                    forecast_minutes=None if promised is None else round(promised / 60, 3),
                )
                trips.append(trip)
        return trips


def _forecast(simulator: Simulator) -> pl.DataFrame:
    """Each link's mean travel time by minute of entry. In a minute without one, the last queue still counts."""
    entered: dict[tuple[str, int], list[Passage]] = defaultdict(list)
    for trip in simulator.trips:
        for passage in trip:
            entered[passage.link, round(passage.entered / _SLICE_SECONDS) * _SLICE_SECONDS].append(passage)
    rows = []
    for link in simulator.links:
        last_exit = 0.0
        for time in range(0, DURATION_SECONDS + 1, _SLICE_SECONDS):
            passages = entered[link.id, time]
            seconds = [each.left - each.entered for each in passages] or [max(link.free_flow, last_exit - time)]
            rows.append((link.id, _instant(time), fmean(seconds)))
            last_exit = max([last_exit, *(each.left for each in passages)])
    return pl.DataFrame(rows, ["link_id", "time", "travel_time"], orient="row")
