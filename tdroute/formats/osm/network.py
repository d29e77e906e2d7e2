"""Ways to links: split at junctions, with the shape points between them folded into the geometry."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import polars as pl

from tdroute.formats.geometry import Point, line_text, segment_lengths_m
from tdroute.formats.network_data import BACKWARD, LINKS, CostData, NetworkData, assemble
from tdroute.formats.osm import tags
from tdroute.formats.osm.restrictions import Piece, Restriction, forbidden_turns
from tdroute.formats.table import Reading
from tdroute.formats.text import require_unpackable
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, missing_extra

SUFFIXES = (".pbf", ".osm", ".osm.gz", ".osm.bz2")


@dataclass(frozen=True)
class _Way:
    id: int
    road_class: str
    name: str | None
    kmh: dict[str, float | None]  # by usable direction
    runs: list[list[int]]  # more than one where the file lacks nodes


@dataclass
class _Extract:
    ways: dict[int, _Way] = field(default_factory=dict)
    points: dict[int, Point] = field(default_factory=dict)
    barriers: set[int] = field(default_factory=set)
    restrictions: list[Restriction] = field(default_factory=list)
    missing: set[int] = field(default_factory=set)
    skipped: Counter[str] = field(default_factory=Counter)

    def add_way(self, way: Any, its_tags: tags.Tags) -> None:
        if cause := tags.why_unusable(its_tags):
            self.skipped[cause] += 1
            return
        ids = []
        for node in way.nodes:
            ids.append(node.ref)
            if node.location.valid():
                self.points[node.ref] = (node.lon, node.lat)
            elif node.ref not in self.points:
                self.missing.add(node.ref)
        runs = [[node for node, _ in groupby(run)] for known, run in groupby(ids, self.points.__contains__) if known]
        kmh = {direction: tags.stated_kmh(its_tags, direction) for direction in tags.directions(its_tags)}
        name = (its_tags.get("name") or its_tags.get("ref", "")).strip() or None
        self.ways[way.id] = _Way(way.id, its_tags["highway"], name, kmh, [run for run in runs if len(run) > 1])
        limits.enforce(len(self.points), limits.OSM_NODES, "road nodes in the OSM file", "cut a smaller extract")


def read_network(path: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    extract = _scan(path, reading)
    uses = Counter(node for way in extract.ways.values() for run in way.runs for node in run)
    junctions = {node for node, count in uses.items() if count > 1} | extract.barriers
    junctions.update(node for restriction in extract.restrictions for node in restriction.ids("via", "n"))
    pieces = [piece for way in extract.ways.values() for piece in _pieces(way, junctions)]
    links = pl.DataFrame([_link(piece, extract) for piece in pieces], LINKS, orient="row")
    ends = sorted({piece.nodes[end] for piece in pieces for end in (0, -1)})
    rows = [(node, *extract.points[node], node not in extract.barriers) for node in ends]
    turns, unapplied = forbidden_turns(extract.restrictions, pieces)
    _note(extract, unapplied, len(extract.barriers.intersection(ends)), reading)
    return assemble(
        "OpenStreetMap",
        links,
        pl.DataFrame(rows, ["node_id", "lon", "lat", "through"], orient="row"),
        CostData(slice_seconds),
        pl.DataFrame(turns, ["from_link", "to_link"], orient="row"),
    )


def _scan(path: Path, reading: Reading) -> _Extract:
    try:
        import osmium
    except ImportError as error:
        raise missing_extra("Reading OpenStreetMap", "geo", "osmium", error) from None
    require_unpackable(path)
    extract, name = _Extract(), path.name.lower()
    kind = "pbf" if name.endswith(".pbf") else name[name.rindex(".osm") + 1 :]

    def objects(entities: Any, *keys: str) -> Any:
        # An absolute path, because libosmium would fetch a name that starts like a URL.
        file = osmium.io.File(str(path.absolute()), kind)
        return osmium.FileProcessor(file, entities).with_filter(osmium.filter.KeyFilter(*keys))

    try:
        reading.progress(f"reading {path.name}: nodes")
        # Nodes are read first, as Overpass and editors may write them after their ways, or with negative ids.
        wanted = {node.ref for way in objects(osmium.osm.WAY, "highway") for node in way.nodes if node.ref < 0}
        locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        locations.ignore_errors()
        osmium.apply(osmium.io.Reader(osmium.io.File(str(path.absolute()), kind), osmium.osm.NODE), locations)
        if wanted:
            nodes: Any = osmium.FileProcessor(osmium.io.File(str(path.absolute()), kind), osmium.osm.NODE)
            extract.points = {n.id: (n.lon, n.lat) for n in nodes if n.id in wanted and n.location.valid()}
        extract.barriers = {node.id for node in objects(osmium.osm.NODE, "barrier") if tags.blocks(dict(node.tags))}
        for way in objects(osmium.osm.WAY, "highway").with_filter(locations):
            extract.add_way(way, dict(way.tags))
            reading.progress(f"reading {path.name}: {len(extract.ways):,} roads")
        for relation in objects(osmium.osm.RELATION, "type"):
            if relation.tags["type"].startswith("restriction"):
                members = [(member.role, member.type, member.ref) for member in relation.members]
                extract.restrictions.append(Restriction(dict(relation.tags), members))
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InvalidInput(f"{path}: not readable as OpenStreetMap data ({error}); fetch it again") from None
    return extract


def _pieces(way: _Way, junctions: set[int]) -> Iterator[Piece]:
    """An id names the stretch's ends, so that a newer extract cannot give it to another piece of road."""
    stretch, uses = 0, Counter[str]()
    for run in way.runs:
        cuts = [index for index, node in enumerate(run) if node in junctions or index in (0, len(run) - 1)]
        for first, last in pairwise(cuts):
            stretch, nodes = stretch + 1, run[first : last + 1]
            link_id = f"{way.id}:{nodes[0]}:{nodes[-1]}"
            uses[link_id] += 1
            link_id += f":{uses[link_id]}" if uses[link_id] > 1 else ""
            if "forward" in way.kmh:
                yield Piece(link_id, way.id, stretch, nodes)
            if "backward" in way.kmh:
                yield Piece(link_id + BACKWARD, way.id, stretch, nodes[::-1])


