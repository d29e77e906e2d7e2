"""Travel times from many places to many: a search from each origin or, for a deadline, each destination."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from tdroute.loaded.costs.bounds import Bounds
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon, Loaded
from tdroute.loaded.roads.road_index import Role
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.answers.results import Matrix
from tdroute.model.arguments import Mode
from tdroute.model.arrays import Floats, Ints, offsets
from tdroute.model.cancellation import stop_if_cancelled
from tdroute.model.clock.times import WEEK
from tdroute.model.cores import thread_count
from tdroute.model.errors import InvalidInput, LimitExceeded, NoRoute, OffTheMap
from tdroute.model.places import Place, as_pair, as_point
from tdroute.planning.routes import algorithms, leg_search
from tdroute.planning.routes.description import overhead_of
from tdroute.planning.routes.site_access import direct, ways_in, ways_out
from tdroute.planning.routes.sites import Site, locate
from tdroute.solver.costs.cost_function import MOMENT, Costs, is_unbroken
from tdroute.solver.graph.adjacency import NONE
from tdroute.solver.search import labelling, matrix_rows
from tdroute.solver.search.hierarchy import NO_BOUNDS, Metric
from tdroute.solver.search.path_steps import VERTEX, Way, as_table
from tdroute.solver.trees import whole_trees

Result = TypeVar("Result")
_MOST_EXACT_CELLS = 1000
_MOST_INSTANTS = 48  # of a period
_SAMPLED_ORIGINS, _SAMPLED_ROWS = 8, 2
_ROWS_AT_ONCE = 16  # between two looks at whether the answer is still wanted
_WHOLE_TREE_SHARE = 0.25  # of the vertices; a search takes four times as long for each as a whole tree does
_STRETCH = 1.3  # of the longest trip over its rough bound


@dataclass(frozen=True)
class Request:
    origins: Sequence[Place | Site]
    destinations: Sequence[Place | Site]
    time: float  # the departure, or the deadline if `backward`
    backward: bool
    mode: Mode
    lengths: bool
    is_door_to_door: bool = False


def matrix(traffic: Traffic, horizon: Horizon, request: Request) -> Matrix:
    limits.enforce(
        len(request.origins) * len(request.destinations), limits.MATRIX_CELLS, "matrix cells", "ask in parts"
    )
    unsnapped: dict[str, str] = {}
    origins = [_site(traffic, place, Role.ORIGIN, request, unsnapped) for place in request.origins]
    destinations = [_site(traffic, place, Role.DESTINATION, request, unsnapped) for place in request.destinations]

    def solve(costs: Costs) -> tuple[Floats, Floats, Floats, bool]:
        seconds, metres, is_tight = _Table(traffic.roads, horizon.loaded, origins, destinations, request).solve()
        if costs.fifo or request.backward:
            return seconds, seconds, metres, is_tight
        with_waiting = horizon.loaded._replace(costs=costs._replace(waiting=True))
        return _Table(traffic.roads, with_waiting, origins, destinations, request).solve()[0], seconds, metres, True

    least, seconds, metres, optimal = horizon.solve(solve)
    unproved = np.argwhere(seconds > least + MOMENT).tolist()
    optimal &= len(unproved) <= _MOST_EXACT_CELLS
    for row, column in unproved if optimal else []:
        stop_if_cancelled()
        trip = algorithms.Trip(origins[row], destinations[column], request.time, request.mode)
        try:
            _, route = algorithms.between(traffic, horizon, trip)
            seconds[row, column], metres[row, column] = route.travel_time, route.length_m
            optimal &= route.optimal
        except NoRoute:
            continue
        except LimitExceeded:
            optimal = False
    if request.is_door_to_door:
        overhead = overhead_of(traffic, request.mode)
        seconds = np.where(seconds > 0, overhead.seconds + overhead.factor * seconds, 0)
    has_lengths = request.lengths and not np.isnan(metres).any() and traffic.roads.shapes.has_lengths
    labels = [site.label for site in origins], [site.label for site in destinations]
    return Matrix(*labels, seconds.round(3), optimal, metres.round(1) if has_lengths else None, unsnapped)


def over_period(traffic: Traffic, request: Request, as_of: float, until: float | None) -> Matrix:
    """The mean over evenly spaced instants up to `until`, of those at which there is a route."""

    def at(instant: float) -> Matrix:
        horizon = Horizon(traffic.view(request.mode, instant, as_of), instant, request.backward)
        return matrix(traffic, horizon, replace(request, time=instant))

    if until is None or until == request.time:
        return at(request.time)
    if (span := until - request.time) < 0:
        raise InvalidInput("the period ends before it starts; add a date if that is on the next day")
    limits.enforce(span, WEEK, "seconds in the matrix's period", "shorten it")
    count = min(max(min(math.ceil(span / 300), 12), math.ceil(span / 900)), _MOST_INSTANTS)
    route_count, total_seconds, total_metres = np.zeros((3, len(request.origins), len(request.destinations)))
    optimal = has_lengths = True
    for number in range(count):
        found = at(request.time + span * (number + 0.5) / count)
        has_route = np.isfinite(found.travel_times)
        optimal = optimal and found.optimal
        route_count += has_route
        total_seconds += np.where(has_route, found.travel_times, 0)
        if found.lengths_m is None:
            has_lengths = False
        else:
            total_metres += np.where(has_route, found.lengths_m, 0)

    def mean(total: Floats) -> Floats:
        return np.where(route_count > 0, total / np.maximum(route_count, 1), np.inf)

    lengths_m = mean(total_metres).round(1) if has_lengths else None
    return replace(found, travel_times=mean(total_seconds).round(3), optimal=optimal, lengths_m=lengths_m)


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
    """The searches start from the `near` sites, and are read at the `far` ones."""

    def __init__(
        self, roads: Roads, loaded: Loaded, origins: list[Site], destinations: list[Site], request: Request
    ) -> None:
        costs, self._bounds = loaded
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
        ways = [way for its_ways in self._near for way in its_ways]
        near = matrix_rows.Near(as_table(ways), _offsets(self._near), self._metres(ways))
        is_searched = self._costs.fifo and self._search_all(near, cells)
        is_tight = is_searched or self._grow_all(near, cells)
        labels, metres = cells
        for row, its_ways in enumerate(self._near):
            self._add_direct(its_ways, labels[row], metres[row])
        whole_trees.require_exact(self._costs, labels.ravel(), self._time, self._limit)
        seconds = np.where(labels == self._limit, np.inf, np.abs(labels - self._time))
        return (seconds.T, metres.T, is_tight) if self._backward else (seconds, metres, is_tight)

    def _in_shares(self, work: Callable[[Ints], Result], rows: Ints) -> list[Result]:
        def unless_cancelled(some: Ints) -> Result:
            stop_if_cancelled()
            return work(some)

        parts = np.array_split(rows, max(thread_count(), len(rows) // _ROWS_AT_ONCE))
        with ThreadPoolExecutor(thread_count()) as pool:
            working = [pool.submit(copy_context().run, unless_cancelled, some) for some in parts if len(some)]
        return [each.result() for each in working]

    def _search_all(self, near: matrix_rows.Near, cells: Floats) -> bool:
        """With the tightest bounds first. What lies beyond their period is searched for again.

        Returns False as soon as whole trees turn out to be quicker.
        """
        roads, costs, sign = self._roads, self._costs, -1 if self._backward else 1
        is_bounded = not self._backward and roads.bounds_pay_off() and len(near.ways) and len(self._far.goal.vertex)
        bounds = self._bounds if is_bounded else Bounds()
        longest = self._longest(near, bounds.rough)
        leg_search.require_loaded_for(costs, self._time, longest)
        self._rule_out_cut_off(near, cells)
        for metric, seconds in bounds.choices(self._time, longest * _STRETCH):
            limit = self._time + sign * min(seconds, limits.TRIP_SECONDS)
            if not self._fill(near, cells, metric, limit):
                return False
            if limit != self._limit:
                cells[0][cells[0] == limit] = np.nan
            if not np.isnan(cells[0]).any():
                break
        found = cells[0][cells[0] != self._limit]
        if metric is not NO_BOUNDS and not is_unbroken(costs, self._time, found.max(initial=self._time)):
            leg_search.require_loaded_for(costs, self._time, self._longest(near, metric))
            cells[0] = np.nan  # the bounds know only loaded slices
            return self._fill(near, cells, NO_BOUNDS, self._limit)
        return True

    def _longest(self, near: matrix_rows.Near, metric: Metric) -> float:
        """The bound of the longest trip from a sample of the origins."""
        if metric is NO_BOUNDS:
            return 0.0
        origins, longest = near.ways[:, VERTEX].astype(np.int64), 0.0
        with self._roads.search() as state:
            for origin in np.array_split(origins, min(len(origins), _SAMPLED_ORIGINS)):
                labelling.aim_from(self._roads.graph, state, origin[:1], metric)
                least = labelling.bounds_at(state, metric, self._far.goal.vertex)
                longest = least[least < limits.TRIP_SECONDS].max(initial=longest)
        return float(longest)

    def _rule_out_cut_off(self, near: matrix_rows.Near, cells: Floats) -> None:
        with self._roads.search(self._backward) as state:
            others = near.ways[:, VERTEX].astype(np.int64)
            start, end = sorted((float(self._time), self._limit))
            is_out = matrix_rows.cut_off_places(
                self._roads.graph, self._costs, state, self._far, others, start, end, self._backward
            )
        cells[0][:, is_out], cells[1][:, is_out] = self._limit, np.inf

    def _fill(self, near: matrix_rows.Near, cells: Floats, metric: Metric, limit: float) -> bool:
        """Returns False if the first rows cover so much of the map that whole trees are quicker."""
        graph, period = self._roads.graph, (float(self._time), float(limit))

        def fill(rows: Ints) -> int:
            with self._roads.search(self._backward) as state:
                return matrix_rows.fill_rows(graph, self._costs, state, metric, near, self._far, rows, period, cells)

        first, others = np.split(np.flatnonzero(np.isnan(cells[0]).any(axis=1)), [_SAMPLED_ROWS])
        labelled = self._in_shares(fill, first)
        may_change_method = len(others) > _SAMPLED_ROWS and not self._backward
        if may_change_method and min(labelled) > _WHOLE_TREE_SHARE * len(graph.through):
            return False
        self._in_shares(fill, others)
        return True

    def _grow_all(self, near: matrix_rows.Near, cells: Floats) -> bool:
        """Each row is read off a whole tree, which needs no FIFO."""
        roads, graph, costs, limit, backward = self._roads, self._roads.graph, self._costs, self._limit, self._backward

        def grow(rows: Ints) -> bool:
            is_tight = True
            with roads.search(backward) as state:
                for row in rows.tolist():
                    seeds = leg_search.seeds_of(roads, costs, [(way, self._time) for way in self._near[row]], backward)
                    if backward:
                        is_tight &= whole_trees.grow_back(graph, costs, state, seeds, self._time, limit)
                    else:
                        whole_trees.grow(graph, costs, state, seeds, limit, roads.bucket_seconds)
                    metres = near.metres[near.first[row] : near.first[row + 1]]
                    cells[:, row] = matrix_rows.read_row(graph, costs, state, seeds, metres, self._far, limit, backward)
            return is_tight

        return all(self._in_shares(grow, np.arange(len(self._near))))

    def _add_direct(self, near: list[Way], labels: Floats, metres: Floats) -> None:
        for own in near:
            for place, other in self._far_by_link.get(own.link, ()):
                leaving, entering = (other, own) if self._backward else (own, other)
                if not (way := direct(self._roads, leaving, entering)):
                    continue
                if self._backward:
                    time = leg_search.start_of(self._costs, way, self._time)
                    is_better = time > labels[place]
                else:
                    time = leg_search.end_of(self._costs, way, self._time)
                    is_better = time < labels[place]
                if is_better:
                    labels[place], metres[place] = time, self._metres([way])[0]

    def _metres(self, ways: Sequence[Way]) -> Floats:
        if not self._wants_lengths:
            return np.zeros(len(ways))
        lengths = self._roads.shapes.length_m
        return np.array(
            [0 if way.link == NONE else lengths[way.link] * (way.end - way.start) for way in ways], np.float64
        )
