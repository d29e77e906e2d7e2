"""Laying a provider's segments on the roads.

Each is matched like the trace of a vehicle that drove it, which copes with a shifted map and with ends alone. Where
that leaves the line or its name, a road that lies right under the line is taken instead.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import polars as pl
import shapely

from tdroute.formats.networks.network_data import PIECES
from tdroute.formats.tables.wkt import distances_m
from tdroute.loaded.incidents import carriageways, laying, line_laying
from tdroute.loaded.incidents.carriageways import Covered
from tdroute.loaded.incidents.drawn_lines import DrawnLine
from tdroute.loaded.incidents.line_laying import Wanted
from tdroute.loaded.incidents.road_paths import Piece, metres_of
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import incidents
from tdroute.model.arrays import Floats, offsets
from tdroute.model.errors import quoted
from tdroute.planning.matching import matcher
from tdroute.planning.matching.matcher import Matched, Stretch
from tdroute.solver.geometry import lines
from tdroute.solver.geometry.longitudes import unwrapped_points
from tdroute.solver.matching.fixes import bare_traces

_STEP_METRES, _SPEED = 40, 12
# How far a way is judged by its time, and the speed of the imagined vehicle. A slower one keeps nearer to the ends.
_BY_TIME, _OTHER_WAYS = 0.98, ((0.98, 2), (0.5, 4), (0, 2))
_CLEARLY_METRES = 10
_LENGTH_SHARE, _LENGTH_METRES = 0.15, 30
_MOST_BEND = 1.6  # a route over the straight line, where only the ends are known
_FARTHEST_METRES = 25


@dataclass(frozen=True)
class _Line:
    """[point, lon and lat]. Where only the ends of a segment are known, there is no heading."""

    points: Floats
    heading: Floats
    along: Floats
    length_m: float | None

    @property
    def has_only_ends(self) -> bool:
        return bool(np.isnan(self.heading[0]))


def lay(roads: Roads, segments: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, str]]:
    """Returns the pieces, and why each of the other segments has none."""
    shapes = shapely.from_wkt(segments["geometry"].to_numpy())
    drawn = [
        _line(shapely.get_coordinates(shape), length)
        for shape, length in zip(shapes, segments["length_m"], strict=True)
    ]
    # A map that is shifted as a whole would put each end on the wrong side of its junction, so the shift is taken out.
    first_try = _match(roads, drawn)
    shifted = [_without_shift(line, *found) if found else line for line, found in zip(drawn, first_try, strict=True)]
    pieces, unfit = [], {}
    rows = zip(segments.iter_rows(named=True), shapes, shifted, _best_by_length(roads, shifted), strict=True)
    for row, shape, line, found in rows:
        cause = _misfit(line, *found) if found else "no road there runs that way"
        path = _path(roads, *found) if found and not cause else []
        if covered := _mended(roads, row, DrawnLine(shapely.get_coordinates(shape)), path):
            stretches = laying.on_whole_links(roads, covered)
            pieces += [(row["segment_id"], number, *_piece(roads, each)) for number, each in enumerate(stretches)]
        else:
            unfit[row["segment_id"]] = cause or f"the road there is not {quoted(row['name'])}"
    return pl.DataFrame(pieces, PIECES, orient="row"), unfit


def _mended(roads: Roads, row: dict[str, Any], line: DrawnLine, path: list[Piece]) -> list[Covered]:
    wanted, is_both = Wanted(roads, row["name"]), row["direction"] == "both"
    has_other_name = path and row["name"] and not any(wanted.handicap_m(piece.link) < math.inf for piece in path)
    if line.length_m and (has_other_name or not path or _leaves(roads, line, path)):
        under = line_laying.right_under(wanted, line)
        metres, stated = metres_of(roads, under), row["length_m"]
        if under and (not stated or abs(metres - stated) <= _LENGTH_SHARE * stated + _LENGTH_METRES):
            covered = carriageways.on_path(roads, under, "both")
            forward = [each for each in covered if each.way == 1]
            if is_both or metres_of(roads, [Piece(*each[:3]) for each in forward]) > 0.9 * metres:
                return covered if is_both else forward
            if not row["length_m"]:  # it is drawn against a one-way street, and a way round would be another road
                return []
    if has_other_name and len(wanted.choices()) == 1:
        return []
    return carriageways.on_path(roads, path, "both") if is_both and path else [Covered(*piece, 1) for piece in path]


def _leaves(roads: Roads, line: DrawnLine, path: list[Piece]) -> bool:
    points = lines.cut(roads.shapes.lines, *(np.array(each) for each in zip(*path, strict=True)))[0]
    return bool(line.place(points)[1].max() > _FARTHEST_METRES)


def _line(points: Floats, length_m: float | None) -> _Line:
    along = np.append(0, distances_m(*points[:-1].T, *points[1:].T).cumsum())
    if len(points) == 2:
        return _Line(points, np.full(2, np.nan), np.array([0, max(length_m or 0, along[-1])]), length_m)
    points = unwrapped_points(points, points[0, 0])
    marks = np.linspace(0, along[-1], max(int(along[-1] // _STEP_METRES), 1) + 1)

    def at(metres: Floats) -> Floats:
        return np.column_stack([np.interp(metres, along, each) for each in points.T])

    east, north = (at(marks + 5) - at(marks - 5)).T
    return _Line(at(marks), np.degrees(np.arctan2(east * np.cos(np.radians(points[0, 1])), north)), marks, along[-1])


def _best_by_length(roads: Roads, drawn: list[_Line]) -> list[tuple[Matched, Stretch] | None]:
    """Several ways are tried, the likeliest first, and a later one has to fit the length and the ends better."""
    bare = [number for number, line in enumerate(drawn) if line.has_only_ends]
    found = _match(roads, drawn)
    for number, fastest in zip(bare, _match(roads, [drawn[number] for number in bare], _BY_TIME), strict=True):
        found[number] = fastest or found[number]
    measured = [(number, drawn[number]) for number in bare if drawn[number].length_m]
    between_nodes = [(number, other) for number, line in measured for other in _at_junctions(roads, line)]
    traced = [(number, line) for number, line in enumerate(drawn) if not line.has_only_ends]
    tries = [
        (traced, 0, 0.3, 0),
        (between_nodes, _BY_TIME, 1, 0),
        *((measured, *way, _CLEARLY_METRES) for way in _OTHER_WAYS),
    ]
    for asked, by_time, speed, margin in tries:
        others = _match(roads, [line for _, line in asked], by_time, speed)
        for (number, line), other in zip(asked, others, strict=True):
            if _metres_off(line, other) + margin < _metres_off(line, found[number]):
                found[number] = other
    return found


def _at_junctions(roads: Roads, line: _Line) -> Iterator[_Line]:
    """Providers end most segments at junctions, so the line is also tried between those that are near its ends."""
    choices = []
    for end in line.points:
        links = roads.road_index.links_near(end[:1], end[1:], _FARTHEST_METRES)[1]
        points = roads.shapes.node_points[np.union1d(roads.links.tail[links], roads.links.head[links])]
        metres = distances_m(end[0], end[1], *points.T)
        choices.append([points[row] for row in metres.argsort()[:3] if metres[row] <= _FARTHEST_METRES])
    return (replace(line, points=np.array(ends)) for ends in product(*choices))


def _metres_off(line: _Line, found: tuple[Matched, Stretch] | None) -> float:
    if found is None:
        return np.inf
    matched, stretch = found
    return float(
        abs(stretch.metres[-1] - (line.length_m or 0)) + matched.lattice.distance[stretch.states[[0, -1]]].sum() / 2
    )


def _match(
    roads: Roads, drawn: list[_Line], by_time: float = 0.0, speed: float = _SPEED
) -> list[tuple[Matched, Stretch] | None]:
    """Each line's longest stretch."""
    found: list[tuple[Matched, Stretch] | None] = [None] * len(drawn)
    if not drawn:
        return found
    first = offsets(np.array([len(line.along) for line in drawn]))
    lon, lat = unwrapped_points(np.vstack([line.points for line in drawn]), 0.0).T.copy()
    time = np.concatenate([line.along / speed for line in drawn])
    heading = np.concatenate([line.heading for line in drawn])
    traces = bare_traces(first, time, lon, lat, heading)._replace(is_exact=True, by_time=float(by_time))
    for matched, stretches in matcher.in_parts(roads, traces, lambda part: (part, list(part.stretches()))):
        for stretch in sorted(stretches, key=lambda each: each.metres[-1]):
            found[first.searchsorted(matched.offset + stretch.rows[0], "right") - 1] = matched, stretch
    return found


