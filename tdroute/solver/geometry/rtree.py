"""A packed R-tree of boxes, for compiled code. One query of Shapely's takes as long as a short search."""

from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Ints, offsets
from tdroute.solver.runtime.compiled import brief

_FAN = 16
_GRID_BITS = 16


class Boxes(NamedTuple):
    """Level `i` has the rows `first[i]:first[i + 1]`. A box holds `_FAN` boxes of the level below it."""

    corners: Floats  # [box; west, south, east and north]
    first: Ints
    items: Ints  # what the boxes of level 0 stand for


def pack(corners: Floats, items: Ints) -> Boxes:
    order = np.argsort(_z_order(corners[:, :2] + corners[:, 2:]), kind="stable")
    levels = [corners[order]]
    while len(levels[-1]) > 1:
        starts = np.arange(0, len(levels[-1]), _FAN)
        low, high = np.minimum.reduceat(levels[-1][:, :2], starts), np.maximum.reduceat(levels[-1][:, 2:], starts)
        levels.append(np.hstack((low, high)))
    return Boxes(np.concatenate(levels), offsets(np.array([len(level) for level in levels])), items[order])


def _z_order(points: Floats) -> Ints:
    """Numbers that are close for points that are."""
    code = np.zeros(len(points), np.int64)
    if len(points):
        cells = ((points - points.min(axis=0)) / (np.ptp(points) + 1e-9) * 2**30).astype(np.int64)
        spare_bits = max(int(cells.max()).bit_length() - _GRID_BITS, 0)
        east, north = (cells >> spare_bits).T
        for bit in range(_GRID_BITS):
            code |= ((east >> bit) & 1) << (2 * bit)
            code |= ((north >> bit) & 1) << (2 * bit + 1)
    return code


@brief
def overlapping(boxes: Boxes, west: float, south: float, east: float, north: float) -> Ints:
    """The items whose boxes touch the given one, in no set order. Any box may reach past 180° east or west."""
    found, count = np.zeros(1, np.int64), 1
    for level in range(len(boxes.first) - 2, -1, -1):
        start, size = boxes.first[level], boxes.first[level + 1] - boxes.first[level]
        parents, found, parent_count, count = found, np.empty(count * _FAN, np.int64), count, 0
        for parent in parents[:parent_count]:
            for box in range(parent * _FAN, min((parent + 1) * _FAN, size)):
                corners = boxes.corners[start + box]
                meets_across_180 = corners[2] - 360 >= west or corners[0] + 360 <= east
                shares_longitudes = (corners[0] <= east and corners[2] >= west) or meets_across_180
                if shares_longitudes and corners[1] <= north and corners[3] >= south:
                    found[count], count = box if level else boxes.items[box], count + 1
    return found[:count]
