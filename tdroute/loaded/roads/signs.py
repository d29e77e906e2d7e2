"""The roads at a junction, as a driver sees them."""

import json
from typing import NamedTuple

import numpy as np

from tdroute.loaded.roads.attributes import OTHER_RANK, RANKS, Attributes
from tdroute.loaded.roads.shapes import Shapes
from tdroute.model.arrays import offsets
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.graph.topology import Topology
from tdroute.solver.graph.turns import Links

_TWIN_DEGREES = 15  # by how much the two directions of one road may be drawn apart


class Signpost(NamedTuple):
    """What the signs say of a link. `lanes` is a value of `turn:lanes`, for the link's end."""

    ref: str = ""
    destinations: str = ""
    exits: str = ""
    lanes: str = ""


_BLANK = Signpost()


class Road(NamedTuple):
    link: int
    tail: int
    head: int
    name: str
    road_class: str
    is_roundabout: bool
    starts: float  # bearings
    ends: float
    metres: float
    signpost: Signpost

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
    def is_slip_road(self) -> bool:
        return self.road_class.endswith("_link")

    @property
    def is_driveway(self) -> bool:
        return self.road_class in ("service", "track")

    @property
    def is_minor(self) -> bool:
        return self.is_driveway or self.is_slip_road

    @property
    def rank(self) -> int:
        return RANKS.get(self.road_class.removesuffix("_link"), OTHER_RANK)

    @property
    def is_nameless(self) -> bool:
        return not (self.name or self.signpost.ref)

    def is_same_street(self, other: "Road") -> bool:
        """By their names, or by their numbers if one has no name."""
        if self.name and other.name:
            return self.name == other.name
        return not self.route_numbers.isdisjoint(other.route_numbers)

    @property
    def route_numbers(self) -> set[str]:
        return {number.strip() for number in self.signpost.ref.split(";")} - {""}

    def is_reverse_of(self, other: "Road") -> bool:
        is_between_same_nodes = (self.tail, self.head) == (other.head, other.tail) and self.link != other.link
        return is_between_same_nodes and abs(angle_between(other.ends + 180, self.starts)) <= _TWIN_DEGREES


def angle_between(bearing: float, other: float) -> float:
    """Degrees to the right, from -180 up to 180."""
    return (other - bearing + 180) % 360 - 180


class Signs:
    def __init__(self, topology: Topology, links: Links, shapes: Shapes, attributes: Attributes) -> None:
        self._topology, self._links = topology, links
        self._attributes, self._metres = attributes, shapes.drawn_m
        self._starts, self._ends = map(np.nan_to_num, shapes.end_bearings)
        driven = links.driven
        nodes = np.concatenate((links.tail[driven], links.head[driven]))
        self._first = offsets(np.bincount(nodes))
        self._at_node = np.concatenate((driven, driven))[np.argsort(nodes)].astype(np.int32)

    def road(self, link: int) -> Road:
        attributes = self._attributes
        ends = self._links.tail.item(link), self._links.head.item(link)
        texts = attributes.name[link] or "", attributes.road_class[link] or ""
        shape = self._starts.item(link), self._ends.item(link), self._metres.item(link)
        return Road(link, *ends, *texts, attributes.is_roundabout.item(link), *shape, self._signpost(link))

    def _signpost(self, link: int) -> Signpost:
        if not (text := self._attributes.signs[link]):
            return _BLANK
        fields = json.loads(text)
        return Signpost(*(fields.get(name, "") for name in Signpost._fields))

    def ways_on(self, link: int) -> set[int]:
        """The links that may follow one, at some hour."""
        graph, arc_link = self._topology.graph, self._topology.arc_link
        vertex, found = self._topology.link_vertex.item(link), set()
        for arc in range(graph.first_out.item(vertex), graph.first_out.item(vertex + 1)):
            is_gate = arc_link.item(arc) == NONE
            found.add(arc_link.item(graph.first_out.item(graph.head.item(arc)) if is_gate else arc))
        return found

    def roads_at(self, node: int) -> list[Road]:
        """Those that start or end there."""
        links = self._at_node[self._first.item(node) : self._first.item(node + 1)]
        return [self.road(link) for link in sorted(set(links.tolist()))]
