"""A network or subnetwork in memory: its graph, and the ids that users know it by."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tdroute.formats.networks.network_data import ENDS_ONLY, FORBIDDEN, TOLL, RoadData, holding_for
from tdroute.loaded import prepared
from tdroute.loaded.eviction import newest
from tdroute.loaded.roads.attributes import Attributes
from tdroute.loaded.roads.link_hierarchy import LinkHierarchy
from tdroute.loaded.roads.node_index import NodeIndex
from tdroute.loaded.roads.road_index import RoadIndex
from tdroute.loaded.roads.ruled_columns import RuledColumns
from tdroute.loaded.roads.shapes import Shapes
from tdroute.loaded.roads.signs import Signs
from tdroute.loaded.roads.texts import Texts
from tdroute.loaded.roads.turn_times import Junctions
from tdroute.model.arguments import DrivingSide, Id, as_id
from tdroute.model.arrays import Bools, Bytes, Floats, Indices, Ints
from tdroute.model.errors import NotFound, quoted
from tdroute.model.profiles import CAR, holds_for
from tdroute.repository.trees import layouts
from tdroute.solver.costs.building import by_arc, constant_costs
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.costs.layers import NO_TURNS
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.graph.topology import build_topology
from tdroute.solver.graph.turns import Links, Rule, Turns
from tdroute.solver.matching.lattice import Streets
from tdroute.solver.search import labelling, search_state
from tdroute.solver.search.hierarchy import NO_BOUNDS, Metric
from tdroute.solver.search.search_state import Search
from tdroute.solver.trees import packing
from tdroute.solver.trees.root_groups import neighbourly

_KEPT_ORDERS = 32
_SEARCHES_TO_CONTRACT = 100  # on a small network, it takes about as long as this many
_FEWEST_VERTICES = 1000
_MINOR_CLASSES = ("residential", "living_street", "service", "track")
_PREPARED = (
    "connected bucket_seconds node_index road_index signs streets arc_metres free_flow_metric turn_estimates free_flow"
)


@dataclass
class StretchFactors:
    """By how much recent trips took longer than their bounds. It is large in a rising peak."""

    over_rough: float = 1.1
    over_bound: float = 1.05

    def note(self, seconds: float, rough: float, bound: float) -> None:
        """A bound of 0 is not known."""
        if rough:
            self.over_rough += (min((seconds + 60) / (rough + 60), 3) - self.over_rough) / 20
        if bound:
            self.over_bound += (min((seconds + 60) / (bound + 60), 2) - self.over_bound) / 20


class Roads:
    """Nodes and links are numbered by their row here. The repository numbers links by `position`."""

    def __init__(self, data: RoadData, driving_side: DrivingSide | None, title: str, is_part: bool = False) -> None:
        self.title, self.driving_side = title, driving_side
        self.token = uuid.uuid4().hex
        self.copy: prepared.Copy | None = None  # of a large network
        self.edition = ""  # of the stored roads
        self._cure = "check that it lies inside" if is_part else "ids must match exactly"
        node_ids, link_ids = data.nodes["node_id"], data.links["link_id"]
        self.node_names, self.link_names = Texts(node_ids), Texts(link_ids)
        self.is_zone = data.nodes["zone"].to_numpy()
        self.links = Links(
            _rows_of(data.links["from_node"], node_ids),
            _rows_of(data.links["to_node"], node_ids),
            data.links["travel_time"].to_numpy(writable=True),
            _rows_of(data.links["part_of"].fill_null(link_ids), link_ids),
            data.links["share"].fill_null(1).to_numpy(writable=True),
            data.links["ends_only"].fill_null(False).to_numpy(),
        )
        self.shapes = Shapes(data.nodes, data.links, self.links.tail, self.links.head)
        self._turns = Turns(
            _rows_of(data.turns["from_link"], link_ids),
            _rows_of(data.turns["to_link"], link_ids),
            data.turns["penalty"].fill_null(np.inf).to_numpy(),
        )
        is_on_moves = (pl.col("links").list.len() > 1) | (pl.col("effect") == ENDS_ONLY)
        move_rules = data.rules.filter(is_on_moves)
        link_rules = data.rules.filter(~is_on_moves)  # they hold whatever comes before the link
        link_rules = link_rules.with_columns(link=_rows_of(link_rules["links"].list.first(), link_ids))
        for_cars = link_rules.filter(holding_for(CAR, link_rules), pl.col("hours").is_null())
        self.closed_to_cars = self._is_under(for_cars.filter(effect=FORBIDDEN))
        self.attributes = Attributes.of(data.links, has_toll=self._is_under(for_cars.filter(effect=TOLL)))
        self._rules = [
            self._rule(*row) for row in move_rules.select("links", "effect", "hours", "vehicles").iter_rows()
        ]
        self.topology = build_topology(
            data.nodes["through"].to_numpy(),
            self.links,
            self._turns,
            self._rules,
            self._junctions(),
            self.closed_to_cars,
        )
        self.graph, self.column_count = self.topology.graph, len(self.topology.free_flow)
        positions = data.links["position"].to_numpy() if "position" in data.links else np.arange(len(data.links))
        self.column_at_position = np.full(positions.max(initial=0) + 1, NONE)
        self.column_at_position[positions] = self.topology.link_column
        self.ruled_columns = self._ruled_columns(link_rules, move_rules)
        self._start_afresh()

    def _start_afresh(self) -> None:
        """What each process has of its own."""
        self.stretch_factors = StretchFactors()
        self._search_count = 0
        self._searches: tuple[list[Search], list[Search]] = [], []
        self._orders: dict[bytes, tuple[Ints, bool]] = {}
        self._layouts: dict[bool, tuple[packing.Slots, str]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(("_searches", "_orders", "_layouts"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_afresh()

    @property
    def is_large(self) -> bool:
        return len(self.link_names) >= prepared.FEWEST_LINKS

    def prepared_as(self, copy: prepared.Copy) -> "Roads":
        """Make all that questions would otherwise make on first need."""
        self.topology.arcs_by_link, self.shapes.bounds, self._parts  # noqa: B018
        for name in _PREPARED.split():
            if name != "streets" or self.shapes.has_lines:
                getattr(self, name)
        self.copy = copy
        return self

    def _is_under(self, link_rules: pl.DataFrame) -> Bools:
        """By link, whether one of the rules is on it. A link and its parts count as one."""
        whole = self.links.whole
        return np.isin(whole, whole[link_rules["link"].to_numpy()])

    def _rule(self, links: list[str], effect: str, hours: str | None, vehicles: str | None) -> Rule:
        is_gated = hours is not None or vehicles is not None
        binds_cars = holds_for(vehicles, CAR)
        bans_cars = binds_cars and effect == FORBIDDEN and hours is None
        return Rule(tuple(map(self.link, links)), effect == ENDS_ONLY, is_gated, not binds_cars, bans_cars)

    def _ruled_columns(self, link_rules: pl.DataFrame, move_rules: pl.DataFrame) -> RuledColumns:
        gates = self.topology.gates
        gate_columns = np.arange(self.link_column_count, self.column_count).repeat(list(map(len, gates)))
        at_gates = move_rules[[number for numbers in gates for number in numbers], :]
        on_links = link_rules.with_columns(column=self.topology.link_column[link_rules["link"].to_numpy()])
        return RuledColumns(pl.concat((on_links.drop("link"), at_gates.with_columns(column=gate_columns))))

    def _junctions(self) -> Junctions | None:
        if self.driving_side is None:
            return None
        return Junctions(self.links, self.shapes, self.attributes, self.driving_side)

    @property
    def link_column_count(self) -> int:
        """The columns after these are gates."""
        return self.column_count - len(self.topology.gates)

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
    def hierarchy(self) -> LinkHierarchy | None:
        return LinkHierarchy.of(self.topology, self.links)

    def bounds_pay_off(self) -> bool:
        """Whether there is a hierarchy, or this process asks enough to be worth one."""
        self._search_count += 1
        is_busy = self._search_count > _SEARCHES_TO_CONTRACT and len(self.graph.through) >= _FEWEST_VERTICES
        return is_busy or self.copy is not None

    @cached_property
    def free_flow(self) -> Costs:
        unmeasured = np.zeros(self.column_count, np.bool_)
        return constant_costs(self.topology.free_flow, self.topology.steps_with_estimates(unmeasured))

    @cached_property
    def free_flow_metric(self) -> Metric:
        return self.hierarchy.metric(self.topology.free_flow) if self.hierarchy else NO_BOUNDS

    @cached_property
    def turn_estimates(self) -> tuple[Floats, Indices]:
        return (self.topology.estimate, self.topology.column_before) if len(self.topology.estimate) else NO_TURNS

    @cached_property
    def node_index(self) -> NodeIndex:
        has_link = np.zeros(len(self.node_names), np.bool_)
        has_link[self.links.tail] = has_link[self.links.head] = True
        return NodeIndex(self.shapes.node_points, self.node_names, has_link, self.connected)

    @cached_property
    def road_index(self) -> RoadIndex:
        return RoadIndex(self.topology, self.links, self.shapes, self.attributes, self.closed_to_cars)

    @cached_property
    def signs(self) -> Signs:
        return Signs(self.topology, self.links, self.shapes, self.attributes)

    @cached_property
    def streets(self) -> Streets:
        topology, links, lines = self.topology, self.links, self.shapes.lines
        points, drawn = self.shapes.node_points.copy(), np.flatnonzero(self.shapes.is_drawn)
        points[links.head[drawn]] = np.column_stack((lines.lon, lines.lat))[lines.first[drawn + 1] - 1]
        lon, lat = np.ascontiguousarray(points[topology.vertex_node].T)
        steps = self.free_flow.steps
        delay = steps.delay if len(steps.delay) else np.zeros(len(self.graph.head))
        metres = np.where(self.shapes.is_drawn, self.shapes.drawn_m, np.inf)
        speed = float(np.median(metres[drawn] / np.maximum(links.free_flow[drawn], 0.01)))
        by_link = topology.link_vertex, links.tail, links.head, metres, links.free_flow
        classes = self.attributes.road_class
        is_main = ~classes.mapped(classes.distinct().is_in(_MINOR_CLASSES), False)
        of_halts = is_main, _ends_at_junction(links, is_main, len(points))
        return Streets(
            self.graph, lines, topology.arc_link, delay, lon, lat, topology.restart, *by_link, speed, *of_halts
        )

    @cached_property
    def column_names(self) -> NDArray[Any]:
        """The link of each column. A gate has none."""
        names = np.full(self.column_count, None)
        names[self.topology.link_column] = self.link_names[self.links.whole]
        return names

    def has_link(self, link: str) -> bool:
        return self.link_names.row_of(link) is not None

    def has_node(self, place: object) -> bool:
        return isinstance(place, str) and self.node_names.row_of(place) is not None

    def node(self, node: Id) -> int:
        if (row := self.node_names.row_of(as_id(node, "node id"))) is None:
            raise NotFound(f"unknown node {quoted(node)} in {self.title}; {self._cure}")
        return row

    def link(self, link: Id) -> int:
        if (row := self.link_names.row_of(as_id(link, "link id"))) is None:
            raise NotFound(f"unknown link {quoted(link)} in {self.title}; {self._cure}")
        return row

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
        for part in np.flatnonzero(self.links.whole != np.arange(len(self.link_names))).tolist():
            parts.setdefault(int(self.links.whole[part]), []).append(part)
        return parts

    def layout(self, backward: bool) -> tuple[packing.Slots, str]:
        """How trees in this direction are packed, and the digest of their stored layout."""
        if backward not in self._layouts:
            slots = packing.slots_of(self.topology, backward)
            digest = layouts.digest(self.topology, slots, self.node_names.series(), self.link_names.series(), backward)
            self._layouts[backward] = slots, digest
        return self._layouts[backward]

    def neighbourly(self, roots: Ints) -> tuple[Ints, bool]:
        """The nodes in the order in which their trees grow fastest, and whether they should share sweeps."""
        if (key := roots.tobytes()) not in self._orders:
            topology, seconds = self.topology, by_arc(self.topology.free_flow, self.topology.steps)
            order, together = neighbourly(
                self.graph, seconds, topology.origin_vertex[roots], topology.first_vertex[roots]
            )
            self._orders = newest(self._orders, _KEPT_ORDERS) | {key: (roots[order], together)}
        return self._orders[key]

    @contextmanager
    def search(self, backward: bool = False) -> Iterator[Search]:
        """Borrow a search's state. One that turned round would have to clear all its labels."""
        idle = self._searches[backward]
        try:
            state = idle.pop()
        except IndexError:
            state = search_state.new_search(self.graph, is_local=True)
        try:
            yield state
        finally:
            idle.append(state)


def _ends_at_junction(links: Links, is_main: Bools, node_count: int) -> Bools:
    """By link, whether three roads meet at its end, of which one is a main road."""
    roads = np.unique(np.minimum(links.tail, links.head) * node_count + np.maximum(links.tail, links.head))
    arms = np.bincount(np.concatenate(np.divmod(roads, node_count)), minlength=node_count)
    has_main = np.bincount(np.append(links.tail[is_main], links.head[is_main]), minlength=node_count) > 0
    return np.asarray(((arms > 2) & has_main)[links.head])


def _rows_of(ids: pl.Series, within: pl.Series) -> Ints:
    if ids.is_empty() or ids.equals(within):
        return np.arange(len(ids))
    rows = within.alias("id").to_frame().with_row_index("row")
    found = ids.alias("id").to_frame().join(rows, "id", "left", maintain_order="left")
    return found["row"].to_numpy().astype(np.int64)
