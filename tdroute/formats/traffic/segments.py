"""A provider's segments: their table, and costs that are given by their ids."""

from contextlib import suppress

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import DATED, TYPICAL, CostData, conform
from tdroute.formats.tables import coordinates, lengths, wkt
from tdroute.formats.tables.cells import Cells, batches, read_all, refuse_repeats
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import LINE, Table
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.incidents import as_direction

_COLUMNS = Columns(
    {
        "segment_id": "tmc tmc_code xdsegid segid segment link_id id",
        "geometry": coordinates.GEOMETRY,
        **coordinates.ENDS,
        **lengths.SYNONYMS,
        "name": "road street road_name street_name",
        "direction": "",
        "active_start_date": "",
    },
    ("segment_id", *(f"geometry|{end}" for end in coordinates.ENDS)),
    "segment_id",
)
# A segment's free flow and length, from its pieces. The shares of one that runs both ways add up to 2.
_WAYS = pl.sum("share").round().clip(1)
ONE_WAY_ALONG = {"travel_time": pl.sum("free_flow") / _WAYS, "length_m": pl.sum("metres") / _WAYS}


def read_segments(source: Source, reading: Reading) -> pl.DataFrame:
    """As in `SEGMENTS`. A segment that is known only by its ends is a line of two points."""
    table = Table(source, _COLUMNS, reading)
    first = next(batches(table))
    if not lengths.settle(first, wkt.lengths_m(coordinates.lines_or_ends(first))) and "length_m" in table:
        reading.note(
            f"{table.name}: the unit of {quoted(table.heading('length_m'))} is not known; --length-unit gives it"
        )
        table.pass_over("length_m")
    rows = read_all(table, _convert, limits.LINKS)
    reading.require_options_used("a table of segments", ("length_unit",))
    rows = rows.unique(["segment_id", "geometry"], keep="first", maintain_order=True)
    if "active_start_date" in table and rows["segment_id"].is_duplicated().any():  # NPMRDS has each year's map
        reading.note(f"{table.name}: kept the last row of each segment")
        rows = rows.unique("segment_id", keep="last", maintain_order=True)
    refuse_repeats(table, rows, ["segment_id"], "segment {segment_id} was given another place before; keep one")
    if rows.is_empty():
        raise InvalidInput(f"{table.name}: no rows below the header")
    return rows.drop(LINE)


def _convert(cells: Cells) -> pl.DataFrame:
    lines = coordinates.lines_or_ends(cells)
    length = lengths.metres(cells)
    cells.refuse(lines.is_null(), "the segment has neither a geometry nor both of its ends")
    return pl.DataFrame(
        {
            "segment_id": cells.ids("segment_id"),
            "geometry": lines,
            "length_m": length.set(length == 0, None),
            "name": cells.words("name"),
            "direction": cells.mapped("direction", _both_or_as_drawn, pl.String),
        }
    )


def _both_or_as_drawn(text: str) -> str | None:
    with suppress(InvalidInput):
        return "both" if as_direction(text) == "both" and not text.isdigit() else None
    return None


def among_links(links: pl.DataFrame, pieces: pl.DataFrame) -> pl.DataFrame:
    """For reading costs: the links, and after them each segment that is not called like one."""
    totals = pieces.group_by(link_id="segment_id", maintain_order=True).agg(**ONE_WAY_ALONG)
    return pl.concat((links, totals.join(links, "link_id", "anti")), how="diagonal_relaxed")


def onto_links(costs: CostData, links: pl.DataFrame, pieces: pl.DataFrame) -> CostData:
    """Share out the costs of segments. What no named segment covers of a link keeps its free-flow time."""
    pieces = pieces.filter(~pl.col("segment_id").is_in(links["link_id"].implode()))
    is_segment = pl.col("link_id").is_in(pieces["segment_id"].implode())
    named = costs.distributions.filter(is_segment)
    if len(named):
        raise InvalidInput(f"{quoted(named['link_id'][0])} is a segment, and distributions can only be given for links")
    pieces = pieces.join(links.select("link_id", link_time="travel_time"), "link_id")

    def by_link(curves: pl.DataFrame) -> list[pl.DataFrame]:
        on_links = curves.rename({"link_id": "segment_id"}).join(pieces, "segment_id", maintain_order="left")
        return [rows for _, rows in on_links.group_by("link_id", maintain_order=True)]

    weeks = [_joined_week(rows) for rows in by_link(costs.typical)]
    dated = [span for rows in by_link(costs.dated) for span in _joined_forecasts(rows)]
    own_weeks = costs.typical.filter(~is_segment)
    weeks_frame = pl.DataFrame(weeks, TYPICAL, orient="row").join(own_weeks, "link_id", "anti")
    return CostData(
        costs.slice_seconds,
        pl.concat((own_weeks, conform(weeks_frame, TYPICAL))),
        pl.concat((pl.DataFrame(dated, DATED, orient="row"), costs.dated.filter(~is_segment))),
        costs.distributions,
    )


def _link_times(rows: pl.DataFrame, seconds: np.ndarray) -> list[float]:
    """`seconds` is [row, instant], and NaN where a segment says nothing."""
    share, free_flow, start, end = (rows[name].to_numpy()[:, None] for name in ("share", "free_flow", "start", "end"))
    covered = np.maximum(((end - start) * ~np.isnan(seconds)).sum(axis=0), 1)  # segments may overlap
    return list((rows["link_time"][0] + np.nansum(share * seconds - free_flow, axis=0) / covered).clip(0))


def _joined_week(rows: pl.DataFrame) -> tuple[str, int, list[int], list[float]]:
    curves = rows.select("seconds", "travel_times", "period_seconds").rows()
    period = max(own for _, _, own in curves)
    times = np.unique(
        [second + day for seconds, _, own in curves for second in seconds for day in range(0, period, own)]
    )
    seconds = np.array([np.interp(times, points, values, period=own) for points, values, own in curves])
    return rows["link_id"][0], period, times.tolist(), _link_times(rows, seconds)


def _joined_forecasts(rows: pl.DataFrame) -> list[tuple[str, int, list[int], list[float]]]:
    """One for each period that the segments cover without a break."""
    curves = [
        (start + np.array(points), values)
        for start, points, values in rows.select("starts_at", "seconds", "travel_times").rows()
    ]
    times = np.unique(np.concatenate([points for points, _ in curves]))
    seconds = np.array([np.interp(times, points, values, np.nan, np.nan) for points, values in curves])
    is_bridged = (~np.isnan(seconds[:, 1:] + seconds[:, :-1])).any(axis=0)
    forecasts = []
    for span in np.split(np.arange(len(times)), np.flatnonzero(~is_bridged) + 1):
        start = times.item(span[0])
        link_times = _link_times(rows, seconds[:, span])
        forecasts.append((rows["link_id"][0], start, (times[span] - start).tolist(), link_times))
    return forecasts
