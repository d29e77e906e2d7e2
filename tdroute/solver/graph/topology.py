"""A road network as a graph.

Users know nodes and links; searches know vertices and arcs. A vertex is a way of standing at a node, and an arc
is a turn together with the link after it. All rules are built into the graph, so no search needs to know them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tdroute.model.arrays import Bools, Floats, Floats32, Indices, Ints, grouped, offsets
from tdroute.solver.costs.cost_function import OWN_COLUMNS, Steps
from tdroute.solver.graph import components, ends_only
from tdroute.solver.graph.adjacency import NONE, Graph, build_graph, locality_rank
from tdroute.solver.graph.turns import Judge, Links, Moves, Rule, Turns, find_moves


@dataclass(frozen=True)
class Topology:
    """The vertices at which trips reach a node are neighbours, from its `first_vertex` on. Vertices that only
    start trips come after all of those, from `reached_count` on.
    """

    graph: Graph
    steps: Steps  # without the estimates
    estimate: Floats  # by arc, the seconds that its turn takes while the link before it is unmeasured; or empty
    free_flow: Floats32  # by column
    gates: list[tuple[int, ...]]  # the timed rules of each of the last columns, which are no links
    arc_link: Ints  # NONE on an arc through a gate
    link_column: Ints
    link_share: Floats
    link_vertex: Ints  # where a trip that starts on the link comes to
    vertex_node: Ints
    vertex_link: Ints  # the link just driven, or NONE if the vertex does not tell
    restart: Ints  # by vertex: where a trip goes on from after a stop
    is_past_gate: Bools  # by vertex
    origin_vertex: Ints
    first_vertex: Ints
    arrival_count: Ints  # by node: how many of its vertices count as reaching it
    reached_count: int
    closed_to_cars: Ints  # arcs

    @property
    def is_plain(self) -> bool:
        """Whether each node is one vertex."""
        return len(self.vertex_node) == len(self.origin_vertex)

    def arrivals(self, node: int) -> Ints:
        return np.arange(self.first_vertex[node], self.first_vertex[node] + self.arrival_count[node])

    def any_arrival(self, by_vertex: Bools) -> Bools:
        """By node, whether one of its arrivals is marked."""
        marked = offsets(by_vertex.astype(np.int64))
        return np.asarray(marked[self.first_vertex + self.arrival_count] > marked[self.first_vertex])

    def arcs_into(self, node: int) -> Bools:
        return np.asarray((self.arc_link != NONE) & (self.vertex_node[self.graph.head] == node))

    def arcs_of(self, link: int) -> Ints:
        first, arcs = self.arcs_by_link
        return arcs[first[link + 1] : first[link + 2]].astype(np.int64)

    @cached_property
    def arcs_by_link(self) -> tuple[Indices, Indices]:
        first, arcs = grouped(self.arc_link + 1, len(self.link_column) + 1)
        return first.astype(np.uint32), arcs.astype(np.uint32)

    @cached_property
    def column_before(self) -> Indices:
        """By arc, that of the link which it turns out of."""
        return self.link_column[self.vertex_link[self.graph.tail]].astype(np.uint32)

    def steps_with_estimates(self, is_measured: Bools) -> Steps:
        """`is_measured` is by column."""
        if not len(self.estimate):
            return self.steps
        return self.steps._replace(delay=self.steps.delay + self.estimate * ~is_measured[self.column_before])

    def graph_without(self, arcs: Ints) -> Graph:
        if not len(arcs):
            return self.graph
        tail, head = (np.delete(ends, arcs).astype(np.int64) for ends in (self.graph.tail, self.graph.head))
        return build_graph(tail, head, self.graph.through)

    def main_component(self) -> Bools:
        """The nodes that can both reach and be reached from the largest strongly connected part, by car."""
        graph = self.graph_without(self.closed_to_cars)
        core = components.largest_part(graph)
        reached = self.any_arrival(components.reached_from(graph, core))
        return np.asarray(reached & components.reaching(graph, core)[self.origin_vertex])


@dataclass(frozen=True)
class _Draft:
    """A graph whose vertices and arcs are in no particular order yet."""

    vertex_node: Ints
    vertex_link: Ints
    restart: Ints
    is_arrival: Bools
    is_past_gate: Bools
    tail: Ints
    head: Ints
    link: Ints
    gate: Ints
    delay: Floats
    estimate: Floats
    closed_to_cars: Bools
    gates: list[tuple[int, ...]]


def build_topology(
    through: Bools, links: Links, turns: Turns, rules: Sequence[Rule], judge: Judge | None, closed_to_cars: Bools
) -> Topology:
    """`closed_to_cars` marks the links that only other vehicles drive."""
    moves = find_moves(through, links, turns, rules, judge, closed_to_cars)
    draft = _draft(moves, _phased(moves, through, links.ends_only | closed_to_cars, rules), rules)
    link_vertex, driven = moves.link_vertex, links.driven
    del moves  # what follows needs the memory
    rank = locality_rank(len(through), links.tail[driven], links.head[driven])

    is_split = np.bincount(draft.vertex_node[draft.vertex_link != NONE], minlength=len(through)) > 0
    only_starts = is_split[draft.vertex_node] & (draft.vertex_link == NONE) & ~draft.is_past_gate
    is_arrival = draft.is_arrival & ~only_starts
    vertex_order = np.lexsort((~is_arrival, rank[draft.vertex_node], only_starts))
    number = np.argsort(vertex_order)
    arcs = np.argsort(number[draft.tail], kind="stable")
    vertex_node = draft.vertex_node[vertex_order]

    wholes = np.flatnonzero(links.whole == np.arange(len(links.whole)))
    wholes = wholes[np.argsort(rank[links.tail[wholes]], kind="stable")]
    link_column = np.empty_like(links.whole)
    link_column[wholes] = np.arange(len(wholes))
    link_column = link_column[links.whole]
    link = draft.link[arcs]
    is_gate = draft.gate[arcs] != NONE
    column = np.where(is_gate, len(wholes) + draft.gate[arcs], link_column[link])
    is_simple = len(vertex_node) == len(through) and len(wholes) == len(links.whole)
    steps = Steps(column.astype(np.uint32), np.where(is_gate, 1.0, links.share[link]), draft.delay[arcs], np.empty(0))
    return Topology(
        graph=build_graph(number[draft.tail][arcs], number[draft.head][arcs], through[vertex_node]),
        steps=OWN_COLUMNS if is_simple else steps,
        estimate=draft.estimate[arcs] if draft.estimate.any() else np.empty(0),
        free_flow=np.concatenate((links.free_flow[wholes], np.zeros(len(draft.gates))), dtype=np.float32),
        gates=draft.gates,
        arc_link=link,
        link_column=link_column,
        link_share=links.share,
        link_vertex=number[link_vertex],
        vertex_node=vertex_node,
        vertex_link=draft.vertex_link[vertex_order],
        restart=number[draft.restart][vertex_order],
        is_past_gate=draft.is_past_gate[vertex_order],
        origin_vertex=number[: len(through)],
        first_vertex=np.unique(vertex_node, return_index=True)[1],
        arrival_count=np.bincount(draft.vertex_node[is_arrival], minlength=len(through)),
        reached_count=int((~only_starts).sum()),
        closed_to_cars=np.flatnonzero(draft.closed_to_cars[arcs]),
    )


def _phased(moves: Moves, through: Bools, is_restricted: Bools, rules: Sequence[Rule]) -> ends_only.Phased:
    """`is_restricted` is by link."""

    def ruled(spares_cars: bool) -> tuple[Bools, Bools]:
        """The moves that sometimes serve ends only, and the vertices on links that do."""
        own = {number for number, rule in enumerate(rules) if rule.ends_only and rule.spares_cars == spares_cars}
        sometimes = np.zeros(len(moves.tail), np.bool_)
        sometimes[[move for move, numbers in moves.timed.items() if not own.isdisjoint(numbers)]] = True
        by_link = np.zeros_like(is_restricted) if spares_cars else is_restricted.copy()
        by_link[[rules[number].links[0] for number in own if len(rules[number].links) == 1]] = True
        return sometimes, (moves.vertex_link != NONE) & by_link[moves.vertex_link]

    sometimes, on_link = ruled(spares_cars=False)
    through = through[moves.vertex_node]
    if moves.ends_only.any() or sometimes.any():
        phased = ends_only.in_phases(moves, through, on_link, sometimes | moves.closed_to_cars)
    else:
        phased = ends_only.unphased(moves)
    sometimes, on_link = ruled(spares_cars=True)
    return ends_only.again_for_others(moves, phased, through, on_link, sometimes) if sometimes.any() else phased


def _draft(moves: Moves, phased: ends_only.Phased, rules: Sequence[Rule]) -> _Draft:
    """A timed move is two arcs: through a gate, which has a cost column of its own, and along the link."""
    gates: dict[tuple[int, ...], int] = {}  # by the numbers of their rules
    gate_of_arc: dict[int, int] = {}
    for arc in np.flatnonzero(np.isin(phased.move, list(moves.timed))).tolist():
        binding = tuple(number for number in moves.timed[phased.move[arc]] if _binds(rules[number], phased, arc))
        if binding:
            gate_of_arc[arc] = gates.setdefault(binding, len(gates))
    vertices = phased.original
    draft = _Draft(
        vertex_node=moves.vertex_node[vertices],
        vertex_link=moves.vertex_link[vertices],
        restart=vertices,
        is_arrival=phased.is_arrival,
        is_past_gate=np.zeros(len(vertices), np.bool_),
        tail=phased.tail,
        head=phased.head,
        link=moves.link[phased.move],
        gate=np.full(len(phased.move), NONE),
        delay=moves.delay[phased.move],
        estimate=moves.estimate[phased.move],
        closed_to_cars=moves.closed_to_cars[phased.move],
        gates=list(gates),
    )
    if not gate_of_arc:
        return draft
    return _with_gates(draft, np.array(list(gate_of_arc)), np.array(list(gate_of_arc.values())))


def _binds(rule: Rule, phased: ends_only.Phased, arc: int) -> bool:
    """A rule that keeps a road for the ends of trips binds only on the arcs that cut through."""
    if not rule.ends_only:
        return True
    cuts_through = phased.others_cut_through if rule.spares_cars else phased.cuts_through
    return cuts_through is not None and bool(cuts_through[arc])


def _with_gates(draft: _Draft, arcs: Ints, gate_of_arc: Ints) -> _Draft:
    past_gate = len(draft.vertex_node) + np.arange(len(arcs))
    nowhere, no_time, no = np.full(len(arcs), NONE), np.zeros(len(arcs)), np.zeros(len(arcs), np.bool_)
    extended = replace(
        draft,
        vertex_node=np.append(draft.vertex_node, draft.vertex_node[draft.tail[arcs]]),
        vertex_link=np.append(draft.vertex_link, nowhere),
        restart=np.append(draft.restart, past_gate),
        is_arrival=np.append(draft.is_arrival, no),
        is_past_gate=np.append(draft.is_past_gate, ~no),
        tail=np.append(draft.tail, past_gate),
        head=np.append(draft.head, draft.head[arcs]),
        link=np.append(draft.link, draft.link[arcs]),
        gate=np.append(draft.gate, nowhere),
        delay=np.append(draft.delay, no_time),
        estimate=np.append(draft.estimate, no_time),
        closed_to_cars=np.append(draft.closed_to_cars, draft.closed_to_cars[arcs]),
    )
    extended.head[arcs], extended.link[arcs], extended.gate[arcs] = past_gate, NONE, gate_of_arc
    return extended
