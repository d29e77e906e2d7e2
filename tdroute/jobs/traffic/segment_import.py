"""Importing a provider's segments, all or nothing."""

from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.traffic.segments import read_segments
from tdroute.jobs.incidents import moving
from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.reports import SegmentReport
from tdroute.model.errors import listed
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress
from tdroute.planning.matching import matcher, segment_laying
from tdroute.repository.costs import incidents
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks
from tdroute.repository.traffic import segments


def import_segments(cache: NetworkCache, source: Source, options: ReadOptions, progress: Progress) -> SegmentReport:
    reading = Reading(options, progress=progress)
    rows = read_segments(source, reading)
    progress(f"laying {len(rows):,} segments")
    while True:  # again if the roads are replaced meanwhile
        with cache.server.connect() as connection:
            read_at = networks.row_version(connection, cache.name)
        roads = cache.use(None, lambda traffic: traffic.roads)
        matcher.require_coordinates(roads)
        pieces, unfit = segment_laying.lay(roads, rows)
        with cache.server.transaction() as connection:
            network = networks.get(connection, cache.name, "FOR NO KEY UPDATE")
            if networks.row_version(connection, cache.name) == read_at:
                segments.store(connection, network.id, rows, pieces)
                moved = incidents.on_segments(connection, network.id, rows["segment_id"].to_list())
                moving.lay_again(connection, network.id, roads, moved, reading)
                break
    if twins := [name for name in rows["segment_id"] if roads.has_link(name)]:
        reading.note(
            f"links have the ids {listed(twins)} too; these mean the segment only in a column called segment_id"
        )
    return SegmentReport(
        laid=len(rows) - len(unfit), links=pieces["link_id"].n_unique(), unfit=unfit, **reading.summary()
    )


def lay_again(connection: Connection, network_id: int, roads: Roads, reading: Reading) -> None:
    """On the roads that have just replaced the old ones."""
    rows = segments.load(connection, network_id)
    if rows.is_empty():
        return
    drawn = rows if roads.shapes.has_lines else rows.clear()
    pieces = segment_laying.lay(roads, drawn)[0]
    segments.store(connection, network_id, rows, pieces)
    reading.note(f"segments that fit the new roads: {pieces['segment_id'].n_unique():,} of {len(rows):,}")
