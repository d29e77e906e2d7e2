"""A network or subnetwork in memory: its graph, and the ids that users know it by."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tdroute.model.arguments import Id, as_id
from tdroute.model.arrays import Bools, Ints
from tdroute.model.errors import NotFound, quoted
from tdroute.repository import layouts
from tdroute.solver import packing, search
from tdroute.solver.components import main_component
from tdroute.solver.graph import NONE, Turns, build_topology


class Roads:
    """Nodes and links are numbered by their row here. The repository numbers links by `position`."""

    def __init__(self, nodes: pl.DataFrame, links: pl.DataFrame, turns: pl.DataFrame, title: str) -> None:
        self.title = title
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

    def has_node(self, node: str) -> bool:
        return node in self._node_rows

    def node(self, node: Id) -> int:
        try:
            return self._node_rows[as_id(node, "node id")]
        except KeyError:
            raise NotFound(f"unknown node {quoted(node)} in {self.title}; ids must match exactly") from None

    def arc(self, link: Id) -> int:
        try:
            return int(self.topology.link_arc[self._link_rows[as_id(link, "link id")]])
        except KeyError:
            raise NotFound(f"unknown link {quoted(link)} in {self.title}; ids must match exactly") from None

    def layout(self, backward: bool) -> tuple[packing.Slots, str]:
        """How trees in this direction are packed, and the digest of their stored layout."""
        if backward not in self._layouts:
            digest = layouts.digest(self.topology, self.node_ids, self.link_ids, backward)
            self._layouts[backward] = packing.slots_of(self.graph, backward), digest
        return self._layouts[backward]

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
