"""Travel times from many places to many: a tree for each origin or, for a deadline, each destination."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from tdroute.loaded.roads import Roads
from tdroute.loaded.snapping import Role
from tdroute.loaded.traffic import Traffic
from tdroute.loaded.windows import Horizon
from tdroute.model import limits
from tdroute.model.arguments import Mode
from tdroute.model.arrays import Floats, offsets
from tdroute.model.cores import thread_count
from tdroute.model.errors import LimitExceeded, NoRoute, OffTheMap
from tdroute.model.places import Place, as_pair, as_point
from tdroute.model.results import Matrix
from tdroute.planning import fastest, legs
from tdroute.planning.sites import Site, locate
from tdroute.planning.ways import direct, ways_in, ways_out
from tdroute.solver import fringe, search, trees
from tdroute.solver.costs import MOMENT, Costs
from tdroute.solver.graph import NONE
from tdroute.solver.tracks import Way

_MOST_EXACT_CELLS = 1000


@dataclass(frozen=True)
class Request:
    origins: Sequence[Place]
    destinations: Sequence[Place]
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
        try:
            route = fastest.between(
                traffic, horizon, fastest.Trip(origins[row], destinations[column], request.time, request.mode)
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


def _site(traffic: Traffic, place: Place, role: Role, request: Request, unsnapped: dict[str, str]) -> Site:
    """A place that is off the map gets a site with no way in or out."""
    try:
        return locate(traffic, place, role, request.time, request.mode)
    except OffTheMap as error:
        label = str(as_point(place) or ",".join(map(str, as_pair(place) or ())))
        unsnapped[label] = str(error)
        return Site(label)


class _Table:
    """The trees grow from the `near` sites, and are read at the `far` ones."""

    def __init__(
        self, roads: Roads, costs: Costs, origins: list[Site], destinations: list[Site], request: Request
    ) -> None:
        self._roads, self._costs, self._time, self._backward = roads, costs, request.time, request.backward
        self._wants_lengths = request.lengths
        self._limit = request.time + (-1 if request.backward else 1) * limits.TRIP_SECONDS
        leaving, entering = (
            [ways_out(roads, site) for site in origins],
            [ways_in(roads, costs, site) for site in destinations],
        )
        self._near, far = (entering, leaving) if request.backward else (leaving, entering)
        ways = [way for its_ways in far for way in its_ways]
        self._goal, self._first = legs.goal_of(ways), offsets(np.array([len(its_ways) for its_ways in far], np.int64))
        self._far_metres = self._metres(ways)
        self._far_by_link = defaultdict(list)
        for place, its_ways in enumerate(far):
            for way in {way.link: way for way in its_ways if way.link != NONE}.values():
                self._far_by_link[way.link].append((place, way))

    def solve(self) -> tuple[Floats, Floats, bool]:
        """Seconds and metres by origin and destination, and whether no trip counts on waiting where it may not."""
        with ThreadPoolExecutor(thread_count()) as pool:
            rows = list(pool.map(self._row, self._near))
        seconds, metres = (
            np.array([row[part] for row in rows]).reshape(len(rows), len(self._first) - 1) for part in (0, 1)
        )
        is_tight = all(row[2] for row in rows)
        return (seconds.T, metres.T, is_tight) if self._backward else (seconds, metres, is_tight)

    def _row(self, near: list[Way]) -> tuple[Floats, Floats, bool]:
        roads, graph, costs, limit, backward = self._roads, self._roads.graph, self._costs, self._limit, self._backward
        seeds, is_tight = legs.seeds_of(roads, costs, [(way, self._time) for way in near], backward), True
        with roads.search() as state:
            if backward:
                search.latest_departures(graph, costs, state, seeds, search.EVERYWHERE, limit)
                is_tight = costs.fifo or trees.is_tight(graph, costs, state, limit)
            elif costs.fifo:
                search.fifo_tree(graph, costs, state, seeds, limit, roads.bucket_seconds)
            else:
                trees.grow(graph, costs, state, seeds, limit, roads.bucket_seconds)
            labels, ways = fringe.best_ways(graph, costs, state, self._goal, self._first, limit, backward)
            metres = np.full(len(labels), np.inf)
            if self._wants_lengths:
                lengths = self._metres(near), roads.arc_metres, self._far_metres
                fringe.add_up(graph, state, seeds, self._goal, ways, *lengths, backward, metres)
        self._add_direct(near, labels, metres)
        trees.require_exact(costs, labels, self._time, limit)
        return np.where(labels == limit, np.inf, np.abs(labels - self._time)), metres, is_tight

    def _add_direct(self, near: list[Way], labels: Floats, metres: Floats) -> None:
        for own in near:
            for place, other in self._far_by_link.get(own.link, ()):
                if way := direct(self._roads, *((other, own) if self._backward else (own, other))):
                    time = (legs.start_of if self._backward else legs.end_of)(self._costs, way, self._time)
                    if time > labels[place] if self._backward else time < labels[place]:
                        labels[place], metres[place] = time, self._metres([way])[0]

    def _metres(self, ways: Sequence[Way]) -> Floats:
        if not self._wants_lengths:
            return np.zeros(len(ways))
        lengths = self._roads.shapes.length_m
        return np.array(
            [0 if way.link == NONE else lengths[way.link] * (way.end - way.start) for way in ways], np.float64
        )
