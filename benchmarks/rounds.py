"""Rounds on a city with a learned week: their order, a day that VROOM plans, and following a fleet."""

import argparse
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import psycopg

import tdroute
from benchmarks import common, matching
from tdroute import Point, Stop

_SERVICE_SECONDS, _MARGIN_SECONDS, _HOUR = 300, 120, 3600


class City:
    def __init__(self, network: tdroute.Network, url: str, day: datetime, seed: int) -> None:
        self.network, self.url, self.day, self.rng = network, url, day, np.random.default_rng(seed)
        with psycopg.connect(url) as connection:
            query = """SELECT (a.lon + b.lon) / 2, (a.lat + b.lat) / 2 FROM tdroute.network_link l
                JOIN tdroute.network_node a ON (a.network, a.node_id) = (l.network, from_node)
                JOIN tdroute.network_node b ON (b.network, b.node_id) = (l.network, to_node)
                WHERE l.network = %s AND road_class IN ('residential', 'tertiary') ORDER BY link_id"""
            self._middles = np.array(connection.execute(query, [network.name]).fetchall())
        self.depot = Point(*np.median(self._middles, axis=0).tolist())

    def places(self, count: int) -> list[Point]:
        """On streets that can be reached from the depot, and left."""
        drawn = [Point(*each) for each in self.rng.choice(self._middles, 2 * count).round(6).tolist()]
        there = self.network.matrix([self.depot], drawn, mode="static").travel_times[0]
        back = self.network.matrix(drawn, [self.depot], mode="static").travel_times[:, 0]
        return [place for place, seconds in zip(drawn, there + back, strict=True) if seconds < np.inf][:count]

    def at(self, hours: float) -> datetime:
        return self.day + timedelta(hours=hours)


def ordering(city: City, rounds: int) -> None:
    network, depot = city.network, city.depot
    for count, hour in ((8, 7), (10, 7), (50, 7), (50, 15.5), (100, 7)):
        seconds, gains = [], []
        for _ in range(rounds):
            stops, asked = [Stop(place, 120) for place in city.places(count)], {"depart_at": city.at(hour)}
            started = time.perf_counter()
            best = network.order_stops(depot, stops, depot, **asked)
            seconds.append(time.perf_counter() - started)
            rival = network.route(depot, depot, via=_on_one_matrix(city, stops, hour), **asked)
            gains.append(1 - (best.expected_time - 120 * count) / (rival.expected_time - 120 * count))
        print(f"{count} stops from {hour} h: {np.median(seconds):.2f} s, at most {max(seconds):.2f} s;", end=" ")
        print(f"{np.mean(gains):.1%} less driving than in VROOM's order on one matrix", flush=True)


def _on_one_matrix(city: City, stops: list[Stop], hour: float) -> list[Stop]:
    import vroom

    places, problem = [city.depot, *(stop.place for stop in stops)], vroom.Input()
    seconds = city.network.matrix(places, places, depart_at=city.at(hour)).travel_times
    problem.set_durations_matrix("car", seconds.round().astype(np.uint32))
    problem.add_vehicle(vroom.Vehicle(1, start=0, end=0))
    problem.add_job([vroom.Job(number, location=number) for number in range(1, len(places))])
    steps = problem.solve(5, 1).to_dict()["routes"][0]["steps"]
    return [stops[step["id"] - 1] for step in steps if step["type"] == "job"]


def beside_osrm(city: City, file: Path, python: str, rounds: int) -> None:
    """Both orders are driven here at free flow, so that only the orders differ."""
    days, ratios, seconds = [[city.depot, *city.places(50)] for _ in range(rounds)], [], []
    points = json.dumps([[(place.lon, place.lat) for place in places] for places in days])
    done = subprocess.run(
        [python, "-m", "benchmarks.osrm_steps", file, "trip"], input=points, text=True, capture_output=True, check=True
    )
    for (depot, *places), order in zip(days, json.loads(done.stdout), strict=True):
        started = time.perf_counter()
        ours = city.network.order_stops(depot, places, depot, mode="static")
        seconds.append(time.perf_counter() - started)
        theirs = city.network.route(depot, depot, via=[places[index - 1] for index in order[1:]], mode="static")
        ratios.append((ours.travel_time / theirs.travel_time, ours.length_m / theirs.length_m))
    print(
        "50 stops with no traffic: {:.3f} of OSRM's order's time and {:.3f} of its length,".format(*np.mean(ratios, 0)),
        end=" ",
    )
    print(f"in {np.median(seconds):.2f} s, at most {max(seconds):.2f} s", flush=True)


def _solve(file: Path, server: str) -> Any:
    import vroom

    return vroom.Input.from_json(file, {"car": server}, geometry=False).solve(5, 2).to_dict()


