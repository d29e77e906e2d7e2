"""The fixed path of least expected time: equation 4, and Hall's algorithm."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tdroute.model import limits
from tdroute.model.arrays import Bools, Disruptions, Floats, Floats32, Ints
from tdroute.solver.costs.building import build_costs
from tdroute.solver.costs.cost_function import Costs, Steps
from tdroute.solver.graph.adjacency import NONE, Graph
from tdroute.solver.runtime import heap
from tdroute.solver.runtime.compiled import kernel
from tdroute.solver.search import search_state
from tdroute.solver.search.search_state import Search
from tdroute.solver.stochastic.random_costs import NOT_LOADED, Arrival, Chances, fill_least_times, outcomes
from tdroute.solver.trees.whole_trees import BeyondWindow

_BOUND_STEP = 60
_KEPT_ARRIVALS = 3000


@dataclass(frozen=True)
class Candidate:
    arcs: Ints
    arrival: Arrival


@dataclass(frozen=True)
class Best:
    """No path is expected to take less than `lower_bound` seconds."""

    path: Candidate | None
    lower_bound: float
    candidates: int


def equation_4(graph: Graph, costs: Costs, chances: Chances, source: int, target: int, depart: float) -> Ints | None:
    """The generalized search on expected costs, each read at the mean arrival time."""
    state = search_state.new_search(graph)
    exits, weights = np.empty((2, chances.most_outcomes))
    state.labels[:], state.done[:] = math.inf, False
    missing = _mean_labels(graph, costs, chances, state, source, target, depart, exits, weights)
    if not math.isnan(missing):
        raise BeyondWindow(missing)
    return search_state.path_to(graph, state, target) if state.done[target] else None


@kernel
def _mean_labels(
    graph: Graph,
    costs: Costs,
    chances: Chances,
    state: Search,
    source: int,
    target: int,
    depart: float,
    exits: Floats,
    weights: Floats,
) -> float:
    """Returns an instant whose costs it needs, or NaN when it is done."""
    labels, keys, items = state.labels, state.keys, state.items
    labels[source], state.via[source] = depart, NONE
    size = heap.push(keys, items, 0, depart, source)
    while size and not state.done[target]:
        vertex = items[1]
        size = heap.pop(keys, items, size)
        if state.done[vertex]:
            continue
        state.done[vertex] = True
        for arc in range(graph.first_out[vertex], graph.first_out[vertex + 1]):
            head, count = graph.head[arc], outcomes(costs, chances, arc, labels[vertex], exits, weights)
            if count == NOT_LOADED:
                return exits[0]  # type: ignore[no-any-return]
            mean = 0.0 if count else math.inf
            for index in range(count):
                mean += weights[index] * (exits[index] - labels[vertex])
            if labels[vertex] + mean < labels[head] and (graph.through[head] or head == target):
                labels[head], state.via[head] = labels[vertex] + mean, arc
                size = heap.push(keys, items, size, labels[head], head)
    return math.nan


def least_times(costs: Costs, chances: Chances, start: float, end: float) -> tuple[Ints, int, Floats32]:
    """Boundaries, their spacing, and times below which no column falls on either side of each."""
    step = math.gcd(int(costs.slice_seconds), _BOUND_STEP)
    boundaries = np.arange(int(start // step), int(end // step) + 2)
    cells = len(boundaries) * costs.table.shape[1]
    limits.enforce(cells, limits.WINDOW_CELLS // 4, "lower bounds (links x time steps)", "use a subnetwork")
    within = np.empty((len(boundaries) - 1, costs.table.shape[1]), np.float32)
    fill_least_times(costs, chances, float(boundaries[0] * step), step, within)
    return boundaries, step, np.minimum(np.vstack((within[:1], within)), np.vstack((within, within[-1:])))


def whole_delays(steps: Steps) -> Steps:
    return steps._replace(delay=np.floor(steps.delay + 0.5))


def least_costs(costs: Costs, chances: Chances, start: float, end: float) -> Costs:
    """The paper's network of minimum times d(t). Waiting gives its FIFO closure, so searches on it are exact."""
    rounded_down = np.maximum(np.floor(costs.incident_cost) - 1, 0)
    incidents = Disruptions(
        costs.incident_column,
        np.ceil(costs.incident_start),
        np.floor(costs.incident_end),
        rounded_down,
        costs.incident_patience,
        costs.incident_span,
    )
    boundaries, step, table = least_times(costs, chances, start, end)
    return build_costs(boundaries, step, table, incidents, True, whole_delays(costs.steps))


def hall(
    costs: Costs,
    chances: Chances,
    by_lower_bound: Iterator[tuple[float, Ints]],
    depart: float,
    first: Candidate | None,
    budget: int,
) -> Best:
    """Evaluate paths in order of their least possible arrival until that is no better than the best mean."""
    best = first
    upper = first.arrival.mean_since(depart) if first else math.inf
    examined = 0
    # Candidates share their beginnings: a numbered prefix and an arc give the arrival and the longer prefix.
    carried: dict[tuple[int, int], tuple[Arrival | None, int]] = {}
    arrival: Arrival | None
    for earliest, arcs in by_lower_bound:
        if earliest - depart >= upper - 1e-6:
            break
        if examined == budget:
            return Best(best, earliest - depart, examined)
        examined += 1
        if len(carried) > _KEPT_ARRIVALS:
            carried.clear()
        arrival, prefix = Arrival.certain(depart), 0
        for arc in arcs.tolist():
            if (prefix, arc) not in carried:
                onward = arrival.after(costs, chances, np.array([arc])) if arrival else None
                carried[prefix, arc] = onward, len(carried) + 1
            arrival, prefix = carried[prefix, arc]
        if arrival is None:
            continue
        mean = arrival.mean_since(depart)
        if mean < upper - 1e-9:
            best, upper = Candidate(arcs, arrival), mean
    return Best(best, upper, examined)


@dataclass(frozen=True)
class Crossing:
    """`sooner` reaches the tail of `arc` no later on average than `later`, yet leaves `arc` later."""

    arc: int
    sooner: tuple[list[int], float, float]  # its arcs, and mean seconds until entering and leaving
    later: tuple[list[int], float, float]


def assumption_2(
    graph: Graph, costs: Costs, chances: Chances, source: int, depart: float, is_link: Bools
) -> Crossing | None:
    """Compare every two loopless paths from `source` to the same link, shortest first."""
    seen: dict[int, list[tuple[list[int], float, float]]] = {}
    pending: deque[tuple[list[int], list[int], Arrival]] = deque([([], [source], Arrival.certain(depart))])
    examined = 0
    while pending:
        arcs, vertices, arrival = pending.popleft()
        for arc in range(graph.first_out[vertices[-1]], graph.first_out[vertices[-1] + 1]):
            examined += 1
            limits.enforce(examined, limits.ASSUMPTION_PATHS, "paths to compare", "check a small subnetwork")
            leaving = arrival.after(costs, chances, np.array([arc]))
            this = (arcs, arrival.mean_since(depart), leaving.mean_since(depart) if leaving else math.inf)
            for other in seen.get(arc, []) if is_link[arc] else []:
                for sooner, later in ((this, other), (other, this)):
                    if sooner[1] <= later[1] + 1e-9 and sooner[2] > later[2] + 1:  # more than the grid's rounding
                        return Crossing(arc, sooner, later)
            seen.setdefault(arc, []).append(this)
            head = int(graph.head[arc])
            if leaving and graph.through[head] and head not in vertices:
                pending.append(([*arcs, arc], [*vertices, head], leaving))
    return None
