"""Lorries' routes on real streets, against the limits in the map and against Valhalla's truck costing."""

import argparse
import json
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import polars as pl

import tdroute
from benchmarks import common
from benchmarks.osm_checker import Checker, LimitChecker, Position
from benchmarks.streets import Trip, cpu_milliseconds, our_route, valhalla_actor

LORRIES = {
    "7.5 t": {"height": 3.3, "width": 2.4, "length": 8.0, "weight": 7.5},
    "40 t": {"height": 4.0, "width": 2.55, "length": 16.5, "weight": 40.0},
}
_COLUMNS = ("trips", "routes", "breaking", "as a car", "Valhalla legal", "we too", "within 10%")


def valhalla_route(actor: Any, trip: Trip, sizes: dict[str, float]) -> tuple[list[Position], float] | None:
    """Its line and its metres."""
    places = [{"lon": lon, "lat": lat} for lon, lat in (trip[:2], trip[2:])]
    costing = {"costing": "truck", "costing_options": {"truck": sizes | {"axle_load": 1}}}
    try:
        answer = actor.route(json.dumps({"locations": places, "format": "osrm", "shape_format": "geojson", **costing}))
    except RuntimeError:
        return None
    route = json.loads(answer)["routes"][0]
    return [tuple(point) for point in route["geometry"]["coordinates"]], route["distance"]


def on_the_nodes(line: list[Position], nodes: dict[Position, Position]) -> list[Position]:
    """Valhalla rounds to six decimals, and the file has seven."""
    return [nodes.get((round(lon, 6), round(lat, 6)), (lon, lat)) for lon, lat in line]


def compare(network: tdroute.Network, file: Path, trips: list[Trip], actor: Any, name: str, is_listed: bool) -> str:
    sizes, counts = LORRIES[name], Counter[str](trips=len(trips))
    lorry, limits, rules = tdroute.Profile("hgv", *sizes.values()), LimitChecker(file, sizes), Checker(file)
    nodes = {
        (round(lon + east, 6), round(lat + north, 6)): (lon, lat)
        for (lon, lat), _ in rules.drawn
        for east in (-1e-8, 1e-8)
        for north in (-1e-8, 1e-8)
    }
    for trip in trips:
        ours, by_car = our_route(network, trip, lorry), our_route(network, trip)
        theirs = valhalla_route(actor, trip, sizes)
        broken = limits.broken(ours.geometry or []) if ours else []
        counts.update({"routes": bool(ours), "breaking": bool(broken)})
        counts["as a car"] += bool(by_car and limits.broken(by_car.geometry or []))
        is_legal = theirs and not limits.broken(on_the_nodes(theirs[0], nodes))
        if theirs and is_legal:
            is_close = bool(ours and abs((ours.length_m or 0) - theirs[1]) <= 0.1 * theirs[1])
            counts.update({"Valhalla legal": 1, "we too": bool(ours), "within 10%": is_close})
        if is_listed and (broken or (is_legal and not ours)):
            print(f"  {trip}: {broken[:1] or 'no route'}")
    drivable = [trip for trip in trips if our_route(network, trip, lorry)]
    by_lorry = cpu_milliseconds(lambda trip: our_route(network, trip, lorry), drivable)
    ratio = by_lorry / cpu_milliseconds(lambda trip: our_route(network, trip), drivable)
    return "".join(f"{counts[column]:>{len(column) + 2}}" for column in _COLUMNS) + f"{ratio:13.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", type=Path, help="a CSV file of trips")
    parser.add_argument("extracts", type=Path, help="the folder of the .osm.pbf files that it names")
    parser.add_argument("--only", help="one extract's name")
    parser.add_argument("--list", action="store_true", help="list the trips that break a limit or lack a route")
    options = parser.parse_args()
    table = pl.read_csv(options.peers).filter(pl.col("extract") == options.only if options.only else True)
    print(" " * 30 + "  ".join(_COLUMNS) + "  x car's CPU")
    with common.scratch_server() as url, tdroute.connect(url) as db, tempfile.TemporaryDirectory() as tiles:
        for (extract,), rows in table.group_by("extract", maintain_order=True):
            file = options.extracts / f"{extract}.osm.pbf"
            network, actor = db.import_network(extract, file), valhalla_actor(file, Path(tiles) / extract)
            trips = rows.select("from_lon", "from_lat", "to_lon", "to_lat").rows()
            for name in LORRIES:
                print(
                    f"{extract + ' ' + name:<28}{compare(network, file, trips, actor, name, options.list)}", flush=True
                )


if __name__ == "__main__":
    main()
