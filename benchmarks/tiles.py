"""Write a map as large as a state: copies of one extract side by side, joined by roads and a motorway."""

import argparse
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import osmium
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from tdroute.model.arrays import Floats, Ints

# OSRM reads ids below 2**40. Those between two road nodes are for buildings, since a real file mixes them too.
_IDS_PER_TILE, _IDS_PER_NODE = 2**25, 16
_MOST_TILES = 2**40 // _IDS_PER_TILE - 1
_JOINING_CLASSES = ("secondary", "primary", "tertiary", "secondary")  # along each side
_MAIN_CLASSES = ("primary", "secondary", "tertiary")
# Two buildings of four corners beside each road node. A state's extract has about nine times the nodes of its roads.
_CORNERS = 1e-4 * np.array([(x + side, y + side) for side in (2, -3) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])


@dataclass(frozen=True)
class Road:
    nodes: list[int]
    tags: dict[str, str]

    @property
    def is_one_way(self) -> bool:
        is_implied = self.tags["highway"].startswith("motorway") or self.tags.get("junction") == "roundabout"
        return self.tags.get("oneway", "yes" if is_implied else "no") != "no"


class Town:
    """The roads of an extract, with their nodes and ways numbered from 0."""

    def __init__(self, extract: Path) -> None:
        nodes, ways, relations = {}, {}, []
        for item in osmium.FileProcessor(extract):
            if isinstance(item, osmium.osm.Node):
                nodes[item.id] = (item.lon, item.lat), dict(item.tags)
            elif isinstance(item, osmium.osm.Way) and "highway" in item.tags:
                ways[item.id] = [node.ref for node in item.nodes if node.ref in nodes], dict(item.tags)
            elif isinstance(item, osmium.osm.Relation) and item.tags.get("type") == "restriction":
                relations.append(([(each.type, each.ref, each.role) for each in item.members], dict(item.tags)))
        used = sorted({ref for refs, _ in ways.values() for ref in refs})
        if len(used) >= _IDS_PER_TILE // _IDS_PER_NODE:
            raise SystemExit(f"{extract} is too large to be copied; take a town")
        number = {("n", ref): row for row, ref in enumerate(used)} | {("w", ref): row for row, ref in enumerate(ways)}
        self.points = np.array([nodes[ref][0] for ref in used])
        self.node_tags = pl.Series([_tag_text(nodes[ref][1]) for ref in used])
        self.roads = [Road([number["n", ref] for ref in refs], tags) for refs, tags in ways.values()]
        self.restrictions = [
            ([(kind, number[kind, ref], role) for kind, ref, role in members], tags)
            for members, tags in relations
            if all((kind, ref) in number for kind, ref, _ in members)
        ]
        self.size = 1.02 * np.ptp(self.points, axis=0)

    @property
    def middle(self) -> Floats:
        """The node that is nearest to the middle of all."""
        return self.points[np.linalg.norm(self.points - np.median(self.points, axis=0), axis=1).argmin()]

    def joins(self, axis: int) -> list[tuple[int, int, bool, dict[str, str]]]:
        """The roads to the next copy east or north: a node here, one there, whether it leads there, and its tags."""
        reached, reaching = self._reached_and_reaching()
        two_way = [road for road in self.roads if road.tags["highway"] in _MAIN_CLASSES and not road.is_one_way]
        main = np.intersect1d(_nodes_of(two_way), np.intersect1d(reached, reaching))
        motorway = _nodes_of([road for road in self.roads if road.tags["highway"] == "motorway"])
        exits, entries = (np.intersect1d(motorway, nodes) for nodes in (reached, reaching))
        if not len(exits) or not len(entries):
            exits = entries = main

        def outermost(nodes: Ints, sign: int) -> int:
            return int(nodes[np.argmax(sign * self.points[nodes, axis])])

        bands = np.array_split(main[np.argsort(self.points[main, 1 - axis])], len(_JOINING_CLASSES))
        carriageway = {"highway": "motorway", "oneway": "yes", "maxspeed": "65 mph"}
        return [
            (outermost(exits, 1), outermost(entries, -1), True, carriageway),
            (outermost(entries, 1), outermost(exits, -1), False, carriageway),
            *(
                (outermost(band, 1), outermost(band, -1), True, {"highway": kind})
                for band, kind in zip(bands, _JOINING_CLASSES, strict=True)
            ),
        ]

    def _reached_and_reaching(self) -> tuple[Ints, Ints]:
        """The nodes that can be reached from the largest connected part, and those from which it can."""
        streets = [
            road for road in self.roads if road.tags["highway"].startswith((*_MAIN_CLASSES, "motorway", "trunk"))
        ]
        steps = [step for road in streets for step in pairwise(road.nodes)]
        steps += [step for road in streets if not road.is_one_way for step in pairwise(road.nodes[::-1])]
        graph = coo_array((np.ones(len(steps)), np.transpose(steps)), (len(self.points),) * 2).tocsr()
        part = connected_components(graph, connection="strong")[1]
        inside = np.argmax(part == np.bincount(part).argmax())
        return breadth_first_order(graph, inside)[0], breadth_first_order(graph.T, inside)[0]


