"""CPU time beside OSRM and Valhalla, from point to point. Their packages need Python 3.12."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import osrm
import polars as pl
import psycopg

import tdroute
from benchmarks import common
from benchmarks.streets import DEPARTURE, cpu_milliseconds, our_route, valhalla_actor

_SIDE = 100


def osrm_tool(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "osrm", *map(str, arguments)], check=True, capture_output=True)


def osrm_engine(file: Path, folder: Path) -> tuple[Any, Path]:
    (folder / "map.osm.pbf").symlink_to(file.resolve())
    osrm_tool("extract", "-p", Path(osrm.__file__).parent / "share/profiles/car.lua", folder / "map.osm.pbf")
    for step in ("partition", "customize"):
        osrm_tool(step, folder / "map.osrm")
    return osrm.OSRM(
        storage_config=str(folder / "map.osrm"), algorithm="MLD", use_shared_memory=False
    ), folder / "map.osrm"


def speed_file(url: str, name: str, file: Path) -> Path:
    """A speed for the first pair of nodes of every tenth link."""
    with psycopg.connect(url) as sql:
        query = """SELECT osm_nodes[1], osm_nodes[2] FROM tdroute.link JOIN tdroute.network n ON n.id = network_id
                   WHERE n.name = %s AND position %% 10 = 0"""
        file.write_text("".join(f"{a},{b},20\n" for a, b in sql.execute(query, [name])))
    return file


def row(what: str, works: tuple[Callable[[Any], object], ...], cases: list[Any]) -> None:
    ours, by_osrm, by_valhalla = (cpu_milliseconds(work, cases) for work in works)
    print(
        f"  {what:<7}{ours:8.2f} ms: {ours / by_osrm:5.2f} of OSRM's, {ours / by_valhalla:5.2f} of Valhalla's",
        flush=True,
    )


def compare(db: tdroute.Database, file: Path, trips: list[tuple[float, ...]], folder: Path) -> None:
    network = db.import_network(file.name, file)
    engine, files = osrm_engine(file, folder)
    actor = valhalla_actor(file, folder / "tiles")
    origins = [trip[:2] for trip in trips[:_SIDE]]
    destinations = [trip[2:] for trip in trips[:_SIDE]]

    def named(places: list[Any]) -> list[dict[str, float]]:
        return [{"lon": lon, "lat": lat} for lon, lat in places]

    routers = (
        lambda trip: our_route(network, trip),
        lambda trip: engine.Route(osrm.RouteParameters(coordinates=[trip[:2], trip[2:]], overview="full")),
        lambda trip: actor.route(json.dumps({"locations": named([trip[:2], trip[2:]]), "costing": "auto"})),
    )
    row("route", routers, trips)
    sides = {"sources": list(range(_SIDE)), "destinations": list(range(_SIDE, 2 * _SIDE))}
    points = [[tdroute.Point(*place) for place in places] for places in (origins, destinations)]
    tables = (
        lambda _: network.matrix(*points, lengths=True, depart_at=DEPARTURE),
        lambda _: engine.Table(
            osrm.TableParameters(coordinates=origins + destinations, annotations=["duration", "distance"], **sides)
        ),
        lambda _: actor.matrix(
            json.dumps({"sources": named(origins), "targets": named(destinations), "costing": "auto"})
        ),
    )
    row("matrix", tables, [None])
    speeds = speed_file(db.url, file.name, folder / "speeds.csv")
    network.record(speeds, options=tdroute.ReadOptions(observed_at="2026-03-04T11:59"))  # as in a process that runs on
    our_route(network, trips[0])
    started = time.perf_counter()
    network.record(speeds, options=tdroute.ReadOptions(observed_at=DEPARTURE))
    our_route(network, trips[0])
    ours, started = time.perf_counter() - started, time.perf_counter()
    osrm_tool("customize", files, "--segment-speed-file", speeds)
    osrm.OSRM(storage_config=str(files), algorithm="MLD", use_shared_memory=False)
    print(f"  a speed file counts after {ours:.2f} s, and in OSRM after {time.perf_counter() - started:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", type=Path, help="the trips of benchmarks.streets")
    parser.add_argument("extracts", type=Path, nargs="+")
    options = parser.parse_args()
    table = pl.read_csv(options.peers).filter(kind="trip")
    with common.scratch_server() as url, tdroute.connect(url) as db:
        for file in options.extracts:
            print(name := file.name.removesuffix(".osm.pbf"))
            with tempfile.TemporaryDirectory() as folder:
                trips = table.filter(extract=name).select("from_lon", "from_lat", "to_lon", "to_lat").rows()
                compare(db, file, trips, Path(folder))


if __name__ == "__main__":
    main()
