"""The mean trip of all vehicles, by how many are guided and by which method."""

import argparse
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

import tdroute
from benchmarks import common
from benchmarks.guided.scenario import Scenario, Trip
from benchmarks.guided.simulation import Day, simulate
from tdroute.formats.networks import capacities
from tdroute.formats.networks.network_data import LINKS, conform
from tdroute.formats.output.pictures import canvas

METHODS = {
    "habit": ("habit, with no guidance", canvas.GREY),
    "sumo": ("SUMO's own routing", canvas.VERMILION),
    "quasi-dynamic": ("current traffic", canvas.ORANGE),
    "anticipatory": ("the forecast", canvas.BLUE),
    "booked": ("booked routes", canvas.GREEN),
}
_UNGUIDED_DAYS = range(1, 6)
_FIRST_MORNING, _TEST_MORNING = datetime(2026, 3, 2, 7, tzinfo=UTC), datetime(2026, 3, 10, 7, tzinfo=UTC)


def record(network: tdroute.Network, start: datetime, intervals: str) -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as file:
        print(f"<meandata>{intervals}</meandata>", file=file, flush=True)
        network.record(file.name, options=tdroute.ReadOptions(observed_at=start))


@dataclass
class Guide:
    network: tdroute.Network
    method: str
    last_minute: int

    def report(self, minute: int, intervals: str) -> None:
        if minute < self.last_minute:
            record(self.network, _TEST_MORNING, intervals)

    def plan(self, minute: int, vehicle: int, trip: Trip) -> tdroute.Route:
        depart_at, as_of = (_TEST_MORNING + timedelta(seconds=second) for second in (trip.second, 60 * minute))
        if self.method == "booked":
            return self.network.book(vehicle, trip.origin, trip.destination, depart_at=depart_at, as_of=as_of)
        return self.network.route(trip.origin, trip.destination, depart_at=depart_at, as_of=as_of, mode=self.method)


class Loop:
    def __init__(self, db: tdroute.Database, options: argparse.Namespace) -> None:
        self._db, self._options, self._scenario = db, options, Scenario(options.scenario)
        self._history = [self._edge_data(day) for day in _UNGUIDED_DAYS]

    def _edge_data(self, day: int) -> str:
        minutes = list[str]()
        simulate(self._scenario, day, lambda _, intervals: minutes.append(intervals))
        return "".join(minutes)

    def _learned_network(self) -> tdroute.Network:
        network = self._db.import_network("n", self._scenario.network_file)
        if self._options.capacity_factor != 1:
            network = self._with_other_capacities(network)
        for number, intervals in enumerate(self._history):
            record(network, _FIRST_MORNING + timedelta(days=number), intervals)
        network.learn()
        return network

    def _with_other_capacities(self, network: tdroute.Network) -> tdroute.Network:
        with tempfile.TemporaryDirectory() as folder:
            network.export(folder)
            links = pl.read_csv(Path(folder) / "links.csv", infer_schema_length=None)
            vph = capacities.of_links(conform(links, LINKS)) * self._options.capacity_factor
            links.with_columns(capacity_vph=vph).write_csv(Path(folder) / "links.csv")
            return self._db.import_network("n", folder, replace=True)

    def day(self, method: str, share: float, day: int) -> Day:
        scenario, has_incident = self._scenario, self._options.incident
        if method in ("habit", "sumo"):
            return simulate(scenario, day, lambda *_: None, share * (method == "sumo"), None, has_incident)
        guide = Guide(self._learned_network(), method, scenario.facts["minutes"])
        if method == "booked":
            guide.network.configure(guided_share=min(share * self._options.share_factor, 1))
        result = simulate(scenario, day, guide.report, share, guide, has_incident)
        self._db.drop_network("n")
        return result


def scores(day: Day) -> list[float]:
    """The mean trip of all and of the guided, their ETA error, and the mean and the most that they gave up."""
    guided = day.seconds[day.is_guided].mean() if day.is_guided.any() else np.nan
    if not day.routes:
        return [day.seconds.mean(), guided, *[np.nan] * 3]
    promised, gaps = np.array(list(day.routes.values())).T
    return [
        day.seconds.mean(),
        guided,
        np.abs(promised - day.seconds[list(day.routes)]).mean(),
        gaps.mean(),
        gaps.max(),
    ]


def draw(means: dict[tuple[str, float], float], path: Path) -> None:
    with canvas.figure(path, 8, 4) as figure:
        axes = figure.subplots()
        for method in dict.fromkeys(method for method, _ in means):
            points = [(100 * share, seconds / 60) for (own, share), seconds in means.items() if own == method]
            label, colour = METHODS[method]
            style = "--" if method == "habit" else "o-"
            axes.plot(*zip(*points, strict=True), style, color=colour, label=label, linewidth=2 + (method == "booked"))
        axes.set(title="The mean trip of all vehicles", xlabel="guided vehicles (%)", ylabel="minutes", xlim=(0, 102))
        axes.grid()
        figure.legend(loc="outside right center", title="guided by", alignment="left")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", type=Path)
    parser.add_argument("--days", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--shares", type=float, nargs="+", default=[0.05, 0.3, 0.6, 1])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--incident", action="store_true", help="slow one link, which nobody reports")
    parser.add_argument("--share-factor", type=float, default=1, help="tell tdroute a share that is off by this")
    parser.add_argument("--capacity-factor", type=float, default=1, help="the same for the capacities")
    parser.add_argument("--plot", type=Path, metavar="FILE")
    options, means = parser.parse_args(), {}
    print(f"{'seconds':<15}{'share':>6}{'all':>8}{'guided':>8}{'ETA error':>11}{'mean gap':>10}{'worst gap':>11}")
    with common.scratch_server() as url, tdroute.connect(url) as db:
        loop = Loop(db, options)
        for method, share in product(options.methods, options.shares):
            by_day = np.array([scores(loop.day(method, share, day)) for day in options.days])
            means[method, share], guided, error, gap, _ = by_day.mean(axis=0)
            figures = f"{means[method, share]:8.0f}{guided:8.0f}{error:11.0f}{gap:10.0f}{by_day[:, -1].max():11.0f}"
            print(f"{method:<15}{share:6.0%}{figures}".replace("nan", "   "), flush=True)
    if options.plot:
        draw(means, options.plot)


if __name__ == "__main__":
    main()
