"""An OpenStreetMap file as a network: its links, its turn rules, and notes on what was left out."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import (
    ENDS_ONLY,
    FORBIDDEN,
    LINKS,
    RULES,
    TURNS,
    CostData,
    NetworkData,
    assemble,
)
from tdroute.formats.networks.osm import access, link_ids
from tdroute.formats.networks.osm.access import Access, Level, Limit
from tdroute.formats.networks.osm.extract import Extract, scan
from tdroute.formats.networks.osm.links import Batch, Marks, Rule
from tdroute.formats.networks.osm.restrictions import Junctions, Piece, condition_on, forbidden_chains
from tdroute.formats.tables.reading import Reading
from tdroute.formats.tables.wkt import Point
from tdroute.model.arguments import DrivingSide
from tdroute.model.arrays import Bools, Ints
from tdroute.model.errors import counted, listed
from tdroute.model.profiles import CAR
from tdroute.solver.geometry.longitudes import unwrapped

SUFFIXES = (".pbf", ".osm", ".osm.gz", ".osm.bz2")
_EFFECTS = {Level.CLOSED: FORBIDDEN, Level.ENDS_ONLY: ENDS_ONLY}
_KEEPING_LEFT = """AU BD BN BW CY FJ GB GG GY HK ID IE IM IN JE JM JP KE LK LS MO MT MU MW MY MZ NA NP NZ PG PK SG SR SZ
    TH TT TZ UG ZA ZM ZW"""
_WAYS_PER_BATCH = 5_000
_TURNING_PLACE_SECONDS = 15.0


def read_network(path: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    extract = scan(path, reading)
    barriers = _barriers(extract)
    links, rules, pieces = _links(extract, _marks(extract, barriers), reading)
    junctions = Junctions(pieces)
    chains, unapplied = forbidden_chains(extract.restrictions, junctions, extract.conditions)
    rules += [(tuple(piece.link_id for piece in chain), FORBIDDEN, None, when, who) for chain, when, who in chains]
    rules += _barrier_rules(barriers, junctions)
    penalties: dict[tuple[str, ...], float | None] = {
        (before.link_id, after.link_id): _TURNING_PLACE_SECONDS
        for node in extract.turning_places
        for before, after in junctions.turning_round(node)
    }
    others = []
    for chain, *terms in dict.fromkeys(rules):
        if len(chain) == 2 and terms == [FORBIDDEN, None, None, None]:  # a plain forbidden turn
            penalties[chain] = None
        else:
            others.append((list(chain), *terms))
    turns = [(*pair, penalties[pair]) for pair in sorted(penalties)]
    data = assemble(
        "OpenStreetMap",
        links,
        _nodes(extract, links),
        CostData(slice_seconds),
        pl.DataFrame(turns, TURNS, orient="row"),
        pl.DataFrame(others, RULES, orient="row"),
    )
    data.driving_side = _driving_side(extract)
    _note(extract, data, unapplied, sum(not each.admits(CAR) for each in barriers.values()), reading)
    return data


def _is_among(nodes: Ints, *groups: Ints | Iterable[int]) -> Bools:
    wanted = np.concatenate([each if isinstance(each, np.ndarray) else np.fromiter(each, np.int64) for each in groups])
    return pl.Series(nodes).is_in(pl.Series(wanted).implode()).to_numpy()


def _repeated(nodes: Ints) -> Ints:
    ordered = np.sort(nodes)
    return np.asarray(ordered[1:][ordered[1:] == ordered[:-1]])


def _barriers(extract: Extract) -> dict[int, Access]:
    """Those on the roads that ever hold a vehicle up."""
    on_roads = set(extract.nodes[_is_among(extract.nodes, extract.barriers)].tolist())
    passages = {
        node: access.of_node(tags, extract.conditions) for node, tags in extract.barriers.items() if node in on_roads
    }
    return {node: passage for node, passage in passages.items() if passage != Access(Level.OPEN)}


def _barrier_rules(barriers: dict[int, Access], junctions: Junctions) -> Iterator[Rule]:
    for node, (level, limits) in barriers.items():
        if level < Level.OPEN:
            limits += (Limit(level, None, None),)
        for less, when, bound in limits:
            for before, after in junctions.through(node):
                for who in condition_on((before, after), bound):
                    yield (before.link_id, after.link_id), _EFFECTS[less], None, when, who


def _marks(extract: Extract, barriers: Iterable[int]) -> Marks:
    nodes, restrictions = extract.nodes, extract.restrictions
    ends_link = _is_among(
        nodes,
        _repeated(extract.id_deciding_nodes),
        (node for node, tags in extract.barriers.items() if link_ids.barrier_decides_ids(tags)),
        (node for restriction in restrictions for node in restriction.ids("via", "n")),
    )
    approaches = {way for each in restrictions for role in ("from", "via") for way in each.ids(role, "w")}
    on_approaches = (nodes[run] for way in extract.ways if way.id in approaches for run in way.runs)
    of_cars = np.ones(len(nodes), np.bool_)
    for run in (run for way in extract.ways if not way.road.decides_minor_ids for run in way.runs):
        of_cars[run] = False
    car_barriers = (node for node in barriers if access.is_barrier_for_cars(extract.barriers[node]))
    ends_minor_link = ends_link | _is_among(nodes, _repeated(nodes[of_cars]), car_barriers)
    ends_part = ends_minor_link | _is_among(nodes, _repeated(nodes), barriers, extract.turning_places)
    has_turn_rules = _is_among(nodes, barriers, extract.turning_places, *on_approaches)
    return Marks(ends_link, ends_minor_link, ends_part, has_turn_rules)


def _links(extract: Extract, marks: Marks, reading: Reading) -> tuple[pl.DataFrame, list[Rule], list[Piece]]:
    ways = [way for way in extract.ways if way.runs]
    tables = [pl.DataFrame(schema=LINKS)]
    rules = list[Rule]()
    pieces = list[Piece]()
    for first in range(0, len(ways), _WAYS_PER_BATCH):
        reading.progress(f"cutting roads into links: {first:,} of {len(ways):,}")
        batch = Batch(extract, ways[first : first + _WAYS_PER_BATCH], marks)
        tables.append(batch.links())
        rules += batch.rules
        pieces += batch.pieces
    return pl.concat(tables), rules, pieces


def _nodes(extract: Extract, links: pl.DataFrame) -> pl.DataFrame:
    """The links' ends, in the order of their ids."""
    ends = (links[end].cast(pl.Int64).to_numpy() for end in ("from_node", "to_node"))
    rows = np.flatnonzero(_is_among(extract.nodes, *ends))
    ids, firsts = np.unique(extract.nodes[rows], return_index=True)
    lon, lat = extract.points(rows[firsts]).T
    return pl.DataFrame({"node_id": ids, "lon": lon, "lat": lat})