def _link(piece: Piece, extract: _Extract) -> tuple[object, ...]:
    way, line = extract.ways[piece.way], [extract.points[node] for node in piece.nodes]
    kmh = way.kmh["backward" if piece.link_id.endswith(BACKWARD) else "forward"] or tags.DEFAULT_KMH[way.road_class]
    length = float(segment_lengths_m(line).sum())
    ends = str(piece.nodes[0]), str(piece.nodes[-1])
    measures = round(3.6 * length / kmh, 3), round(length, 2)
    return piece.link_id, *ends, *measures, way.name, way.road_class, line_text(line), piece.nodes


def _note(extract: _Extract, unapplied: Counter[str], barriers: int, reading: Reading) -> None:
    def tally(counts: Counter[str]) -> str:
        return ", ".join(f"{count:,} {cause}" for cause, count in counts.most_common())

    defaults = sum(None in way.kmh.values() for way in extract.ways.values())
    reading.note(f"read maxspeed in km/h unless it says mph; {defaults:,} ways without one got their class's default")
    if extract.skipped:
        reading.note(f"skipped {extract.skipped.total():,} ways: {tally(extract.skipped)}")
    if extract.missing:
        reading.note(f"cut ways at {len(extract.missing):,} nodes that the file lacks")
    if barriers:
        reading.note(f"nodes with a barrier, which routes do not pass through: {barriers:,}")
    if total := len(extract.restrictions):
        rest = f"; not applied: {tally(unapplied)}" if unapplied else ""
        reading.note(f"applied {total - unapplied.total():,} of {total:,} turn restrictions{rest}")
