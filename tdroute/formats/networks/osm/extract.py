"""What a car needs of an OpenStreetMap file."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from tdroute.formats.networks.osm import access, link_ids, speeds
from tdroute.formats.networks.osm.conditions import Conditions, Tags
from tdroute.formats.networks.osm.controls import DELAY_SECONDS
from tdroute.formats.networks.osm.restrictions import Restriction
from tdroute.formats.tables.files.text import require_unpackable
from tdroute.formats.tables.reading import Reading
from tdroute.formats.tables.wkt import Point
from tdroute.model import limits
from tdroute.model.clock.zones import country_of
from tdroute.model.errors import InvalidInput, missing_extra

_ROAD_KEYS = ("highway", "route")


@dataclass(frozen=True, slots=True)
class Way:
    id: int
    road_class: str
    name: str | None
    access: dict[str, access.Access]  # by usable direction
    speeds: dict[str, speeds.Speeds]
    duration: float | None  # a ferry's seconds
    is_tunnel: bool
    is_roundabout: bool
    decides_ids: bool
    runs: list[list[int]]  # more than one where the file lacks nodes


@dataclass
class Extract:
    country: str | None
    ways: list[Way] = field(default_factory=list)
    points: dict[int, Point] = field(default_factory=dict)
    barriers: dict[int, Tags] = field(default_factory=dict)
    controls: dict[int, Tags] = field(default_factory=dict)  # signals and signs
    restrictions: list[Restriction] = field(default_factory=list)
    id_deciding_uses: Counter[int] = field(default_factory=Counter)  # by node
    missing: set[int] = field(default_factory=set)
    skipped: Counter[str] = field(default_factory=Counter)
    conditions: Conditions = field(default_factory=Conditions)
    default_speeds: int = 0

    def add_way(self, way: Any, tags: Tags) -> None:
        cause, decides_ids = access.why_unusable(tags), link_ids.decides_ids(tags)
        directions = {} if cause else access.of_way(tags, self.conditions)
        runs = self._runs(way) if directions or decides_ids else []
        if decides_ids:
            self.id_deciding_uses.update(node for run in runs for node in run)
        if not directions:
            self.skipped[cause or access.why_closed(tags)] += "highway" in tags or access.road_class(tags) is not None
            return
        kind = str(access.road_class(tags))
        by_direction = {
            direction: speeds.of_way(tags, kind, direction, self.country, Conditions() if number else self.conditions)
            for number, direction in enumerate(directions)
        }
        self.default_speeds += kind != access.FERRY and any(is_default for _, is_default in by_direction.values())
        self.ways.append(
            Way(
                way.id,
                kind,
                (tags.get("name") or tags.get("ref", "")).strip() or None,
                directions,
                {direction: kmh for direction, (kmh, _) in by_direction.items()},
                speeds.duration_seconds(tags.get("duration", "")) if kind == access.FERRY else None,
                tags.get("tunnel", "no") not in ("no", "building_passage", "avalanche_protector"),
                tags.get("junction") in ("roundabout", "circular"),
                decides_ids,
                runs,
            )
        )

    def _runs(self, way: Any) -> list[list[int]]:
        ids = []
        for node in way.nodes:
            ids.append(node.ref)
            if node.location.valid():
                self.points[node.ref] = (node.lon, node.lat)
            elif node.ref not in self.points:
                self.missing.add(node.ref)
        limits.enforce(len(self.points), limits.OSM_NODES, "road nodes in the OSM file", "cut a smaller extract")
        runs = [[node for node, _ in groupby(run)] for known, run in groupby(ids, self.points.__contains__) if known]
        return [run for run in runs if len(run) > 1]


def scan(path: Path, reading: Reading) -> Extract:
    try:
        import osmium
    except ImportError as error:
        raise missing_extra("Reading OpenStreetMap", "geo", "osmium", error) from None
    require_unpackable(path)
    extract, name = Extract(country_of(reading.zone.key)), path.name.lower()
    kind = "pbf" if name.endswith(".pbf") else name[name.rindex(".osm") + 1 :]

    def objects(entities: Any, *keys: str) -> Any:
        # An absolute path, because libosmium would fetch a name that starts like a URL.
        file = osmium.io.File(str(path.absolute()), kind)
        return osmium.FileProcessor(file, entities).with_filter(osmium.filter.KeyFilter(*keys))

    try:
        reading.progress(f"reading {path.name}: nodes")
        # Nodes are read first, as Overpass and editors may write them after their ways, or with negative ids.
        wanted = {node.ref for way in objects(osmium.osm.WAY, *_ROAD_KEYS) for node in way.nodes if node.ref < 0}
        locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        locations.ignore_errors()
        osmium.apply(osmium.io.Reader(osmium.io.File(str(path.absolute()), kind), osmium.osm.NODE), locations)
        if wanted:
            nodes: Any = osmium.FileProcessor(osmium.io.File(str(path.absolute()), kind), osmium.osm.NODE)
            extract.points = {n.id: (n.lon, n.lat) for n in nodes if n.id in wanted and n.location.valid()}
        extract.barriers = {node.id: dict(node.tags) for node in objects(osmium.osm.NODE, "barrier")}
        signs = objects(osmium.osm.NODE, "highway")
        extract.controls = {node.id: dict(node.tags) for node in signs if node.tags["highway"] in DELAY_SECONDS}
        for way in objects(osmium.osm.WAY, *_ROAD_KEYS).with_filter(locations):
            extract.add_way(way, dict(way.tags))
            reading.progress(f"reading {path.name}: {len(extract.ways):,} roads")
        for relation in objects(osmium.osm.RELATION, "type"):
            if relation.tags["type"].startswith("restriction"):
                members = [(member.role, member.type, member.ref) for member in relation.members]
                extract.restrictions.append(Restriction(dict(relation.tags), members))
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InvalidInput(f"{path}: not readable as OpenStreetMap data ({error}); fetch it again") from None
    return extract
