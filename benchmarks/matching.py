"""Matching on simulated traces and segments, where the true roads are known."""

import argparse
import random
import time
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
import polars as pl
import psycopg

import tdroute
from benchmarks import common
from tdroute.formats.tables.wkt import line_text, segment_lengths_m
from tdroute.solver.geometry.lines import METRES_PER_DEGREE

NOISE_METRES = 10


def random_routes(
    network: tdroute.Network, url: str, count: int, shortest: float, longest: float
) -> Iterator[tdroute.Route]:
    with psycopg.connect(url) as connection:
        query = "SELECT node_id FROM tdroute.network_node WHERE network = %s ORDER BY 1"
        nodes = [node for (node,) in connection.execute(query, [network.name])]
        rng = random.Random(0)
    while count:
        try:
            route = network.route(*rng.sample(nodes, 2), depart_at=common.RUSH_HOUR)
        except tdroute.NoRoute:
            continue
        if shortest <= (route.length_m or 0) <= longest:
            count -= 1
            yield route


def in_degrees(metres: np.ndarray, lat: float) -> np.ndarray:
    return metres / METRES_PER_DEGREE / (np.cos(np.radians(lat)), 1)


def trace(route: tdroute.Route, vehicle: str, every: float, rng: np.random.Generator) -> pl.DataFrame:
    line = np.array(route.geometry)
    seconds = np.append(np.arange(0, route.travel_time - 1, every), route.travel_time)
    along = np.append(0, segment_lengths_m(route.geometry or []).cumsum())
    metres = np.interp(seconds, route.elapsed, route.distances_m or []) * along[-1] / (route.length_m or 1)
    points = np.column_stack([np.interp(metres, along, each) for each in line.T])
    lon, lat = (points + in_degrees(rng.normal(0, NOISE_METRES, points.shape), line[0, 1])).T
    instants = [route.depart_at + timedelta(seconds=second) for second in seconds.tolist()]
    return pl.DataFrame({"vehicle_id": vehicle, "observed_at": instants, "lon": lon, "lat": lat})


def metres_by_link(route: tdroute.Route) -> Counter[str]:
    metres: Counter[str] = Counter()
    for link, length in zip(route.links, np.diff(route.distances_m or []).tolist(), strict=True):
        metres[link] += length
    return metres


def recall_and_precision(network: tdroute.Network, routes: list[tdroute.Route], every: float) -> tuple[float, float]:
    rng = np.random.default_rng(0)
    matches = network.match(pl.concat(trace(route, str(number), every, rng) for number, route in enumerate(routes)))
    found = [Counter[str]() for _ in routes]
    for vehicle, route in zip(matches.vehicles, matches, strict=True):
        found[int(vehicle)] += metres_by_link(route)
    true = [metres_by_link(route) for route in routes]
    shared = sum((one & other).total() for one, other in zip(true, found, strict=True))
    return shared / sum(each.total() for each in true), shared / sum(each.total() for each in found)


def share_laid_right(
    network: tdroute.Network, url: str, routes: list[tdroute.Route], by_ends: bool
) -> tuple[float, float]:
    """The shares of segments, each shifted its own way, that lie on exactly their links, and on 95% of their length."""
    rows, rng = [], np.random.default_rng(0)
    for number, route in enumerate(routes):
        angle, line = rng.uniform(0, 2 * np.pi), np.array(route.geometry)
        line += in_degrees(NOISE_METRES * np.array([np.cos(angle), np.sin(angle)]), line[0, 1])
        rows.append((f"s{number}", line_text(line[[0, -1]] if by_ends else line), route.length_m))
    network.import_segments(pl.DataFrame(rows, ["segment_id", "geometry", "length_m"], orient="row"))
    with psycopg.connect(url) as connection:
        query = """SELECT segment_id, array_agg(link_id ORDER BY seq) FROM tdroute.network_segment
            WHERE network = %s GROUP BY 1"""
        laid = dict(connection.execute(query, [network.name]).fetchall())
    exact = close = 0
    for number, route in enumerate(routes):
        links, metres = laid[f"s{number}"], metres_by_link(route)
        exact += links == route.links
        close += sum(metres[link] for link in set(links)) >= 0.95 * metres.total()
    return exact / len(routes), close / len(routes)


def fleet_cycle(network: tdroute.Network, url: str, routes: list[tdroute.Route], vehicles: int) -> float:
    """The seconds to match a minute of a fleet's positions, at the end of a block, where the most is matched again."""
    rng, frames = np.random.default_rng(0), []
    traces = [trace(route, "", 15, rng).select("lon", "lat") for route in routes]
    for vehicle in range(vehicles):
        points = pl.concat(traces[(vehicle + turn) % len(traces)] for turn in range(12)).head(120)
        instants = pl.lit(common.RUSH_HOUR) + pl.duration(seconds=15 * pl.int_range(pl.len()))
        frames.append(
            points.select(pl.lit(str(vehicle)).alias("vehicle_id"), instants.alias("observed_at"), "lon", "lat")
        )
    rows, last_minute = pl.concat(frames), pl.col("observed_at") >= common.RUSH_HOUR + timedelta(minutes=29)
    network.track(rows.filter(~last_minute))
    with psycopg.connect(url) as connection:
        statement = "COPY tdroute.position (network, vehicle_id, observed_at, lon, lat) FROM STDIN"
        with connection.cursor().copy(statement) as copy:
            for row in rows.filter(last_minute).iter_rows():
                copy.write_row((network.name, *row))
    network.add_tree_set("one", routes[0].nodes[:1])
    return common.seconds(network.recompute, tree_set="one")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("--routes", type=int, default=200)
    parser.add_argument("--fleet", type=int, default=0, help="also time a cycle with so many vehicles")
    parser.add_argument("--positions", type=Path, help="also time the matching of this file")
    options = parser.parse_args()
    with common.scratch_server() as url, tdroute.connect(url) as db:
        network = db.import_network("streets", options.extract)
        routes = list(random_routes(network, url, options.routes, 2000, 12_000))
        for every in (1, 15, 30, 60, 120, 180, 300):
            print(
                "every {:3} s: recall {:.3f}, precision {:.3f}".format(
                    every, *recall_and_precision(network, routes, every)
                )
            )
        short = list(random_routes(network, url, options.routes, 300, 2000))
        for kind, by_ends in (("geometry", False), ("ends and length", True)):
            exact, close = share_laid_right(network, url, short, by_ends)
            print(f"segments by {kind}: {exact:.1%} on exactly their links, {close:.1%} on 95% of their length")
        if options.fleet:
            print(f"a minute of {options.fleet:,} vehicles: {fleet_cycle(network, url, routes, options.fleet):.1f} s")
        if options.positions:
            started, cpu = time.perf_counter(), time.process_time()
            stored = network.track(options.positions).stored
            print(f"tracked {stored:,} positions in {time.perf_counter() - started:.0f} s,", end=" ")
            print(f"{stored / (time.process_time() - cpu):,.0f} a CPU-second, {common.peak_megabytes():,.0f} MB")


if __name__ == "__main__":
    main()
