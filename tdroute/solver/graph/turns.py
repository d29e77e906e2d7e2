"""The moves that a vehicle may make: for every way of standing at a node, the links that it can take next.

A node without rules is one vertex. At any other, each link that enters it has a vertex of its own, and the
node's vertex only starts trips. A rule that spans three links or more adds a vertex for each longer history.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bools, Floats, Ints, offsets, ranges
from tdroute.solver.graph.adjacency import NONE


class Links(NamedTuple):
    tail: Ints
    head: Ints
    free_flow: Floats
    whole: Ints  # the link that this one is a part of, or itself
    share: Floats  # of that link's travel time
    ends_only: Bools  # it serves only the first and the last stretch of a trip

    @property
    def driven(self) -> Ints:
        """A link with parts is driven by way of those."""
        rows = np.arange(len(self.whole))
        return rows[~np.isin(rows, self.whole[self.whole != rows])]


class Turns(NamedTuple):
    from_link: Ints
    to_link: Ints
    penalty: Floats  # infinite where the turn is forbidden


class Rule(NamedTuple):
    """It bears on a vehicle that enters the last of `links` after driving the others in order."""

    links: tuple[int, ...]
    ends_only: bool  # else it forbids the move or, if timed, may slow it
    is_timed: bool  # or it holds for some vehicles only; either way, its move gets a gate
    spares_cars: bool = False
    bans_cars: bool = False  # at all hours


class Manoeuvres(NamedTuple):
    """What the shape of the roads says about some turns."""

    estimate: Floats  # seconds that a measurement of the first link already holds
    penalty: Floats  # infinite where the turn is impossible
    last_resort: Bools  # allowed only where there is no other way on
    is_u_turn: Bools


Judge = Callable[[Ints, Ints], Manoeuvres]  # of the turns between two arrays of links


@dataclass
class Moves:
    vertex_node: Ints
    vertex_link: Ints  # the link just driven; NONE at a node's own vertex
    link_vertex: Ints  # where a link leads for a vehicle with no history
    tail: Ints
    head: Ints
    link: Ints
    delay: Floats
    estimate: Floats
    ends_only: Bools
    timed: dict[int, tuple[int, ...]]  # by move, the timed rules that bear on it
    closed_to_cars: Bools


def find_moves(
    through: Bools, links: Links, turns: Turns, rules: Sequence[Rule], judge: Judge | None, closed_to_cars: Bools
) -> Moves:
    node_count, driven = len(through), links.driven
    is_ruled = _ruled_nodes(through, links, turns, rules, judge is not None)
    entering = driven[is_ruled[links.head[driven]]]
    link_vertex = links.head.copy()
    link_vertex[entering] = node_count + np.arange(len(entering))
    histories = _histories(rules, link_vertex, node_count, node_count + len(entering))
    longer = [history[-1] for history in histories if len(history) > 1]
    vertex_link = np.concatenate((np.full(node_count, NONE), entering, np.array(longer, np.int64)))
    vertex_node = np.concatenate((np.arange(node_count), links.head[vertex_link[node_count:]]))

    leaving = driven[np.argsort(links.tail[driven], kind="stable")]
    degree = np.bincount(links.tail[leaving], minlength=node_count)
    limits.enforce(degree[vertex_node].sum() - len(driven), limits.TURN_ARCS, "turns at junctions", "use a subnetwork")
    tail = np.repeat(np.arange(len(vertex_node)), degree[vertex_node])
    link = leaving[ranges(offsets(degree)[vertex_node], degree[vertex_node])]
    delay, estimate = np.zeros((2, len(link)))
    moves = Moves(
        vertex_node=vertex_node,
        vertex_link=vertex_link,
        link_vertex=link_vertex,
        tail=tail,
        head=link_vertex[link],
        link=link,
        delay=delay,
        estimate=estimate,
        ends_only=links.ends_only[link],
        timed={},
        closed_to_cars=closed_to_cars[link],
    )

    last_resort, is_u_turn = _price(moves, turns, judge)
    # Turning back half-way through a forbidden manoeuvre would only dodge the rule.
    moves.delay[is_u_turn & (tail >= node_count + len(entering))] = np.inf
    _apply(moves, rules, histories)
    is_open = np.isfinite(moves.delay) & ~last_resort & ~moves.ends_only & ~moves.closed_to_cars
    is_open[list(moves.timed)] = False
    has_other_way = np.bincount(tail[is_open], minlength=len(vertex_node)) > 0
    return _only(moves, np.isfinite(moves.delay) & ~(last_resort & has_other_way[tail]))


def _ruled_nodes(through: Bools, links: Links, turns: Turns, rules: Sequence[Rule], is_judged: bool) -> Bools:
    if is_judged or links.ends_only.any() or any(rule.ends_only for rule in rules):
        return through
    ruled = np.zeros_like(through)
    ruled[links.head[turns.from_link]] = True
    ruled[links.head[[link for rule in rules for link in rule.links[:-1]]]] = True
    return ruled & through


def _histories(
    rules: Sequence[Rule], link_vertex: Ints, node_count: int, first_free: int
) -> dict[tuple[int, ...], int]:
    """The vertex of each beginning of a rule. No trip goes on from a zone, so a rule through one has none."""
    vertices: dict[tuple[int, ...], int] = {}
    for rule in rules:
        for length in range(1, len(rule.links)):
            history = rule.links[:length]
            if link_vertex[history[-1]] < node_count:
                break
            if length == 1:
                vertices[history] = int(link_vertex[history[0]])
            elif history not in vertices:
                vertices[history] = first_free
                first_free += 1
    return vertices


def _price(moves: Moves, turns: Turns, judge: Judge | None) -> tuple[Bools, Bools]:
    """Fill in the delays and estimates, and return the last resorts and U-turns. A listed turn overrides the judge."""
    last_resort, is_u_turn = np.zeros((2, len(moves.link)), np.bool_)
    turning = np.flatnonzero(moves.vertex_link[moves.tail] != NONE)
    before, after = moves.vertex_link[moves.tail[turning]], moves.link[turning]
    if judge:
        moves.estimate[turning], moves.delay[turning], last_resort[turning], is_u_turn[turning] = judge(before, after)
    if len(turns.penalty):
        link_count = len(moves.link_vertex)
        pairs = before * link_count + after
        listed = turns.from_link * link_count + turns.to_link
        order = np.argsort(listed)
        found = order[np.searchsorted(listed, pairs, sorter=order).clip(max=len(order) - 1)]
        is_listed = listed[found] == pairs
        moves.delay[turning[is_listed]] = turns.penalty[found[is_listed]]
        moves.estimate[turning[is_listed]], last_resort[turning[is_listed]] = 0, False
    return last_resort, is_u_turn


def _apply(moves: Moves, rules: Sequence[Rule], histories: dict[tuple[int, ...], int]) -> None:
    """Lead each move to the vertex of its longest history, and mark those that complete a rule."""
    by_links = defaultdict(list)
    for number, rule in enumerate(rules):
        by_links[rule.links].append(number)

    def mark(move: int, numbers: list[int]) -> None:
        for number in numbers:
            if rules[number].is_timed:
                moves.timed[move] = (*moves.timed.get(move, ()), number)
                moves.closed_to_cars[move] |= rules[number].bans_cars
            elif rules[number].ends_only:
                moves.ends_only[move] = True
            else:
                moves.delay[move] = np.inf

    first_move = np.searchsorted(moves.tail, np.arange(len(moves.vertex_node) + 1))
    for history, vertex in histories.items():
        for move in range(first_move[vertex], first_move[vertex + 1]):
            driven = (*history, int(moves.link[move]))
            endings = [driven[start:] for start in range(len(history))]
            moves.head[move] = next((histories[ending] for ending in endings if ending in histories), moves.head[move])
            mark(move, [number for ending in endings for number in by_links.get(ending, ())])
    with_own_rule = [links[0] for links in by_links if len(links) == 1]
    for move in np.flatnonzero(np.isin(moves.link, with_own_rule)).tolist():
        mark(move, by_links[(int(moves.link[move]),)])


def _only(moves: Moves, kept: Bools) -> Moves:
    number = np.cumsum(kept) - 1
    timed = {int(number[move]): rules for move, rules in moves.timed.items() if kept[move]}
    return replace(
        moves,
        tail=moves.tail[kept],
        head=moves.head[kept],
        link=moves.link[kept],
        delay=moves.delay[kept],
        estimate=moves.estimate[kept],
        ends_only=moves.ends_only[kept],
        timed=timed,
        closed_to_cars=moves.closed_to_cars[kept],
    )
