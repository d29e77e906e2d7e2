"""Streets and junctions by name."""

import math
import re
from collections.abc import Callable

import numpy as np
import polars as pl

from tdroute.loaded.incidents.line_laying import DoesNotFit
from tdroute.loaded.incidents.road_paths import Piece, RoadGraph, Spot, Trail, node_at
from tdroute.loaded.incidents.street_names import Likeness, likeness
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import Ints
from tdroute.model.errors import listed, quoted
from tdroute.solver.geometry.lines import METRES_PER_DEGREE

_CELL_M = 1000  # streets of one name that share no cell and no border of one are different streets
_CROSSING = re.compile(r"\s+(?:&|/|x|at|and)\s+|\s*&\s*", re.IGNORECASE)


def links_named(roads: Roads, accepts: Callable[[str], bool]) -> Ints:
    """The links that are driven, whose name passes a test."""
    names = roads.attributes.name
    is_accepted = pl.Series([accepts(name) for name in names.distinct()], dtype=pl.Boolean)
    links = np.flatnonzero(names.mapped(is_accepted, False)).tolist()
    return np.array([link for link in links if roads.parts(link) == [link]], np.int64)


def links_of(roads: Roads, name: str) -> Ints:
    """Those of that name. Part of a name is enough if only one street has it."""
    links = links_named(roads, lambda own: likeness(name, own) > Likeness.NONE)
    names = roads.attributes.name[links].tolist()
    is_same = np.array([likeness(name, own) is Likeness.SAME for own in names], np.bool_)
    if is_same.any():
        return links[is_same]
    choices = sorted(set(names))
    if len(choices) != 1 or len(name) > len(choices[0]):
        hint = f"did you mean {listed(choices, 4)}?" if choices else "the map's search finds them"
        raise DoesNotFit(f"no street is called {quoted(name)}; {hint}")
    return links


def by_town(roads: Roads, links: Ints) -> list[Ints]:
    """The groups of links that lie near each other, the largest first."""
    points = np.nan_to_num(roads.shapes.node_points[np.stack((roads.links.tail[links], roads.links.head[links]), 1)])
    narrowing = (math.cos(math.radians(points[0, 0, 1])), 1) if len(links) else 1
    cells = (points * narrowing * METRES_PER_DEGREE // _CELL_M).astype(np.int64).tolist()
    in_cell: dict[tuple[int, ...], list[int]] = {}
    for row, ends in enumerate(cells):
        for cell in ends:
            in_cell.setdefault(tuple(cell), []).append(row)
    groups = []
    while in_cell:
        waiting, rows = [next(iter(in_cell))], set[int]()
        while waiting:
            cell = waiting.pop()
            if found := in_cell.pop(cell, None):
                rows.update(found)
                waiting += [(cell[0] + east, cell[1] + north) for east in (-1, 0, 1) for north in (-1, 0, 1)]
                waiting += [tuple(end) for row in found for end in cells[row]]
        groups.append(links[sorted(rows)])
    return sorted(groups, key=len, reverse=True)


def the_only(groups: list[Ints], name: str) -> Ints:
    if len(groups) > 1:
        cure = "give an area with the name, or the cross streets"
        raise DoesNotFit(f"{len(groups)} streets that lie apart are called {quoted(name)}; {cure}")
    return groups[0]


def meeting(roads: Roads, one: Ints, other: Ints) -> Ints:
    """The nodes that two sets of links share."""
    ends = [np.append(roads.links.tail[links], roads.links.head[links]) for links in (one, other)]
    return np.intersect1d(ends[0], ends[1])


def as_crossing(text: str) -> list[str] | None:
    """The two names in "Market Street & Lane 2"."""
    names = [name.strip() for name in _CROSSING.split(text)]
    return names if len(names) == 2 and all(names) else None


def junction_of(roads: Roads, one: str, other: str) -> Ints:
    """Its nodes, which are several where a road is divided."""
    links, crossing = links_of(roads, one), links_of(roads, other)
    found = [nodes for town in by_town(roads, links) if len(nodes := meeting(roads, town, crossing))]
    if not found:
        raise DoesNotFit(f"{quoted(one)} and {quoted(other)} do not meet")
    return the_only(found, f"{one} & {other}")


def path_between(roads: Roads, links: Ints, name: str, first: str, last: str) -> list[Piece]:
    crossing = links_of(roads, first), links_of(roads, last)
    towns = [town for town in by_town(roads, links) if all(len(meeting(roads, town, each)) for each in crossing)]
    if not towns:
        raise DoesNotFit(f"{quoted(name)} does not meet both {quoted(first)} and {quoted(last)}")
    town = the_only(towns, name)
    own = set(town.tolist())
    touching = np.flatnonzero(np.isin(roads.links.tail, meeting(roads, town, town))).tolist()
    # A roundabout or a bridge on the way may have no name.
    bridging = [link for link in touching if roads.attributes.name[link] is None and roads.parts(link) == [link]]
    graph = RoadGraph(
        roads, own.union(bridging), lambda link: (roads.shapes.drawn_m[link] + 1) * (1 if link in own else 5)
    )

    def spots(cross_street: Ints) -> list[Spot]:
        nodes = set(meeting(roads, town, cross_street).tolist())
        return [(link, end) for link in graph.twins for end in (0.0, 1.0) if node_at(roads, link, end) in nodes]

    starts, ends = map(spots, crossing)
    reached = graph.onward(dict.fromkeys(starts, Trail(0)), dict.fromkeys(ends, 0), math.inf)
    path = min(reached.values(), key=lambda trail: trail.cost).pieces() if reached else []
    if not path:
        raise DoesNotFit(f"{quoted(name)} does not run from {quoted(first)} to {quoted(last)} without a break")
    return path
