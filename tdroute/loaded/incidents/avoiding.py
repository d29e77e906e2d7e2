"""The traffic as one question sees it, for its vehicle and with closures of its own that are stored nowhere."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Loaded, Window
from tdroute.loaded.incidents.timetable import closed_among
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
        own = [each for each in stretches if traffic.roads.has_link(each.link_id)]  # a subnetwork may lack some
        self._traffic, self._period, self.profile = traffic, (start, end), profile
        self._closures = NO_DISRUPTIONS
        if own:
            columns = np.array([traffic.roads.column(each.link_id) for each in own], np.int64)
            spans = np.array([(each.start, each.end) for each in own], np.float64)
            self._closures = replace(closures_of(columns), span=spans)

    def view(self, mode: Mode, depart: float, as_of: float, profile: Profile = CAR) -> Window | Loaded:
        view, (start, end), closures = (
            self._traffic.view(mode, depart, as_of, self.profile),
            self._period,
            self._closures,
        )
        if not len(closures.link):
            return view
        if isinstance(view, Loaded):  # such a driver takes what holds at the departure to hold for good
            return _with_closures(view, closures) if start <= depart < end else view
        dated = replace(closures, start=np.full_like(closures.start, start), end=np.full_like(closures.end, end))
        return Window(view.extent, lambda grains: _with_closures(view.covering(grains), dated))

    def view_without(self, own: Iterable[Booking], as_of: float, profile: Profile = CAR) -> Window:
        return self._traffic.view_without(own, as_of, self.profile)

    def closed_at(self, time: float, mode: Mode, profile: Profile = CAR) -> tuple[Ints, Floats]:
        columns, spans = self._traffic.closed_at(time, mode, self.profile)
        if not len(self._closures.link) or not self._period[0] <= time < self._period[1]:
            return columns, spans
        return closed_among(np.append(columns, self._closures.link), np.vstack((spans, self._closures.span)))

    def chances(self) -> Chances:
        return self._traffic.chances()


def as_seen_by(traffic: Traffic, profile: Profile, stretches: Sequence[Stretch] = ()) -> Traffic:
    return Avoiding(traffic, stretches, profile=profile) if stretches or profile != CAR else traffic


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
