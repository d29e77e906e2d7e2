"""What routing needs of an OpenStreetMap file."""

from array import array
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np

from tdroute.formats.networks.osm import access, lanes, link_ids, signs, speeds, tolls
from tdroute.formats.networks.osm.conditions import Conditions, Tags
from tdroute.formats.networks.osm.controls import DELAY_SECONDS
from tdroute.formats.networks.osm.restrictions import Restriction
from tdroute.formats.tables.files.text import require_unpackable
from tdroute.formats.tables.reading import Reading
from tdroute.model import limits
from tdroute.model.arrays import Floats, Ints
from tdroute.model.clock.zones import country_of
from tdroute.model.errors import InvalidInput, missing_extra
from tdroute.model.profiles import CAR, Kind

_ROAD_KEYS = ("highway", "route")
# No rule reads the keys that start so. Without them, most ways have the same tags as many others.
_LABEL_KEYS: tuple[str, ...] = ("name", "ref", "alt_", "old_", "tiger:", "wiki", "destination", "note", "check_date")
_LABEL_KEYS += ("turn:", "junction:ref")
_SIGN_KEYS = ("ref", "destination", "turn:lanes", "junction:ref")
_TURNING_PLACES = ("turning_circle", "turning_loop", "mini_roundabout")
_UNITS_PER_DEGREE = 10_000_000
Location = tuple[int, int]  # in those units


@dataclass(frozen=True, slots=True)
class Road:
    """What a way's tags mean for vehicles."""

    road_class: str
    access: dict[str, access.Access]  # by usable direction
    kinds: dict[str, frozenset[Kind]]
    for_cars: tuple[str, ...]  # the directions
    speeds: dict[str, speeds.Speeds]
    own_speeds: dict[str, list[tuple[float, str]]]
    lanes: dict[str, int | None]
    has_default_speed: bool
    duration: float | None  # a ferry's seconds
    is_tunnel: bool
    is_roundabout: bool
    is_unpaved: bool
    toll_payers: list[str | None]
    decides_ids: bool
    decides_minor_ids: bool
    why_skipped: str | None
    not_understood: Counter[str]


@dataclass(frozen=True, slots=True)
class Way:
    id: int
    name: str | None
    road: Road
    runs: tuple[slice, ...]  # of the extract's nodes; more than one where the file lacks some
    signs: dict[str, signs.Signs] | None


def _read_road(country: str | None, pairs: tuple[tuple[str, str], ...]) -> Road:
    tags, conditions = dict(pairs), Conditions()
    cause = access.why_unusable(tags)
    kind = str(access.road_class(tags))
    directions = {} if cause else access.of_way(tags, conditions)
    by_direction = {
        direction: speeds.of_way(tags, kind, direction, country, Conditions() if number else conditions)
        for number, direction in enumerate(directions)
    }
    is_skipped = not directions and ("highway" in tags or access.road_class(tags) is not None)
    for_cars = tuple(direction for direction, passage in directions.items() if passage.admits(CAR))
    return Road(
        road_class=kind,
        access=directions,
        kinds={direction: passage.kinds for direction, passage in directions.items()},
        for_cars=for_cars,
        speeds={direction: kmh for direction, (kmh, _) in by_direction.items()},
        own_speeds={direction: speeds.of_large_vehicles(tags, direction, country) for direction in directions},
        lanes={direction: lanes.of_way(tags, direction, len(for_cars) == 1) for direction in for_cars},
        has_default_speed=kind != access.FERRY and any(is_default for _, is_default in by_direction.values()),
        duration=speeds.duration_seconds(tags.get("duration", "")) if kind == access.FERRY else None,
        is_tunnel=tags.get("tunnel", "no") not in ("no", "building_passage", "avalanche_protector"),
        is_roundabout=tags.get("junction") in ("roundabout", "circular"),
        is_unpaved=tolls.is_unpaved(tags),
        toll_payers=tolls.payers(tags),
        decides_ids=link_ids.decides_ids(tags),
        decides_minor_ids=not cause and access.is_road_for_cars(tags),
        why_skipped=(cause or access.why_closed(tags)) if is_skipped else None,
        not_understood=conditions.not_understood,
    )