def _without_shift(line: _Line, matched: Matched, stretch: Stretch) -> _Line:
    """Only the part of a shift that is across the road shows, so it is found by least squares over the bends."""
    if line.has_only_ends:
        return line
    links, fractions = matched.lattice.link[stretch.states], matched.lattice.fraction[stretch.states]
    points, first = lines.cut(matched.roads.shapes.lines, links, fractions, fractions)
    narrowing, angle = (np.cos(np.radians(points[0, 1])), 1), np.radians(matched.traces.heading[stretch.rows])
    on_road = points[first[:-1]]
    given = np.column_stack((matched.traces.lon, matched.traces.lat))[stretch.rows]
    away = (unwrapped_points(given, on_road[:, 0]) - on_road) * narrowing
    across = np.column_stack((np.cos(angle), -np.sin(angle)))
    shift = np.linalg.solve(across.T @ across + 0.05 * np.eye(2), across.T @ (away * across).sum(axis=1))
    if np.hypot(*shift) * lines.METRES_PER_DEGREE > _FARTHEST_METRES:
        return line
    return replace(line, points=line.points - shift / narrowing)


def _misfit(line: _Line, matched: Matched, stretch: Stretch) -> str | None:
    metres, distances = stretch.metres[-1], matched.lattice.distance[stretch.states]
    if np.median(distances) > _FARTHEST_METRES or metres < 1:
        return "no road there runs that way"
    if line.length_m is None:
        fits = metres <= _MOST_BEND * line.along[-1] + _LENGTH_METRES
    else:
        fits = abs(metres - line.length_m) <= _LENGTH_SHARE * line.length_m + _LENGTH_METRES
    return None if fits else f"it is {line.length_m or line.along[-1]:,.0f} m long, and the road {metres:,.0f} m"


def _path(roads: Roads, matched: Matched, stretch: Stretch) -> list[Piece]:
    track = matched.track(stretch)
    pieces = map(Piece, track.link.tolist(), track.start.tolist(), track.end.tolist())
    return line_laying.without_slivers(roads, [piece for piece in pieces if piece.end > piece.start])


def _piece(roads: Roads, stretch: incidents.Stretch) -> tuple[str, float, float, float, float, float | None]:
    """With its metres and its free-flow seconds."""
    link, size = roads.link(stretch.link_id), stretch.end - stretch.start
    metres = roads.shapes.length_or_drawn_m(np.array([link])).item()
    return *stretch[:3], metres * size, max(roads.links.free_flow.item(link), 1e-3) * size, stretch.share
