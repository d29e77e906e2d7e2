"""A leg's line, with the seconds and metres from point to point."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tdroute.formats.tables.wkt import distances_m
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.directions import Course, DrawnLeg, Waypoint
from tdroute.model.answers.driven import Driven
from tdroute.model.arrays import Floats, Ints
from tdroute.planning.directions.steps import steps_of
from tdroute.planning.routes.sites import Site
from tdroute.solver.geometry import lines
from tdroute.solver.graph.adjacency import NONE


class Pieces(NamedTuple):
    """Stretches of links, one after another."""

    link: Ints
    start: Floats
    end: Floats
    seconds: Floats


def waypoint_on(roads: Roads, link: int, fraction: float, distance_m: float) -> Waypoint:
    _, lon, lat = lines.point_at(roads.shapes.lines, link, float(fraction))
    nodes = roads.node_names[roads.links.tail[link]], roads.node_names[roads.links.head[link]]
    name, whole = roads.attributes.name[link] or "", roads.link_names[roads.links.whole[link]]
    return Waypoint((round(lon, 6), round(lat, 6)), round(distance_m, 1), name, whole, nodes)


def on_osm_segment(roads: Roads, waypoint: Waypoint, link: int, fraction: float, osm_nodes: list[int]) -> Waypoint:
    """With the two neighbouring nodes of its way that it lies between, if each point of the link is a known node."""
    shapes = roads.shapes.lines
    if len(osm_nodes) != shapes.first[link + 1] - shapes.first[link]:
        return waypoint
    before = min(int(lines.point_at(shapes, link, float(fraction))[0] - shapes.first[link]), len(osm_nodes) - 2)
    return replace(waypoint, nodes=(str(osm_nodes[before]), str(osm_nodes[before + 1])))


def waypoint_of(roads: Roads, site: Site) -> Waypoint:
    """Of a site that came from a point."""
    return waypoint_on(roads, *place_of(site), site.snap.distance_m if site.snap else 0)


def place_of(site: Site) -> tuple[int, float]:
    assert site.on_link, "only a point has a place on a link"
    return site.on_link


def pieces_of(driven: Driven, leg: int, origin: Site) -> Pieces:
    if pieces := moving_pieces(driven, leg):
        return pieces
    link, fraction = place_of(origin)
    return Pieces(np.array([link]), np.array([fraction]), np.array([fraction]), np.zeros(1))


def moving_pieces(driven: Driven, leg: int) -> Pieces | None:
    """None for a leg that does not move. The time of a turn or a wait counts to the piece after it."""
    (first, last), (start, end) = driven.legs[leg], driven.fractions
    rows = first + np.flatnonzero(((driven.rows != NONE) & (end > start))[first:last])
    if not len(rows):
        return None
    instants = driven.instants[[first, *(rows[:-1] + 1), last]]
    return Pieces(driven.rows[rows], start[rows], end[rows], np.diff(instants))


def draw(roads: Roads, pieces: Pieces, with_steps: bool, osm_nodes: Mapping[str, list[int]] | None) -> DrawnLeg:
    shapes = roads.shapes
    points, first = lines.cut(shapes.lines, pieces.link, pieces.start, pieces.end)
    line = np.delete(points, first[1:-1], axis=0)  # a piece starts where the one before it ends
    breaks = first - np.arange(len(first))
    piece = np.repeat(np.arange(len(pieces.link)), np.diff(breaks))
    drawn = distances_m(line[:-1, 0], line[:-1, 1], line[1:, 0], line[1:, 1]) + 1e-9
    share = drawn / np.bincount(piece, drawn)[piece]
    lengths = shapes.length_or_drawn_m(pieces.link)
    metres = share * (lengths * (pieces.end - pieces.start))[piece]
    course = Course(pieces.link, breaks.tolist(), partial(steps_of, roads)) if with_steps else None
    steps = course.tell(course.links, line, course.breaks) if course else []
    nodes = _nodes_along(roads, pieces, np.diff(breaks).tolist(), osm_nodes) if osm_nodes else None
    return DrawnLeg(line, share * pieces.seconds[piece], metres, steps, nodes, course)


def _nodes_along(roads: Roads, pieces: Pieces, counts: list[int], by_link: Mapping[str, list[int]]) -> list[int]:
    """As in OSRM, a place between two nodes has the one beyond the leg. A point that is no known node has 0."""
    shapes, found = roads.shapes.lines, list[int]()
    for link, start, count in zip(pieces.link.tolist(), pieces.start.tolist(), counts, strict=True):
        nodes, size = by_link[roads.link_names[link]], int(shapes.first[link + 1] - shapes.first[link])
        if len(nodes) != size:
            nodes = [nodes[0], *[0] * (size - 2), nodes[-1]]
        before = min(int(lines.point_at(shapes, link, start)[0] - shapes.first[link]), size - 1 - count)
        first = before + 1 if found else before  # a piece starts where the one before it ends
        found += nodes[first : before + count + 1]
    return found
