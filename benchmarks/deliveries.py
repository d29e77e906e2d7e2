"""A simulated delivery fleet, whose stops must not become jams, and whose jams must still be seen."""

import argparse
import zlib
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import psycopg

import tdroute
from benchmarks import common, matching
from tdroute.formats.tables.wkt import segment_lengths_m

_METRES_PER_STOP, _STOP_SECONDS = 1500, (30, 300)
_JAM_FACTOR, _JAMMED_SHARE, _SIGNALLED_SHARE = 4, 0.15, 0.15
_RED_SECONDS, _NOISE_METRES, _HEADWAY_SECONDS = 45, 5, 120
_MINOR = ("residential", "service", "living_street")
COLUMNS = {"positions alone": [], "with speeds": ["speed_kmh"], "with the ignition": ["speed_kmh", "ignition"]}


class Move(NamedTuple):
    metres: float
    seconds: float
    is_stop: bool = False


def _is_among(name: str, share: float) -> bool:
    return zlib.crc32(name.encode()) % 1000 < 1000 * share


def _through_link(
    metres: float, seconds: float, is_jammed: bool, red: float, rng: np.random.Generator
) -> Iterator[Move]:
    """A jam moves in waves. A red light holds the vehicle some metres before the link's end."""
    pieces = max(round(metres / 40), 1)
    for piece in range(pieces):
        waiting = seconds / pieces * (_JAM_FACTOR - 2) * rng.uniform(0, 2) if is_jammed else 0
        for half in range(2):
            yield Move(metres / pieces / 2, seconds / pieces / 2 * (2 if is_jammed else 1))
            if not half:
                yield Move(0, waiting + red * (piece == pieces - 1))


def drive(route: tdroute.Route, main: set[str], has_stops: bool, rng: np.random.Generator) -> tuple[list[Move], list]:
    """Its moves, and for each link the seconds in traffic and whether it is jammed."""
    moves, truth = [], []
    lengths, times = np.diff(route.distances_m or []), np.diff(route.elapsed) * rng.uniform(1, 1.2)
    for link, name, metres, seconds in zip(route.links, route.names, lengths, times, strict=True):
        is_jammed = link in main and _is_among(name or link, _JAMMED_SHARE)
        red = max(rng.uniform(-1, 1) * _RED_SECONDS, 0) * (link in main and _is_among(link, _SIGNALLED_SHARE))
        own = list(_through_link(metres, seconds, is_jammed, red, rng))
        truth.append((link, sum(move.seconds for move in own), is_jammed))
        if has_stops and rng.random() < metres / _METRES_PER_STOP:
            own.insert(rng.integers(len(own)), Move(0, rng.uniform(*_STOP_SECONDS), True))
        moves += own
    return moves, truth


def report(route: tdroute.Route, moves: list[Move], every: float, rng: np.random.Generator) -> pl.DataFrame:
    metres, seconds, is_stop = np.array(moves).T
    clock, done = np.append(0, seconds.cumsum()), np.append(0, metres.cumsum())
    instants, line = np.arange(0, clock[-1], every), np.array(route.geometry)
    along = np.append(0, segment_lengths_m(route.geometry or []).cumsum())
    points = np.column_stack(
        [np.interp(np.interp(instants, clock, done), along * done[-1] / along[-1], each) for each in line.T]
    )
    lon, lat = (points + matching.in_degrees(rng.normal(0, _NOISE_METRES, points.shape), line[0, 1])).T
    move = clock.searchsorted(instants, "right") - 1
    states = {"speed_kmh": 3.6 * metres[move] / seconds[move], "ignition": is_stop[move] == 0}
    return pl.DataFrame({"second": instants, "lon": lon, "lat": lat, **states})


def simulate(routes: list[tdroute.Route], main: set[str], every: float, has_stops: bool, vans: int, seed: int):
    """The positions, and the true times. So many vans drive each route, one after the other."""
    rng, frames, truth = np.random.default_rng(seed), [], []
    for number, route in enumerate(routes * vans):
        moves, times = drive(route, main, has_stops, rng)
        start = common.RUSH_HOUR + timedelta(
            seconds=number // len(routes) * _HEADWAY_SECONDS + rng.integers(100).item()
        )
        observed_at = pl.lit(start) + pl.duration(seconds="second")
        frames.append(report(route, moves, every, rng).with_columns(vehicle_id=number, observed_at=observed_at))
        truth += times
    return pl.concat(frames), pl.DataFrame(truth, ["link_id", "true", "is_jammed"], orient="row")


def ratios(network: tdroute.Network, url: str, truth: pl.DataFrame) -> dict[str, float]:
    """The sum of the links' mean times over the sum of the true ones, and the share of the passes that gave a time."""
    with psycopg.connect(url) as connection:
        query = "SELECT link_id, avg(travel_time), count(*) FROM tdroute.measurement WHERE network = %s GROUP BY 1"
        found = pl.DataFrame(
            connection.execute(query, [network.name]).fetchall(), ["link_id", "mean", "times"], orient="row"
        )
    links = truth.group_by("link_id", "is_jammed").agg(pl.mean("true")).join(found, "link_id")
    free, jammed = (links.filter(is_jammed=kind) for kind in (False, True))
    return {
        "free": free["mean"].sum() / free["true"].sum(),
        "jammed": jammed["mean"].sum() / jammed["true"].sum(),
        "timed": links["times"].sum() / len(truth),
    }


def main_links(network: tdroute.Network, url: str) -> set[str]:
    with psycopg.connect(url) as connection:
        query = "SELECT link_id FROM tdroute.network_link WHERE network = %s AND road_class <> ALL (%s)"
        return {link for (link,) in connection.execute(query, [network.name, list(_MINOR)])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--routes", type=int, default=60)
    parser.add_argument("--vans", type=int, default=6, help="on each route")
    parser.add_argument("--every", type=float, nargs="+", default=[10, 30])
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with common.scratch_server() as url, tdroute.connect(url) as db:
        network = db.import_network("streets", options.extract)
        routes, main = list(matching.random_routes(network, url, options.routes, 2000, 8000)), main_links(network, url)
        for every in options.every:
            for title, columns in ({"no stops": []} | COLUMNS).items():
                rows, truth = simulate(routes, main, every, title != "no stops", options.vans, options.seed)
                network = db.import_network(f"{title} {every}", options.extract)
                network.track(rows.select("vehicle_id", "observed_at", "lon", "lat", *columns))
                found = ", ".join(f"{name} {ratio:.3f}" for name, ratio in ratios(network, url, truth).items())
                print(f"every {every:.0f} s, {title}: {found}", flush=True)


if __name__ == "__main__":
    main()
