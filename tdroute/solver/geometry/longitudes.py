"""Longitudes, which jump from 180 to -180. A line always takes the short way from one point to the next."""

from typing import TypeVar

import numpy as np
from numba.extending import register_jitable

from tdroute.model.arrays import Floats

Degrees = TypeVar("Degrees", float, Floats)


def unwrapped(lon: Degrees, around: Degrees | float) -> Degrees:
    """The same meridian, within 180° of `around`, so that the two can be subtracted. Around 0 it is as stored."""
    near: Degrees = lon - 360 * np.rint((lon - around) / 360)
    return near


register_jitable(_nrt=False)(unwrapped)  # kernels call it with single numbers


def unwrapped_points(points: Floats, around: Floats | float) -> Floats:
    """[point, lon and lat]"""
    return np.column_stack((unwrapped(points[:, 0], around), points[:, 1]))


def middle(lon: Floats) -> float:
    """The mean direction of the meridians."""
    radians = np.radians(lon)
    return float(np.degrees(np.arctan2(np.sin(radians).sum(), np.cos(radians).sum())))
