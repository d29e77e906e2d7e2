"""Storing vehicles' positions, and turning them into link times."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.traffic import fleet_files
from tdroute.formats.traffic.measurements import Unusable
from tdroute.formats.traffic.positions import as_traces
from tdroute.jobs import housekeeping
from tdroute.jobs.costs import outlook_updates
from tdroute.jobs.traffic.spool import open_spool
from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.reports import TrackReport
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress, silent
from tdroute.planning.matching import matcher
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import change_log, networks
from tdroute.repository.traffic import passes, positions, recorded_trips
from tdroute.repository.traffic.positions import BLOCK_SECONDS
from tdroute.solver.matching import fixes, halts

_POSITIONS_AT_ONCE, _BLOCKS_AT_ONCE = 120_000, 3000


@dataclass
class _Tally:
    causes: Counter[str] = field(default_factory=Counter)
    untimed: Counter[str] = field(default_factory=Counter)
    link_times: int = 0


def track(cache: NetworkCache, source: Source, strict: bool, options: ReadOptions, progress: Progress) -> TrackReport:
    """Store positions or recorded trips, all or none."""
    roads, zone = cache.use(None, lambda traffic: (traffic.roads, traffic.zone))
    matcher.require_coordinates(roads)
    reading = Reading(options, zone, progress)
    unusable = Unusable(strict)
    trips = 0
    has_trip_ids = False
    with open_spool() as spool:
        for rows in fleet_files.read(source, unusable, reading):
            spool.add(rows)
            if not fleet_files.are_trips(rows) and rows["trip_id"].count():
                has_trip_ids = True
        housekeeping.make_room(cache.server, spool.rows_by_month)
        with cache.server.transaction() as connection:
            network = networks.get(connection, cache.name, "FOR KEY SHARE")
            positions.hold(connection, network.id)
            roads = cache.use(None, lambda traffic: traffic.roads)  # a replacement may have changed their ids meanwhile
            progress(f"storing {spool.row_count:,} rows")
            positions.begin_load(connection)
            for rows in spool.batches():
                if fleet_files.are_trips(rows):
                    trips += recorded_trips.add(connection, network.id, rows)
                else:
                    positions.load_more(connection, rows)
            stored, blocks = positions.end_load(connection, network.id)
            tally = _match_blocks(connection, roads, network, blocks, progress)
    outlook_updates.catch_up(cache)
    matched = tally.causes.pop("matched", 0)
    if tally.causes["off the map"] > matched:
        reading.note("most positions are off the map; check the network, and that lon and lat are not swapped")
    if stored and not tally.link_times:
        reading.note(f"no link times, since {_why_no_times(tally, matched)}")
    if trips or (has_trip_ids and stored and not tally.link_times):
        reading.note("`tdroute learn` makes a typical week from trips that are known by their ends")
    return TrackReport(
        stored=stored + trips,
        trips=trips,
        untimed=dict((+tally.untimed).most_common()),
        repeated=spool.row_count - stored - trips,
        matched=matched,
        link_times=tally.link_times,
        dropped=dict(+tally.causes),
        unusable=unusable.counts,
        examples=unusable.examples,
        **reading.summary(),
    )


def _why_no_times(tally: _Tally, matched: int) -> str:
    if causes := (+tally.untimed).most_common(1):
        return f"the links that were driven had a cause against them, mostly: {causes[0][0]}"
    if matched:
        return "a link needs positions before it and well past it, and these are too few"
    return f"the positions are mostly {max(tally.causes, key=tally.causes.__getitem__)}"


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
                _match_blocks(connection, cache.use(None, lambda traffic: traffic.roads), network, blocks, silent)
        if blocks["positions"].sum() < _POSITIONS_AT_ONCE:
            return


def _match_blocks(
    connection: Connection, roads: Roads, network: networks.NetworkRow, blocks: pl.DataFrame, progress: Progress
) -> _Tally:
    tally, done = _Tally(), 0
    load = pl.col("positions").clip(_POSITIONS_AT_ONCE // _BLOCKS_AT_ONCE).cum_sum() // _POSITIONS_AT_ONCE
    passes.begin(connection)
    for _, some in blocks.group_by(load.alias("load"), maintain_order=True):
        progress(f"matching: {done / len(blocks):.0%}")
        rows = positions.of_blocks(connection, network.id, some)
        traces = as_traces(rows, len(some), network.settings.stop_after_seconds)
        tally.link_times += passes.replace_blocks(connection, network.id, _match(roads, some, traces, tally))
        done += len(some)
    borne_out, earliest = passes.finish(connection, network.id)
    tally.link_times += borne_out
    tally.untimed[halts.REASONS[halts.HALT]] -= borne_out
    if earliest is not None:
        change_log.note_change(connection, network.id, "measurements", earliest)
    return tally


def _match(roads: Roads, blocks: pl.DataFrame, traces: fixes.Traces, tally: _Tally) -> pl.DataFrame:
    """The blocks with all their columns. What the positions before a block show belongs to an earlier one."""

    def findings(matched: matcher.Matched) -> tuple[NDArray[Any], ...]:
        return *matched.passes(), matched.causes(), *matched.contradictions()

    blocks = blocks.select("vehicle_id", "block").with_row_index("trace")
    parts = matcher.in_parts(roads, traces, findings)
    # `dating` has the position that dates each link time, and `showing` the one that shows each contradiction.
    dating, links, seconds, exits, verdicts, causes, showing, places = map(np.concatenate, zip(*parts, strict=True))
    trace = np.repeat(np.arange(len(blocks), dtype=np.uint32), np.diff(traces.first))
    is_own = traces.time >= blocks["block"].to_numpy()[trace] * BLOCK_SECONDS
    tally.causes += matcher.count_causes(causes[is_own])
    verdict_counts = np.bincount(verdicts[is_own[dating]]).tolist()
    for verdict, count in enumerate(verdict_counts[1:], 1):
        tally.untimed[halts.REASONS[verdict]] += count

    # The history keeps one of equal rows. A few microseconds from the vehicle's place keep two vehicles' apart.
    microseconds = np.floor((traces.lon[dating] * 7e6 + traces.lat[dating] * 13e6) % 1000)
    seconds = seconds.round(2) + microseconds * 1e-6
    times = pl.DataFrame(
        {
            "trace": trace[dating],
            "links": roads.link_names.series(links),
            "instants": traces.time[dating],
            "travel_times": seconds,
            "exits": exits.round(1),
            "doubts": verdicts - halts.QUEUE,
        }
    ).filter(is_own[dating] & (verdicts <= halts.LONG_HALT))
    against = pl.DataFrame({"trace": trace[showing], "contradictions": roads.link_names.series(places)})
    is_matched = np.isin(causes, (fixes.MATCHED, fixes.PARKED, fixes.REPEATED))
    counts = pl.DataFrame({"trace": trace, "is_matched": is_matched}).filter(is_own)
    blocks = blocks.join(counts.group_by("trace").agg(positions=pl.len(), matched=pl.sum("is_matched")), "trace")
    for lists in (times, against.filter(is_own[showing])):
        blocks = blocks.join(lists.group_by("trace").all(), "trace", "left")
    return blocks.drop("trace")
