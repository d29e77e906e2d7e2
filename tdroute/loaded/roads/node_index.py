"""Snapping a longitude and latitude to a node."""

import numpy as np

from tdroute.formats.tables.wkt import distances_m
from tdroute.loaded.roads.texts import Texts
from tdroute.model.answers.results import Snap
from tdroute.model.arrays import Bools, Floats
from tdroute.model.errors import InvalidInput, OffTheMap

FARTHEST_METRES = 2000
_PREFER_MAIN_WITHIN_METRES = 500


class NodeIndex:
    def __init__(self, points: Floats, ids: Texts, has_link: Bools, connected: Bools) -> None:
        """Sorted by latitude, so that a search looks only at a band."""
        if 2 * connected.sum() < has_link.sum():  # as on a one-way corridor, where no part is the main one
            connected = np.ones_like(connected)
        self.handicaps_m = np.where(has_link, _PREFER_MAIN_WITHIN_METRES * ~connected, np.inf)
        usable = np.flatnonzero(has_link & ~np.isnan(points[:, 1]))
        self._ids, self._rows = ids, usable[np.argsort(points[usable, 1], kind="stable")]
        self._lon, self._lat, self._main = points[self._rows, 0], points[self._rows, 1], connected[self._rows]

    def snap(self, lon: float, lat: float) -> tuple[int, Snap]:
        if not len(self._rows):
            raise InvalidInput("the network's nodes have no lon and lat; give a node id")
        if found := self._nearest(lon, lat):
            index, metres = found
            node = self._rows.item(index)
            return node, Snap(lon, lat, self._ids[node], round(metres, 1))
        distance = distances_m(lon, lat, self._lon, self._lat).min()
        swapped = self._nearest(lat, lon) or distances_m(lat, lon, self._lon, self._lat).min() < distance / 20
        cure = (
            f"longitude comes first: did you mean {lat},{lon}?" if swapped else "give lon,lat in degrees, or a node id"
        )
        raise OffTheMap(
            f"the point {lon},{lat} is {distance / 1000:,.1f} km from the nearest node, and "
            f"{FARTHEST_METRES / 1000:g} km is the most; {cure}"
        )

    def _nearest(self, lon: float, lat: float) -> tuple[int, float] | None:
        reach = (FARTHEST_METRES + _PREFER_MAIN_WITHIN_METRES) / 111_000
        band = slice(*self._lat.searchsorted([lat - reach, lat + reach]))
        distance = distances_m(lon, lat, self._lon[band], self._lat[band])
        penalised = distance + np.where(self._main[band], 0, _PREFER_MAIN_WITHIN_METRES)
        penalised[distance > FARTHEST_METRES] = np.inf
        if penalised.min(initial=np.inf) == np.inf:
            return None
        best = int(penalised.argmin())
        return int(band.start) + best, float(distance[best])
