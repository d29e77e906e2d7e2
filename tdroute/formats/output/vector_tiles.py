"""Mapbox vector tiles. `mapbox-vector-tile` needs seconds for a city's roads, so lines are encoded as arrays here."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Ints, offsets
from tdroute.solver.geometry.longitudes import unwrapped

EXTENT = 4096
_MARGIN = 0.02  # of a tile's width, so that a wide line just outside it is drawn too
_MOVE_TO, _LINE_TO = 1, 2
_POINT, _LINE = 1, 2
_MOST_LATITUDE = 85.06


class Feature(NamedTuple):
    properties: Mapping[str, str | int]
    kind: int
    commands: Ints


class Tile(NamedTuple):
    zoom: int
    x: int
    y: int

    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, with the margin."""
        size = 2**self.zoom
        west, east = ((self.x + part) / size * 360 - 180 for part in (-_MARGIN, 1 + _MARGIN))
        south, north = (
            math.atan(math.sinh(math.pi * (1 - 2 * (self.y + part) / size))) for part in (1 + _MARGIN, -_MARGIN)
        )
        return west, math.degrees(south), east, math.degrees(north)

    def pixels(self, lon: Floats, lat: Floats) -> Floats:
        """[point, x and y]"""
        up = np.arcsinh(np.tan(np.radians(lat.clip(-_MOST_LATITUDE, _MOST_LATITUDE)))) / math.pi
        across = np.column_stack(((lon + 180) / 360, (1 - up) / 2)) * 2**self.zoom - (self.x, self.y)
        return np.asarray(across * EXTENT)

    def clip(self, lon: Floats, lat: Floats, line: Ints) -> tuple[Ints, Ints]:
        """The pixels of those stretches of the lines that are within the bounds, and the number of each one's stretch.

        `line` numbers each point's. A viewer holds pixels in 16 bits, so it would move a far point and bend the line.
        """
        straights = np.flatnonzero(line[1:] == line[:-1])
        start_lon = lon[straights]
        end_lon = unwrapped(lon[straights + 1], lon[straights])
        start = self.pixels(start_lon, lat[straights])
        end = self.pixels(end_lon, lat[straights + 1])
        # A straight at 180° shows at both edges of the world.
        shifts = [(turns * EXTENT * 2**self.zoom, 0) for turns in (0, -1, 1)]
        copies = [_clipped(start + shift, end + shift, straights) for shift in shifts]
        start, end, straights = map(np.concatenate, zip(*copies, strict=True))
        begins = np.diff(straights, prepend=-2) != 1
        begins[1:] |= (start[1:] != end[:-1]).any(axis=1)
        firsts = np.flatnonzero(begins)
        stretch = begins.cumsum()
        return np.insert(end, firsts, start[firsts], axis=0), np.insert(stretch, firsts, stretch[firsts])


def _clipped(start: Floats, end: Floats, numbers: Ints) -> tuple[Ints, Ints, Ints]:
    """The ends and the numbers of the straights that are left, by Liang and Barsky's method."""
    low, high = -_MARGIN * EXTENT, (1 + _MARGIN) * EXTENT
    is_near = ((np.maximum(start, end) > low) & (np.minimum(start, end) < high)).all(axis=1)
    start, step, numbers = start[is_near], (end - start)[is_near], numbers[is_near]
    with np.errstate(divide="ignore"):
        at_low, at_high = (low - start) / step, (high - start) / step
    enters = np.minimum(at_low, at_high).max(axis=1, initial=0)
    leaves = np.maximum(at_low, at_high).min(axis=1, initial=1)
    is_left = enters < leaves
    first, last = ((start + part[:, None] * step)[is_left].round().astype(np.int64) for part in (enters, leaves))
    return first, last, numbers[is_left]


def lines(properties: Mapping[str, str | int], pixels: Ints, line: Ints) -> Feature:
    """One feature of many lines. `line` numbers each point's."""
    starts = np.diff(line, prepend=-1) != 0
    moves = starts | (np.diff(pixels, axis=0, prepend=0) != 0).any(axis=1)
    is_kept = moves & (np.bincount(line, moves)[line] > 1)
    pixels, starts = pixels[is_kept], starts[is_kept]
    first = np.flatnonzero(starts)
    drawing = np.diff(first, append=len(pixels)) - 1
    steps = _zigzag(np.diff(pixels, axis=0, prepend=0)).ravel()
    commands = np.concatenate((np.full(len(first), 1 << 3 | _MOVE_TO), drawing << 3 | _LINE_TO))
    return Feature(properties, _LINE, np.insert(steps, np.concatenate((2 * first, 2 * first + 2)), commands))


def point(properties: Mapping[str, str | int], pixel: Ints) -> Feature:
    return Feature(properties, _POINT, np.append(1 << 3 | _MOVE_TO, _zigzag(pixel)))


def encode(layers: Mapping[str, Sequence[Feature]]) -> bytes:
    return b"".join(_field(3, _layer(name, features)) for name, features in layers.items())


def _layer(name: str, features: Sequence[Feature]) -> bytes:
    keys = dict[str, int]()
    values = dict[str | int, int]()
    parts = []
    for properties, kind, commands in features:
        if len(commands):
            pairs = [(keys.setdefault(k, len(keys)), values.setdefault(v, len(values))) for k, v in properties.items()]
            tags = b"".join(_number(index) for pair in pairs for index in pair)
            parts.append(_field(2, _field(2, tags) + _field(3, kind) + _field(4, _numbers(commands))))
    parts += [_field(3, key.encode()) for key in keys]
    parts += [_field(4, _field(1, value.encode()) if isinstance(value, str) else _field(5, value)) for value in values]
    return _field(15, 2) + _field(1, name.encode()) + b"".join(parts) + _field(5, EXTENT)


def _zigzag(numbers: Ints) -> Ints:
    return numbers << 1 ^ numbers >> 63


def _field(number: int, value: bytes | int) -> bytes:
    if isinstance(value, int):
        return _number(number << 3) + _number(value)
    return _number(number << 3 | 2) + _number(len(value)) + value


def _number(value: int) -> bytes:
    """Seven bits a byte, the lowest first."""
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _number(value >> 7)


def _numbers(values: Ints) -> bytes:
    """As `_number`, for many at once."""
    sizes = 1 + sum(values >> shift > 0 for shift in (7, 14, 21, 28)) + np.zeros_like(values)
    place = np.arange(sizes.sum()) - np.repeat(offsets(sizes)[:-1], sizes)
    rest = np.repeat(values, sizes) >> 7 * place
    return bytes((rest & 127 | (rest > 127) << 7).astype(np.uint8).tobytes())
