"""One trip across the generated city, planned by each kind of driver."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import get_args

from tdroute.evaluation.demo.city import DESTINATION, ORIGIN
from tdroute.model.answers.results import Route
from tdroute.model.arguments import Mode
from tdroute.service.network.network import Network

_DEPARTURE = (7, 45)


@dataclass(frozen=True)
class Plan:
    route: Route
    actual: Route  # the same links, driven through the rush hour
    uses_motorway: bool


def departure() -> datetime:
    """Today, as the jam begins."""
    return datetime.now(UTC).replace(hour=_DEPARTURE[0], minute=_DEPARTURE[1], second=0, microsecond=0)


def compare(network: Network, depart: datetime) -> list[Plan]:
    """From the driver who knows least to the one who knows most."""
    routes = [network.route(ORIGIN, DESTINATION, depart_at=depart, mode=mode) for mode in reversed(get_args(Mode))]
    return [Plan(route, network.drive(route.links, depart_at=depart), "centre" in route.nodes) for route in routes]
