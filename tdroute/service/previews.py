"""What a load would store, for --dry-run. The whole file is read, and nothing is written."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal
from zoneinfo import ZoneInfo

import polars as pl

from tdroute.formats.networks.network_data import CostData
from tdroute.formats.tables.reading import Reading
from tdroute.formats.traffic import fleet_files
from tdroute.formats.traffic.measurements import Unusable
from tdroute.formats.traffic.segments import read_segments
from tdroute.jobs import importing
from tdroute.jobs.costs import cost_import
from tdroute.jobs.importing import ImportRequest
from tdroute.jobs.traffic import recording
from tdroute.model.answers.reports import ImportReport
from tdroute.model.clock.times import DAY, WEEKDAYS, clock_text, to_datetime
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress
from tdroute.repository.roads import networks
from tdroute.service.database import Database
from tdroute.service.network.network import Network

__all__ = ["ImportRequest", "Kind", "Preview", "of_network", "of_table"]
Kind = Literal["measurements", "costs", "positions", "segments"]
_ROWS = 5


@dataclass(frozen=True, kw_only=True)
class Preview:
    usable: int
    first_rows: list[dict[str, Any]]
    columns: list[str]
    notes: list[str]
    unusable: dict[str, int] = field(default_factory=dict)
    examples: dict[str, list[str]] = field(default_factory=dict)


def of_network(database: Database, name: str, request: ImportRequest) -> tuple[ImportReport, list[dict[str, Any]]]:
    server = database._server
    data, loaded, _, reading = importing.read_network(server, request, importing.stored_settings(server, name))
    links = data.links.head(_ROWS).select("link_id", "from_node", "to_node", "travel_time", "length_m", "name")
    speed = 3.6 * pl.col("length_m") / pl.col("travel_time")
    links = links.with_columns(speed_kmh=pl.when(speed.is_finite()).then(speed))
    return importing.report_of(data, loaded, reading), links.to_dicts()


def of_table(
    network: Network, kind: Kind, source: str, strict: bool, options: ReadOptions, progress: Progress
) -> Preview:
    with network._server.connect() as connection:
        row = networks.get(connection, network.name)
    reading = Reading(options, row.settings.tzinfo, progress)
    unusable = Unusable(strict)
    batches: Iterable[pl.DataFrame]
    if kind == "measurements":
        batches = recording.read(network._server, row.id, source, unusable, reading)[0]
        batches = (rows.drop("is_segment") for rows in batches)
    elif kind == "costs":
        batches = _points(cost_import.read_costs(network._server, row, source, reading))
    elif kind == "positions":
        batches = fleet_files.read(source, unusable, reading)
    else:
        batches = [read_segments(source, reading)]
    usable = 0
    first: list[dict[str, Any]] = []
    for rows in batches:
        usable += len(rows)
        first += rows.head(_ROWS - len(first)).to_dicts()
    for each in first:
        _make_times_readable(each, reading.zone)
    rows_alike = [each for each in first if each.keys() == first[0].keys()]
    return Preview(
        usable=usable, first_rows=rows_alike, unusable=unusable.counts, examples=unusable.examples, **reading.summary()
    )


def _make_times_readable(row: dict[str, Any], zone: ZoneInfo) -> None:
    for name in ("observed_at", "depart_at", "at"):
        if name in row:
            row[name] = to_datetime(row[name], zone)
    if "period_seconds" in row:
        day = WEEKDAYS[row["time"] // DAY] if row.pop("period_seconds") > DAY else "daily"
        row["time"] = f"{day} {clock_text(row['time'])}"


def _points(costs: CostData) -> list[pl.DataFrame]:
    """A row for each point of a curve."""
    typical = costs.typical.explode("seconds", "travel_times")
    dated = costs.dated.explode("seconds", "travel_times")
    distributions = costs.distributions.explode("seconds", "travel_times", "probabilities")
    time = pl.col("seconds").alias("time")
    instant = (pl.col("starts_at") + pl.col("seconds")).alias("at")
    travel_time = pl.col("travel_times").cast(pl.Float64).alias("travel_time")
    return [
        typical.select("link_id", time, travel_time, "period_seconds"),
        dated.select("link_id", instant, travel_time),
        distributions.select("link_id", time, travel_time, probability="probabilities", period_seconds=DAY),
    ]
