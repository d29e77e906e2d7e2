"""The stretches of links that an incident's place covers."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from tdroute.formats.tables.wkt import parse_shape
from tdroute.loaded.incidents import carriageways, line_laying, streets
from tdroute.loaded.incidents.carriageways import Covered
from tdroute.loaded.incidents.drawn_lines import DrawnLine, angle_between
from tdroute.loaded.incidents.line_laying import DoesNotFit, Wanted
from tdroute.loaded.incidents.road_paths import Piece, node_at, points_along, road_key
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.arrays import Floats, Ints
from tdroute.model.errors import NotFound, quoted
from tdroute.model.incidents import CLOSED, Effect, Laid, Location, Stretch, heading_of

OUTSIDE = "it lies outside the map"
SegmentStretches = Callable[[str], list[Stretch]]
_AROUND_POINT_M, _AT_NODE_M = 25, 5
_SHORTEST_LINE_M = 10
_OUTSIDE_M = 500


def lay(roads: Roads, location: Location, effect: Effect, of_segment: SegmentStretches) -> Laid:
    """What fits no road has no stretches, and says why."""
    try:
        covered, problem = _covered(roads, location, of_segment)
    except (DoesNotFit, NotFound) as refusal:
        return Laid([], str(refusal))
    if effect.travel_time is not None and not all(each.way for each in covered):
        return Laid([], "an area or a junction has no one travel time; give a speed, or the lanes that are closed")
    if not location.crossing and effect == CLOSED:
        covered += _at_nodes(roads, _inner_nodes(roads, covered))
    return Laid(on_whole_links(roads, covered), problem)


def _covered(roads: Roads, location: Location, of_segment: SegmentStretches) -> tuple[list[Covered], str | None]:
    if location.link_id is not None:
        stretches = of_segment(location.link_id) if not roads.has_link(location.link_id) else []
        return _of_links(roads, stretches or [Stretch(location.link_id, 0, 1, 1)], location.direction), None
    if location.node_id is not None and (roads.has_node(location.node_id) or not location.geometry):
        return _at_nodes(roads, np.array([roads.node(location.node_id)])), None
    if location.geometry is None:
        return _of_street(roads, location), None
    shape = parse_shape(location.geometry.rpartition(";")[2])
    if not shape or not (np.abs(shapely.get_coordinates(shape)) <= (180, 90)).all():
        raise DoesNotFit(f"{quoted(location.geometry)} is no WKT in degrees, with the longitude first")
    if not roads.shapes.has_lines:
        raise DoesNotFit("the network has no coordinates; give a link's id")
    if not len(roads.road_index.links_within(*DrawnLine(shapely.get_coordinates(shape)).box(_OUTSIDE_M))):
        raise DoesNotFit(OUTSIDE)
    return _of_shape(roads, location, shape)


def _of_shape(roads: Roads, location: Location, shape: shapely.Geometry) -> tuple[list[Covered], str | None]:
    """A point that comes with a line or an area only marks it."""
    parts = [part for member in shapely.get_parts(shape) for part in shapely.get_parts(member) if not part.is_empty]
    parts = [part for part in parts if shapely.get_dimensions(part)] or parts
    wanted = Wanted(roads, location.name, location.on_ramp)
    covered: list[Covered] = []
    problems = []
    for part in parts:
        try:
            if isinstance(part, shapely.Polygon):
                covered += _in_area(wanted, part, location)
                continue
            line = DrawnLine(shapely.get_coordinates(part))
            if line.length_m < _SHORTEST_LINE_M:
                covered += _at_point(wanted, line, location.direction)
                continue
            fit = line_laying.under_line(wanted, line)
            for path in fit.paths:
                covered += carriageways.on_path(roads, path, location.direction, line)
            if fit.missing_m:
                problems.append(f"{fit.missing_m:,.0f} m of the line's {line.length_m:,.0f} m lie on no road")
        except DoesNotFit as refusal:
            problems.append(str(refusal) + (", for a part of it" if len(parts) > 1 else ""))
    if not covered:
        raise DoesNotFit(problems[0].removesuffix(", for a part of it"))
    return covered, problems[0] if problems else None


def _at_point(wanted: Wanted, line: DrawnLine, direction: str | None) -> list[Covered]:
    roads, point, heading = wanted.roads, line.points.mean(axis=0), heading_of(direction)
    if direction in ("forward", "backward") and line.length_m > 1:
        heading = line.heading + 180 if direction == "backward" else line.heading
    found = line_laying.under_point(wanted, point, heading)
    at_nodes = {node_at(roads, each.link, round(each.fraction)) for each in found if _is_at_node(roads, each)}
    by_road = {road_key(roads, each.link): each for each in reversed(found)}
    if len(by_road) > 2 and at_nodes and heading is None and not wanted.is_named(found[0].link):
        return _at_nodes(roads, np.array(sorted(at_nodes)))
    names = {roads.attributes.name[each.link]: each.link for each in by_road.values()}
    if len(names) > 1 and not at_nodes:
        raise line_laying.on_two_roads(roads, *list(names.values())[:2])

    covered = []
    for each in by_road.values():
        around = _AROUND_POINT_M / max(roads.shapes.drawn_m.item(each.link), _AROUND_POINT_M)
        piece = Piece(each.link, max(each.fraction - around, 0), min(each.fraction + around, 1))
        on_road = carriageways.on_path(roads, [piece], "both" if direction == "both" else None)
        if direction in ("forward", "backward") and heading is None and len(on_road) > 1:
            raise DoesNotFit("a point does not tell which direction is meant; give a line, or a compass direction")
        covered += [one for one in on_road if heading is None or one.way == 1]
    return covered


def _is_at_node(roads: Roads, near: line_laying.Near) -> bool:
    return bool(min(near.fraction, 1 - near.fraction) * roads.shapes.drawn_m[near.link] <= _AT_NODE_M)


def _in_area(wanted: Wanted, area: BaseGeometry, location: Location) -> list[Covered]:
    roads, area = wanted.roads, shapely.make_valid(area)
    links = roads.road_index.links_within(*area.bounds)
    lines = np.empty(0, object)
    if len(links):
        lines = roads.shapes.stretches(links, np.zeros(len(links)), np.ones(len(links)))
    shapely.prepare(area)
    is_touched = shapely.intersects(area, lines)
    is_named = is_touched & np.array([wanted.is_named(link) for link in links.tolist()], np.bool_)
    if is_named.any() or (wanted.name and len(wanted.choices()) == 1):
        is_touched = is_named
    is_inside = shapely.contains(area, lines)
    covered = [Covered(link, 0, 1) for link in links[is_touched & is_inside].tolist()]
    for link, line in zip(links[is_touched & ~is_inside].tolist(), lines[is_touched & ~is_inside], strict=True):
        own = DrawnLine(shapely.get_coordinates(line))
        for inside in shapely.get_parts(shapely.intersection(area, line)):
            along = own.place(shapely.get_coordinates(inside))[0]
            if np.ptp(along) > 0.1:
                covered.append(Covered(link, along.min() / own.length_m, along.max() / own.length_m))
    if location.from_street and location.to_street and wanted.name and covered:
        return _of_street(roads, location, np.unique([each.link for each in covered]))
    covered = _in_compass_direction(roads, covered, location.direction)
    if not covered:
        called = f" called {quoted(wanted.name)}" if wanted.name else ""
        raise DoesNotFit(f"the area has no road{called}")
    return covered


def _of_street(roads: Roads, location: Location, links: Ints | None = None) -> list[Covered]:
    name, first, last = location.name or "", location.from_street, location.to_street
    if bool(first) != bool(last):
        return _at_nodes(roads, streets.junction_of(roads, name, first or last or ""))
    try:
        links = streets.links_of(roads, name) if links is None else links
    except DoesNotFit:
        if first or not (names := streets.as_crossing(name)):
            raise
        return _at_nodes(roads, streets.junction_of(roads, *names))
    if first and last:
        path = streets.path_between(roads, links, name, first, last)
        if roads.shapes.has_lines:
            return carriageways.on_path(roads, path, location.direction or "both")
        ends = {road_key(roads, piece.link) for piece in path}
        links = np.array([link for link in links.tolist() if road_key(roads, link) in ends])
    links = streets.the_only(streets.by_town(roads, links), name)
    headings = _headings(roads, links.tolist())
    longest = roads.shapes.drawn_m[links].argmax()
    ways = np.where(angle_between(headings, headings[longest]) > 90, -1, 1)
    covered = [Covered(link, 0, 1, way) for link, way in zip(links.tolist(), ways.tolist(), strict=True)]
    covered = _in_compass_direction(roads, covered, location.direction)
    if not covered:
        raise DoesNotFit(f"{quoted(name)} does not run that way")
    return covered


def _headings(roads: Roads, links: list[int]) -> Floats:
    is_drawn = roads.shapes.is_drawn
    return np.array(
        [DrawnLine(points_along(roads, Piece(link, 0, 1))).heading if is_drawn[link] else 0 for link in links]
    )


def _in_compass_direction(roads: Roads, covered: list[Covered], direction: str | None) -> list[Covered]:
    """Those that run that way, for a place that has no direction of its own."""
    if direction in (None, "both"):
        return covered
    if (heading := heading_of(direction)) is None:
        raise DoesNotFit(f"a whole street or an area has no {direction} direction; give one such as northbound")
    angles = angle_between(_headings(roads, [each.link for each in covered]), heading)
    return [each for each, angle in zip(covered, angles.tolist(), strict=True) if angle < 80]


def _of_links(roads: Roads, stretches: list[Stretch], direction: str | None) -> list[Covered]:
    own = [
        Covered(part, start, end, 1)
        for stretch in stretches
        for part, start, end in _on_parts(roads, roads.link(stretch.link_id), stretch.start, stretch.end)
    ]
    if direction is None:
        return own
    if roads.shapes.is_drawn[[each.link for each in own]].all():
        return carriageways.on_path(roads, [Piece(*each[:3]) for each in own], direction)
    tail, head = roads.links.tail, roads.links.head
    back = [
        Covered(link, 1 - each.end, 1 - each.start, -1)
        for each in own
        for link in np.flatnonzero((tail == head[each.link]) & (head == tail[each.link])).tolist()
    ]
    return carriageways.in_direction(own + back, direction, 0)


def _bounds_of_parts(roads: Roads, whole: int) -> tuple[list[int], Floats]:
    """A link's parts, and the fractions of it at which they begin and end."""
    parts = roads.parts(whole)
    metres = np.append(0, np.maximum(roads.shapes.drawn_m[parts], 1e-9).cumsum())
    return parts, metres / metres[-1]


