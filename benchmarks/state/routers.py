"""The routers behind one interface. Each imports only its own package, so it can run in any Python or checkout."""

import json
import math
import subprocess
import sys
from pathlib import Path
from typing import Any

Place = list[float] | str  # a longitude and latitude, or a node's id


class Tdroute:
    """A question gives its travel times."""

    def __init__(self, checkout: str, url: str, network: str) -> None:
        sys.path.insert(0, checkout)
        import tdroute

        self._tdroute, self._network = tdroute, tdroute.connect(url).network(network)

    def _place(self, place: Place) -> Any:
        return place if isinstance(place, str) else self._tdroute.Point(*place)

    def route(self, origin: Place, destination: Place, **options: Any) -> list[float]:
        try:
            return [self._network.route(self._place(origin), self._place(destination), **options).travel_time]
        except self._tdroute.NoRoute:
            return [math.inf]

    def lorry_route(self, origin: Place, destination: Place, **options: Any) -> list[float]:
        lorry = self._tdroute.Profile("hgv", height_m=4, weight_t=40, max_speed_kmh=90)
        return self.route(origin, destination, profile=lorry, **options)

    def matrix(self, origins: list[Place], destinations: list[Place], **options: Any) -> list[float]:
        sides = map(self._place, origins), map(self._place, destinations)
        return self._network.matrix(*sides, lengths=True, **options).travel_times.ravel().tolist()

    def alternatives(self, origin: Place, destination: Place, **options: Any) -> list[float]:
        routes = self._network.alternatives(self._place(origin), self._place(destination), **options)
        return [route.travel_time for route in routes]

    def reach(self, origin: Place, **options: Any) -> list[float]:
        return [node.agg_cost for node in self._network.reachable(self._place(origin), **options).values()]

    def isochrone(self, origin: Place, **options: Any) -> None:
        self._network.isochrones(self._place(origin), **options)

    def match(self, positions: dict[str, list[Any]]) -> list[float]:
        import polars as pl

        return [route.travel_time for route in self._network.match(pl.DataFrame(positions))]


class Osrm:
    """With MLD, which is its mode for traffic."""

    def __init__(self, folder: str) -> None:
        import osrm

        self._osrm = osrm
        self._engine = osrm.OSRM(storage_config=f"{folder}/map.osrm", algorithm="MLD", use_shared_memory=False)

    @staticmethod
    def prepare(file: Path, folder: Path) -> None:
        import osrm

        (folder / "map.osm.pbf").symlink_to(file)
        profile = Path(osrm.__file__).parent / "share/profiles/car.lua"
        for step in (("extract", "-p", profile, "map.osm.pbf"), ("partition", "map.osrm"), ("customize", "map.osrm")):
            subprocess.run([sys.executable, "-m", "osrm", *step], cwd=folder, check=True, stdout=subprocess.DEVNULL)

    def route(self, origin: Place, destination: Place, **_: Any) -> None:
        self._engine.Route(self._osrm.RouteParameters(coordinates=[tuple(origin), tuple(destination)], overview="full"))

    def matrix(self, origins: list[Place], destinations: list[Place], **_: Any) -> None:
        places = list(map(tuple, origins + destinations))
        sides = {"sources": list(range(len(origins))), "destinations": list(range(len(origins), len(places)))}
        self._engine.Table(
            self._osrm.TableParameters(coordinates=places, annotations=["duration", "distance"], **sides)
        )


class Valhalla:
    def __init__(self, folder: str) -> None:
        import valhalla

        self._actor = valhalla.Actor(self._config(Path(folder)))

    @staticmethod
    def _config(folder: Path) -> dict[str, Any]:
        import valhalla

        config = valhalla.get_config(tile_extract="", tile_dir=folder)
        config["service_limits"]["auto"] |= {"max_matrix_location_pairs": 10_000, "max_matrix_distance": 5e6}
        return config

    @classmethod
    def prepare(cls, file: Path, folder: Path) -> None:
        import valhalla

        (folder / "config.json").write_text(json.dumps(cls._config(folder)))
        program = Path(valhalla.__file__).parent / "bin/valhalla_build_tiles"
        subprocess.run([program, "-c", folder / "config.json", file], check=True, stdout=subprocess.DEVNULL)

    def route(self, origin: Place, destination: Place, **_: Any) -> None:
        self._actor.route(json.dumps({"locations": _named([origin, destination]), "costing": "auto"}))

    def matrix(self, origins: list[Place], destinations: list[Place], **_: Any) -> None:
        self._actor.matrix(json.dumps({"sources": _named(origins), "targets": _named(destinations), "costing": "auto"}))


def _named(places: list[Place]) -> list[dict[str, Any]]:
    return [{"lon": lon, "lat": lat} for lon, lat in places]


ROUTERS = {"tdroute": Tdroute, "osrm": Osrm, "valhalla": Valhalla}
