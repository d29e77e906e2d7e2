"""Ways to links: split at junctions, with the shape points between them folded into the geometry."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from pathlib import Path

import polars as pl

from tdroute.formats.networks.network_data import (
    BACKWARD,
    ENDS_ONLY,
    FORBIDDEN,
    LINKS,
    RULES,
    SLOWED,
    TURNS,
    CostData,
    NetworkData,
    assemble,
)
from tdroute.formats.networks.osm import access, controls, link_ids
from tdroute.formats.networks.osm.access import Level
from tdroute.formats.networks.osm.extract import Extract, Way, scan
from tdroute.formats.networks.osm.link_ids import Stretch
from tdroute.formats.networks.osm.restrictions import Junctions, Piece, forbidden_chains
from tdroute.formats.tables.reading import Reading
from tdroute.formats.tables.wkt import Point, line_text, segment_lengths_m
from tdroute.model.arguments import DrivingSide
from tdroute.model.errors import counted, listed
from tdroute.solver.geometry.longitudes import unwrapped

SUFFIXES = (".pbf", ".osm", ".osm.gz", ".osm.bz2")
_EFFECTS = {Level.CLOSED: FORBIDDEN, Level.ENDS_ONLY: ENDS_ONLY}
_KEEPING_LEFT = """AU BD BN BW CY FJ GB GG GY HK ID IE IM IN JE JM JP KE LK LS MO MT MU MW MY MZ NA NP NZ PG PK SG SR SZ
    TH TT TZ UG ZA ZM ZW"""


@dataclass
class _Tables:
    extract: Extract
    links: list[tuple[object, ...]] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    rules: list[tuple[tuple[str, ...], str, float | None, str | None]] = field(default_factory=list)

    def add_way(self, way: Way, stretches: list[Stretch]) -> None:
        metres = {whole.id: self._along(whole.nodes) for whole in stretches}
        ferry_kmh = 3.6 * sum(along[-1] for along in metres.values()) / way.duration if way.duration else None
        for whole in stretches:
            for direction in way.access:
                self._add_link(way, whole, direction, metres[whole.id], ferry_kmh)

    def _along(self, nodes: list[int]) -> list[float]:
        return [0.0, *accumulate(segment_lengths_m([self.extract.points[node] for node in nodes]).tolist())]

    def _add_link(self, way: Way, whole: Stretch, direction: str, along: list[float], ferry_kmh: float | None) -> None:
        step, suffix = (1, "") if direction == "forward" else (-1, BACKWARD)
        speeds = [(ferry_kmh, None)] if ferry_kmh else way.speeds[direction]
        fastest, (level, limits) = max(kmh for kmh, _ in speeds), way.access[direction]
        driven = whole.parts[::step] or [whole]
        lengths = [self._along(part.nodes) for part in driven] if whole.parts else [along]
        delays = [self._delay(way, part, direction, metres) for part, metres in zip(driven, lengths, strict=True)]

        def add(stretch: Stretch, metres: float, delay: float, part_of: str | None) -> None:
            nodes = stretch.nodes[::step]
            ends, line = (str(nodes[0]), str(nodes[-1])), line_text(self.extract.points[node] for node in nodes)
            measures = round(3.6 * metres / fastest + delay, 3), round(metres, 2)
            marks = level == Level.ENDS_ONLY or None, way.is_tunnel or None, way.is_roundabout or None
            self.links.append(
                (stretch.id + suffix, *ends, *measures, way.name, way.road_class, line, nodes, *marks, part_of, None)
            )

        link_id = whole.id + suffix
        add(whole, along[-1], sum(delays), None)
        for part, metres, delay in zip(driven, lengths, delays, strict=True):
            if whole.parts:
                add(part, metres[-1], delay, link_id)
            self.pieces.append(Piece(part.id + suffix, way.id, part.id, *(part.nodes[0], part.nodes[-1])[::step]))
            self.rules += [
                ((part.id + suffix,), ENDS_ONLY, None, when) for less, when in limits if less == Level.ENDS_ONLY
            ]
        self.rules += [((link_id,), FORBIDDEN, None, when) for less, when in limits if less == Level.CLOSED]
        for kmh, when in speeds:
            if kmh < fastest:
                self.rules.append(((link_id,), SLOWED, round(3.6 * along[-1] / kmh + sum(delays), 3), when))

    def _delay(self, way: Way, stretch: Stretch, direction: str, along: list[float]) -> float:
        nodes = stretch.nodes
        if direction == "backward":
            nodes, along = nodes[::-1], [along[-1] - metres for metres in reversed(along)]
        return controls.delay_seconds(
            self.extract.controls, nodes, along, direction, way.road_class, len(way.access) == 1
        )


def read_network(path: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    extract = scan(path, reading)
    uses = Counter(node for way in extract.ways for run in way.runs for node in run)
    barriers = {
        node: access.of_barrier(tags, extract.conditions) for node, tags in extract.barriers.items() if node in uses
    }
    barriers = {node: passage for node, passage in barriers.items() if passage != access.Access(Level.OPEN)}
    link_ends = {node for node, count in extract.id_deciding_uses.items() if count > 1}
    link_ends.update(node for node, tags in extract.barriers.items() if link_ids.barrier_decides_ids(tags))
    link_ends.update(node for restriction in extract.restrictions for node in restriction.ids("via", "n"))
    all_ends = link_ends | barriers.keys() | {node for node, count in uses.items() if count > 1}

    tables = _Tables(extract)
    for way in extract.ways:
        tables.add_way(way, link_ids.stretches(way.id, way.runs, link_ends if way.decides_ids else all_ends, all_ends))
    junctions = Junctions(tables.pieces)
    chains, unapplied = forbidden_chains(extract.restrictions, junctions, extract.conditions)
    tables.rules += [(tuple(piece.link_id for piece in chain), FORBIDDEN, None, when) for chain, when in chains]
    for node, (level, limits) in barriers.items():
        for less, when in [*limits, *[(level, None)] * (level < Level.OPEN)]:
            tables.rules += [((a.link_id, b.link_id), _EFFECTS[less], None, when) for a, b in junctions.through(node)]

    rules = list(dict.fromkeys(tables.rules))
    is_turn = [len(links) == 2 and effect == FORBIDDEN and when is None for links, effect, _, when in rules]
    turns = sorted((*rule[0], None) for rule, plain in zip(rules, is_turn, strict=True) if plain)
    others = [(list(links), *rest) for (links, *rest), plain in zip(rules, is_turn, strict=True) if not plain]
    ends = sorted({node for piece in tables.pieces for node in (piece.tail, piece.head)})
    data = assemble(
        "OpenStreetMap",
        pl.DataFrame(tables.links, LINKS, orient="row"),
        pl.DataFrame([(node, *extract.points[node]) for node in ends], ["node_id", "lon", "lat"], orient="row"),
        CostData(slice_seconds),
        pl.DataFrame(turns, TURNS, orient="row"),
        pl.DataFrame(others, RULES, orient="row"),
    )
    data.driving_side = _driving_side(extract)
    _note(extract, data, unapplied, sum(level == Level.CLOSED for level, _ in barriers.values()), reading)
    return data


def _driving_side(extract: Extract) -> DrivingSide:
    """By the way in which roundabouts turn, else by the time zone's country."""
    rings = [run for way in extract.ways if way.is_roundabout and list(way.access) == ["forward"] for run in way.runs]
    leftward = sum(_left_turn([extract.points[node] for node in run]) for run in rings)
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

    defaults = f"{extract.default_speeds:,} ways without one got their class's default"
    reading.note(f"read maxspeed in km/h unless it says mph; {defaults}")
    if extract.skipped.total():
        reading.note(f"skipped {extract.skipped.total():,} ways: {tally(extract.skipped)}")
    if extract.missing:
        reading.note(f"cut ways at {len(extract.missing):,} nodes that the file lacks")
    if barriers:
        reading.note(f"nodes with a barrier, which routes do not pass through: {barriers:,}")
    if errands := sum(any(each.level == Level.ENDS_ONLY for each in way.access.values()) for way in extract.ways):
        reading.note(f"private and destination-only ways, which serve only a trip's ends: {errands:,}")
    if ferries := [way for way in extract.ways if way.road_class == access.FERRY]:
        untimed = sum(way.duration is None for way in ferries)
        reading.note(f"car ferries, which leave at any time: {len(ferries):,}, of which {untimed:,} have no duration")
    if total := len(extract.restrictions):
        rest = f"; not applied: {tally(unapplied)}" if unapplied else ""
        reading.note(f"applied {total - unapplied.total():,} of {total:,} turn restrictions{rest}")
    if timed := data.rules["hours"].count():
        reading.note(f"the clocks of {reading.zone.key} time {counted(timed, 'rule')}; --timezone changes that")
    if unknown := extract.conditions.not_understood:
        examples = listed((text for text, _ in unknown.most_common()), 3)
        reading.note(f"conditions that were not understood: {unknown.total():,}, such as {examples}")
