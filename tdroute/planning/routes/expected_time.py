"""How long recorded trips took, against what is planned for them.

A frame of trips has `depart`, `seconds`, `from_lon`, `from_lat`, `to_lon` and `to_lat`, in order of departure.
"""

from contextlib import suppress

import numpy as np
import polars as pl

from tdroute.formats.tables.wkt import distances_m
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon
from tdroute.model.arguments import Mode
from tdroute.model.arrays import Floats
from tdroute.model.clock.times import DAY
from tdroute.model.errors import NoRoute, OffTheMap
from tdroute.model.places import Point
from tdroute.planning.routes.route_request import RouteRequest

ENDS = ("from_lon", "from_lat", "to_lon", "to_lat")
_ON_THE_MAP_METRES = 100
_LEAST_TRIPS = 10
_CELLS_AT_ONCE = 12_000_000
_BEFORE_ANY_DATA = -2e9


def straight_metres(trips: pl.DataFrame) -> Floats:
    return distances_m(*(trips[name].to_numpy() for name in ENDS))


def planned_seconds(traffic: Traffic, trips: pl.DataFrame, mode: Mode, is_live: bool = False) -> Floats:
    """NaN for a trip that is not on the map."""
    seconds, loaded_until = np.full(len(trips), np.nan), -np.inf
    span = min(DAY, _CELLS_AT_ONCE * traffic.settings.slice_seconds // traffic.roads.column_count)
    for number, (depart, *ends) in enumerate(trips.select("depart", *ENDS).iter_rows()):
        places = [Point(lon, lat, radius_m=_ON_THE_MAP_METRES) for lon, lat in (ends[:2], ends[2:])]
        if depart > loaded_until and not is_live:  # many hours cost little more to load than one
            loaded_until = depart + span
            Horizon(traffic.view(mode, depart, _BEFORE_ANY_DATA), depart).include(depart, loaded_until + 3600)
        with suppress(NoRoute, OffTheMap):
            request = RouteRequest(traffic, places, mode, "dijkstra", as_of=depart if is_live else _BEFORE_ANY_DATA)
            seconds[number] = request.departing(depart).travel_time
    return seconds


def fit(traffic: Traffic, trips: pl.DataFrame) -> tuple[float, float, int]:
    """The seconds to add and the factor on the planned time that err least, and how many trips they rest on."""
    planned = planned_seconds(traffic, trips, "anticipatory")
    planned, actual = planned[planned > 0], trips["seconds"].to_numpy()[planned > 0]
    if len(planned) < _LEAST_TRIPS:
        return 0.0, 1.0, 0
    factors = np.geomspace(0.25, 4, 561)
    rests = actual - factors[:, None] * planned
    seconds = np.maximum(np.median(rests, axis=1), 0)
    # Trips of much the same length cannot tell the two apart, so a factor far from 1 has to earn its place.
    best = (np.abs(rests - seconds[:, None]).mean(axis=1) + np.abs(np.log(factors))).argmin()
    return round(float(seconds[best]), 1), round(float(factors[best]), 3), len(planned)


def free_flow_factor(traffic: Traffic, trips: pl.DataFrame) -> float:
    """The one factor on free flow that errs least."""
    planned = planned_seconds(traffic, trips, "static")
    ratios = trips["seconds"].to_numpy()[planned > 0] / planned[planned > 0]
    return float(np.quantile(ratios, 0.5, weights=planned[planned > 0], method="inverted_cdf"))
