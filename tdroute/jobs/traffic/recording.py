"""Loading measurements, all usable rows or none."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from tdroute.formats.networks.network_data import conform
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.traffic import node_pairs, sumo_edge_data
from tdroute.formats.traffic.measurements import KNOWN, Unusable, read_measurements
from tdroute.formats.traffic.segments import ONE_WAY_ALONG
from tdroute.jobs import housekeeping
from tdroute.jobs.traffic.spool import open_spool
from tdroute.model.answers.reports import RecordReport
from tdroute.model.clock.times import to_seconds
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress
from tdroute.repository.database.server import Connection, Server
from tdroute.repository.roads import networks, road_tables
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.traffic import history_upkeep, segments

_CLOCK_SKEW_SECONDS = 900


@dataclass
class Names:
    """What the ids in a feed stand for."""

    server: Server
    network_id: int
    used_pairs: bool = False

    @cached_property
    def pairs(self) -> pl.DataFrame:
        """The pieces of all pairs of OSM nodes."""
        with self.server.connect() as connection:
            links = road_tables.load_links(connection, Scope(self.network_id), *node_pairs.LINK_COLUMNS)
        return node_pairs.pieces(links)

    def of_pairs(self) -> pl.DataFrame:
        self.used_pairs = True
        pairs = self.pairs.unique("segment_id")
        known = pairs.select(link_id="segment_id", length_m="metres", travel_time="free_flow", is_segment=True)
        return conform(known, KNOWN)

    def of_ids(self, ids: list[str], segments_first: bool) -> pl.DataFrame:
        columns = "length_m", "travel_time", "part_of", "share"
        with self.server.connect() as connection:
            links = road_tables.load_links(connection, Scope(self.network_id), *columns, ids=ids)
            found = conform(links, KNOWN)
            if len(found) == len(ids) and not segments_first:
                return found
            pieces = segments.load_pieces(connection, self.network_id, ids)
        laid = conform(pieces.group_by(link_id="segment_id").agg(**ONE_WAY_ALONG, is_segment=True), KNOWN)
        return pl.concat((found, laid)).unique("link_id", keep="last" if segments_first else "first")


def read(
    server: Server, network_id: int, source: Source, unusable: Unusable, reading: Reading
) -> tuple[Iterator[pl.DataFrame], Names, int | None]:
    """The batches, what their ids stand for, and for a speed file the number of links that it closes."""
    names = Names(server, network_id)
    if sumo_edge_data.is_edge_data(source):
        return sumo_edge_data.read(Path(source), names, unusable, reading), names, None
    if node_pairs.is_speed_table(source, reading):
        reading.require_options_used("an OSRM speed file", ("observed_at",))
        observed_at = reading.options.observed_at
        at = time.time() // 1 if observed_at is None else to_seconds(observed_at, reading.file_zone)
        speeds = node_pairs.read_speeds(source, names.of_pairs(), unusable, reading)
        closing = speeds.filter(pl.col("travel_time").is_infinite())
        closed = names.pairs.join(closing, left_on="segment_id", right_on="link_id")["link_id"].n_unique()
        return iter([speeds.with_columns(observed_at=at, is_segment=True)]), names, closed
    if node_pairs.is_empty_file(source, reading) and len(names.pairs):
        return iter([]), names, None  # a speed file with no changes
    return read_measurements(source, names, unusable, reading), names, None


def record(
    server: Server, name: str, source: Source, strict: bool, options: ReadOptions, progress: Progress
) -> RecordReport:
    with server.connect() as connection:
        network = networks.get(connection, name)
    reading = Reading(options, network.settings.tzinfo, progress)
    unusable = Unusable(strict)
    batches, names, closed = read(server, network.id, source, unusable, reading)
    is_stated = closed is not None
    usable, stored = _store(server, name, _noting_the_future(batches, reading), names, is_stated, progress)
    return RecordReport(
        stored=stored,
        repeated=usable - stored,
        closed=closed or 0,
        unusable=unusable.counts,
        examples=unusable.examples,
        **reading.summary(),
    )


def _noting_the_future(batches: Iterable[pl.DataFrame], reading: Reading) -> Iterator[pl.DataFrame]:
    count = 0
    for rows in batches:
        count += int((rows["observed_at"] > time.time() + _CLOCK_SKEW_SECONDS).sum())
        yield rows
    if count:
        reading.note(f"rows dated in the future, which count only from then: {count:,}; check the time zone")


def _store(
    server: Server, name: str, batches: Iterable[pl.DataFrame], names: Names, is_stated: bool, progress: Progress
) -> tuple[int, int]:
    """Returns the numbers of link times given and new."""
    given = stored = 0
    spans = []
    with open_spool() as spool:
        for rows in batches:
            if len(rows):
                spool.add(rows)
        housekeeping.make_room(server, spool.rows_by_month)
        with server.transaction() as connection:
            network = networks.get(connection, name, "FOR KEY SHARE")
            for number, rows in enumerate(spool.batches()):
                progress(f"storing {spool.row_count:,} measurements: {number / spool.batch_count:.0%}")
                by_link, by_segment = rows.filter(~pl.col("is_segment")), rows.filter("is_segment")
                if len(by_link):
                    given += len(by_link)
                    stored += history_upkeep.insert(connection, network.id, by_link)
                if len(by_segment):
                    segments.add_readings(connection, network.id, by_segment, is_stated)
                    span = by_segment.group_by("link_id").agg(first=pl.min("observed_at"), last=pl.max("observed_at"))
                    spans.append(span)
            if spans:
                progress("sharing the segments' times among their links")
                derived, new = _follow_segments(connection, network.id, pl.concat(spans), names)
                given += derived
                stored += new
    return given, stored


def _follow_segments(connection: Connection, network_id: int, spans: pl.DataFrame, names: Names) -> tuple[int, int]:
    ids = spans["link_id"].unique().sort()
    if names.used_pairs:
        links = names.pairs.filter(pl.col("segment_id").is_in(ids.implode()))["link_id"]
        pieces = names.pairs.filter(pl.col("link_id").is_in(links.implode()))
        segments.add_pieces(connection, network_id, pieces)
    return segments.follow(connection, network_id, ids, spans["first"].to_numpy().min(), spans["last"].to_numpy().max())
