"""Mapbox vector tiles. `mapbox-vector-tile` needs seconds for a city's roads, so lines are encoded as arrays here."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Ints, offsets

EXTENT = 4096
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

    def bounds(self, margin: float) -> tuple[float, float, float, float]:
        """West, south, east and north, with a share of the tile's width around it."""
        size = 2**self.zoom
        west, east = ((self.x + part) / size * 360 - 180 for part in (-margin, 1 + margin))
        south, north = (
            math.atan(math.sinh(math.pi * (1 - 2 * (self.y + part) / size))) for part in (1 + margin, -margin)
        )
        return west, math.degrees(south), east, math.degrees(north)

    def pixels(self, lon: Floats, lat: Floats) -> Ints:
        """[point, x and y]"""
        up = np.arcsinh(np.tan(np.radians(lat.clip(-_MOST_LATITUDE, _MOST_LATITUDE)))) / math.pi
        across = np.column_stack(((lon + 180) / 360, (1 - up) / 2)) * 2**self.zoom - (self.x, self.y)
        return np.asarray((across * EXTENT).round().clip(-(2**29), 2**29), np.int64)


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
    keys, values, parts = dict[str, int](), dict[str | int, int](), []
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
    sizes = 1 + sum(values >> shift > 0 for shift in (7, 14, 21, 28)) + np.zeros_like(values)
    place = np.arange(sizes.sum()) - np.repeat(offsets(sizes)[:-1], sizes)
    rest = np.repeat(values, sizes) >> 7 * place
    return bytes((rest & 127 | (rest > 127) << 7).astype(np.uint8).tobytes())
