"""Equation 3: the optimal adaptive policy, by backward recursion over vertices and whole seconds."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tdroute.model import limits
from tdroute.model.arrays import Bools, Floats, Floats32, Ints32
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime.compiled import allocating
from tdroute.solver.stochastic.random_costs import NOT_LOADED, Chances, outcomes
from tdroute.solver.trees.whole_trees import BeyondWindow

NEGLIGIBLE = 1e-6  # the chance of outlasting the table, from the start of the trip
TRUSTED = 1e-3  # and from any other state whose choice is given out


@dataclass(frozen=True)
class Table:
    """By [vertex, second]: the expected time left, the arc to take, and the chance of outlasting the table.

    Beyond the table a lower bound stands in for the time left, so a state's choice is optimal when
    that chance is negligible.
    """

    remaining: Floats
    choice: Ints32
    overrun: Floats32


def enforce_size(graph: Graph, seconds: int) -> None:
    states = len(graph.through) * seconds
    limits.enforce(states, limits.POLICY_STATES, "states of the policy (nodes x seconds)", "use a subnetwork")


def solve(
    graph: Graph, costs: Costs, chances: Chances, target: int, depart: float, seconds: int, least_left: Floats
) -> Table:
    shape = (len(graph.through), seconds)
    table = Table(np.full(shape, np.inf), np.full(shape, NONE, np.int32), np.zeros(shape, np.float32))
    table.remaining[target] = 0
    may_enter = graph.through[graph.head] | (graph.head == target)
    leads_to_target = np.isfinite(least_left[graph.head])
    arcs = np.flatnonzero(may_enter & leads_to_target & (graph.tail != target))
    missing = _recurse(graph, costs, chances, arcs, depart, least_left, table.remaining, table.choice, table.overrun)
    if not math.isnan(missing):
        raise BeyondWindow(missing)
    return table


@allocating
def _recurse(
    graph: Graph,
    costs: Costs,
    chances: Chances,
    arcs: NDArray[np.intp],
    depart: float,
    least_left: Floats,
    remaining: Floats,
    choice: Ints32,
    overrun: Floats32,
) -> float:
    """Returns an instant whose costs it needs, or NaN when it is done."""
    exits, weights = np.empty(chances.most_outcomes), np.empty(chances.most_outcomes)
    instant_arcs, seconds = np.empty_like(arcs), remaining.shape[1]
    for second in range(seconds - 1, -1, -1):
        now, todo, changed = depart + second, arcs, True
        while changed and len(todo):  # arcs that may take no time tie this second's states to each other
            changed, instants = False, 0
            for arc in todo:
                count = outcomes(costs, chances, arc, now, exits, weights)
                if count == NOT_LOADED:
                    return exits[0]  # type: ignore[no-any-return]
                head, tail = graph.head[arc], graph.tail[arc]
                total, risk = 0.0 if count else math.inf, 0.0
                for index in range(count):
                    then = int(exits[index] - depart + 0.5)
                    if then < seconds:
                        total += weights[index] * (then - second + remaining[head, then])
                        risk += weights[index] * overrun[head, then]
                    else:
                        total += weights[index] * (then - second + least_left[head])
                        risk += weights[index] * (remaining[head, seconds - 1] > 0 or least_left[head] > 0)
                if count and exits[0] == now:
                    instant_arcs[instants] = arc
                    instants += 1
                if total < remaining[tail, second] - 1e-9:
                    remaining[tail, second], choice[tail, second], overrun[tail, second] = total, arc, risk
                    changed = True
            todo = instant_arcs[:instants]
    return math.nan


@allocating
def visited_states(graph: Graph, costs: Costs, chances: Chances, choice: Ints32, source: int, depart: float) -> Bools:
    """The [vertex, second] states that a vehicle following the policy can get into."""
    exits, weights = np.empty(chances.most_outcomes), np.empty(chances.most_outcomes)
    visited = np.zeros(choice.shape, np.bool_)
    visited[source, 0] = True
    pending = [(np.int64(source), 0)]
    while pending:
        vertex, second = pending.pop()
        arc = np.int64(choice[vertex, second])
        for index in range(outcomes(costs, chances, arc, depart + second, exits, weights) if arc != NONE else 0):
            head, then = np.int64(graph.head[arc]), int(exits[index] - depart + 0.5)
            if then < choice.shape[1] and not visited[head, then]:
                visited[head, then] = True
                pending.append((head, then))
    return visited
