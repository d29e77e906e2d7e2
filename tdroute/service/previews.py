"""What a load would store, for --dry-run. The whole file is read, and nothing is written."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

from tdroute.formats.networks.network_data import CostData
from tdroute.formats.tables.reading import Reading
from tdroute.formats.traffic import fleet_files
from tdroute.formats.traffic.measurements import Unusable
from tdroute.formats.traffic.segments import read_segments
from tdroute.jobs import importing
from tdroute.jobs.importing import Order
from tdroute.jobs.traffic import recording
from tdroute.model.answers.reports import ImportReport
from tdroute.model.clock.times import DAY, WEEKDAYS, clock_text, to_datetime
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress
from tdroute.repository.roads import networks
from tdroute.service.database import Database
from tdroute.service.network.network import Network

__all__ = ["Kind", "Order", "Preview", "of_network", "of_table"]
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


def of_network(database: Database, name: str, order: Order) -> tuple[ImportReport, list[dict[str, Any]]]:
    server = database._server
    data, loaded, _, reading = importing.read_network(server, order, importing.stored_settings(server, name))
    links = data.links.head(_ROWS).select("link_id", "from_node", "to_node", "travel_time", "length_m", "name")
    speed = 3.6 * pl.col("length_m") / pl.col("travel_time")
    return importing.report_of(data, loaded, reading), links.with_columns(
        speed_kmh=pl.when(speed.is_finite()).then(speed)
    ).to_dicts()


def of_table(
    network: Network, kind: Kind, source: str, strict: bool, options: ReadOptions, progress: Progress
) -> Preview:
    with network._server.connect() as connection:
        row = networks.get(connection, network.name)
    reading, unusable = Reading(options, row.settings.tzinfo, progress), Unusable(strict)
    batches: Iterable[pl.DataFrame]
    if kind == "measurements":
        batches = (
            rows.drop("is_segment") for rows in recording.read(network._server, row.id, source, unusable, reading)[0]
        )
    elif kind == "costs":
        batches = _points(importing.read_costs(network._server, row, source, reading))
    else:
        batches = (
            fleet_files.read(source, unusable, reading) if kind == "positions" else [read_segments(source, reading)]
        )
    usable, first = 0, list[dict[str, Any]]()
    for rows in batches:
        usable, first = usable + len(rows), first + rows.head(_ROWS - len(first)).to_dicts()
    for each in first:
        each.update(
            {name: to_datetime(each[name], reading.zone) for name in ("observed_at", "depart_at", "at") if name in each}
        )
        if "period_seconds" in each:
            day = WEEKDAYS[each["time"] // DAY] if each.pop("period_seconds") > DAY else "daily"
            each["time"] = f"{day} {clock_text(each['time'])}"
    rows_alike = [each for each in first if each.keys() == first[0].keys()]
    return Preview(
        usable=usable, first_rows=rows_alike, unusable=unusable.counts, examples=unusable.examples, **reading.summary()
    )


def _points(costs: CostData) -> list[pl.DataFrame]:
    lists, travel_time = ("seconds", "travel_times"), pl.col("travel_times").cast(pl.Float64).alias("travel_time")
    return [
        costs.typical.explode(*lists).select("link_id", pl.col("seconds").alias("time"), travel_time, "period_seconds"),
        costs.dated.explode(*lists).select(
            "link_id", (pl.col("starts_at") + pl.col("seconds")).alias("at"), travel_time
        ),
        costs.distributions.explode(*lists, "probabilities").select(
            "link_id", pl.col("seconds").alias("time"), travel_time, probability="probabilities", period_seconds=DAY
        ),
    ]
