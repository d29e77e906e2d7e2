"""The method of `Network` that tells a driver the way."""

from tdroute.model.answers.results import Route
from tdroute.model.answers.steps import Step
from tdroute.planning.directions.route_steps import steps_of_route
from tdroute.service.network.handle import Handle


class DirectionMethods(Handle):
    def steps(self, route: Route) -> list[Step]:
        """The turn-by-turn directions of a route. Each leg that moves goes from a "depart" step to an "arrive" step.

        Args:
            route: A route that this network has found.
        """
        return self._cache.use(None, lambda traffic: steps_of_route(traffic.roads, route))