def planned_days(city: City, port: int, days: int) -> None:
    """As the how-to page plans a day. Each leg is then driven door to door, at the time it really starts."""
    errors, late = [], 0
    for day in range(days):
        places, opens = city.places(100), (_HOUR * city.rng.integers(8, 16, 100)).tolist()
        jobs = [
            {"id": number, "location": [place.lon, place.lat], "service": _SERVICE_SECONDS}
            | {"time_windows": [[opens[number], opens[number] + _HOUR - _MARGIN_SECONDS]]}
            for number, place in enumerate(places)
        ]
        depot, midnight = [city.depot.lon, city.depot.lat], city.at(24 * day)
        vans = [{"id": van, "start": depot, "end": depot, "time_window": [7 * _HOUR, 18 * _HOUR]} for van in range(8)]
        server = f"127.0.0.1:{port}:depart_at/{midnight:%Y-%m-%d}T0700/until/{midnight:%Y-%m-%d}T1700/expected/true/"
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        ):
            (file := Path(folder) / "day.json").write_text(json.dumps({"vehicles": vans, "jobs": jobs}))
            plan = pool.submit(_solve, file, server).result()
        late += len(plan["unassigned"])
        for route in plan["routes"]:
            here, now = city.depot, route["steps"][0]["arrival"]
            for step in (step for step in route["steps"] if step["type"] == "job"):
                place, opens_at = places[step["id"]], opens[step["id"]]
                now += city.network.route(here, place, depart_at=midnight + timedelta(seconds=now)).expected_time
                errors.append(abs(now - step["arrival"]))
                late += now > opens_at + _HOUR
                here, now = place, max(now, opens_at) + _SERVICE_SECONDS
    print(
        f"VROOM's plans: {late} of {100 * days} stops late or left out, ETA error {np.mean(errors):.0f} s", flush=True
    )


def following(city: City, rounds: int) -> None:
    """Each vehicle drives to its first stop, and reports every 15 s."""
    network, start, places, tracks = city.network, city.at(8), city.places(2000), []
    for number in range(rounds):
        # A round keeps to its own part of the city, and goes from each stop to one nearby.
        middle = places[number]
        near = sorted(places, key=lambda place: abs(complex(place.lon - middle.lon, place.lat - middle.lat)))[:400]
        own = sorted(
            city.rng.choice(near, 20, replace=False),
            key=lambda place: np.arctan2(place.lat - middle.lat, place.lon - middle.lon),
        )
        stops = [
            Stop(place, _SERVICE_SECONDS, closes_at=start + timedelta(minutes=10 * seq + 15))
            for seq, place in enumerate(own)
        ]
        network.set_trip(number, None, city.depot, via=stops, vehicle_id=number)
        tracks.append(matching.trace(network.route(city.depot, own[0], depart_at=start), str(number), 15, city.rng))
    positions, seconds = pl.concat(tracks), []
    with psycopg.connect(city.url, autocommit=True) as connection:
        for minute in range(4):
            first, last = (start + timedelta(minutes=each) for each in (minute, minute + 1))
            statement = "COPY tdroute.position (network, vehicle_id, observed_at, lon, lat) FROM STDIN"
            with connection.cursor().copy(statement) as copy:
                for row in positions.filter(
                    pl.col("observed_at").dt.epoch("s").is_between(first.timestamp(), last.timestamp(), "left")
                ).rows():
                    copy.write_row((network.name, *row))
            seconds.append(common.seconds(network.recompute, last))
        answered = common.scalar(connection, "SELECT count(coalesce(arrive_at, served_at)) FROM tdroute.stop_eta")
        connection.execute("DELETE FROM tdroute.trip WHERE network = %s", [network.name])
    for number in range(rounds):
        network.forget_vehicle(number)
    print(f"{rounds} rounds, {answered:,} stops answered: cycles of {', '.join(f'{each:.1f}' for each in seconds)} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", help="in the usual database, with a learned week and no standing trips")
    parser.add_argument("day", type=datetime.fromisoformat, help="a midnight after its history, with an offset")
    parser.add_argument("--only", nargs="+", default=["order", "osrm", "vroom", "follow"])
    parser.add_argument("--extract", type=Path, help="its OpenStreetMap file, for OSRM")
    parser.add_argument("--python", default=sys.executable, help="a Python that has osrm-bindings")
    parser.add_argument("--port", type=int, default=8080, help="where `tdroute serve --network` has it")
    parser.add_argument("--rounds", type=int, default=10)
    parser.add_argument("--fleet", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with tdroute.connect() as db:
        city = City(db.network(options.network), db.url, options.day, options.seed)
        parts = {
            "order": lambda: ordering(city, options.rounds),
            "osrm": lambda: beside_osrm(city, options.extract, options.python, options.rounds),
            "vroom": lambda: planned_days(city, options.port, 3),
            "follow": lambda: following(city, options.fleet),
        }
        for name in options.only:
            parts[name]()


if __name__ == "__main__":
    main()
