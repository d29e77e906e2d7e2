"""The methods of `Network` that take GPS positions and providers' segments."""

from collections import Counter
from typing import Any

import polars as pl

from tdroute.formats.tables.reading import Reading
from tdroute.formats.traffic import fleet_files
from tdroute.formats.traffic.measurements import Unusable
from tdroute.formats.traffic.positions import as_traces
from tdroute.jobs.traffic import segment_import, tracking
from tdroute.model.answers.reports import SegmentReport, TrackReport
from tdroute.model.answers.results import Matches
from tdroute.model.arguments import Id, as_id
from tdroute.model.errors import InvalidInput
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress, silent
from tdroute.planning.matching import matcher
from tdroute.repository.traffic import positions as stored
from tdroute.service.network.handle import Handle


class FeedMethods(Handle):
    def track(
        self, positions: Any, *, strict: bool = False, options: ReadOptions | None = None, progress: Progress = silent
    ) -> TrackReport:
        """Store GPS positions, match them to the roads, and add the link times to the history.

        It also stores trips of which only the start and the end are known, for `learn`. Rows that are already stored
        change nothing.

        Args:
            positions: A GPX, NMEA or GTFS-realtime file, a table with `vehicle_id, observed_at, lon, lat`, or a folder
                of those. Or a table of trips with `depart_at, arrive_at, from_lon, from_lat, to_lon, to_lat`.
            strict: Whether an unusable row refuses the whole table with `InvalidInput`. Otherwise it is left out and
                reported.
        """
        return tracking.track(self._cache, positions, strict, options or ReadOptions(), progress)

    def match(self, positions: Any, *, options: ReadOptions | None = None, progress: Progress = silent) -> Matches:
        """Match GPS positions to the roads, and store nothing.

        It returns a `Route` for each unbroken stretch of driving, with the times at which it was driven.

        Args:
            positions: A file, a table or a folder of positions, as `track` takes them.
        """
        settings = self.settings
        unusable = Unusable(strict=False)
        reading = Reading(options or ReadOptions(), settings.tzinfo, progress)
        batches = list(fleet_files.read(positions, unusable, reading))
        if any(map(fleet_files.are_trips, batches)):
            raise InvalidInput("a table of trips has no positions to match; store it with `track`, and then `learn`")
        rows = pl.concat(batches).with_columns(trace=pl.col("vehicle_id").rank("dense") - 1, trip=0, is_off_duty=False)
        vehicles = rows["vehicle_id"].unique().sort().to_list()
        traces = as_traces(rows, len(vehicles), settings.stop_after_seconds)._replace(is_complete=True)
        progress("matching")
        found = self._answer(lambda traffic: matcher.routes(traffic, traces, vehicles))
        found.dropped = dict(Counter(unusable.counts) + Counter(found.dropped))
        vars(found).update(reading.summary())
        return found

    def forget_vehicle(self, vehicle: Id) -> int:
        """Delete a vehicle's positions and recorded trips, and return how many there were.

        Its link times name no vehicle, and stay.

        Args:
            vehicle: The vehicle's id.
        """
        with self._editing() as (connection, network):
            return stored.forget_vehicle(connection, network.id, as_id(vehicle, "vehicle id"))

    def import_segments(
        self, source: Any, *, options: ReadOptions | None = None, progress: Progress = silent
    ) -> SegmentReport:
        """Lay a provider's segments on the roads. Measurements, costs and incidents can then name a segment by its id.

        Args:
            source: A table with `segment_id`, then `geometry` or `start_lon, start_lat, end_lon, end_lat`, and maybe
                `length_m`.
        """
        return segment_import.import_segments(self._cache, source, options or ReadOptions(), progress)
