"""Trips between points on real streets, against OSRM's and Valhalla's answers and against the map itself."""

import argparse
import json
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import tdroute
from benchmarks import common
from benchmarks.osm_checker import Checker, turns_round

DEPARTURE = "2026-03-04T12:00"
Trip = tuple[float, float, float, float]
_HEADER = (
    "set                         trips  lengths  x OSRM  x Valhalla  snap p90  U-turns  CPU ms  Valhalla's  faults"
)


def our_route(network: tdroute.Network, trip: Trip, profile: tdroute.Profile | None = None) -> tdroute.Route | None:
    try:
        return network.route(tdroute.Point(*trip[:2]), tdroute.Point(*trip[2:]), depart_at=DEPARTURE, profile=profile)
    except tdroute.NoRoute:
        return None


def valhalla_actor(file: Path, folder: Path) -> Any:
    import valhalla

    folder.mkdir()
    config = valhalla.get_config(tile_extract="", tile_dir=folder)
    config["service_limits"]["auto"]["max_matrix_location_pairs"] = 10_000
    (folder / "config.json").write_text(json.dumps(config))
    program = Path(valhalla.__file__).parent / "bin/valhalla_build_tiles"
    subprocess.run([program, "-c", folder / "config.json", file], check=True, capture_output=True)
    return valhalla.Actor(config)


def valhalla_router(file: Path, folder: Path) -> Callable[[Trip], object] | None:
    """None unless pyvalhalla is installed."""
    if not find_spec("valhalla"):
        return None
    actor = valhalla_actor(file, folder)

    def route(trip: Trip) -> object:
        places = [{"lon": lon, "lat": lat} for lon, lat in (trip[:2], trip[2:])]
        return actor.route(json.dumps({"locations": places, "costing": "auto"}))

    return route


def cpu_milliseconds(route: Callable[[Trip], object], trips: Sequence[Trip]) -> float:
    """The mean of the best of three rounds."""
    rounds = []
    for _ in range(3):
        started = time.process_time()
        for trip in trips:
            route(trip)
        rounds.append(time.process_time() - started)
    return 1000 * min(rounds) / len(trips)


def compare(network: tdroute.Network, rows: pl.DataFrame, checker: Checker, peer: Any) -> str:
    trips = rows.select("from_lon", "from_lat", "to_lon", "to_lat").rows()
    answers = [our_route(network, trip) for trip in trips]
    routes = [route for route in answers if route]
    seconds, metres = np.array([(r.travel_time, r.length_m) if r else (np.inf, np.inf) for r in answers]).T
    is_close = [np.abs(metres / rows[column].to_numpy() - 1) <= 0.1 for column in ("osrm_m", "valhalla_m")]
    osrm, valhalla = (np.median(seconds / rows[column].to_numpy()) for column in ("osrm_s", "valhalla_s"))
    snap = np.percentile([snap.distance_m for route in routes for snap in route.snaps], 90)
    lines = [route.geometry or [] for route in routes]
    faults = sum(map(checker.faults, lines), Counter({"no route": len(answers) - len(routes)}))
    ours = cpu_milliseconds(lambda trip: our_route(network, trip), trips)
    theirs = cpu_milliseconds(peer, trips) if peer else np.nan
    return (
        f"{len(trips):5}{np.any(is_close, axis=0).mean():9.1%}{osrm:8.2f}{valhalla:12.2f}{snap:8.1f} m"
        f"{np.mean(list(map(turns_round, lines))):9.1%}{ours:8.2f}{theirs:12.2f}  {dict(faults) or 'none'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", type=Path, help="a CSV file of trips with both peers' seconds and metres")
    parser.add_argument("extracts", type=Path, help="the folder of the .osm.pbf files that it names")
    parser.add_argument("--only", help="one extract's name")
    options = parser.parse_args()
    table = pl.read_csv(options.peers).filter(pl.col("extract") == options.only if options.only else True)
    print(_HEADER)
    with common.scratch_server() as url, tdroute.connect(url) as db, tempfile.TemporaryDirectory() as tiles:
        for (extract,), sets in table.group_by("extract", maintain_order=True):
            file = options.extracts / f"{extract}.osm.pbf"
            network, checker = db.import_network(extract, file), Checker(file)
            peer = valhalla_router(file, Path(tiles) / extract)
            for (kind,), rows in sets.group_by("kind", maintain_order=True):
                print(f"{extract + ' ' + kind:<28}{compare(network, rows, checker, peer)}", flush=True)


if __name__ == "__main__":
    main()
