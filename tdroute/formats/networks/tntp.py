"""The TNTP format of the Transportation Networks for Research collection."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import CostData, NetworkData, assemble
from tdroute.formats.tables import units
from tdroute.formats.tables.files.text import TextFile
from tdroute.formats.tables.plausibility import straight_m
from tdroute.formats.tables.projection import to_degrees
from tdroute.formats.tables.reading import Reading
from tdroute.formats.tables.wkt import Point, in_degrees
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.options import METRES, SECONDS
from tdroute.solver.geometry.lines import METRES_PER_DEGREE

_NET, _NODE = "net|network", "node|nodes"
_LINKS = {
    "link_id": pl.String,
    "from_node": pl.Int64,
    "to_node": pl.Int64,
    "length": pl.Float64,
    "time": pl.Float64,
    "speed": pl.String,
    "capacity_vph": pl.String,
}
_LONG_MINUTES, _FASTEST, _LONGEST, _ABSURD_KMH = 15, 160, 50, 400
_OPEN_SEA_DEGREES = 4  # no road is this near to 0, 0
_MOST_GRID_DETOUR = 2
_UNIT_IN_HEADER = {"ft": r"ft|feet", "mi": r"mi|miles?", "km": r"km", "m": r"m|meters?|metres?"}


def _sibling(path: Path, own: str, wanted: str) -> Path | None:
    """The file whose name has another word in place of one of this one's, in any case."""
    before, *after = re.split(f"(?i)(?<![a-z])(?:{own})(?![a-z])(?!.*(?<![a-z])(?:{own})(?![a-z]))", path.name)
    ending = re.escape("".join(after).lower().removesuffix(".gz"))
    pattern = f"(?i){re.escape(before)}(?:{wanted}){ending}(\\.gz)?"
    return next((each for each in sorted(path.parent.iterdir()) if after and re.fullmatch(pattern, each.name)), None)


def is_network_file(path: Path) -> bool:
    return bool(re.search(f"(?i)(?<![a-z])(?:{_NET})(?![a-z]).*\\.tntp", path.name))


def network_file(path: Path) -> Path:
    """The _net file that a _node file belongs to."""
    return _sibling(path, _NODE, _NET) or path


def _node_file(path: Path) -> Path | None:
    files = [each for each in path.parent.iterdir() if ".tntp" in each.name.lower()]
    nodes = [each for each in files if "node" in each.name.lower() and each != path]
    is_only_pair = len(nodes) == 1 and all(each == path for each in files if is_network_file(each))
    return _sibling(path, _NET, _NODE) or (nodes[0] if is_only_pair else None)


def read_network(path: Path, slice_seconds: int, reading: Reading) -> NetworkData:
    metadata: dict[str, str] = {}
    links = _read_links(path, metadata, reading)
    if closed := links["time"].is_infinite().sum():
        reading.note(f"skipped {closed:,} links whose free-flow time is infinite")
    length_unit = _length_unit(metadata, reading)
    time_unit = _time_unit(links, metadata, reading)
    links = links.with_columns(
        travel_time=pl.col("time") * SECONDS[time_unit],
        length_m=pl.col("length") * METRES[length_unit] if length_unit else None,
    )
    if (links["travel_time"].filter(links["time"].is_finite()) > limits.LINK_SECONDS).any():
        raise InvalidInput(f"{path}: a link takes decades; check --time-unit")
    nodes = _nodes(path, links, metadata, reading)
    return assemble("TNTP", links.filter(pl.col("time").is_finite()), nodes, CostData(slice_seconds))


def _read_links(path: Path, metadata: dict[str, str], reading: Reading) -> pl.DataFrame:
    rows: list[tuple[str, int, int, float, float, str | None, str]] = []
    for number, cells in _rows(path, reading, metadata):
        try:
            tail = int(cells[0])
            head = int(cells[1])
            length = float(cells[3])
            time = float(cells[4])
            is_time = 0 <= time <= limits.LINK_SECONDS or time == math.inf
            usable = is_time and 0 <= length <= 1e9 and 0 <= tail < 2**63 and 0 <= head < 2**63
        except (ValueError, IndexError):
            usable = False
        if not usable:
            raise InvalidInput(
                f"{path}, line {number}: expected from, to, capacity, length and free-flow time, none "
                f"negative, but found {quoted(' '.join(cells))}"
            )
        rows.append((str(len(rows) + 1), tail, head, length, time, next(iter(cells[7:]), None), cells[2]))
        limits.enforce(len(rows), limits.LINKS, f"{path}: links", "split the network")
    if not rows or len(rows) < _count(path, metadata, "NUMBER OF LINKS", 0):
        promised = metadata.get("NUMBER OF LINKS", "some")
        raise InvalidInput(f"{path}: expected {promised} links but found {len(rows)}; is the file cut short?")
    speed, capacity = (pl.col(name).cast(pl.Float64, strict=False) for name in ("speed", "capacity_vph"))
    is_stated = capacity.is_finite() & (capacity > 0)
    return pl.DataFrame(rows, _LINKS, orient="row").with_columns(speed, pl.when(is_stated).then(capacity))


