"""The methods of `Network` that take GPS positions and providers' segments."""

from collections import Counter
from typing import Any

import polars as pl

from tdroute.formats.tables.reading import Reading
from tdroute.formats.traffic.measurements import Unusable
from tdroute.formats.traffic.positions import as_traces, read_positions
from tdroute.jobs.traffic import segment_import, tracking
from tdroute.model.answers.reports import SegmentReport, TrackReport
from tdroute.model.answers.results import Matches
from tdroute.model.arguments import Id, as_id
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

        Positions that are already stored change nothing.

        Args:
            positions: A GPX file, or a table with `vehicle_id, observed_at, lon, lat` and maybe `heading, speed_kmh,
                trip_id`.
            strict: Whether an unusable row refuses the whole table with `InvalidInput`. Otherwise it is left out and
                reported.
        """
        return tracking.track(self._cache, positions, strict, options or ReadOptions(), progress)

    def match(self, positions: Any, *, options: ReadOptions | None = None, progress: Progress = silent) -> Matches:
        """A `Route` for each unbroken stretch that GPS positions show, timed as it was driven. Nothing is stored.

        Args:
            positions: A GPX file, or a table with `vehicle_id, observed_at, lon, lat` and maybe `heading, speed_kmh,
                trip_id`.
        """
        reading = Reading(options or ReadOptions(), self.settings.tzinfo, progress)
        unusable = Unusable(strict=False)
        rows = pl.concat(read_positions(positions, unusable, reading))
        vehicles = rows["vehicle_id"].unique().sort().to_list()
        traces = as_traces(rows.with_columns(trace=pl.col("vehicle_id").rank("dense") - 1, trip=0), len(vehicles))
        progress("matching")
        found = self._cache.use(None, lambda traffic: matcher.routes(traffic, traces, vehicles))
        found.dropped = dict(Counter(unusable.counts) + Counter(found.dropped))
        vars(found).update(reading.summary())
        return found

    def forget_vehicle(self, vehicle: Id) -> int:
        """Delete a vehicle's positions, and return how many there were. Its link times name no vehicle, and stay.

        Args:
            vehicle: The vehicle's id.
        """
        with self._editing() as (connection, network):
            return stored.forget_vehicle(connection, network.id, as_id(vehicle, "vehicle id"))

    def import_segments(
        self, source: Any, *, options: ReadOptions | None = None, progress: Progress = silent
    ) -> SegmentReport:
        """Lay a provider's segments on the roads. Measurements, costs and incidents then take their ids.

        Args:
            source: A table with `segment_id`, then `geometry` or `start_lon, start_lat, end_lon, end_lat`, and maybe
                `length_m`.
        """
        return segment_import.import_segments(self._cache, source, options or ReadOptions(), progress)
