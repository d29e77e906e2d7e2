"""The traffic as one question sees it, for its vehicle and with closures of its own that are stored nowhere."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Loaded, Window
from tdroute.loaded.incidents.timetable import closed_among
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arguments import Mode
from tdroute.model.arrays import Booking, Disruptions, Floats, Ints
from tdroute.model.incidents import Stretch
from tdroute.model.profiles import CAR, Profile
from tdroute.solver.costs.building import NO_DISRUPTIONS, closures_of, with_incidents
from tdroute.solver.stochastic.random_costs import Chances


class Avoiding(Traffic):
    """It shares all that the other has loaded. A closure lowers no cost, so the bounds hold too."""

    def __init__(
        self,
        traffic: Traffic,
        stretches: Sequence[Stretch],
        start: float = -math.inf,
        end: float = math.inf,
        profile: Profile = CAR,
    ) -> None:
        vars(self).update(vars(traffic))
        self._traffic, self.profile = traffic, profile
        self._start, self._end = start, end
        self._closures = _closures_on(traffic.roads, stretches)

    def view(self, mode: Mode, depart: float, as_of: float, profile: Profile = CAR) -> Window | Loaded:
        view = self._traffic.view(mode, depart, as_of, self.profile)
        if isinstance(view, Window):
            return self._with_dated_closures(view)
        # Such a driver takes what holds at the departure to hold for good.
        return _with_closures(view, self._closures) if self._closes_at(depart) else view

    def view_without(self, own: Iterable[Booking], as_of: float, profile: Profile = CAR) -> Window:
        return self._with_dated_closures(self._traffic.view_without(own, as_of, self.profile))

    def closed_at(self, time: float, mode: Mode, profile: Profile = CAR) -> tuple[Ints, Floats]:
        columns, spans = self._traffic.closed_at(time, mode, self.profile)
        if not self._closes_at(time):
            return columns, spans
        return closed_among(np.append(columns, self._closures.link), np.vstack((spans, self._closures.span)))

    def chances(self) -> Chances:
        return self._traffic.chances()

    def _closes_at(self, time: float) -> bool:
        return len(self._closures.link) > 0 and self._start <= time < self._end

    def _with_dated_closures(self, window: Window) -> Window:
        if not (count := len(self._closures.link)):
            return window
        starts, ends = np.full(count, self._start, np.float64), np.full(count, self._end, np.float64)
        dated = replace(self._closures, start=starts, end=ends)
        return Window(window.extent, lambda grains: _with_closures(window.covering(grains), dated))


def as_seen_by(traffic: Traffic, profile: Profile, stretches: Sequence[Stretch] = ()) -> Traffic:
    return Avoiding(traffic, stretches, profile=profile) if stretches or profile != CAR else traffic


def _closures_on(roads: Roads, stretches: Sequence[Stretch]) -> Disruptions:
    own = [each for each in stretches if roads.has_link(each.link_id)]  # a subnetwork may lack some
    if not own:
        return NO_DISRUPTIONS
    columns = np.array([roads.column(each.link_id) for each in own], np.int64)
    spans = np.array([(each.start, each.end) for each in own], np.float64)
    return replace(closures_of(columns), span=spans)


def _with_closures(loaded: Loaded, closures: Disruptions) -> Loaded:
    costs = loaded.costs
    stored = Disruptions(
        costs.incident_column,
        costs.incident_start,
        costs.incident_end,
        costs.incident_cost,
        costs.incident_patience,
        costs.incident_span,
    )
    return loaded._replace(costs=with_incidents(costs, stored + closures))
