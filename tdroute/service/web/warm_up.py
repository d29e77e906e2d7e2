"""Getting a server ready before its first request."""

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.directions import Detail, Wish
from tdroute.model.places import Point
from tdroute.service.network.network import Network
from tdroute.service.web import osrm_answers
from tdroute.service.web.map_data import compare, tile


def warm_up(network: Network) -> None:
    """Load the network and the compiled code, which the first request would otherwise wait for."""

    def some_points(traffic: Traffic) -> list[Wish]:
        points = traffic.roads.shapes.node_points[traffic.roads.connected]
        return [Wish(Point(*point)) for point in points[~np.isnan(points[:, 0])][:2].tolist()]

    wishes = network._answer(some_points)
    if len(wishes) == 2:
        tile(network, (0, 0, 0), None)
        osrm_answers.route(network, wishes, osrm_answers.Conditions(), 1, True, Detail(steps=True))
        compare(network, wishes[0].point, wishes[1].point, None)