def _nodes_of(roads: list[Road]) -> Ints:
    return np.array([node for road in roads for node in road.nodes], np.int64)


def _tag_text(tags: Mapping[str, str]) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[^\w:.;-]", lambda found: f"%{ord(found[0]):x}%", text)

    return ",".join(f"{escaped(key)}={escaped(value)}" for key, value in tags.items())


def _id(tile: int, number: int) -> int:
    return (tile + 1) * _IDS_PER_TILE + number * _IDS_PER_NODE


class Tiles:
    """The copies as text in libosmium's OPL format, which it converts far faster than it takes Python's objects."""

    def __init__(self, town: Town, count: int, columns: int, buildings: bool) -> None:
        self._town, self._count, self._columns, self._buildings = town, count, columns, buildings
        self._joins = [town.joins(axis) for axis in (0, 1)]
        self._road_tags = [_tag_text(road.tags) for road in town.roads]

    def texts(self) -> Iterator[str]:
        for part in (self._nodes, self._ways, self._restrictions):
            yield from map(part, range(self._count))

    def _nodes(self, tile: int) -> str:
        town = self._town
        points = town.points + town.size * (tile % self._columns, tile // self._columns)
        ids = _id(tile, 0) + _IDS_PER_NODE * np.arange(len(points))
        nodes = pl.DataFrame({"id": ids, "lon": points[:, 0], "lat": points[:, 1], "tags": town.node_tags})
        if self._buildings:
            corners = (
                nodes.with_columns(pl.col("id") + number, pl.col("lon") + east, pl.col("lat") + north, tags=pl.lit(""))
                for number, (east, north) in enumerate(_CORNERS, 1)
            )
            nodes = pl.concat((nodes, *corners)).sort("id")
        return _lines(nodes, pl.format("n{} T{} x{} y{}", "id", "tags", pl.col("lon").round(7), pl.col("lat").round(7)))

    def _ways(self, tile: int) -> str:
        ways = [
            ([_id(tile, node) for node in road.nodes], tags)
            for road, tags in zip(self._town.roads, self._road_tags, strict=True)
        ]
        east = tile + 1 if (tile + 1) % self._columns else self._count
        for joins, other in zip(self._joins, (east, tile + self._columns), strict=True):
            for here, there, leads_there, tags in joins if other < self._count else ():
                ends = [_id(tile, here), _id(other, there)]
                ways.append((ends if leads_there else ends[::-1], _tag_text(tags)))
        text = "".join(
            f"w{_id(tile, number)} T{tags} N{','.join(f'n{node}' for node in nodes)}\n"
            for number, (nodes, tags) in enumerate(ways)
        )
        return text + self._building_ways(tile, _id(tile, len(ways))) if self._buildings else text

    def _building_ways(self, tile: int, first_id: int) -> str:
        road_nodes = _id(tile, 0) + _IDS_PER_NODE * np.arange(len(self._town.points))
        first_corners = (road_nodes[:, None] + np.arange(1, len(_CORNERS), 4)).ravel()
        buildings = pl.DataFrame({"id": first_id + np.arange(len(first_corners)), "corner": first_corners})
        ring = (pl.col("corner") + step for step in (0, 1, 2, 3, 0))
        return _lines(buildings, pl.format("w{} Tbuilding=yes Nn{},n{},n{},n{},n{}", "id", *ring))

    def _restrictions(self, tile: int) -> str:
        text = ""
        for number, (members, tags) in enumerate(self._town.restrictions):
            listed = ",".join(f"{kind}{_id(tile, ref)}@{role}" for kind, ref, role in members)
            text += f"r{_id(tile, number)} T{_tag_text(tags)} M{listed}\n"
        return text


def _lines(rows: pl.DataFrame, line: pl.Expr) -> str:
    return rows.select(line).write_csv(include_header=False, quote_style="never")


def write_tiles(extract: Path, count: int, file: Path, columns: int | None = None, buildings: bool = False) -> None:
    """The first copy has the same ids and place in every map. The map is square unless `columns` is given."""
    if not 0 < count <= _MOST_TILES:
        raise SystemExit(f"the number of copies must be from 1 to {_MOST_TILES:,}")
    tiles = Tiles(Town(extract), count, columns or math.ceil(math.sqrt(count)), buildings)
    draft = file.with_name(f"draft-{file.name}")
    with osmium.SimpleWriter(draft, overwrite=True) as writer:
        for text in filter(None, tiles.texts()):
            osmium.apply(osmium.io.Reader(osmium.io.FileBuffer(data := text.encode(), "opl")), writer)
            del data  # the reader does not keep it alive
    draft.rename(file)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extract", type=Path)
    parser.add_argument("copies", type=int)
    parser.add_argument("file", type=Path)
    parser.add_argument("--columns", type=int, help="the copies in a row; the default makes a square")
    parser.add_argument("--buildings", action="store_true", help="add as many as a real extract has")
    options = parser.parse_args()
    write_tiles(options.extract, options.copies, options.file, options.columns, options.buildings)


if __name__ == "__main__":
    main()
