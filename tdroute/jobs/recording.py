"""Loading measurements, all usable rows or none."""

import pickle
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date

import polars as pl

from tdroute.forecast.live import FADE_SECONDS
from tdroute.formats import segments
from tdroute.formats.measurements import Unusable, read_measurements
from tdroute.formats.table import Reading, Source
from tdroute.jobs import housekeeping
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress
from tdroute.model.reports import RecordReport
from tdroute.model.times import to_seconds
from tdroute.repository import incidents, measurements, networks, roads
from tdroute.repository.bulk import instant
from tdroute.repository.server import Server
from tdroute.repository.subnetworks import Scope

_SPOOL_BYTES = 32 << 20
_CLOCK_SKEW_SECONDS = 900


def record(
    server: Server, name: str, source: Source, strict: bool, options: ReadOptions, progress: Progress
) -> RecordReport:
    with server.connect() as connection:
        network = networks.get(connection, name)

    def links(ids: list[str]) -> pl.DataFrame:
        with server.connect() as connection:
            return roads.load_links(connection, Scope(network.id), "length_m", "part_of", "share", ids=ids).drop(
                "position"
            )

    reading, unusable = Reading(options, network.settings.tzinfo, progress), Unusable(strict)
    batches, closures = read_measurements(source, links, unusable, reading), None
    if segments.is_speed_table(source, reading):
        reading.require_options_used("an OSRM speed file", ("observed_at",))
        with server.connect() as connection:
            chains = roads.load_links(connection, Scope(network.id), *segments.LINK_COLUMNS)
        at = time.time() // 1 if options.observed_at is None else to_seconds(options.observed_at, reading.file_zone)
        speeds = segments.read_speeds(source, chains, unusable, reading).with_columns(observed_at=at)
        closures = speeds.with_columns(is_closed=pl.col("travel_time").is_infinite())
        batches = iter([speeds.filter(~closures["is_closed"])])
    usable, stored = _store(server, name, _noting_the_future(batches, reading), closures, progress)
    return RecordReport(
        stored=stored,
        repeated=usable - stored,
        closed=0 if closures is None else int(closures["is_closed"].sum()),
        unusable=unusable.counts,
        examples=unusable.examples,
        notes=reading.notes,
    )


def _noting_the_future(batches: Iterable[pl.DataFrame], reading: Reading) -> Iterator[pl.DataFrame]:
    count = 0
    for rows in batches:
        count += int((rows["observed_at"] > time.time() + _CLOCK_SKEW_SECONDS).sum())
        yield rows
    if count:
        reading.note(f"rows dated in the future, which count only from then: {count:,}; check the time zone")


def _store(
    server: Server, name: str, batches: Iterable[pl.DataFrame], closures: pl.DataFrame | None, progress: Progress
) -> tuple[int, int]:
    """Returns the numbers of rows given and new.

    The rows wait in a temporary file, because their partitions must exist before the first is written.
    """
    months: Counter[date] = Counter()
    batch_count, earliest, stored = 0, float("inf"), 0
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        for rows in batches:
            if len(rows):
                pickle.dump(rows, spool)
                month = instant(pl.col("observed_at")).dt.date().dt.month_start()
                months.update(dict(rows.group_by(month).len().rows()))
                batch_count, earliest = batch_count + 1, min(earliest, rows["observed_at"].to_numpy().min())
        housekeeping.add_partitions(server, [m for m, count in months.items() if count >= measurements.PARTITION_ROWS])
        spool.seek(0)
        with server.transaction() as connection:
            network = networks.get(connection, name, "FOR KEY SHARE")
            for number in range(batch_count):
                progress(f"storing {months.total():,} measurements: {number / batch_count:.0%}")
                stored += measurements.insert(connection, network.id, pickle.load(spool))
            if closures is not None and len(closures):
                incidents.follow_feed(connection, network.id, closures, FADE_SECONDS)
            if stored:
                networks.note_change(connection, network.id, "measurements", float(earliest))
    return months.total(), stored