def _on_parts(roads: Roads, link: int, start: float, end: float) -> Iterator[Piece]:
    parts, bounds = _bounds_of_parts(roads, link)
    for part, first, last in zip(parts, bounds.tolist(), bounds[1:].tolist(), strict=False):
        if max(start, first) < min(end, last):
            yield Piece(part, max(start - first, 0) / (last - first), min((end - first) / (last - first), 1))


def _inner_nodes(roads: Roads, covered: list[Covered]) -> Ints:
    """Those at which two of the roads meet."""
    ends = {
        (road_key(roads, link), node_at(roads, link, fraction))
        for link, start, end, _ in covered
        for fraction in {start, end} & {0, 1}
    }
    road_counts = Counter(node for _, node in ends)
    return np.array([node for node, count in road_counts.items() if count > 1], np.int64)


def _at_nodes(roads: Roads, nodes: Ints) -> list[Covered]:
    """The first and the last metres of the links at some nodes."""
    covered = []
    for ends, fraction in ((roads.links.tail, 0), (roads.links.head, 1)):
        for link in np.flatnonzero(np.isin(ends, nodes)).tolist():
            size = _AT_NODE_M / max(roads.shapes.drawn_m.item(link), 4 * _AT_NODE_M)
            if roads.parts(link) == [link]:
                covered.append(Covered(link, fraction * (1 - size), max(fraction, size)))
    return covered


