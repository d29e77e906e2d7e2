"""Speeds by pair of OSM nodes: OSRM's speed files and Mapbox's typical speeds.

A link is a chain of such segments. Those that a file leaves out keep their share of its free-flow time.
"""

import re
from itertools import islice

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import TYPICAL, CostData, conform
from tdroute.formats.tables.cells import Cells, batches
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.files.contents import only_text
from tdroute.formats.tables.files.delimited import REST_SEPARATOR
from tdroute.formats.tables.reading import Reading, Source, is_frame
from tdroute.formats.tables.table import LINE, Table
from tdroute.formats.tables.wkt import distances_m
from tdroute.formats.traffic.measurements import Unusable, pair_id
from tdroute.model import limits
from tdroute.model.arrays import Floats32
from tdroute.model.clock.times import DAY, WEEK
from tdroute.model.errors import InvalidInput

LINK_COLUMNS = ("travel_time", "geometry", "osm_nodes", "part_of")
_HEADER = ("from_osm_node", "to_osm_node", "speeds")
_COLUMNS = Columns(dict.fromkeys(_HEADER, ""), _HEADER)
_DATED = "(?i)^\\W*from.?osm.*(time|observed)"
_STEP = 300
_PER_WEEK = WEEK // _STEP
_SLOWEST_KMH, _FASTEST_KMH = 0.01, 1000


def is_speed_table(source: Source, reading: Reading) -> bool:
    """Whether the table starts with two node ids where a header would be, or with their names."""
    if is_frame(source):
        names = list(map(str, source.columns))
        starts_with_nodes = re.match(r"0,1,2$|column_[01],column_[12],|from_osm", ",".join(names[:3]))
        return bool(starts_with_nodes) and not re.search(_DATED, ",".join(names))
    lines = _first_lines(source, reading)
    pattern = r'(?i)\W*(\d+[" ]*[,;\t|][" ]*-?\d+[" ]*[,;\t|][" ]*[\d.,]*[" ]*([,;\t|]|\s*$)|from.?osm)'
    is_headed = len(lines) > 1 and re.match(r"\W*\d+\.\d*[1-9]", lines[1])  # sensors' ids above their speeds
    return bool(
        lines
        and re.match(pattern, lines[0])
        and not (re.search(_DATED, lines[0]) or is_headed or reading.options.columns)
    )


def is_empty_file(source: Source, reading: Reading) -> bool:
    return only_text(source, reading) is not None and not _first_lines(source, reading)


def _first_lines(source: Source, reading: Reading) -> list[str]:
    file = only_text(source, reading)
    return list(islice((line for line in file.lines() if line.strip()), 2)) if file else []


def pieces(links: pl.DataFrame) -> pl.DataFrame:
    """Each pair's place on its link, with that link's row as `link`."""
    points = pl.col("geometry").str.strip_prefix("LINESTRING(").str.strip_suffix(")").str.split(",")
    links = links.with_row_index("link").filter(
        points.list.len() == pl.col("osm_nodes").list.len(), pl.col("part_of").is_null()
    )
    rows = links.select("link", "link_id", "travel_time", "osm_nodes", point=points).explode("osm_nodes", "point")
    lon, lat = (rows["point"].str.split(" ").list.get(index).cast(pl.Float64).to_numpy() for index in (0, 1))
    node = pl.col("osm_nodes").cast(pl.String)
    rows = rows.with_columns(
        segment_id=pair_id(node, node.shift(-1)), metres=distances_m(lon, lat, np.roll(lon, -1), np.roll(lat, -1))
    ).filter(pl.col("link") == pl.col("link").shift(-1))
    part = (pl.col("metres") / pl.col("metres").sum()).fill_nan(0)
    return rows.select(
        *("link", "link_id", "segment_id", "metres"),
        number=pl.int_range(pl.len()).over("segment_id"),
        start=(part.cum_sum() - part).round(9).over("link"),
        end=part.cum_sum().round(9).over("link"),
        free_flow=(pl.col("travel_time") * part).over("link"),
        share=1.0,
    )


def _require_some(pairs: pl.DataFrame) -> pl.DataFrame:
    if pairs.is_empty():
        raise InvalidInput("a table without a header must name OSM nodes, and this network has none; add a header")
    return pairs


def _named(cells: Cells) -> Cells:
    return cells.with_column(pair_id(*map(pl.col, _HEADER[:2])).alias("segment_id"))


def _open(source: Source, reading: Reading) -> Table:
    return Table(source, _COLUMNS, reading, _HEADER)


def _speed_rows(cells: Cells) -> Cells:
    rows = cells.rows.with_columns(pl.col("speeds").str.split(REST_SEPARATOR)).explode("speeds")
    return Cells(cells.table, rows.with_columns(pl.col("speeds").replace("", None)))