@dataclass
class Extract:
    """The ways' nodes stand one after the other in flat arrays, since a state has tens of millions."""

    country: str | None
    ways: list[Way] = field(default_factory=list)
    barriers: dict[int, Tags] = field(default_factory=dict)  # and other nodes that limit access
    exit_numbers: dict[int, str] = field(default_factory=dict)  # of motorways' junctions
    turning_places: set[int] = field(default_factory=set)
    controls: dict[int, Tags] = field(default_factory=dict)  # signals and signs
    restrictions: list[Restriction] = field(default_factory=list)
    missing: set[int] = field(default_factory=set)
    skipped: Counter[str] = field(default_factory=Counter)
    conditions: Conditions = field(default_factory=Conditions)

    def __post_init__(self) -> None:
        self._nodes, self._locations, self._id_deciding_nodes = array("q"), array("i"), array("q")
        self._road = lru_cache(50_000)(partial(_read_road, self.country))

    @property
    def nodes(self) -> Ints:
        return np.frombuffer(self._nodes, np.int64)

    @property
    def id_deciding_nodes(self) -> Ints:
        """Each as often as such a way passes it, even one that a car cannot use."""
        return np.frombuffer(self._id_deciding_nodes, np.int64)

    def points(self, rows: slice | Ints) -> Floats:
        """[row of `nodes`, lon and lat]"""
        return np.frombuffer(self._locations, np.int32).reshape(-1, 2)[rows] / _UNITS_PER_DEGREE

    def add_way(self, way: Any, negative_nodes: Callable[[], Mapping[int, Location]]) -> None:
        tags = dict(islice(way.tags, len(way.tags)))  # reading past the last tag takes longer than all the tags
        road = self._road(tuple(pair for pair in tags.items() if not pair[0].startswith(_LABEL_KEYS)))
        self.conditions.not_understood.update(road.not_understood)
        if road.why_skipped:
            self.skipped[road.why_skipped] += 1
        if not road.access and not road.decides_ids:
            return
        runs, locations = self._runs(way, negative_nodes)
        if road.decides_ids:
            self._id_deciding_nodes.extend(node for run in runs for node in run)
        if road.access:
            name = (tags.get("name") or tags.get("ref", "")).strip() or None
            kept = tuple(self._keep(run, locations) for run in runs)
            signed = None
            if road.road_class.endswith("_link") and runs and runs[0][0] in self.exit_numbers:
                tags.setdefault("junction:ref", self.exit_numbers[runs[0][0]])
            if any(key.startswith(_SIGN_KEYS) for key in tags):
                is_one_way = len(road.for_cars or road.access) == 1
                signed = {each: signs.of_way(tags, each, is_one_way) for each in road.for_cars or road.access}
            self.ways.append(Way(way.id, name, road, kept, signed))

    def _runs(
        self, way: Any, negative_nodes: Callable[[], Mapping[int, Location]]
    ) -> tuple[list[list[int]], dict[int, Location]]:
        ids, locations = [], {}
        for node in way.nodes:
            ids.append(node.ref)
            if (location := node.location).valid():
                locations[node.ref] = location.x, location.y
            elif node.ref < 0 and node.ref in negative_nodes():
                locations[node.ref] = negative_nodes()[node.ref]
            else:
                self.missing.add(node.ref)
        runs = [[node for node, _ in groupby(run)] for known, run in groupby(ids, locations.__contains__) if known]
        return [run for run in runs if len(run) > 1], locations

    def _keep(self, run: list[int], locations: Mapping[int, Location]) -> slice:
        start = len(self._nodes)
        limits.enforce(start + len(run), limits.OSM_NODES, "road nodes in the OSM file", "cut a smaller extract")
        self._nodes.extend(run)
        self._locations.extend(part for node in run for part in locations[node])
        return slice(start, len(self._nodes))


def _limits_access(tags: Tags) -> bool:
    """On a stop, a shop or a door, such tags speak of that and not of the road."""
    is_a_place = not tags.keys().isdisjoint(("public_transport", "amenity", "shop", "entrance", "railway", "leisure"))
    is_on_the_road = not is_a_place and tags.get("highway") not in ("bus_stop", "crossing", "elevator")
    return "barrier" in tags or (is_on_the_road and not tags.keys().isdisjoint(access.NODE_KEYS))


def scan(path: Path, reading: Reading) -> Extract:
    try:
        import osmium
    except ImportError as error:
        raise missing_extra("Reading OpenStreetMap", "geo", "osmium", error) from None
    require_unpackable(path)
    extract = Extract(country_of(reading.zone.key))
    name = path.name.lower()
    kind = "pbf" if name.endswith(".pbf") else name[name.rindex(".osm") + 1 :]

    def objects(entities: Any, *filters: Any) -> Any:
        # An absolute path, because libosmium would fetch a name that starts like a URL.
        processor = osmium.FileProcessor(osmium.io.File(str(path.absolute()), kind), entities)
        for each in filters:
            processor.with_filter(each)
        return processor

    @cache
    def negative_nodes() -> dict[int, Location]:
        """Editors give such ids to new nodes, and libosmium's index takes none."""
        nodes = objects(osmium.osm.NODE)
        return {n.id: (n.location.x, n.location.y) for n in nodes if n.id < 0 and n.location.valid()}

    try:
        reading.progress(f"reading {path.name}: nodes")
        # Nodes are read first, as Overpass and editors may write them after their ways.
        locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
        with_key = osmium.filter.KeyFilter
        locations.ignore_errors()
        for node in objects(osmium.osm.NODE, locations, with_key(*access.NODE_KEYS, "highway")):
            tags = dict(node.tags)
            if _limits_access(tags):
                extract.barriers[node.id] = tags
            if tags.get("highway") in _TURNING_PLACES:
                extract.turning_places.add(node.id)
            if tags.get("highway") == "motorway_junction" and "ref" in tags:
                extract.exit_numbers[node.id] = tags["ref"]
            if tags.get("highway") in DELAY_SECONDS:
                extract.controls[node.id] = tags
        for way in objects(osmium.osm.WAY, with_key(*_ROAD_KEYS), locations):
            extract.add_way(way, negative_nodes)
            reading.progress(f"reading {path.name}: {len(extract.ways):,} roads")
        for relation in objects(osmium.osm.RELATION, with_key("type")):
            if relation.tags["type"].startswith("restriction"):
                members = [(member.role, member.type, member.ref) for member in relation.members]
                extract.restrictions.append(Restriction(dict(relation.tags), members))
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InvalidInput(f"{path}: not readable as OpenStreetMap data ({error}); fetch it again") from None
    return extract
