"""Routes and trees as rows with shapes, and those as GeoJSON or CSV."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from tdroute.formats.geometry import Point, line_text, parse_line
from tdroute.formats.writing import FilePath, csv_bytes, replacing
from tdroute.model.errors import InvalidInput
from tdroute.model.results import Route, Tree
from tdroute.model.times import later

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
            features.append(Feature(properties, shapes.lines.get(link)))
    return features


def of_tree(tree: Tree, shapes: Shapes) -> list[Feature]:
    """A row per node, shaped as its link. The root is a line of no length, so that all are one layer."""
    root = shapes.points.get(tree.root)
    return [
        Feature(
            row._asdict() | {"arrive_at": row.arrive_at.isoformat()},
            shapes.lines.get(row.edge) if row.edge else [root, root] if root else None,
        )
        for row in tree.values()
    ]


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
                "geometry": each.line and {"type": "LineString", "coordinates": each.line},
            }
            for each in features
        ]
        content = json.dumps({"type": "FeatureCollection", "features": members}, ensure_ascii=False).encode()
    with replacing(path) as draft:
        draft.write_bytes(content)
