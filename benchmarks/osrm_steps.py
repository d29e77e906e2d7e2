"""OSRM's routes with their steps, as JSON, for the trips on standard input. It runs in the Python that has OSRM."""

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


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Osrm.prepare(Path(sys.argv[1]).resolve(), Path(folder))
        engine = osrm.OSRM(storage_config=f"{folder}/map.osrm", algorithm="MLD", use_shared_memory=False)
        routes = []
        for trip in json.load(sys.stdin):
            ends = [tuple(trip[:2]), tuple(trip[2:])]
            request = osrm.RouteParameters(coordinates=ends, steps=True, overview="full", geometries="geojson")
            routes.append(plain(engine.Route(request)["routes"][0]))
    json.dump(routes, sys.stdout)


if __name__ == "__main__":
    main()
