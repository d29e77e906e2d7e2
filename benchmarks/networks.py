"""The benchmarks' networks as tables, with made-up rush hours."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tdroute.formats.networks import recognition
from tdroute.formats.tables.reading import Reading

Tables = dict[str, pl.DataFrame]
_DIMACS_UNITS_PER_SECOND = 150  # tenths of a metre, at 54 km/h


def load(source: str, roots: int) -> Any:
    """A CSV folder as it is. A TNTP or DIMACS file, or `grid:NODES`, with rush hours added."""
    if Path(source).is_dir():
        return source
    if ".tntp" in source:
        data = recognition.read_network(source, 300, Reading())
        links = data.links.select("link_id", "from_node", "to_node", "travel_time")
        return {"nodes": data.nodes, "links": links, "costs": _rush_hours(links)}
    links = _grid(int(source.removeprefix("grid:"))) if source.startswith("grid:") else _dimacs(source)
    links = links.with_row_index("link_id")
    zones = links["from_node"].unique().sort().sample(roots, seed=0).alias("node_id").to_frame()
    return {"nodes": zones.with_columns(zone=True), "links": links, "costs": _rush_hours(links)}


def _dimacs(path: str) -> pl.DataFrame:
    lines = pl.read_csv(path, has_header=False, separator="\x01", quote_char=None).to_series()
    cells = lines.filter(lines.str.starts_with("a ")).str.split(" ")
    tail, head, length = (cells.list.get(index).cast(pl.Int64) for index in (1, 2, 3))
    return pl.DataFrame({"from_node": tail, "to_node": head, "travel_time": length / _DIMACS_UNITS_PER_SECOND})


def _grid(nodes: int) -> pl.DataFrame:
    """Blocks of 100 m, a fast road on every 20th line, and a third of the other streets missing."""
    side, random, parts = math.isqrt(nodes), np.random.default_rng(0), []
    ids = np.arange(side * side).reshape(side, side)
    for lines in (ids, ids.T):
        tail, head = lines[:, :-1].ravel(), lines[:, 1:].ravel()
        is_fast = np.repeat(np.arange(side) % 20 == 0, side - 1)
        time = np.where(is_fast, 4, 10) * random.uniform(0.8, 1.2, len(tail))
        kept = is_fast | (random.random(len(tail)) > 1 / 3)
        for ends in ((tail, head), (head, tail)):
            parts.append(
                pl.DataFrame({"from_node": ends[0], "to_node": ends[1], "travel_time": time.round(2)}).filter(kept)
            )
    isolated = np.setdiff1d(ids, pl.concat(parts)["from_node"].to_numpy())
    beside = np.where(isolated % side, isolated - 1, isolated + 1)
    parts += [
        pl.DataFrame({"from_node": a, "to_node": b, "travel_time": 10.0})
        for a, b in ((isolated, beside), (beside, isolated))
    ]
    return pl.concat(parts)


def _rush_hours(links: pl.DataFrame) -> pl.DataFrame:
    """A morning peak of its own height and time for each link."""
    random, links = np.random.default_rng(0), links.filter(pl.col("travel_time") > 0)
    peak = pl.Series(random.choice(["07:30", "07:45", "08:00", "08:15", "08:30"], len(links)))
    height = 1.1 + 2.5 * random.random(len(links)) ** 3
    points = ((pl.lit("06:00"), 1), (peak, height), (pl.lit("10:00"), 1))
    return pl.concat(links.select("link_id", pl.col("travel_time") * factor, time=time) for time, factor in points)
