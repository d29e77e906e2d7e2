"""Storing vehicles' positions, and turning them into link times."""

import pickle
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.traffic.measurements import Unusable
from tdroute.formats.traffic.positions import as_traces, read_positions
from tdroute.jobs import housekeeping
from tdroute.jobs.costs import outlook_updates
from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.reports import TrackReport
from tdroute.model.arrays import Bytes, Floats, Ints
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress, silent
from tdroute.planning.matching import matcher
from tdroute.repository.database.bulk import instant
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks
from tdroute.repository.traffic import positions
from tdroute.repository.traffic.positions import BLOCK_SECONDS
from tdroute.solver.matching import fixes

_SPOOL_BYTES = 32 << 20
_POSITIONS_AT_ONCE, _BLOCKS_AT_ONCE = 120_000, 3000


@dataclass
class _Tally:
    causes: Counter[str] = field(default_factory=Counter)
    link_times: int = 0


def track(cache: NetworkCache, source: Source, strict: bool, options: ReadOptions, progress: Progress) -> TrackReport:
    """All of it or nothing. The rows wait in a temporary file, since no transaction is held open for reading."""
    roads, zone = cache.use(None, lambda traffic: (traffic.roads, traffic.zone))
    matcher.require_coordinates(roads)
    reading = Reading(options, zone, progress)
    unusable = Unusable(strict)
    months = Counter[date]()
    batch_count = 0
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        for rows in read_positions(source, unusable, reading):
            pickle.dump(rows, spool)
            months.update(dict(rows.group_by(instant(pl.col("observed_at")).dt.date().dt.month_start()).len().rows()))
            batch_count += 1
        spool.seek(0)
        housekeeping.make_room(cache.server, months)
        with cache.server.transaction() as connection:
            network = networks.get(connection, cache.name, "FOR KEY SHARE")
            positions.hold(connection, network.id)
            roads = cache.use(None, lambda traffic: traffic.roads)  # a replacement may have changed their ids meanwhile
            progress(f"storing {months.total():,} positions")
            positions.begin_load(connection)
            for _ in range(batch_count):
                positions.load_more(connection, pickle.load(spool))
            stored, blocks = positions.end_load(connection, network.id)
            tally = _match_blocks(connection, roads, network.id, blocks, progress)
    outlook_updates.catch_up(cache)
    matched = tally.causes.pop("matched", 0)
    if tally.causes["off the map"] > matched:
        reading.note("most positions are off the map; check the network, and that lon and lat are not swapped")
    return TrackReport(
        stored=stored,
        repeated=months.total() - stored,
        matched=matched,
        link_times=tally.link_times,
        dropped=dict(+tally.causes),
        unusable=unusable.counts,
        examples=unusable.examples,
        **reading.summary(),
    )


def match_backlog(cache: NetworkCache) -> None:
    """Match the positions that came by SQL, unless another process is at it."""
    with cache.server.connect() as connection:
        if not positions.has_backlog(connection, cache.name):
            return
    while True:
        with cache.server.transaction() as connection:
            network = networks.get(connection, cache.name, "FOR KEY SHARE")
            if not positions.hold(connection, network.id, wait=False):
                return
            blocks = positions.take_backlog(connection, network.id, _POSITIONS_AT_ONCE)
            if len(blocks):
                _match_blocks(connection, cache.use(None, lambda traffic: traffic.roads), network.id, blocks, silent)
        if blocks["positions"].sum() < _POSITIONS_AT_ONCE:
            return


def _match_blocks(
    connection: Connection, roads: Roads, network_id: int, blocks: pl.DataFrame, progress: Progress
) -> _Tally:
    tally, done = _Tally(), 0
    load = pl.col("positions").clip(_POSITIONS_AT_ONCE // _BLOCKS_AT_ONCE).cum_sum() // _POSITIONS_AT_ONCE
    for _, some in blocks.group_by(load.alias("load"), maintain_order=True):
        progress(f"matching: {done / len(blocks):.0%}")
        matched, causes = _match(roads, some, positions.of_blocks(connection, network_id, some))
        added, earliest = positions.replace_blocks(connection, network_id, matched)
        if earliest is not None:
            networks.note_change(connection, network_id, "measurements", earliest)
        tally.causes += causes
        tally.link_times, done = tally.link_times + added, done + len(some)
    return tally


def _match(roads: Roads, blocks: pl.DataFrame, rows: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
    traces = as_traces(rows, len(blocks))
    blocks = blocks.select("vehicle_id", "block").with_row_index("trace")

    def times_and_causes(matched: matcher.Matched) -> tuple[Ints, Ints, Floats, Bytes]:
        return *matched.link_times(), matched.causes()

    parts = matcher.in_parts(roads, traces, times_and_causes) or [
        (*np.empty((2, 0), np.int64), np.empty(0), np.empty(0, np.uint8))
    ]
    dating, links, seconds, causes = map(np.concatenate, zip(*parts, strict=True))
    trace = np.repeat(np.arange(len(blocks), dtype=np.uint32), np.diff(traces.first))
    is_own = traces.time >= blocks["block"].to_numpy()[trace] * BLOCK_SECONDS
    # The history keeps one of equal rows. A few microseconds from the vehicle's place keep two vehicles' apart.
    seconds = seconds.round(2) + (traces.lon[dating] * 7e6 + traces.lat[dating] * 13e6) % 1000 // 1 * 1e-6
    times = pl.DataFrame(
        {
            "trace": trace[dating],
            "links": roads.link_names.series(links),
            "instants": traces.time[dating],
            "travel_times": seconds,
        }
    )
    counts = pl.DataFrame(
        {"trace": trace, "is_matched": np.isin(causes, (fixes.MATCHED, fixes.PARKED, fixes.REPEATED))}
    )
    counts = counts.filter(is_own).group_by("trace").agg(positions=pl.len(), matched=pl.col("is_matched").sum())
    matched = blocks.join(counts, "trace").join(times.filter(is_own[dating]).group_by("trace").all(), "trace", "left")
    return matched.drop("trace"), matcher.count_causes(causes[is_own])
