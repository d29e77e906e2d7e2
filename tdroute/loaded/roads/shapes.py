"""Where a loaded network's links lie, and how long they are."""

from functools import cached_property

import numpy as np
import polars as pl
import shapely

from tdroute.formats.tables.wkt import distances_m
from tdroute.model.arrays import Floats, Ints, offsets, ranges
from tdroute.solver.geometry import lines, longitudes

_BEARING_METRES = 12  # of a link's end, so that a kink at the junction does not decide the angle
_LINES_AT_ONCE = 100_000


class Shapes:
    """A link without a geometry is the straight line between its nodes, where those have coordinates."""

    def __init__(self, nodes: pl.DataFrame, links: pl.DataFrame, tail: Ints, head: Ints) -> None:
        self.node_points: Floats = nodes.select("lon", "lat").to_numpy(order="c", writable=True)
        has_geometry = links["geometry"].is_not_null().to_numpy()
        self.lines = _lines(links["geometry"], self.node_points[tail], self.node_points[head])
        self.is_drawn = np.diff(self.lines.first) > 0
        self.has_lines = bool(self.is_drawn.any())
        self.drawn_m = np.zeros(len(links))
        self.drawn_m[self.is_drawn] = self.lines.along[self.lines.first[1:][self.is_drawn] - 1]
        stated = links["length_m"].to_numpy()
        self.length_m: Floats = np.where(np.isnan(stated) & has_geometry, self.drawn_m, stated)  # NaN: not known
        self.has_lengths = not np.isnan(self.length_m).all()

    @cached_property
    def end_bearings(self) -> tuple[Floats, Floats]:
        """The direction in which each link starts, and in which it ends."""
        part = _BEARING_METRES / np.maximum(self.drawn_m, _BEARING_METRES)
        zeros, ones = np.zeros_like(part), np.ones_like(part)
        return lines.bearings(self.lines, zeros, part), lines.bearings(self.lines, 1 - part, ones)

    @cached_property
    def bounds(self) -> tuple[float, float, float, float] | None:
        """West, south, east and north, without a ferry's far end or a few strays. Across 180°, east is over 180."""
        if not len(self.lines.lon):
            return None
        lon = longitudes.unwrapped(self.lines.lon, longitudes.middle(self.lines.lon))
        (west, east), (south, north) = (np.percentile(axis, (0.5, 99.5)) for axis in (lon, self.lines.lat))
        turn = longitudes.unwrapped(west, 0.0) - west
        return float(west + turn), float(south), float(east + turn), float(north)

    def length_or_drawn_m(self, links: Ints) -> Floats:
        """A link whose length is not known counts as the straight line between its nodes, or else as 0."""
        known = self.length_m[links]
        return np.where(np.isnan(known), self.drawn_m[links], known)

    def turn_angles(self, before: Ints, after: Ints) -> Floats:
        """Degrees to the right, from -180 up to 180. NaN without coordinates."""
        starting, ending = self.end_bearings
        return np.asarray((starting[after] - ending[before] + 180) % 360 - 180)

    def stretches(self, links: Ints, starts: Floats, ends: Floats) -> np.ndarray:
        """A Shapely line for each."""
        points, first = lines.cut(self.lines, links, starts, ends)
        return np.asarray(shapely.linestrings(points, indices=np.repeat(np.arange(len(links)), np.diff(first))))


def _lines(geometry: pl.Series, tails: Floats, heads: Floats) -> lines.Lines:
    is_given = geometry.is_not_null().to_numpy()
    given_counts, given_points = _parsed(geometry.drop_nulls())
    is_straight = ~is_given & ~np.isnan(tails[:, 0] + heads[:, 0])
    counts = 2 * is_straight.astype(np.int64)
    counts[is_given] = given_counts
    first = offsets(counts)
    points = np.empty((first[-1], 2))
    points[ranges(first[:-1][is_given], counts[is_given])] = given_points
    points[first[:-1][is_straight]], points[first[:-1][is_straight] + 1] = tails[is_straight], heads[is_straight]

    # Files often give both directions of a road the same line.
    starts, ends = points[first[:-1][is_given]], points[first[1:][is_given] - 1]
    as_given = distances_m(*starts.T, *tails[is_given].T) + distances_m(*ends.T, *heads[is_given].T)
    turned = distances_m(*ends.T, *tails[is_given].T) + distances_m(*starts.T, *heads[is_given].T)
    backward = np.flatnonzero(is_given)[turned < as_given]
    places = ranges(first[backward], counts[backward])
    points[places] = points[np.repeat(first[backward] + first[backward + 1] - 1, counts[backward]) - places]

    lon, lat = np.ascontiguousarray(points.T)
    metres = distances_m(np.roll(lon, 1), np.roll(lat, 1), lon, lat)
    metres[first[:-1][counts > 0]] = 0
    running = np.cumsum(metres)
    return lines.Lines(first, lon, lat, running - running[np.repeat(first[:-1], counts)])


def _parsed(lines: pl.Series) -> tuple[Ints, Floats]:
    """How many points each has, and those. Shapely's objects for a whole large network would take gigabytes."""
    counts, points = [np.empty(0, np.int64)], [np.empty((0, 2))]
    for start in range(0, len(lines), _LINES_AT_ONCE):
        some = shapely.from_wkt(lines.slice(start, _LINES_AT_ONCE).to_numpy())
        counts.append(shapely.get_num_coordinates(some).astype(np.int64))
        points.append(shapely.get_coordinates(some))
    return np.concatenate(counts), np.concatenate(points)
