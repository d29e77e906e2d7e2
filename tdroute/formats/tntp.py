"""The TNTP format of the Transportation Networks for Research collection."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from tdroute.formats.geometry import Point, in_degrees
from tdroute.formats.network_data import CostData, NetworkData, assemble
from tdroute.formats.projection import to_degrees
from tdroute.formats.table import Reading
from tdroute.formats.text import TextFile
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.options import METRES, SECONDS

_LONG_MINUTES = 15
_UNIT_IN_HEADER = {"ft": r"ft|feet", "mi": r"mi|miles?", "km": r"km", "m": r"m|meters?|metres?"}


def network_file(path: Path) -> Path:
    """The _net file that a _node file belongs to."""
    return path.with_name(re.sub(r"(?i)_nodes?(?=\.tntp)", "_net", path.name))


def read_network(path: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    metadata: dict[str, str] = {}
    rows: list[tuple[str, int, int, float, float]] = []
    time_unit = reading.options.time_unit or "min"
    longest = limits.LINK_SECONDS / SECONDS[time_unit]
    for number, cells in _rows(path, reading, metadata):
        try:
            tail, head, length, time = int(cells[0]), int(cells[1]), float(cells[3]), float(cells[4])
            usable = 0 <= length <= 1e9 and (0 <= time <= longest or time == math.inf) and max(tail, head) < 2**63
        except (ValueError, IndexError):
            usable = False
        if not usable or min(tail, head) < 0:
            raise InvalidInput(
                f"{path}, line {number}: expected from, to, capacity, length and free-flow time, none "
                f"negative, but found {quoted(' '.join(cells))}"
            )
        rows.append((str(len(rows) + 1), tail, head, length, time))
        limits.enforce(len(rows), limits.LINKS, f"{path}: links", "split the network")
    if not rows or len(rows) < _count(path, metadata, "NUMBER OF LINKS", 0):
        promised = metadata.get("NUMBER OF LINKS", "some")
        raise InvalidInput(f"{path}: expected {promised} links but found {len(rows)}; is the file cut short?")
    schema = {
        "link_id": pl.String,
        "from_node": pl.Int64,
        "to_node": pl.Int64,
        "length": pl.Float64,
        "time": pl.Float64,
    }
    links = pl.DataFrame(rows, schema, orient="row")
    nodes = _nodes(path, links, metadata, reading)
    if closed := links["time"].is_infinite().sum():
        reading.note(f"skipped {closed:,} links whose free-flow time is infinite")
    length_unit = _length_unit(metadata, reading)
    reading.note(f"read free-flow times in {time_unit}; --time-unit changes that")
    if not reading.options.time_unit and (links["time"] > _LONG_MINUTES).sum() > len(links) / 2:
        reading.note(f"most links take over {_LONG_MINUTES} minutes; if the times are seconds, say --time-unit s")
    links = links.filter(pl.col("time").is_finite()).with_columns(
        travel_time=pl.col("time") * SECONDS[time_unit],
        length_m=pl.col("length") * METRES[length_unit] if length_unit else None,
    )
    return assemble("TNTP", links, nodes, CostData(slice_seconds))


def _rows(path: Path, reading: Reading, metadata: dict[str, str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(TextFile(path, reading.options.encoding, reading.notes).lines(), 1):
        if tag := re.match(r"\s*<([^>]*)>(.*)", line):
            metadata[tag[1].upper()] = tag[2].strip()
        elif cells := line.partition("~")[0].replace(";", " ").split():
            yield number, cells


def _count(path: Path, metadata: dict[str, str], key: str, default: int) -> int:
    if not re.fullmatch(r"-?[0-9]{1,18}", text := metadata.get(key, str(default))):
        raise InvalidInput(f"{path}: <{key}> is {quoted(text)}, which is not a whole number")
    return int(text)


def _length_unit(metadata: dict[str, str], reading: Reading) -> str | None:
    header = metadata.get("ORIGINAL HEADER", "")
    stated = (unit for unit, words in _UNIT_IN_HEADER.items() if re.search(rf"(?i)length ?\(({words})\)", header))
    unit: str | None = next(stated, None)
    unit = reading.options.length_unit or unit
    reading.note(f"read lengths in {unit}" if unit else "left out lengths, whose unit is not stated; see --length-unit")
    return unit


def _nodes(path: Path, links: pl.DataFrame, metadata: dict[str, str], reading: Reading) -> pl.DataFrame:
    node_file = path.with_name(re.sub(r"(?i)_net(?=\.tntp)", "_node", path.name))
    points = _points(node_file, reading) if node_file != path and node_file.exists() else {}
    listed = pl.Series(list(points), dtype=pl.Int64)
    ids = pl.concat((links["from_node"], links["to_node"], listed)).unique().sort().alias("node_id")
    zones = _count(path, metadata, "NUMBER OF ZONES", 0)
    nodes = ids.to_frame().with_columns(
        zone=(pl.col("node_id") <= zones) | (zones >= len(ids)),  # sparse ids can all be above the count
        through=pl.col("node_id") >= _count(path, metadata, "FIRST THRU NODE", 0),
    )
    if reading.options.crs:
        points = dict(zip(points, to_degrees(reading.options.crs)(list(points.values())), strict=True))
    if not in_degrees(points.values()):
        reading.note(f"left out the coordinates in {node_file.name}, which are not degrees; --crs converts them")
        return nodes
    places = [points.get(node, (None, None)) for node in ids]
    return nodes.hstack(pl.DataFrame(places, {"lon": pl.Float64, "lat": pl.Float64}, orient="row"))


def _points(path: Path, reading: Reading) -> dict[int, Point]:
    points = {}
    for index, (number, cells) in enumerate(_rows(path, reading, {})):
        try:
            if not 0 <= int(cells[0]) < 2**63:
                raise ValueError
            points[int(cells[0])] = (float(cells[1]), float(cells[2]))
        except (ValueError, IndexError):
            if index:
                raise InvalidInput(f"{path}, line {number}: expected node, x and y") from None
    return points
