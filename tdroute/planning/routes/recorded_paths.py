"""The fastest paths between the ends of many recorded trips."""

from contextlib import suppress

import numpy as np
import polars as pl

from tdroute.forecast.trip_ends import Paths
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Loaded
from tdroute.loaded.roads.road_index import Role
from tdroute.model.arrays import Floats, Ints
from tdroute.model.errors import OffTheMap
from tdroute.model.places import Point
from tdroute.model.progress import Progress
from tdroute.planning.routes import leg_search
from tdroute.planning.routes.expected_time import ENDS
from tdroute.planning.routes.site_access import ways_in, ways_out
from tdroute.planning.routes.sites import Site, on_road
from tdroute.solver.costs.building import constant_costs
from tdroute.solver.graph.adjacency import NONE

_ON_THE_MAP_METRES = 250  # some logs give only the middle of a district
_LONGEST_PATH = 3  # times its trip


class RecordedPaths:
    """A `trip_ends.Router`. `columns` has the column of each link that the learner knows."""

    def __init__(self, traffic: Traffic, trips: pl.DataFrame, columns: Ints, progress: Progress) -> None:
        self._roads, self._columns, self._progress = traffic.roads, columns, progress
        self._seconds = trips["seconds"].to_numpy()
        self._week_seconds = traffic.stored.calendar.week_seconds(
            (trips["depart"].to_numpy() + self._seconds / 2).astype(np.int64)
        )
        self._ends: dict[int, tuple[Site, Site]] = {}
        for number, ends in enumerate(trips.select(ENDS).iter_rows()):
            with suppress(OffTheMap):
                self._ends[number] = _site(traffic, ends[:2], Role.ORIGIN), _site(traffic, ends[2:], Role.DESTINATION)

    def __call__(self, seconds_by_link: Floats | None) -> Paths:
        roads, loaded, found = self._roads, self._loaded(seconds_by_link), {}
        for number, (origin, destination) in self._ends.items():
            self._progress(f"learning: the ways of recorded trips, {number / len(self._seconds):.0%}")
            starts, ends = [(way, 0.0) for way in ways_out(roads, origin)], ways_in(roads, loaded.costs, destination)
            if path := leg_search.earliest(roads, loaded, starts, ends, _LONGEST_PATH * self._seconds[number]):
                is_link = path.track.link != NONE
                found[number] = path.track.steps.column[is_link], path.track.steps.share[is_link]
        link_at_column = np.zeros(roads.column_count, np.int64)
        link_at_column[self._columns] = np.arange(len(self._columns))
        columns = [own for own, _ in found.values()]
        shares = [own for _, own in found.values()]
        trip = np.repeat(np.arange(len(found)), np.array(list(map(len, columns)), np.int64))
        links = link_at_column[np.concatenate([np.empty(0, np.uint32), *columns])]
        return Paths(
            self._seconds[list(found)], self._week_seconds[list(found)], trip, links, np.concatenate([[], *shares])
        )

    def _loaded(self, seconds_by_link: Floats | None) -> Loaded:
        roads, topology = self._roads, self._roads.topology
        seconds = topology.free_flow.astype(np.float64)
        if seconds_by_link is not None:
            seconds[self._columns] = seconds_by_link
        seconds[topology.link_column[roads.closed_to_cars]] = np.inf
        return Loaded(constant_costs(seconds, roads.free_flow.steps if seconds_by_link is None else topology.steps))


def _site(traffic: Traffic, place: tuple[float, ...], role: Role) -> Site:
    return on_road(traffic, Point(place[0], place[1], radius_m=_ON_THE_MAP_METRES), role, 0.0, "static")
