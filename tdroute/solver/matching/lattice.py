"""What all steps of the matcher share: the roads, and the places on them that each fix may stand for."""

from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.solver.geometry.lines import Lines
from tdroute.solver.graph.adjacency import Graph
from tdroute.solver.runtime.compiled import inner, inner_allocating

CANDIDATES = 16
_DETOUR, _DETOUR_METRES = 1.3, 30  # over the straight line


class Streets(NamedTuple):
    """The graph as the matcher sees it. A link without a shape is infinitely long."""

    graph: Graph
    lines: Lines
    arc_link: Ints
    arc_delay: Floats
    vertex_lon: Floats
    vertex_lat: Floats
    restart: Ints
    link_vertex: Ints
    link_tail: Ints
    link_head: Ints
    link_metres: Floats
    link_seconds: Floats
    usual_speed: float
    is_main: Bools  # by link
    ends_at_junction: Bools  # by link: one with a main road, where traffic may have to wait


class Lattice(NamedTuple):
    """A state is a place on a link for one fix, with the best way there."""

    fix: Ints
    link: Ints
    fraction: Floats
    distance: Floats
    score: Floats
    parent: Ints
    vertex: Ints  # that its link leads to
    first_arc: Ints  # the way from its parent has the arcs `arcs[first_arc[i]:first_arc[i + 1]]`
    metres: Floats  # of that way
    seconds: Floats  # on its links, at free flow
    lead: Floats  # by how many metres' worth it beats the next best way
    # By fix:
    first: Ints  # its states are `first[i]:first[i + 1]`
    best: Ints  # NONE unless taking the fix is more likely than skipping it
    stretch: Ints  # the first fix of its unbroken stretch


@inner
def is_detour(metres: float, straight: float) -> bool:
    return metres > _DETOUR * straight + _DETOUR_METRES


@inner_allocating
def new_lattice(fixes: int) -> Lattice:
    states = CANDIDATES * fixes + 1
    fix, link, parent, vertex, first_arc = np.zeros((5, states), np.int64)
    fraction, distance, score, metres, seconds, lead = np.zeros((6, states))
    first, best, stretch = np.zeros((3, fixes + 1), np.int64)
    return Lattice(
        fix, link, fraction, distance, score, parent, vertex, first_arc, metres, seconds, lead, first, best, stretch
    )
