"""Nodes for lines that have none: where their ends meet, and where lines share a point on the way."""

import math
from collections import defaultdict

import numpy as np
import polars as pl
import shapely

from tdroute.formats.tables import wkt
from tdroute.formats.tables.reading import Reading
from tdroute.model.arrays import Floats, Ints
from tdroute.solver.geometry.lines import METRES_PER_DEGREE
from tdroute.solver.geometry.longitudes import unwrapped_points


def join(rows: pl.DataFrame, metres: float, are_segments: bool, reading: Reading) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows with `from_node` and `to_node`, and the parts of those that a junction lies on.

    Segments run one way and are never cut.
    """
    points, row = wkt.points_of(rows["geometry"])
    places, place = np.unique(points, axis=0, return_inverse=True)
    is_first, is_last = np.diff(row, prepend=-1) != 0, np.diff(row, append=-1) != 0
    is_junction = np.zeros(len(places), np.bool_) if are_segments else _neighbour_counts(place, is_last) > 2
    is_cut = is_junction[place] & ~is_first & ~is_last & (np.diff(place, prepend=-1) != 0)
    stops = np.flatnonzero(is_first | is_last | is_cut)
    starts, ends = stops[~is_last[stops]], stops[~is_first[stops]]
    node, joined = _merge_near(places, place[starts], place[ends], metres, are_segments)
    reading.note(
        f"made nodes where lines meet, and closed {joined:,} gaps of up to {metres:g} m; --join-m changes that"
    )
    used, first_use = np.unique(node[place[stops]], return_index=True)
    number = np.zeros(len(places), np.int64)
    number[used[np.argsort(first_use)]] = np.arange(1, len(used) + 1)
    name = pl.Series(number[node[place]]).cast(pl.String)
    rows = rows.with_columns(from_node=name.filter(is_first), to_node=name.filter(is_last))
    is_part = np.isin(row[starts], row[is_cut])
    starts, ends = starts[is_part], ends[is_part]
    if len(starts):
        reading.note(f"cut {len(np.unique(row[starts])):,} lines where another shares a point with them")
    lines = [wkt.line_text(points[start : end + 1].tolist()) for start, end in zip(starts, ends, strict=True)]
    parts = {
        "whole": rows["link_id"].gather(row[starts]),
        "from_node": name.gather(starts),
        "to_node": name.gather(ends),
    }
    return rows, pl.DataFrame(parts | {"geometry": pl.Series(lines, dtype=pl.String)})


def _neighbour_counts(place: Ints, is_last: np.ndarray) -> Ints:
    """Two lines that lie on each other share all their points, but give none of them a third neighbour."""
    steps = np.column_stack((place[:-1], place[1:]))[~is_last[:-1] & (place[:-1] != place[1:])]
    return np.bincount(np.unique(np.sort(steps, axis=1), axis=0).ravel(), minlength=place.max() + 1)


def _merge_near(places: Floats, tails: Ints, heads: Ints, metres: float, are_directed: bool) -> tuple[Ints, int]:
    """By place, the one that stands for it, and how many were merged. Only loose ends move, the nearest first."""
    leaving, entering = (np.bincount(ends, minlength=len(places)) for ends in (tails, heads))
    nodes = np.flatnonzero(leaving + entering)
    pairs = np.unique(np.sort(np.column_stack((tails, heads)), axis=1), axis=0)
    is_dead_end = np.bincount(pairs.ravel(), minlength=len(places)) == 1
    is_loose = (leaving * entering == 0) | is_dead_end if are_directed else (leaving + entering <= 2)
    loose = nodes[is_loose[nodes]]
    scale = np.array([math.cos(math.radians(np.median(places[:, 1]))), 1]) * METRES_PER_DEGREE
    flat = np.asarray(shapely.points(unwrapped_points(places, places[0, 0]) * scale))
    one, other = shapely.STRtree(flat[nodes]).query(flat[loose], "dwithin", metres)
    one, other = loose[one], nodes[other]
    leader = np.arange(len(places))
    neighbours = defaultdict(set)
    count = 0
    for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
        neighbours[tail].add(head)
        neighbours[head].add(tail)

    def find(place: int) -> int:
        while leader[place] != place:
            place = leader[place]
        return int(place)

    for index in np.argsort(shapely.distance(flat[one], flat[other]), kind="stable").tolist():
        mover, target = find(one[index]), find(other[index])
        if mover != target and all(find(each) != target for each in neighbours[mover]):  # no link shrinks to a point
            leader[mover], count = target, count + 1
            neighbours[target] |= neighbours[mover]
    while (leader[leader] != leader).any():
        leader = leader[leader]
    return leader, count
