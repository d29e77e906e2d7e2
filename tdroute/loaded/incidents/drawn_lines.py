"""A line that someone has drawn, measured in metres."""

import math

import numpy as np
import shapely

from tdroute.model.arrays import Floats
from tdroute.solver.geometry.lines import METRES_PER_DEGREE
from tdroute.solver.geometry.longitudes import unwrapped_points

_HEADING_M = 5  # before and after a place on the line


class DrawnLine:
    """It has a plane of its own, which touches the earth at its first point."""

    def __init__(self, points: Floats) -> None:
        self.points, self._origin = points, points[0]
        self._scale = METRES_PER_DEGREE * np.array([math.cos(math.radians(points[0, 1])), 1])
        self._flat = self.flattened(points)
        self.along = np.append(0, np.hypot(*np.diff(self._flat, axis=0).T).cumsum())
        self.length_m = float(self.along[-1])

    def flattened(self, points: Floats) -> Floats:
        return np.asarray((unwrapped_points(points, float(self._origin[0])) - self._origin) * self._scale)

    def at(self, metres: Floats) -> Floats:
        """[mark, lon and lat]"""
        return unwrapped_points(self._flat_at(metres) / self._scale + self._origin, 0.0)

    def headings(self, metres: Floats) -> Floats:
        east, north = (self._flat_at(metres + _HEADING_M) - self._flat_at(metres - _HEADING_M)).T
        return np.asarray(np.degrees(np.arctan2(east, north)))

    @property
    def heading(self) -> float:
        """From its first point to its last."""
        return math.degrees(math.atan2(*self._flat[-1]))

    def marks(self, step_m: float) -> Floats:
        """Metres along it, evenly spaced and at most a step apart."""
        return np.linspace(0, self.length_m, math.ceil(self.length_m / step_m) + 1)

    def place(self, points: Floats) -> tuple[Floats, Floats]:
        """How far along it each point lies, and how far from it."""
        line, others = shapely.linestrings(self._flat), shapely.points(self.flattened(points))
        return np.asarray(shapely.line_locate_point(line, others)), np.asarray(shapely.distance(line, others))

    def box(self, margin_m: float) -> tuple[float, float, float, float]:
        corners = np.array([self._flat.min(axis=0) - margin_m, self._flat.max(axis=0) + margin_m])
        (west, south), (east, north) = (corners / self._scale + self._origin).tolist()
        return west, south, east, north

    def _flat_at(self, metres: Floats) -> Floats:
        return np.column_stack([np.interp(metres, self.along, axis) for axis in self._flat.T])


def angle_between(one: Floats | float, other: Floats | float) -> Floats:
    """Degrees, from 0 to 180."""
    return np.asarray(np.abs((one - other + 180) % 360 - 180))