def _time_unit(links: pl.DataFrame, metadata: dict[str, str], reading: Reading) -> str:
    """The option's, the one that length over speed proves, the header's, or minutes."""
    moving = links.filter(pl.col("time") > 0, pl.col("length") > 0)
    length, speed, time = moving["length"], moving["speed"], moving["time"]
    # Speeds are by the hour, unless they are too high for that, or the lengths are too long to be miles or kilometres.
    is_hourly = (units.median(speed) or 0) < _FASTEST and (units.median(length) or 0) < _LONGEST
    proven = units.proven_time(time, 3600 * length / speed.set(speed <= 0, None)) if is_hourly else None
    stated = re.search(r"(?i)(?:time|fftt?) ?\((\w+)\)", metadata.get("ORIGINAL HEADER", ""))
    known = reading.options.time_unit or proven or (units.named(stated[1]) if stated else None)
    unit = known if known in SECONDS else "min"
    reason = ", as length over speed shows" if unit == proven else ""
    reading.note(f"read free-flow times in {unit}{reason}; --time-unit changes that")
    if not known and (links["time"] > _LONG_MINUTES).sum() > len(links) / 2:
        reading.warn(f"most links take over {_LONG_MINUTES} minutes; if the times are seconds, say --time-unit s")
    elif not known and 15 < (units.median(length / time) or 0) < _FASTEST and (units.median(length) or 0) < _LONGEST:
        reading.warn("length over time is a road's speed only if the times are hours; if they are, say --time-unit h")
    return unit


def _rows(path: Path, reading: Reading, metadata: dict[str, str]) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(TextFile(path, reading.options.encoding, reading.notes).lines(), 1):
        if tag := re.match(r"\s*<([^>]*)>(.*)", line):
            metadata[tag[1].upper()] = tag[2].strip()
        elif cells := line.partition("~")[0].replace(";", " ").split():
            yield number, cells


def _count(path: Path, metadata: dict[str, str], key: str, default: int) -> int:
    text = metadata.get(key, str(default))
    if not re.fullmatch(r"-?[0-9]{1,18}", text):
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
    node_file = _node_file(path)
    points = _points(node_file, reading) if node_file else {}
    listed = pl.Series(list(points), dtype=pl.Int64)
    ids = pl.concat((links["from_node"], links["to_node"], listed)).unique().sort().alias("node_id")
    zones = _count(path, metadata, "NUMBER OF ZONES", 0)
    nodes = ids.to_frame().with_columns(
        zone=(pl.col("node_id") <= zones) | (zones >= len(ids)),  # sparse ids can all be above the count
        through=pl.col("node_id") >= _count(path, metadata, "FIRST THRU NODE", 0),
    )
    if node_file is None:
        idle = "; --crs changed nothing" if reading.options.crs else ""
        reading.note(f"found no _node.tntp file beside it, so the nodes have no coordinates{idle}")
        return nodes
    if reading.options.crs:
        points = dict(zip(points, to_degrees(reading.options.crs)(list(points.values())), strict=True))
    places = [points.get(node, (None, None)) for node in ids]
    placed = nodes.hstack(pl.DataFrame(places, {"lon": pl.Float64, "lat": pl.Float64}, orient="row"))
    if not in_degrees(points.values()):
        reading.note(f"left out the coordinates in {node_file.name}, which are not degrees; --crs converts them")
        return nodes
    if reading.options.crs:
        return placed
    if finding := _sign_of_a_grid(links, placed):
        cure = "--crs names their system, which is 4326 for degrees"
        reading.note(f"left out the coordinates in {node_file.name}: {finding}; {cure}")
        return nodes
    reading.note(f"read the coordinates in {node_file.name} as degrees; --crs names another system")
    return placed


def _sign_of_a_grid(links: pl.DataFrame, nodes: pl.DataFrame) -> str | None:
    """Why coordinates that are small enough for degrees are rather the model's own."""
    straight = straight_m(links, nodes)
    if (speed := units.median(3.6 * straight / links["travel_time"]) or 0) > _ABSURD_KMH:
        return f"as degrees, they would have the median link driven at {speed:,.0f} km/h"
    points = nodes.select("lon", "lat").drop_nulls().to_numpy()
    if not len(points):
        return None
    if (points == points.round()).all():
        return "they are whole numbers, as on a model's own grid"
    if np.abs(points).max(axis=1).min() <= max(_OPEN_SEA_DEGREES, np.ptp(points, axis=0).max() / 10):
        return "they start near 0, 0, as on a model's own grid"
    if units.mostly_within(links["length"] / (straight / METRES_PER_DEGREE), _MOST_GRID_DETOUR):
        return "the lengths are in the same unit as they are"
    return None


def _points(path: Path, reading: Reading) -> dict[int, Point]:
    points, is_y_first = {}, False
    for index, (number, cells) in enumerate(_rows(path, reading, {})):
        try:
            if not 0 <= int(cells[0]) < 2**63:
                raise ValueError
            x, y = float(cells[1]), float(cells[2])
            points[int(cells[0])] = (y, x) if is_y_first else (x, y)
        except (ValueError, IndexError):
            if index:
                raise InvalidInput(f"{path}, line {number}: expected node, x and y") from None
            is_y_first = bool(re.match("(?i)y|lat", "".join(cells[1:2])))
    return points
