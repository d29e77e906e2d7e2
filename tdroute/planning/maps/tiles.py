"""The network's roads as vector tiles, by how much they are delayed or booked."""

from functools import cached_property

import numpy as np
import polars as pl

from tdroute.formats.output import vector_tiles
from tdroute.formats.output.vector_tiles import EXTENT, Feature, Tile
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.maps import Colours
from tdroute.model.arrays import Ints, ranges
from tdroute.solver.costs import layer_costs, layers
from tdroute.solver.geometry.longitudes import unwrapped
from tdroute.solver.graph.adjacency import NONE

_RATIOS = (1.4, 2.0, 3.0, 4.5)  # to free flow or the typical time, at which the next level of delay starts
_LOADS = (0.25, 0.5, 0.75, 1.0)  # the same for the booked load, as a share of the capacity
_FEWEST_BOOKED = 3  # vehicles in five minutes; fewer would show where someone is going
_JAMMED = 3
_CLOSED = len(_RATIOS) + 1
_LEAST_DELAY_SECONDS = 1
_RANKS = {"motorway": 3, "trunk": 3, "primary": 2, "secondary": 2, "tertiary": 1, "service": 0, "track": 0}
_RANKS |= dict.fromkeys(("residential", "unclassified", "living_street", "road", "ferry"), 1)
_LANE, _STREET, _MAIN_ROAD = range(3)  # a highway's rank is the next
_MOST_LINKS = 30_000  # in a tile; beyond that, lesser roads are left out unless they are jammed or closed
_NAMES_FROM_ZOOM = np.array([16, 14, 12, 11])  # by rank
_MOST_NAMES = 150


class TileSet:
    """Of one load of the roads."""

    def __init__(self, roads: Roads) -> None:
        self.roads = roads

    @cached_property
    def _ranks(self) -> Ints:
        """A road of unknown class is ranked by its speed."""
        roads, classes = self.roads, self.roads.attributes.road_class
        names = classes.distinct().str.to_lowercase().str.strip_suffix("_link")
        ranks = classes.mapped(names.replace_strict(_RANKS, default=NONE, return_dtype=pl.Int8), np.int8(NONE))
        speeds = roads.shapes.drawn_m / np.maximum(roads.links.free_flow, 0.01)
        unknown = np.flatnonzero(ranks == NONE)
        ranks[unknown] = _STREET + (speeds[unknown, None] > np.median(speeds) * np.array([1.25, 1.8])).sum(axis=1)
        return ranks

    def _levels(self, traffic: Traffic, links: Ints, at: float, as_of: float, against_typical: bool) -> Ints:
        columns, place = np.unique(self.roads.topology.link_column[links], return_inverse=True)
        seconds = traffic.seconds_at(columns, at, as_of)
        usual = traffic.typical_at(columns, at) if against_typical else self.roads.topology.free_flow[columns]
        levels = np.searchsorted(_RATIOS, seconds / np.maximum(usual, 1e-3), "right")
        levels[seconds < usual + _LEAST_DELAY_SECONDS] = 0
        return np.where(np.isinf(seconds), _CLOSED, levels)[place]

    def _load_levels(self, traffic: Traffic, links: Ints, at: float, as_of: float) -> Ints:
        if not (share := traffic.settings.guided_share):
            return np.zeros_like(links)
        with traffic.lock:
            live = traffic.forecast(as_of).live
        loads = layer_costs.loads_at(live, self.roads.topology.link_column[links], float(at))
        busy_ms = self.roads.attributes.busy_ms[self.roads.links.whole[links]]
        vehicles = np.rint(loads * share * 1000 * layers.LOAD_SECONDS / np.maximum(busy_ms, 1))
        return np.where(vehicles >= _FEWEST_BOOKED, np.searchsorted(_LOADS, loads, "right"), 0)

    def tile(self, traffic: Traffic, tile: Tile, at: float, as_of: float, colours: Colours) -> bytes:
        links = self.roads.road_index.links_within(*tile.bounds())
        links = links[~self.roads.closed_to_cars[links]]  # they would look like closures
        levels = self._levels(traffic, links, at, as_of, colours == "usual")
        if colours == "load":
            levels = np.where(levels == _CLOSED, _CLOSED, self._load_levels(traffic, links, at, as_of))
        for rank in (_LANE, _STREET, _MAIN_ROAD):
            is_kept = (self._ranks[links] > rank) | (levels >= _JAMMED)
            if len(links) > _MOST_LINKS and (self._ranks[links] > rank).any():
                links, levels = links[is_kept], levels[is_kept]
        kinds = levels * 4 + self._ranks[links]
        features = [self._lines(tile, links[kinds == kind], *divmod(kind, 4)) for kind in np.unique(kinds).tolist()]
        return vector_tiles.encode({"roads": features, "names": self._names(tile, links)})

    def _lines(self, tile: Tile, links: Ints, level: int, rank: int) -> Feature:
        shapes = self.roads.shapes.lines
        counts = shapes.first[links + 1] - shapes.first[links]
        points = ranges(shapes.first[links], counts)
        pixels, stretch = tile.clip(shapes.lon[points], shapes.lat[points], np.repeat(links, counts))
        return vector_tiles.lines({"delay": level, "rank": rank}, pixels, stretch)

    def _names(self, tile: Tile, links: Ints) -> list[Feature]:
        """Each street's name once, at the middle of its longest straight in the tile."""
        shapes, names = self.roads.shapes.lines, self.roads.attributes.name
        links = links[_NAMES_FROM_ZOOM[self._ranks[links]] <= tile.zoom]
        links = links[names[links].astype(bool)]
        counts = shapes.first[links + 1] - shapes.first[links] - 1
        points, owners = ranges(shapes.first[links], counts), np.repeat(links, counts)
        start_lon = unwrapped(shapes.lon[points], sum(tile.bounds()[::2]) / 2)
        start = tile.pixels(start_lon, shapes.lat[points])
        end = tile.pixels(unwrapped(shapes.lon[points + 1], start_lon), shapes.lat[points + 1])
        middle, (east, down) = ((start + end) // 2).astype(np.int64), (end - start).T
        inside = np.flatnonzero(((middle >= 0) & (middle < EXTENT)).all(axis=1))
        found = dict[str, Feature]()
        by_rank_and_length = np.lexsort((-np.hypot(east, down)[inside], -self._ranks[owners[inside]]))
        for row in inside[by_rank_and_length].tolist():
            if (name := names[owners[row]]) not in found and len(found) < _MOST_NAMES:
                angle = (round(float(np.degrees(np.arctan2(down[row], east[row])))) + 90) % 180 + 270
                properties = {"name": name, "angle": angle, "rank": self._ranks.item(owners[row])}
                found[name] = vector_tiles.point(properties, middle[row])
        return list(found.values())
