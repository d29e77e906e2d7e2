"""OSRM's answers as JSON, for the trips on standard input. It runs in the Python that has OSRM.

They are routes with their steps, or with the argument `trip`, the order of each list of places.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import osrm

from benchmarks.state.routers import Osrm


def plain(value: Any) -> Any:
    if isinstance(value, osrm.Object):
        return {key: plain(value[key]) for key in value}
    return [plain(item) for item in value] if isinstance(value, osrm.Array) else value


def route_of(engine: Any, trip: list[float]) -> Any:
    ends = [tuple(trip[:2]), tuple(trip[2:])]
    request = osrm.RouteParameters(coordinates=ends, steps=True, overview="full", geometries="geojson")
    return plain(engine.Route(request)["routes"][0])


def order_of(engine: Any, places: list[list[float]]) -> list[int]:
    request = osrm.TripParameters(coordinates=list(map(tuple, places)), source="first")
    ranks = [waypoint["waypoint_index"] for waypoint in plain(engine.Trip(request)["waypoints"])]
    return sorted(range(len(places)), key=ranks.__getitem__)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Osrm.prepare(Path(sys.argv[1]).resolve(), Path(folder))
        engine = osrm.OSRM(storage_config=f"{folder}/map.osrm", algorithm="MLD", use_shared_memory=False)
        answer = order_of if sys.argv[2:] == ["trip"] else route_of
        json.dump([answer(engine, trip) for trip in json.load(sys.stdin)], sys.stdout)


if __name__ == "__main__":
    main()
