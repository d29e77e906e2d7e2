"""Routes and trees as rows with shapes, and those as GeoJSON or CSV."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from shapely.geometry import shape

from tdroute.formats.output.antimeridian import cut_line
from tdroute.formats.output.writing import FilePath, csv_bytes, replacing
from tdroute.formats.tables.wkt import Point, line_text, parse_line, segment_lengths_m
from tdroute.model.answers.results import Route, Stretch, Tree, TreeNode, driven
from tdroute.model.clock.times import later
from tdroute.model.errors import InvalidInput
from tdroute.solver.geometry.longitudes import unwrapped, unwrapped_points

SUFFIXES = (".geojson", ".json", ".csv")


@dataclass(frozen=True)
class Feature:
    properties: dict[str, object]
    line: list[Point] | None


@dataclass(frozen=True)
class Shapes:
    """Where the nodes and links lie, as far as that is known."""

    points: Mapping[str, Point]
    lines: Mapping[str, list[Point]]

    @classmethod
    def of(cls, nodes: pl.DataFrame, links: pl.DataFrame) -> "Shapes":
        points = {node: (lon, lat) for node, lon, lat in nodes.select("node_id", "lon", "lat").drop_nulls().rows()}
        lines = {}
        for link, tail, head, text in links.select("link_id", "from_node", "to_node", "geometry").iter_rows():
            if text and (line := parse_line(text)):
                lines[link] = line
            elif tail in points and head in points:
                lines[link] = [points[tail], points[head]]
        return cls(points, lines)

    def cut(self, stretch: Stretch) -> list[Point] | None:
        line = self.lines.get(stretch.link)
        if line is None or (stretch.start, stretch.end) == (0, 1):
            return line
        lon, lat = np.array(line).T
        along = np.concatenate(([0], segment_lengths_m(line).cumsum()))
        first, last = stretch.start * along[-1], stretch.end * along[-1]
        metres = np.concatenate(([first], along[(along > first) & (along < last)], [last]))
        points = np.column_stack([np.interp(metres, along, values) for values in (unwrapped(lon, lon[0]), lat)])
        return [(lon, lat) for lon, lat in unwrapped_points(points, 0.0).round(7).tolist()]

    def require(self, purpose: str) -> None:
        if not self.lines:
            raise InvalidInput(f"{purpose} needs coordinates, and the network has none; save a .csv file instead")


def of_routes(routes: Sequence[Route], shapes: Shapes, zone: ZoneInfo) -> list[Feature]:
    """The rows of SQL's `path`, less the last: a link each."""
    features = []
    for number, route in enumerate(routes, 1):
        for index, link in enumerate(route.links):
            entered, left = route.elapsed[index : index + 2]
            properties: dict[str, object] = {
                "route": number,
                "seq": index + 1,
                "node": route.nodes[index],
                "edge": link,
                "next_node": route.nodes[index + 1],
                "cost": round(left - entered, 3),
                "agg_cost": entered,
                "arrive_at": later(route.depart_at, entered, zone).isoformat(),
            }
            features.append(Feature(properties, _driven_line(route, index) or shapes.lines.get(link)))
    traces = [each for number, route in enumerate(routes, 1) for each in _trace(route, number, features)]
    return features + traces


def _trace(route: Route, number: int, links: list[Feature]) -> list[Feature]:
    """A matched route's positions, as a row without a link."""
    if route.algorithm != "matched" or not links:
        return []
    return [Feature(dict.fromkeys(links[0].properties) | {"route": number}, [snap[:2] for snap in route.snaps])]


def _driven_line(route: Route, index: int) -> list[Point] | None:
    if not (detail := driven(route)) or not route.geometry:
        return None
    line = route.geometry[detail.breaks[index] : detail.breaks[index + 1] + 1]
    return line if len(line) > 1 else 2 * line


def of_tree(tree: Tree, shapes: Shapes) -> list[Feature]:
    """A row per node, shaped as its link, and then a row without a node for each other stretch within the budget.

    The root is a line of no length, so that all are one layer.
    """
    root = shapes.points.get(tree.root)
    stretches = {stretch.link: stretch for stretch in tree.stretches}
    features = []
    for row in tree.values():
        if row.edge:
            line = shapes.cut(stretches.get(row.edge, Stretch(row.edge, 0, 1)))
        else:
            line = [root, root] if root else None
        features.append(Feature(row._asdict() | {"arrive_at": row.arrive_at.isoformat()}, line))
    on_tree = {stretches.get(row.edge or "") for row in tree.values()}
    blank: dict[str, object] = dict.fromkeys(TreeNode._fields)
    others = (stretch for stretch in tree.stretches if stretch not in on_tree)
    return features + [Feature(blank | {"edge": stretch.link}, shapes.cut(stretch)) for stretch in others]


def write(features: Sequence[Feature], shapes: Shapes, path: FilePath) -> None:
    if Path(path).suffix.lower() == ".csv":
        rows = [each.properties | {"wkt": each.line and line_text(each.line)} for each in features]
        content = csv_bytes(pl.DataFrame(rows or {"wkt": []}, infer_schema_length=None))
    else:
        shapes.require("GeoJSON")
        members = [
            {
                "type": "Feature",
                "properties": each.properties,
                "geometry": each.line and _geometry(each.line),
            }
            for each in features
        ]
        content = json.dumps({"type": "FeatureCollection", "features": members}, ensure_ascii=False).encode()
    with replacing(path) as draft:
        draft.write_bytes(content)


def _geometry(line: list[Point]) -> dict[str, object]:
    parts = cut_line(line)
    if len(parts) > 1:
        return {"type": "MultiLineString", "coordinates": parts}
    return {"type": "LineString", "coordinates": parts[0]}


def write_areas(collection: dict[str, Any], path: FilePath) -> None:
    content = json.dumps(collection).encode()
    if Path(path).suffix.lower() == ".csv":
        rows = [each["properties"] | {"wkt": shape(each["geometry"]).wkt} for each in collection["features"]]
        content = csv_bytes(pl.DataFrame(rows))
    with replacing(path) as draft:
        draft.write_bytes(content)
