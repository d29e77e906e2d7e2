"""A network or subnetwork in memory: its graph, and the ids that users know it by."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, cast

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tdroute.loaded.bounds import Bounds
from tdroute.loaded.node_index import Places, as_point
from tdroute.model.arguments import Id, Place, as_id
from tdroute.model.arrays import Bools, Ints
from tdroute.model.errors import NoRoute, NotFound, quoted
from tdroute.model.results import Snap
from tdroute.repository import layouts
from tdroute.solver import packing, search
from tdroute.solver.components import largest_part, main_component
from tdroute.solver.graph import NONE, Turns, build_topology
from tdroute.solver.neighbours import neighbourly

_KEPT_ORDERS = 32


class Roads:
    """Nodes and links are numbered by their row here. The repository numbers links by `position`."""

    def __init__(
        self, nodes: pl.DataFrame, links: pl.DataFrame, turns: pl.DataFrame, title: str, is_part: bool = False
    ) -> None:
        self.title = title
        self._cure = "check that it lies inside" if is_part else "ids must match exactly"
        self.nodes = nodes
        self.node_ids, self.link_ids = nodes["node_id"], links["link_id"]
        self.topology = build_topology(
            nodes["through"].to_numpy(),
            _rows_of(links["from_node"], self.node_ids),
            _rows_of(links["to_node"], self.node_ids),
            links["travel_time"].to_numpy(),
            Turns(
                _rows_of(turns["from_link"], self.link_ids),
                _rows_of(turns["to_link"], self.link_ids),
                turns["penalty"].fill_null(np.inf).to_numpy(),
            ),
        )
        self.graph = self.topology.graph
        positions = links["position"].to_numpy()
        self.arc_at_position = np.full(positions.max(initial=0) + 1, NONE)
        self.arc_at_position[positions] = self.topology.link_arc
        self._searches: list[search.Search] = []
        self._orders: dict[bytes, tuple[Ints, bool]] = {}
        self._layouts: dict[bool, tuple[packing.Slots, str]] = {}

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
    def connected(self) -> Bools:
        return main_component(self.topology)

    @cached_property
    def bucket_seconds(self) -> float:
        return search.bucket_width(self.topology.free_flow)

    @cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.graph, cache(lambda: int(largest_part(self.graph).argmax())))

    def ends(self, origin: int, destination: int) -> tuple[int, int]:
        """The vertices at which a trip between two nodes starts and ends."""
        return int(self.topology.origin_vertex[origin]), int(self.topology.destination_vertex[destination])

    def no_route(self, origin: int, destination: int) -> NoRoute:
        ends = f"from {quoted(self.node_names[origin])} to {quoted(self.node_names[destination])}"
        return NoRoute(f"no route {ends} in {self.title}; they are not connected, or a closure is in the way")

    def link_ids_of(self, arcs: Ints | list[int]) -> list[str]:
        links = self.topology.arc_link[arcs]
        return list(self.link_names[links[links != NONE]])

    def node_ids_of(self, origin: int, arcs: Ints) -> list[str]:
        heads = self.graph.head[arcs[self.topology.arc_link[arcs] != NONE]]
        return [self.node_names[origin], *self.node_names[self.topology.vertex_node[heads]]]

    def detours(self, origin: int, destination: int) -> Bools:
        """The links that come back to a trip's origin or go on from its destination."""
        node_of, graph = self.topology.vertex_node, self.graph
        return np.asarray(
            (self.topology.arc_link != NONE) & ((node_of[graph.head] == origin) | (node_of[graph.tail] == destination))
        )

    @cached_property
    def _places(self) -> Places:
        has_link = np.zeros(len(self.nodes), np.bool_)
        has_link[self.topology.vertex_node[np.concatenate((self.graph.head, self.graph.tail))]] = True
        return Places(self.nodes, has_link, self.connected)

    def snap(self, place: Place) -> tuple[int, Snap | None]:
        """A place's node, and how it was snapped if it is a point. An id that looks like one stays an id."""
        if not (isinstance(place, str) and place in self._node_rows) and (point := as_point(place)):
            return self._places.snap(*point)
        return self.node(cast(Id, place)), None

    def place(self, place: Place) -> int:
        return self.snap(place)[0]

    def node(self, node: Id) -> int:
        try:
            return self._node_rows[as_id(node, "node id")]
        except KeyError:
            raise NotFound(f"unknown node {quoted(node)} in {self.title}; {self._cure}") from None

    def arc(self, link: Id) -> int:
        try:
            return int(self.topology.link_arc[self._link_rows[as_id(link, "link id")]])
        except KeyError:
            raise NotFound(f"unknown link {quoted(link)} in {self.title}; {self._cure}") from None

    def layout(self, backward: bool) -> tuple[packing.Slots, str]:
        """How trees in this direction are packed, and the digest of their stored layout."""
        if backward not in self._layouts:
            digest = layouts.digest(self.topology, self.node_ids, self.link_ids, backward)
            self._layouts[backward] = packing.slots_of(self.graph, backward), digest
        return self._layouts[backward]

    def neighbourly(self, roots: Ints) -> tuple[Ints, bool]:
        """The nodes in the order in which their trees grow fastest, and whether they should share sweeps."""
        if (key := roots.tobytes()) not in self._orders:
            order, together = neighbourly(self.graph, self.topology.free_flow, self.topology.origin_vertex[roots])
            self._orders = dict(list(self._orders.items())[-_KEPT_ORDERS:]) | {key: (roots[order], together)}
        return self._orders[key]

    @contextmanager
    def search(self) -> Iterator[search.Search]:
        """Borrow a search's state."""
        try:
            state = self._searches.pop()
        except IndexError:
            state = search.new_search(self.graph)
        try:
            yield state
        finally:
            self._searches.append(state)


def _rows_of(ids: pl.Series, within: pl.Series) -> Ints:
    rows = within.alias("id").to_frame().with_row_index("row")
    found = ids.alias("id").to_frame().join(rows, "id", "left", maintain_order="left")
    return found["row"].to_numpy().astype(np.int64)
