"""Roads that serve only a trip's ends.

A trip has up to three phases: it leaves such roads, drives on public ones, and enters such roads for good. So
their vertices exist once for leaving and once for entering, and no search can cut through them. A public road
that only they lead to, or away from, is treated alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from tdroute.model.arrays import Bools, Ints
from tdroute.solver.graph import components
from tdroute.solver.graph.adjacency import NONE, Graph, build_graph
from tdroute.solver.graph.turns import Moves

LEAVING, PUBLIC, ENTERING = range(3)


@dataclass(frozen=True)
class Phased:
    """The first vertices are the old ones, each in the phase in which a trip starts there."""

    original: Ints  # by vertex
    is_arrival: Bools  # by vertex: reaching it counts as reaching its node
    tail: Ints
    head: Ints
    move: Ints  # by arc
    cuts_through: Bools  # by arc: it takes a move that only sometimes serves ends alone, and stays public
    others_cut_through: Bools | None = None  # the same for the rules that spare cars


def unphased(moves: Moves) -> Phased:
    vertices, arcs = len(moves.vertex_node), len(moves.tail)
    everything, nothing = np.ones(vertices, np.bool_), np.zeros(arcs, np.bool_)
    return Phased(np.arange(vertices), everything, moves.tail, moves.head, np.arange(arcs), nothing)


def in_phases(
    moves: Moves, through: Bools, on_restricted_link: Bools, sometimes: Bools, with_map_edge: bool = True
) -> Phased:
    """`through` and `on_restricted_link` are by vertex. `sometimes` marks the moves that are public at other times."""
    count = len(through)
    is_public = ~(moves.ends_only | sometimes)
    whole = build_graph(moves.tail, moves.head, through)
    public = build_graph(moves.tail[is_public], moves.head[is_public], through)
    can_enter, can_leave = _public_reach(moves, whole, public, on_restricted_link, with_map_edge)
    is_shut_in = ~can_leave & components.reaching(whole, can_leave)
    home = np.where(through & (on_restricted_link | is_shut_in), LEAVING, PUBLIC)
    entered = np.where(through[moves.head], ENTERING, PUBLIC)  # a zone is one vertex in any phase
    may_enter = ~can_enter[moves.head]

    everything = np.ones_like(is_public)
    kinds: list[tuple[Bools, int, Ints | int]] = [  # the moves that lead from one phase to another
        (everything, LEAVING, home[moves.head]),
        (is_public, PUBLIC, PUBLIC),
        (~is_public & may_enter, PUBLIC, entered),
        (may_enter, ENTERING, entered),
        (sometimes & ~moves.ends_only, PUBLIC, PUBLIC),
    ]
    # These are the largest arrays of an import, so they have 32 bits.
    move = np.concatenate([np.flatnonzero(chosen).astype(np.int32) for chosen, _, _ in kinds])
    tail = np.concatenate([(moves.tail + count * phase)[chosen].astype(np.int32) for chosen, phase, _ in kinds])
    head = np.concatenate([(moves.head + count * phase)[chosen].astype(np.int32) for chosen, _, phase in kinds])
    cuts_through = np.arange(len(move)) >= len(move) - kinds[-1][0].sum()
    del kinds, whole, public, entered

    starts = np.arange(count) + count * home
    is_start = np.zeros(3 * count, np.bool_)
    is_start[starts] = True
    order = np.argsort(tail, kind="stable")
    is_used = components.reached_from(build_graph(tail[order], head[order], np.tile(through, 3)), is_start)
    states = np.concatenate((starts, np.flatnonzero(is_used & ~is_start)))
    number = np.full(3 * count, NONE)
    number[states] = np.arange(len(states))

    # Where a public road leads to a node, arriving by another one would be a short cut too.
    has_public_way_in = np.zeros(moves.vertex_node.max() + 1, np.bool_)
    has_public_way_in[moves.vertex_node[can_enter & (moves.vertex_link != NONE)]] = True
    is_arrival = (states // count != ENTERING) | ~has_public_way_in[moves.vertex_node[states % count]]
    kept = is_used[tail]
    return Phased(states % count, is_arrival, number[tail[kept]], number[head[kept]], move[kept], cuts_through[kept])


def again_for_others(moves: Moves, phased: Phased, through: Bools, on_link: Bools, restricted: Bools) -> Phased:
    """Add the phases of the roads that serve only the ends of other vehicles' trips.

    They come on top of a car's, so that they give a car no short cut. `through` and `on_link` are by vertex of the
    moves, and `restricted` is by move.
    """
    arcs = np.argsort(phased.tail, kind="stable")
    vertices = phased.original
    of_cars = replace(
        moves,
        vertex_node=moves.vertex_node[vertices],
        vertex_link=moves.vertex_link[vertices],
        tail=phased.tail[arcs],
        head=phased.head[arcs],
        ends_only=np.zeros(len(arcs), np.bool_),
    )
    # Where lorries have few through roads, many a public one is reached from the map's edge, or by the others.
    both = in_phases(of_cars, through[vertices], on_link[vertices], restricted[phased.move[arcs]], with_map_edge=False)
    arcs = arcs[both.move]
    return Phased(
        original=vertices[both.original],
        is_arrival=phased.is_arrival[both.original] & both.is_arrival,
        tail=both.tail,
        head=both.head,
        move=phased.move[arcs],
        cuts_through=phased.cuts_through[arcs],
        others_cut_through=both.cuts_through,
    )


def _public_reach(
    moves: Moves, whole: Graph, public: Graph, on_restricted_link: Bools, with_map_edge: bool
) -> tuple[Bools, Bools]:
    """Which vertices public roads lead to from the main network, and which they lead from to it.

    Each island has a main network of its own. `with_map_edge`, it includes the one-way roads that enter and leave
    the map. It always does on a corridor, where no road leads back.
    """
    is_road = (moves.vertex_link != NONE) & ~on_restricted_link
    if not is_road.any():
        return is_road, is_road
    between_roads = is_road[public.tail] & is_road[public.head]
    roads = build_graph(
        public.tail[between_roads].astype(np.int64), public.head[between_roads].astype(np.int64), public.through
    )
    island = components.weak_components(whole)
    weak = components.weak_components(roads)
    strong = components.strong_components(roads)
    candidates = np.flatnonzero(is_road)
    by_size = candidates[np.lexsort([-np.bincount(part)[part[candidates]] for part in (weak, strong)])]
    _, first_of_island = np.unique(island[by_size], return_index=True)
    leaders = by_size[first_of_island]  # a vertex of each island's main network
    edge_leaders = leaders if with_map_edge else leaders[np.bincount(strong)[strong[leaders]] == 1]
    is_core = np.isin(strong, strong[leaders])
    is_attached = np.isin(weak, weak[edge_leaders])
    has_way_in = np.bincount(whole.head[moves.vertex_link[whole.tail] != NONE], minlength=len(is_road)) > 0
    has_way_out = np.diff(whole.first_out) > 0
    can_enter = components.reached_from(public, is_core | (is_attached & ~has_way_in))
    can_leave = components.reaching(public, is_core | (is_attached & ~has_way_out))
    return _for_any_history(moves, can_enter), _for_any_history(moves, can_leave)


def _for_any_history(moves: Moves, by_vertex: Bools) -> Bools:
    """What holds at one of a link's vertices holds for the link."""
    is_link = moves.vertex_link != NONE
    return np.asarray(by_vertex | np.isin(moves.vertex_link, moves.vertex_link[by_vertex & is_link]))
