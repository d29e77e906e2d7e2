"""The demo: one trip across the made-up city, planned by each kind of driver."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import get_args

from tdroute.evaluation import demo_city
from tdroute.model.arguments import Mode
from tdroute.model.errors import AlreadyExists, NotFound
from tdroute.model.progress import Progress
from tdroute.model.results import Route
from tdroute.service.database import Database
from tdroute.service.network import Network

NETWORK = "demo"
DEPARTURE = (7, 35)


@dataclass(frozen=True)
class Plan:
    route: Route
    actual: Route  # the same links, driven through the rush hour
    uses_motorway: bool


def load(database: Database, progress: Progress) -> Network:
    """Import the city, replacing an earlier demo but never a network of the user's own."""
    exists = NETWORK in database.networks()
    if exists and not _is_demo(database.network(NETWORK)):
        raise AlreadyExists(f"you have a network called {NETWORK!r}; drop it, or run the demo on another database")
    return database.import_network(NETWORK, demo_city.tables(), replace=exists, progress=progress, timezone="UTC")


def _is_demo(network: Network) -> bool:
    try:
        for link in demo_city.tables()["links"]["link_id"][::50]:
            network.drive([link], mode="static")
    except NotFound:
        return False
    return True


def compare_drivers(city: Network, progress: Progress) -> list[Plan]:
    depart = datetime.now(UTC).replace(hour=DEPARTURE[0], minute=DEPARTURE[1], second=0, microsecond=0)
    progress("running a cycle (the first run compiles the solver)")
    city.recompute(depart)
    routes = [city.route(demo_city.ORIGIN, demo_city.DESTINATION, depart_at=depart, mode=m) for m in get_args(Mode)]
    return [Plan(route, city.drive(route.links, depart_at=depart), "centre" in route.nodes) for route in routes[::-1]]
