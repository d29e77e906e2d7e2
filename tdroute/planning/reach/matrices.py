"""Travel times from many places to many: a tree for each origin or, for a deadline, each destination."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.loaded.roads.road_index import Role
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.answers.results import Matrix
from tdroute.model.arguments import Mode
from tdroute.model.arrays import Floats, Ints, offsets
from tdroute.model.cancellation import stop_if_cancelled
from tdroute.model.cores import thread_count
from tdroute.model.errors import LimitExceeded, NoRoute, OffTheMap
from tdroute.model.places import Place, as_pair, as_point
from tdroute.planning.routes import algorithms, leg_search
from tdroute.planning.routes.site_access import direct, ways_in, ways_out
from tdroute.planning.routes.sites import Site, locate
from tdroute.solver.costs.cost_function import MOMENT, Costs
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search import labelling, matrix_rows
from tdroute.solver.search.path_steps import Way, as_table
from tdroute.solver.trees import whole_trees

_MOST_EXACT_CELLS = 1000
_ROWS_AT_ONCE = 16  # between two looks at whether the answer is still wanted


@dataclass(frozen=True)
class Request:
    origins: Sequence[Place | Site]
    destinations: Sequence[Place | Site]
    time: float  # the departure, or the deadline if `backward`
    backward: bool
    mode: Mode
    lengths: bool


def matrix(traffic: Traffic, horizon: Horizon, request: Request) -> Matrix:
    limits.enforce(
        len(request.origins) * len(request.destinations), limits.MATRIX_CELLS, "matrix cells", "ask in parts"
    )
    unsnapped: dict[str, str] = {}
    origins = [_site(traffic, place, Role.ORIGIN, request, unsnapped) for place in request.origins]
    destinations = [_site(traffic, place, Role.DESTINATION, request, unsnapped) for place in request.destinations]

    def solve(costs: Costs) -> tuple[Floats, Floats, Floats, bool]:
        seconds, metres, is_tight = _Table(traffic.roads, costs, origins, destinations, request).solve()
        if costs.fifo or request.backward:
            return seconds, seconds, metres, is_tight
        return (
            _Table(traffic.roads, costs._replace(waiting=True), origins, destinations, request).solve()[0],
            seconds,
            metres,
            True,
        )

    least, seconds, metres, optimal = horizon.solve(solve)
    unproved = np.argwhere(seconds > least + MOMENT).tolist()
    optimal &= len(unproved) <= _MOST_EXACT_CELLS
    for row, column in unproved if optimal else []:
        stop_if_cancelled()
        try:
            route = algorithms.between(
                traffic, horizon, algorithms.Trip(origins[row], destinations[column], request.time, request.mode)
            )[1]
            seconds[row, column], metres[row, column] = route.travel_time, route.length_m
            optimal &= route.optimal
        except NoRoute:
            continue
        except LimitExceeded:
            optimal = False
    has_lengths = request.lengths and not np.isnan(metres).any() and not np.isnan(traffic.roads.shapes.length_m).all()
    labels = [site.label for site in origins], [site.label for site in destinations]
    return Matrix(*labels, seconds.round(3), optimal, metres.round(1) if has_lengths else None, unsnapped)


def _site(traffic: Traffic, place: Place | Site, role: Role, request: Request, unsnapped: dict[str, str]) -> Site:
    """A place that is off the map gets a site with no way in or out."""
    try:
        return locate(traffic, place, role, request.time, request.mode)
    except OffTheMap as error:
        label = str(as_point(place) or ",".join(map(str, as_pair(place) or ())))
        unsnapped[label] = str(error)
        return Site(label)


def _offsets(groups: list[list[Way]]) -> Ints:
    return offsets(np.array([len(ways) for ways in groups], np.int64))


class _Table:
    """The trees grow from the `near` sites, and are read at the `far` ones."""

    def __init__(
        self, roads: Roads, costs: Costs, origins: list[Site], destinations: list[Site], request: Request
    ) -> None:
        self._roads, self._costs, self._time, self._backward = roads, costs, request.time, request.backward
        self._wants_lengths = request.lengths
        self._limit = request.time + (-1 if request.backward else 1) * limits.TRIP_SECONDS
        leaving = [ways_out(roads, site) for site in origins]
        entering = [ways_in(roads, costs, site) for site in destinations]
        self._near, far = (entering, leaving) if request.backward else (leaving, entering)
        ways = [way for its_ways in far for way in its_ways]
        arc_metres = roads.arc_metres if request.lengths else np.empty(0)
        self._far = matrix_rows.Far(leg_search.goal_of(ways), _offsets(far), self._metres(ways), arc_metres)
        self._far_by_link = defaultdict(list)
        for place, its_ways in enumerate(far):
            for way in {way.link: way for way in its_ways if way.link != NONE}.values():
                self._far_by_link[way.link].append((place, way))

    def solve(self) -> tuple[Floats, Floats, bool]:
        """Seconds and metres by origin and destination, and whether no trip counts on waiting where it may not."""
        cells = np.full((2, len(self._near), len(self._far.first) - 1), np.nan)
        shares = thread_count()
        ways = [way for its_ways in self._near for way in its_ways]
        near = matrix_rows.Near(as_table(ways), _offsets(self._near), self._metres(ways))
        with ThreadPoolExecutor(shares) as pool:
            parts = np.array_split(np.arange(len(self._near)), max(shares, len(self._near) // _ROWS_AT_ONCE))
            filling = [pool.submit(copy_context().run, self._fill, near, cells, rows) for rows in parts]
        is_tight = all([each.result() for each in filling])  # noqa: C419  (a later part may have raised)
        labels, metres = cells
        for row, its_ways in enumerate(self._near):
            self._add_direct(its_ways, labels[row], metres[row])
        whole_trees.require_exact(self._costs, labels.ravel(), self._time, self._limit)
        seconds = np.where(labels == self._limit, np.inf, np.abs(labels - self._time))
        return (seconds.T, metres.T, is_tight) if self._backward else (seconds, metres, is_tight)

    def _fill(self, near: matrix_rows.Near, cells: Floats, rows: Ints) -> bool:
        stop_if_cancelled()
        roads, graph, costs, limit, backward = self._roads, self._roads.graph, self._costs, self._limit, self._backward
        is_tight, width = True, roads.bucket_seconds
        with roads.search() as state:
            if costs.fifo and not backward:
                matrix_rows.fill_rows(graph, costs, state, near, self._far, rows, (self._time, limit), width, cells)
            for row in rows[np.isnan(cells[0, rows]).any(axis=1)].tolist():
                seeds = leg_search.seeds_of(roads, costs, [(way, self._time) for way in self._near[row]], backward)
                if backward:
                    labelling.latest_departures(graph, costs, state, seeds, labelling.EVERYWHERE, limit)
                    is_tight &= costs.fifo or whole_trees.is_tight(graph, costs, state, limit)
                else:
                    whole_trees.grow(graph, costs, state, seeds, limit, width)
                metres = near.metres[near.first[row] : near.first[row + 1]]
                cells[:, row] = matrix_rows.read_row(graph, costs, state, seeds, metres, self._far, limit, backward)
        return is_tight

    def _add_direct(self, near: list[Way], labels: Floats, metres: Floats) -> None:
        for own in near:
            for place, other in self._far_by_link.get(own.link, ()):
                if way := direct(self._roads, *((other, own) if self._backward else (own, other))):
                    time = (leg_search.start_of if self._backward else leg_search.end_of)(self._costs, way, self._time)
                    if time > labels[place] if self._backward else time < labels[place]:
                        labels[place], metres[place] = time, self._metres([way])[0]

    def _metres(self, ways: Sequence[Way]) -> Floats:
        if not self._wants_lengths:
            return np.zeros(len(ways))
        lengths = self._roads.shapes.length_m
        return np.array(
            [0 if way.link == NONE else lengths[way.link] * (way.end - way.start) for way in ways], np.float64
        )
