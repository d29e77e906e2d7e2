"""The roads at a junction, as a driver sees them."""

from typing import NamedTuple

import numpy as np

from tdroute.loaded.roads.attributes import Attributes
from tdroute.loaded.roads.shapes import Shapes
from tdroute.model.arrays import offsets
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.graph.topology import Topology
from tdroute.solver.graph.turns import Links


class Road(NamedTuple):
    link: int
    tail: int
    head: int
    name: str
    road_class: str
    is_roundabout: bool
    starts: float  # bearings
    ends: float

    @property
    def is_ferry(self) -> bool:
        return self.road_class == "ferry"

    @property
    def is_fast(self) -> bool:
        return self.road_class in ("motorway", "trunk")

    @property
    def is_ramp(self) -> bool:
        return self.road_class in ("motorway_link", "trunk_link")

    @property
    def leads_to_motorway(self) -> bool:
        return self.road_class == "motorway_link"

    @property
    def is_minor(self) -> bool:
        return self.road_class in ("service", "track") or self.road_class.endswith("_link")


class Signs:
    def __init__(self, topology: Topology, links: Links, shapes: Shapes, attributes: Attributes) -> None:
        self._topology, self._links = topology, links
        self._attributes = attributes
        self._starts, self._ends = map(np.nan_to_num, shapes.end_bearings)
        driven = links.driven
        nodes = np.concatenate((links.tail[driven], links.head[driven]))
        self._first = offsets(np.bincount(nodes))
        self._away = np.concatenate((self._starts[driven], self._ends[driven] + 180))[np.argsort(nodes)]

    def road(self, link: int) -> Road:
        ends = self._links.tail.item(link), self._links.head.item(link)
        bearings = self._starts.item(link), self._ends.item(link)
        texts = self._attributes.name[link] or "", self._attributes.road_class[link] or ""
        return Road(link, *ends, *texts, self._attributes.is_roundabout.item(link), *bearings)

    def ways_on(self, link: int) -> list[Road]:
        """Those that may follow a link, at some hour."""
        graph, arc_link = self._topology.graph, self._topology.arc_link
        vertex, found = self._topology.link_vertex.item(link), []
        for arc in range(graph.first_out.item(vertex), graph.first_out.item(vertex + 1)):
            is_gate = arc_link.item(arc) == NONE
            found.append(arc_link.item(graph.first_out.item(graph.head.item(arc)) if is_gate else arc))
        return [self.road(each) for each in dict.fromkeys(found)]

    def bearings_at(self, node: int) -> list[float]:
        """Away from a node, along each link that starts or ends there."""
        return list(self._away[self._first.item(node) : self._first.item(node + 1)].tolist())
