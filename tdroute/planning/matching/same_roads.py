"""Which link of a newer network is the same road as a link of the stored one, whatever its id."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
import shapely

from tdroute.formats.networks.network_data import RoadData
from tdroute.formats.tables.wkt import distances_m
from tdroute.loaded.roads.shapes import Shapes
from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.solver.geometry import lines, longitudes
from tdroute.solver.graph.adjacency import NONE

_SAME_METRES = 1  # as after a conversion to another format
_REDRAWN_METRES = 25  # as after a new survey
_MIDDLE = 1
Pairs = tuple[Ints, Ints]  # rows of the old links and of the new ones


class Successors(NamedTuple):
    """By old id, the new one. A link or a node that is gone is not listed."""

    links: dict[str, str]
    nodes: dict[str, str]


class _Links:
    def __init__(self, data: RoadData) -> None:
        self.table = data.links.with_row_index("row").with_columns(is_part=pl.col("part_of").is_not_null())
        node_ids = pl.Enum(data.nodes["node_id"])
        tail, head = (data.links[end].cast(node_ids).to_physical().to_numpy() for end in ("from_node", "to_node"))
        shapes = Shapes(data.nodes, data.links, tail, head)
        self.lines, self.is_drawn, self.metres = shapes.lines, shapes.is_drawn, shapes.drawn_m
        self.marks = np.full((len(tail), 3, 2), np.nan)  # [link; start, middle and end; lon and lat]
        drawn = np.flatnonzero(self.is_drawn)
        for mark, fraction in enumerate((0.0, 0.5, 1.0)):
            fractions = np.full(len(drawn), fraction)
            points, first = lines.cut(self.lines, drawn, fractions, fractions)
            self.marks[drawn, mark] = points[first[:-1]]
        self.is_free = np.ones(len(tail), np.bool_)

    def runs_along(self, row: int, marks: Floats) -> bool:
        """Whether a line with these marks lies on this link for at least half its length, and runs the same way."""
        metres, fraction, _ = np.array([lines.project(self.lines, row, lon, lat) for lon, lat in marks]).T
        shared_m = (fraction[-1] - fraction[0]) * self.metres[row]
        length_m = distances_m(*marks[0], *marks[-1])
        return bool(metres[_MIDDLE] <= _REDRAWN_METRES and shared_m > min(length_m, self.metres[row]) / 2)


def successors(stored: RoadData, newer: RoadData, has_own_nodes: bool, is_numbered: bool) -> Successors:
    """`has_own_nodes` if the nodes' ids are the file's, and `is_numbered` if the links' ids are only its rows."""
    old, new = _Links(stored), _Links(newer)
    successor = np.full(len(old.table), NONE)
    for candidates in _candidates(old, new, has_own_nodes, is_numbered):
        for row, other in zip(*(rows.tolist() for rows in candidates), strict=True):
            if old.is_free[row] and new.is_free[other]:
                successor[row], old.is_free[row], new.is_free[other] = other, False, False
    rows = np.flatnonzero(successor != NONE)
    links = dict(zip(old.table["link_id"].gather(rows), new.table["link_id"].gather(successor[rows]), strict=True))
    return Successors(links, _node_successors(old, new, (rows, successor[rows])))


def _candidates(old: _Links, new: _Links, has_own_nodes: bool, is_numbered: bool) -> Iterator[Pairs]:
    """The surest first. Each step looks only at the links that the earlier ones left free."""
    yield _within(old, new, _alike(old, new, "link_id", "name"), _SAME_METRES)
    yield _at_the_same_place(old, new, _SAME_METRES)
    is_placed = old.is_drawn.any() and new.is_drawn.any()
    if has_own_nodes:
        yield _alike(old, new, "link_id", "from_node", "to_node")
    # Without coordinates, it could as well be the nodes that were numbered anew.
    by_nodes = not is_placed and (is_numbered or _join_the_same_nodes(old, new))
    if by_nodes:
        yield _alike(old, new, "from_node", "to_node")
    if not (by_nodes and is_numbered):
        rows, others = _alike(old, new, "link_id")
        is_kept = [_may_be_the_same(old, new, *pair) for pair in zip(rows.tolist(), others.tolist(), strict=True)]
        yield _only((rows, others), np.array(is_kept, np.bool_))
    yield _at_the_same_place(old, new, _REDRAWN_METRES)


