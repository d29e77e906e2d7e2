"""The edge data that the traffic simulator SUMO writes, as measurements."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import polars as pl

from tdroute.formats.tables.files import xml_elements
from tdroute.formats.tables.files.xml_elements import Element
from tdroute.formats.tables.reading import Reading, Source, is_path
from tdroute.formats.traffic.measurements import Names, Unusable
from tdroute.model import limits
from tdroute.model.clock.times import DAY, to_seconds
from tdroute.model.errors import InvalidInput, quoted

_EDGES_AT_ONCE = 100_000
_ROWS = {"line": pl.Int64, "link_id": pl.String, "observed_at": pl.Float64, "text": pl.String}


def is_edge_data(source: Source) -> bool:
    return is_path(source) and xml_elements.root_name(Path(source)) == "meandata"


def read(path: Path, names: Names, unusable: Unusable, reading: Reading) -> Iterator[pl.DataFrame]:
    """As `read_measurements` gives them. Each is dated by the end of its interval."""
    reading.require_options_used("SUMO's edge data", ("observed_at",))
    if reading.options.observed_at is None:
        raise InvalidInput(f"{path}: its times count from the simulation's start; give that instant as --observed-at")
    edges = _edges(path, to_seconds(reading.options.observed_at, reading.file_zone))
    while len(rows := pl.DataFrame(list(islice(edges, _EDGES_AT_ONCE)), _ROWS, orient="row")):
        known = names.of_ids(rows["link_id"].unique().to_list(), segments_first=False)
        known = known.select("link_id", "part_of", "share", known=True)
        rows = rows.join(known, "link_id", "left", maintain_order="left")
        seconds = pl.col("text").cast(pl.Float64, strict=False) / pl.col("share").fill_null(1)
        checks = {
            "unknown link": (pl.col("known").is_null(), "link_id"),
            "not a positive number": (~seconds.is_between(0, limits.LINK_SECONDS, "right").fill_null(False), "text"),
        }
        for cause, (is_bad, shown) in checks.items():
            bad = rows.filter(is_bad).select("line", shown)
            unusable.add(cause, len(bad), (f"{path}, line {line}: {quoted(text)}" for line, text in bad.iter_rows()))
            rows = rows.filter(~is_bad)
        yield rows.select(
            pl.coalesce("part_of", "link_id").alias("link_id"), "observed_at", travel_time=seconds, is_segment=False
        )


def _edges(path: Path, start: float) -> Iterator[tuple[int, str, float, str]]:
    for edge in xml_elements.elements(path, "edge"):
        given = edge.attributes
        if any(child.name == "lane" for child in edge.children):
            raise InvalidInput(f"{path}, line {edge.line}: this is data by lane; have SUMO write edgeData")
        # For an edge that nobody drove, SUMO may write its free flow. Ids with a colon lie inside junctions.
        is_driven = "traveltime" in given and given.get("sampledSeconds", "1").strip("0.") != ""
        if is_driven and not given.get("id", "").startswith(":"):
            yield edge.line, given.get("id", ""), start + _end_of_interval(path, edge), given["traveltime"]


def _end_of_interval(path: Path, edge: Element) -> float:
    """In seconds, or as [days:]hours:minutes:seconds."""
    interval = edge.parent or edge
    text = interval.attributes.get("end", "")
    try:
        parts = [float(part) for part in reversed(text.split(":"))]
        seconds = sum(part * unit for part, unit in zip(parts, (1, 60, 3600, DAY), strict=False))
        if 0 <= seconds < 1e9:
            return seconds
    except ValueError:
        pass
    raise InvalidInput(f"{path}, line {interval.line}: the interval's end is {quoted(text)}, which is no time")