def _driving_side(extract: Extract) -> DrivingSide:
    """By the way in which roundabouts turn, else by the time zone's country."""
    rings = [way for way in extract.ways if way.road.is_roundabout and way.road.for_cars == ("forward",)]
    leftward = sum(_left_turn(extract.points(run).tolist()) for way in rings for run in way.runs)
    if abs(leftward) > 4 * math.pi:
        return "right" if leftward > 0 else "left"
    return "left" if extract.country in _KEEPING_LEFT.split() else "right"


def _left_turn(line: list[Point]) -> float:
    """In radians."""
    headings = [math.atan2(b[1] - a[1], unwrapped(b[0], a[0]) - a[0]) for a, b in pairwise(line)]
    return sum((after - before + math.pi) % math.tau - math.pi for before, after in pairwise(headings))


def _note(extract: Extract, data: NetworkData, unapplied: Counter[str], barriers: int, reading: Reading) -> None:
    def tally(counts: Counter[str]) -> str:
        return ", ".join(f"{count:,} {cause}" for cause, count in (+counts).most_common())

    roads = [way.road for way in extract.ways]
    defaults = f"{sum(road.has_default_speed for road in roads):,} ways without one got their class's default"
    reading.note(f"read maxspeed in km/h unless it says mph; {defaults}")
    if extract.skipped.total():
        reading.note(f"skipped {extract.skipped.total():,} ways: {tally(extract.skipped)}")
    if extract.missing:
        reading.note(f"cut ways at {len(extract.missing):,} nodes that the file lacks")
    if barriers:
        reading.note(f"nodes with a barrier, which routes do not pass through: {barriers:,}")
    if errands := sum(any(each.level == Level.ENDS_ONLY for each in road.access.values()) for road in roads):
        reading.note(f"private and destination-only ways, which serve only a trip's ends: {errands:,}")
    if reserved := sum(not road.for_cars for road in roads):
        reading.note(f"ways for buses, taxis or lorries, which cars do not use: {reserved:,}")
    if ferries := [road for road in roads if road.road_class == access.FERRY]:
        untimed = sum(road.duration is None for road in ferries)
        reading.note(f"car ferries, which leave at any time: {len(ferries):,}, of which {untimed:,} have no duration")
    if total := len(extract.restrictions):
        rest = f"; not applied: {tally(unapplied)}" if unapplied else ""
        reading.note(f"applied {total - unapplied.total():,} of {total:,} turn restrictions{rest}")
    if timed := data.rules["hours"].count():
        reading.note(f"the clocks of {reading.zone.key} time {counted(timed, 'rule')}; --timezone changes that")
    if unknown := extract.conditions.not_understood:
        examples = listed((text for text, _ in unknown.most_common()), 3)
        reading.note(f"conditions that were not understood: {unknown.total():,}, such as {examples}")
