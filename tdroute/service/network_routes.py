"""The methods of `Network` that solve a question now."""

import time
from collections.abc import Sequence

from tdroute.model.arguments import Id, Mode
from tdroute.model.results import Route
from tdroute.model.times import Instant, to_seconds
from tdroute.service import routing, trips
from tdroute.service.handle import Handle
from tdroute.service.traffic import Traffic
from tdroute.service.windows import Horizon


class RouteMethods(Handle):
    def route(
        self,
        origin: Id,
        destination: Id,
        *,
        depart_at: Instant | None = None,
        mode: Mode = "anticipatory",
        subnetwork: str | None = None,
    ) -> Route:
        def solve(traffic: Traffic) -> Route:
            depart = time.time() if depart_at is None else to_seconds(depart_at, traffic.zone)
            return routing.route(
                traffic,
                traffic.roads.node(origin),
                traffic.roads.node(destination),
                depart,
                min(depart, time.time()),
                mode,
            )

        return self._cache.use(subnetwork, solve)

    def drive(self, links: Sequence[Id], *, depart_at: Instant | None = None, mode: Mode = "anticipatory") -> Route:
        """Time a path of your own."""

        def solve(traffic: Traffic) -> Route:
            depart = time.time() if depart_at is None else to_seconds(depart_at, traffic.zone)
            path = trips.path_of(traffic.roads, links)
            horizon = Horizon(traffic.view(mode, depart, min(depart, time.time())), depart)
            return horizon.solve(lambda costs: trips.describe(traffic, costs, path, depart, mode))

        return self._cache.use(None, solve)
