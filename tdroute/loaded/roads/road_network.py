"""A network or subnetwork in memory: its graph, and the ids that users know it by."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tdroute.formats.networks.network_data import ENDS_ONLY, RoadData
from tdroute.loaded.costs.bounds import Bounds
from tdroute.loaded.roads.node_index import NodeIndex
from tdroute.loaded.roads.road_index import RoadIndex
from tdroute.loaded.roads.shapes import Shapes
from tdroute.loaded.roads.signs import Signs
from tdroute.loaded.roads.turn_times import Junctions
from tdroute.model.arguments import DrivingSide, Id, as_id
from tdroute.model.arrays import Bools, Bytes, Floats, Ints
from tdroute.model.errors import NotFound, quoted
from tdroute.repository.trees import layouts
from tdroute.solver.costs.cost_function import by_arc
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.graph.topology import build_topology
from tdroute.solver.graph.turns import Links, Rule, Turns
from tdroute.solver.matching.viterbi import Streets
from tdroute.solver.search import labelling
from tdroute.solver.trees import packing
from tdroute.solver.trees.root_groups import neighbourly

_KEPT_ORDERS = 32


class Roads:
    """Nodes and links are numbered by their row here. The repository numbers links by `position`."""

    def __init__(self, data: RoadData, driving_side: DrivingSide | None, title: str, is_part: bool = False) -> None:
        self.title, self.driving_side = title, driving_side
        self._recipe, self.token = (data, driving_side, title, is_part), uuid.uuid4().hex
        self._cure = "check that it lies inside" if is_part else "ids must match exactly"
        self.nodes, self.attributes, self.rules = data.nodes, data.links, data.rules
        self.node_ids, self.link_ids = data.nodes["node_id"], data.links["link_id"]
        self.links = Links(
            _rows_of(data.links["from_node"], self.node_ids),
            _rows_of(data.links["to_node"], self.node_ids),
            data.links["travel_time"].to_numpy(),
            _rows_of(data.links["part_of"].fill_null(self.link_ids), self.link_ids),
            data.links["share"].fill_null(1).to_numpy(writable=True),
            data.links["ends_only"].fill_null(False).to_numpy(),
        )
        self._turns = Turns(
            _rows_of(data.turns["from_link"], self.link_ids),
            _rows_of(data.turns["to_link"], self.link_ids),
            data.turns["penalty"].fill_null(np.inf).to_numpy(),
        )
        # The other rules close or slow a link, whatever comes before it.
        self.move_rules = data.rules.filter((pl.col("links").list.len() > 1) | (pl.col("effect") == ENDS_ONLY))
        self._rules = [
            Rule(tuple(map(self.link, links)), effect == ENDS_ONLY, hours is not None)
            for links, effect, hours in self.move_rules.select("links", "effect", "hours").iter_rows()
        ]
        self.topology = build_topology(
            data.nodes["through"].to_numpy(), self.links, self._turns, self._rules, self._judge()
        )
        self.graph, self.column_count = self.topology.graph, len(self.topology.free_flow)
        positions = data.links["position"].to_numpy() if "position" in data.links else np.arange(len(data.links))
        self.column_at_position = np.full(positions.max(initial=0) + 1, NONE)
        self.column_at_position[positions] = self.topology.link_column
        self._searches: list[labelling.Search] = []
        self._orders: dict[bytes, tuple[Ints, bool]] = {}
        self._layouts: dict[bool, tuple[packing.Slots, str]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A Dask worker builds its own from the tables."""
        return Roads, self._recipe

    def _judge(self) -> Junctions | None:
        if self.driving_side is None:
            return None
        is_roundabout = self.attributes["roundabout"].fill_null(False).to_numpy()
        return Junctions(self.links, self.shapes, self.attributes["road_class"], is_roundabout, self.driving_side)

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes(self.nodes, self.attributes, self.links.tail, self.links.head)

    @cached_property
    def _node_rows(self) -> dict[str, int]:
        return {node: row for row, node in enumerate(self.node_names)}

    @cached_property
    def _link_rows(self) -> dict[str, int]:
        return {link: row for row, link in enumerate(self.link_names)}

    @cached_property
    def node_names(self) -> NDArray[Any]:
        return self.node_ids.to_numpy()

    @cached_property
    def link_names(self) -> NDArray[Any]:
        return self.link_ids.to_numpy()

    @cached_property
    def street_names(self) -> NDArray[Any]:
        return self.attributes["name"].to_numpy()

    @cached_property
    def arc_metres(self) -> Floats:
        return np.where(self.topology.arc_link == NONE, 0, self.shapes.length_m[self.topology.arc_link])

    @cached_property
    def ruled_turns(self) -> set[tuple[int, ...]]:
        """The pairs of links for which the data has a rule or a penalty."""
        listed = zip(self._turns.from_link.tolist(), self._turns.to_link.tolist(), strict=True)
        return {*listed, *(rule.links[-2:] for rule in self._rules)}

    @cached_property
    def connected(self) -> Bools:
        return self.topology.main_component()

    @cached_property
    def bucket_seconds(self) -> float:
        return labelling.bucket_width(self.topology.free_flow)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.graph)

    @cached_property
    def node_index(self) -> NodeIndex:
        has_link = np.zeros(len(self.nodes), np.bool_)
        has_link[self.links.tail] = has_link[self.links.head] = True
        return NodeIndex(self.nodes, has_link, self.connected)

    @cached_property
    def road_index(self) -> RoadIndex:
        return RoadIndex(self.topology, self.links, self.shapes, self.attributes)

    @cached_property
    def signs(self) -> Signs:
        return Signs(self.topology, self.links, self.shapes, self.attributes)

    @cached_property
    def streets(self) -> Streets:
        topology, links, lines = self.topology, self.links, self.shapes.lines
        points, drawn = self.shapes.node_points.copy(), np.flatnonzero(self.shapes.is_drawn)
        points[links.head[drawn]] = np.column_stack((lines.lon, lines.lat))[lines.first[drawn + 1] - 1]
        lon, lat = np.ascontiguousarray(points[topology.vertex_node].T)
        delay = (
            topology.steps_with_estimates(np.zeros(self.column_count, np.bool_))
            .at(np.arange(len(self.graph.head)))
            .delay
        )
        metres = np.where(self.shapes.is_drawn, self.shapes.drawn_m, np.inf)
        speed = float(np.median(metres[drawn] / np.maximum(links.free_flow[drawn], 0.01)))
        by_link = topology.link_vertex, links.tail, links.head, metres, links.free_flow.copy()
        return Streets(self.graph, lines, topology.arc_link, delay, lon, lat, topology.restart, *by_link, speed)

    @cached_property
    def column_names(self) -> NDArray[Any]:
        """The link of each column. A gate has none."""
        names = np.full(self.column_count, None)
        names[self.topology.link_column] = self.link_names[self.links.whole]
        return names

    def has_link(self, link: str) -> bool:
        return link in self._link_rows

    def has_node(self, place: object) -> bool:
        return isinstance(place, str) and place in self._node_rows

    def node(self, node: Id) -> int:
        try:
            return self._node_rows[as_id(node, "node id")]
        except KeyError:
            raise NotFound(f"unknown node {quoted(node)} in {self.title}; {self._cure}") from None

    def link(self, link: Id) -> int:
        try:
            return self._link_rows[as_id(link, "link id")]
        except KeyError:
            raise NotFound(f"unknown link {quoted(link)} in {self.title}; {self._cure}") from None

    def column(self, link: Id) -> int:
        return int(self.topology.link_column[self.link(link)])

    def columns_at(self, positions: Ints) -> Ints:
        """NONE for a link outside the subnetwork."""
        known = self.column_at_position
        return np.where(positions < len(known), known.take(positions, mode="clip"), NONE)

    def by_column(self, by_position: Bytes) -> Bytes:
        """Stored bytes of all the network's links, for the loaded ones."""
        found = np.zeros(self.column_count, np.uint8)
        positions = np.flatnonzero(self.column_at_position != NONE)
        found[self.column_at_position[positions]] = by_position[positions]
        return found

    def parts(self, link: int) -> list[int]:
        """The links that a link is driven by: itself, or its parts in order."""
        return self._parts.get(link, [link])

    @cached_property
    def _parts(self) -> dict[int, list[int]]:
        parts: dict[int, list[int]] = {}
        for part in np.flatnonzero(self.links.whole != np.arange(len(self.link_ids))).tolist():
            parts.setdefault(int(self.links.whole[part]), []).append(part)
        return parts

    def layout(self, backward: bool) -> tuple[packing.Slots, str]:
        """How trees in this direction are packed, and the digest of their stored layout."""
        if backward not in self._layouts:
            slots = packing.slots_of(self.topology, backward)
            self._layouts[backward] = (
                slots,
                layouts.digest(self.topology, slots, self.node_ids, self.link_ids, backward),
            )
        return self._layouts[backward]

    def neighbourly(self, roots: Ints) -> tuple[Ints, bool]:
        """The nodes in the order in which their trees grow fastest, and whether they should share sweeps."""
        if (key := roots.tobytes()) not in self._orders:
            topology, seconds = self.topology, by_arc(self.topology.free_flow, self.topology.steps)
            order, together = neighbourly(
                self.graph, seconds, topology.origin_vertex[roots], topology.first_vertex[roots]
            )
            self._orders = dict(list(self._orders.items())[-_KEPT_ORDERS:]) | {key: (roots[order], together)}
        return self._orders[key]

    @contextmanager
    def search(self) -> Iterator[labelling.Search]:
        """Borrow a search's state."""
        try:
            state = self._searches.pop()
        except IndexError:
            state = labelling.new_search(self.graph)
        try:
            yield state
        finally:
            self._searches.append(state)


def _rows_of(ids: pl.Series, within: pl.Series) -> Ints:
    if ids.is_empty() or ids.equals(within):
        return np.arange(len(ids))
    rows = within.alias("id").to_frame().with_row_index("row")
    found = ids.alias("id").to_frame().join(rows, "id", "left", maintain_order="left")
    return found["row"].to_numpy().astype(np.int64)