def read_speeds(source: Source, known: pl.DataFrame, unusable: Unusable, reading: Reading) -> pl.DataFrame:
    """Each named pair's id as `link_id`, and its `travel_time`, which is infinite if a speed of 0 closes it.

    `known` has the `link_id` and `length_m` of all pairs.
    """
    known = _require_some(known)
    table = _open(source, reading)
    parts = []
    for cells in map(_named, batches(table)):
        rest = cells.rows["speeds"].str.split(REST_SEPARATOR)
        if (rest.list.len() >= _PER_WEEK).any():
            raise InvalidInput(f"{table.name} holds a week of speeds per row; load it with `tdroute costs import`")
        cells = cells.with_column(rest.list.first())
        kmh = cells.numbers_or_null("speeds")
        goes_on = cells.rows.select(
            pair_id(pl.col("to_osm_node"), pl.col("speeds")).is_in(known["link_id"].implode())
        ).to_series()
        if ((rest.list.len() > 1) & goes_on).all(ignore_nulls=False) and len(kmh):
            cure = "tdroute does not read those, but an export's turns.csv takes penalties by link"
            raise InvalidInput(f"{table.name} names three nodes in a row, like OSRM's turn penalty file; {cure}")
        found = cells.rows.join(known, left_on="segment_id", right_on="link_id", how="left", maintain_order="left")
        usable = unusable.sift(
            cells,
            [
                ("unknown segment", found["length_m"].is_null(), "no link runs from {from_osm_node} to {to_osm_node}"),
                ("not a number", kmh.is_null(), "the speed is {speeds}"),
                ("negative", kmh < 0, "the speed is {speeds}"),
                ("too large", kmh > _FASTEST_KMH, "the speed is {speeds}, which may be a node of a turn penalty file"),
            ],
        )
        seconds = pl.when(kmh < _SLOWEST_KMH).then(np.inf).otherwise(3.6 * pl.col("length_m") / kmh)
        parts.append(found.select(link_id="segment_id", travel_time=seconds).filter(usable))
    return pl.concat(parts).unique("link_id", keep="last")


def read_typical(source: Source, links: pl.DataFrame, slice_seconds: int, reading: Reading) -> CostData:
    segments = _require_some(pieces(links))
    table = _open(source, reading)
    delays: dict[int, Floats32] = {}
    seen: set[tuple[str, str]] = set()
    unknown = 0
    for cells in map(_named, batches(table)):
        count = cells.rows["speeds"].str.count_matches(REST_SEPARATOR).fill_null(0) + 1
        cells.refuse(count != _PER_WEEK, "expected two node ids and 2,016 speeds; `tdroute measure` loads single ones")
        known = Cells(table, cells.rows.filter(pl.col("segment_id").is_in(segments["segment_id"].implode())))
        unknown += len(cells.rows) - len(known.rows)
        kmh = _speed_rows(known).numbers("speeds", high=1000).fill_null(0).to_numpy().reshape(-1, _PER_WEEK)
        for pair, line in zip(known.rows.select(_HEADER[:2]).rows(), known.rows[LINE], strict=True):
            if pair in seen:
                raise InvalidInput(
                    f"{table.where(line)}: the segment from {pair[0]} to {pair[1]} is repeated; keep one"
                )
            seen.add(pair)
        matches = known.rows.with_row_index("row").join(segments, "segment_id").sort("row")
        for row, link, metres, free_flow in matches.select("row", "link", "metres", "free_flow").iter_rows():
            delay = np.where(kmh[row] < _SLOWEST_KMH, 0, 3.6 * metres / np.maximum(kmh[row], _SLOWEST_KMH) - free_flow)
            delays[link] = (delays.get(link, 0) + delay).astype(np.float32)
        limits.enforce(len(delays) * _PER_WEEK, limits.COST_ROWS, f"{table.name}: cost points", "split the file")
    if not delays:
        raise InvalidInput(f"{table.name}: none of its segments is in the network; use the same OSM extract")
    if unknown:
        reading.note(f"{table.name}: skipped {unknown:,} segments that are not in the network")
    reading.note(f"read km/h from Sunday 00:00 in {reading.zone.key}; a blank or 0 is free flow")
    found = links[list(delays)]
    from_sunday = np.stack(list(delays.values())) + found["travel_time"].to_numpy().astype(np.float32)[:, None]
    curves = found.select(
        "link_id",
        period_seconds=WEEK,
        seconds=pl.lit(list(range(0, WEEK, _STEP)), pl.List(pl.Int32)),
        travel_times=pl.Series(np.roll(from_sunday.clip(0), -DAY // _STEP, axis=1)).arr.to_list(),
    )
    return CostData(int(np.gcd(slice_seconds, _STEP)), conform(curves, TYPICAL))