def on_whole_links(roads: Roads, covered: list[Covered]) -> list[Stretch]:
    """In the order given. Those that touch are joined, and each way's shares add up to 1."""
    by_link: dict[int, list[Covered]] = {}
    for link, start, end, way in covered:
        whole = roads.links.whole.item(link)
        parts, bounds = _bounds_of_parts(roads, whole)
        part = parts.index(link)
        first, last = bounds[part : part + 2].tolist()
        low, high = (round(float(first + fraction * (last - first)), 6) for fraction in (start, end))
        by_link.setdefault(whole, []).append(Covered(whole, low, high, way))
    joined = [each for on_link in by_link.values() for each in _joined(on_link)]
    seconds = [max(roads.links.free_flow.item(link), 1e-3) * (end - start) for link, start, end, _ in joined]
    totals = {way: sum(own for own, each in zip(seconds, joined, strict=True) if each.way == way) for way in (1, -1)}
    return [
        Stretch(roads.link_names[link], start, end, own / totals[way] if way else None)
        for (link, start, end, way), own in zip(joined, seconds, strict=True)
    ]


def _joined(on_link: list[Covered]) -> list[Covered]:
    joined: list[Covered] = []
    for each in sorted(on_link):
        if joined and joined[-1].end >= each.start:
            before = joined.pop()
            each = Covered(each.link, before.start, max(before.end, each.end), before.way or each.way)
        if each.end > each.start:
            joined.append(each)
    return joined
