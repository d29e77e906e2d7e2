"""Ways to links: split at junctions, with the shape points between them folded into the geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
import polars as pl

from tdroute.formats.networks import capacities
from tdroute.formats.networks.network_data import BACKWARD, ENDS_ONLY, FORBIDDEN, LINKS, SLOWED, TOLL, conform
from tdroute.formats.networks.osm import controls, link_ids
from tdroute.formats.networks.osm.access import Level
from tdroute.formats.networks.osm.extract import Extract, Road, Way
from tdroute.formats.networks.osm.link_ids import Stretch
from tdroute.formats.networks.osm.restrictions import Piece
from tdroute.formats.tables.wkt import distances_m
from tdroute.model.arrays import Bools

Rule = tuple[tuple[str, ...], str, float | None, str | None, str | None]  # as in RULES
_COLUMNS = (
    *("link_id", "from_node", "to_node", "travel_time", "length_m", "name", "road_class", "geometry", "osm_nodes"),
    *("ends_only", "tunnel", "roundabout", "part_of", "lanes", "capacity_vph", "unpaved", "signs"),
)


@dataclass(frozen=True)
class Marks:
    """By row of the extract's nodes."""

    ends_link: Bools
    ends_minor_link: Bools
    ends_part: Bools
    has_turn_rules: Bools


class Batch:
    """The links of some consecutive ways, with their rules, and the pieces that turn rules may bear on.

    As Python's objects, links take several times the memory of their table, so a file is read in batches.
    """

    def __init__(self, extract: Extract, ways: Sequence[Way], marks: Marks) -> None:
        self.rules: list[Rule] = []
        self.pieces: list[Piece] = []
        self._rows: list[tuple[object, ...]] = []
        self._controls = extract.controls
        rows = slice(ways[0].runs[0].start, ways[-1].runs[-1].stop)
        nodes, points = extract.nodes[rows], extract.points(rows)
        ids = nodes.tolist()
        self._texts = {node: f"{lon} {lat}" for node, lon, lat in zip(ids, *points.T.tolist(), strict=True)}
        steps = distances_m(*points[:-1].T, *points[1:].T)
        self._metres = dict(zip(pairwise(ids), steps.tolist(), strict=True))
        link_ends, minor_ends, part_ends, self._with_turn_rules = (
            set(nodes[mark[rows]].tolist())
            for mark in (marks.ends_link, marks.ends_minor_link, marks.ends_part, marks.has_turn_rules)
        )
        for way in ways:
            runs = [extract.nodes[run].tolist() for run in way.runs]
            self._last_nodes = {"forward": runs[-1][-1], "backward": runs[0][0]}
            if way.road.decides_ids:
                ends = link_ends
            elif way.road.decides_minor_ids:
                ends = minor_ends
            else:
                ends = part_ends
            self._add_way(way, link_ids.stretches(way.id, runs, ends, part_ends))

    def links(self) -> pl.DataFrame:
        columns = dict(zip(_COLUMNS, zip(*self._rows, strict=True), strict=True))
        # Polars takes one flat list far faster than many short ones.
        lists = columns.pop("osm_nodes")
        rows = np.repeat(np.arange(len(lists)), list(map(len, lists)))
        flat = pl.DataFrame({"row": rows, "osm_nodes": [node for nodes in lists for node in nodes]})
        osm_nodes = flat.group_by("row", maintain_order=True).all()["osm_nodes"]
        frame = pl.DataFrame(columns | {"osm_nodes": osm_nodes}, {name: LINKS[name] for name in _COLUMNS})
        return conform(frame, LINKS)

    def _add_way(self, way: Way, stretches: list[Stretch]) -> None:
        metres = [self._along(whole.nodes) for whole in stretches]
        duration = way.road.duration
        ferry_kmh = 3.6 * sum(along[-1] for along in metres) / duration if duration else None
        for whole, along in zip(stretches, metres, strict=True):
            for direction in way.road.access:
                self._add_link(way, whole, direction, along, ferry_kmh)

    def _along(self, nodes: list[int]) -> list[float]:
        return [0.0, *accumulate([self._metres[step] for step in pairwise(nodes)])]

    def _add_link(self, way: Way, whole: Stretch, direction: str, along: list[float], ferry_kmh: float | None) -> None:
        road = way.road
        step, suffix = (1, "") if direction == "forward" else (-1, BACKWARD)
        speeds = [(ferry_kmh, None)] if ferry_kmh else road.speeds[direction]
        fastest = max(kmh for kmh, _ in speeds)
        level, limits = road.access[direction]
        driven = whole.parts[::step] or [whole]
        lengths = [self._along(part.nodes) for part in driven] if whole.parts else [along]
        delays = [self._delay(road, part, direction, metres) for part, metres in zip(driven, lengths, strict=True)]
        lanes, capacity = road.lanes.get(direction), None
        if any(delays) and controls.has_signal(self._controls, whole.nodes[::step], direction):
            capacity = capacities.at_signal(road.road_class, lanes)

        signs_along, signs_at_end = (way.signs or {}).get(direction, (None, None))

        def add(stretch: Stretch, metres: float, delay: float, part_of: str | None) -> None:
            nodes = stretch.nodes[::step]
            row = (  # as in _COLUMNS
                stretch.id + suffix,
                str(nodes[0]),
                str(nodes[-1]),
                round(3.6 * metres / fastest + delay, 3),
                round(metres, 2),
                way.name,
                road.road_class,
                f"LINESTRING({','.join([self._texts[node] for node in nodes])})",
                nodes,
                level == Level.ENDS_ONLY or None,
                road.is_tunnel or None,
                road.is_roundabout or None,
                part_of,
                lanes,
                capacity,
                road.is_unpaved or None,
                signs_at_end if nodes[-1] == self._last_nodes[direction] else signs_along,
            )
            self._rows.append(row)

        link_id = whole.id + suffix
        add(whole, along[-1], sum(delays), None)
        for part, metres, delay in zip(driven, lengths, delays, strict=True):
            if whole.parts:
                add(part, metres[-1], delay, link_id)
            ends = part.nodes[0], part.nodes[-1]
            if not self._with_turn_rules.isdisjoint(ends):
                tail, head = ends[::step]
                self.pieces.append(Piece(part.id + suffix, way.id, part.id, tail, head, road.kinds[direction]))
            self.rules += [
                ((part.id + suffix,), ENDS_ONLY, None, when, who) for less, when, who in limits if less > Level.CLOSED
            ]
        self.rules += [((link_id,), FORBIDDEN, None, when, who) for less, when, who in limits if less == Level.CLOSED]
        self.rules += [((link_id,), TOLL, None, None, who) for who in road.toll_payers]
        slower = [
            *((kmh, when, None) for kmh, when in speeds),
            *((kmh, None, who) for kmh, who in road.own_speeds[direction]),
        ]
        for kmh, when, who in slower:
            if kmh < fastest:
                self.rules.append(((link_id,), SLOWED, round(3.6 * along[-1] / kmh + sum(delays), 3), when, who))

    def _delay(self, road: Road, stretch: Stretch, direction: str, along: list[float]) -> float:
        nodes = stretch.nodes
        if self._controls.keys().isdisjoint(nodes):
            return 0.0
        if direction == "backward":
            nodes = nodes[::-1]
            along = [along[-1] - metres for metres in reversed(along)]
        return controls.delay_seconds(self._controls, nodes, along, direction, road.road_class, len(road.for_cars) == 1)