def _only(pairs: Pairs, which: Bools | Ints) -> Pairs:
    return pairs[0][which], pairs[1][which]


def _alike(old: _Links, new: _Links, *columns: str) -> Pairs:
    ours, theirs = (side.table.filter(side.is_free).select("row", *columns) for side in (old, new))
    pairs = ours.join(theirs, columns, nulls_equal=True).select("row", "row_right")
    rows, others = pairs.sort("row", "row_right").to_numpy().T
    return rows.astype(np.int64), others.astype(np.int64)


def _gaps_m(old: _Links, new: _Links, pairs: Pairs) -> Floats:
    """[pair; start, middle and end]"""
    return distances_m(*old.marks[pairs[0]].T, *new.marks[pairs[1]].T).T


def _within(old: _Links, new: _Links, pairs: Pairs, metres: float) -> Pairs:
    """A short link has to be nearer, or it would pass for its neighbour or its own reverse."""
    return _only(pairs, _gaps_m(old, new, pairs).max(axis=1) <= np.minimum(metres, old.metres[pairs[0]] / 3))


def _at_the_same_place(old: _Links, new: _Links, metres: float) -> Pairs:
    """The nearest first. Of links that lie on each other, those with the same name or id, and then in their order."""
    rows, others = (np.flatnonzero(side.is_free & side.is_drawn) for side in (old, new))
    if not (len(rows) and len(others)):
        return rows[:0], others[:0]
    ours, theirs = old.marks[rows, _MIDDLE], new.marks[others, _MIDDLE]
    degrees = metres / lines.METRES_PER_DEGREE / np.cos(np.radians(ours[:, 1]))
    asked, held = (shapely.points(longitudes.unwrapped_points(each, ours[0, 0])) for each in (ours, theirs))
    near, nearby = shapely.STRtree(np.asarray(held)).query(np.asarray(asked), "dwithin", degrees)
    rows, others = _within(old, new, (rows[near], others[nearby]), metres)

    def differs(column: str) -> Bools:
        return old.table[column].gather(rows).ne_missing(new.table[column].gather(others)).to_numpy()

    gap_m = _gaps_m(old, new, (rows, others)).sum(axis=1).round(1)
    order = np.lexsort((others, rows, differs("link_id"), differs("name"), gap_m))
    return _only((rows, others), order[~differs("is_part")[order]])  # a part has no history of its own


def _join_the_same_nodes(old: _Links, new: _Links) -> bool:
    """Whether links were at most added, or at most taken out."""
    ours, theirs = (set(side.table.select("from_node", "to_node").iter_rows()) for side in (old, new))
    return ours <= theirs or theirs <= ours


def _may_be_the_same(old: _Links, new: _Links, row: int, other: int) -> bool:
    """A road keeps its id when it is drawn anew between its ends, cut short or made longer."""
    if not (old.is_drawn[row] and new.is_drawn[other]):
        return True
    ours, theirs = old.marks[row], new.marks[other]
    has_same_ends = distances_m(*ours[::2].T, *theirs[::2].T).max() <= min(_REDRAWN_METRES, old.metres[row] / 3)
    return has_same_ends or _is_shifted(ours, theirs) or old.runs_along(row, theirs) or new.runs_along(other, ours)


def _is_shifted(ours: Floats, theirs: Floats) -> bool:
    """A new survey can move a short link by more than its length, but does not turn it round."""
    theirs = longitudes.unwrapped_points(theirs, ours[0, 0])
    ours = longitudes.unwrapped_points(ours, ours[0, 0])
    is_near = distances_m(*ours.T, *theirs.T).max() <= _REDRAWN_METRES
    return bool(is_near and (ours[-1] - ours[0]) @ (theirs[-1] - theirs[0]) >= 0)


def _node_successors(old: _Links, new: _Links, pairs: Pairs) -> dict[str, str]:
    """Where the ends of the same roads lie together. A node that can keep its id does."""
    is_there = _gaps_m(old, new, pairs) <= _REDRAWN_METRES
    ends = pl.concat(
        pl.DataFrame({"old": old.table[end].gather(pairs[0]), "new": new.table[end].gather(pairs[1])}).filter(is_near)
        for end, is_near in (("from_node", is_there[:, 0]), ("to_node", is_there[:, -1]))
    )
    return dict(ends.sort(pl.col("old") == pl.col("new"), maintain_order=True).iter_rows())
