"""The methods of `Network` that feed and show its costs."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from tdroute.jobs.costs import cost_import, learning, outlook_updates, trip_fitting
from tdroute.jobs.traffic import recording
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.reports import CheckReport, CostLayers, CostReport, LearnReport, RecordReport
from tdroute.model.arguments import Id, as_id, as_ids
from tdroute.model.clock.times import DAY, Instant, departure_and_as_of, to_seconds
from tdroute.model.errors import InvalidInput
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress, silent
from tdroute.planning import checks, cost_layers
from tdroute.repository.costs import cost_curves, incidents, learned_models
from tdroute.repository.database import zones
from tdroute.repository.roads import road_tables
from tdroute.repository.traffic import history, positions, segments
from tdroute.repository.traffic.history_upkeep import remove as remove_rows
from tdroute.service.network.handle import Handle


class CostMethods(Handle):
    def record(
        self,
        measurements: Any,
        *,
        strict: bool = False,
        options: ReadOptions | None = None,
        progress: Progress = silent,
    ) -> RecordReport:
        """Add measurements to the history. One that is already there changes nothing.

        Args:
            measurements: A table, or rows of (link id, instant, seconds). An instant must include its date here.
            strict: Whether an unusable row refuses the whole table with `InvalidInput`. Otherwise it is left out and
                reported.
        """
        report = recording.record(self._server, self.name, measurements, strict, options or ReadOptions(), progress)
        outlook_updates.catch_up(self._cache)
        return report

    def remove_measurements(self, start: Instant, end: Instant, *, links: Iterable[Id] | None = None) -> int:
        """Delete the measurements of a period, and return how many there were.

        What was learned from them stays until the next `learn`.

        Args:
            start: The first instant of the period.
            end: The instant at which it ends, which is not included.
            links: The ids of the only links to delete from. The default is all.
        """
        ids = None if links is None else as_ids(links, "link id")
        with self._editing() as (connection, network):
            first, last = (to_seconds(moment, network.settings.tzinfo) for moment in (start, end))
            if last <= first:
                raise InvalidInput("the period must end after it starts")
            removed = remove_rows(connection, network.id, first, last, ids)
        outlook_updates.catch_up(self._cache)
        return removed

    def learn(
        self, until: Instant | None = None, *, overwrite: bool = False, progress: Progress = silent
    ) -> LearnReport:
        """Learn each link's typical week and its spread from the history, and fit `expected_time` to recorded trips.

        Trips of which only the start and the end were recorded count too. They give a typical week to the links around
        them that have no measurements.

        Args:
            until: Only what was measured before this instant counts. The default is now.
            overwrite: Whether links with an imported typical week or distribution get learned ones too.

        Raises:
            NotFound: There are no measurements and no trips to learn from.
        """
        with self._editing() as (connection, network):
            end = None if until is None else to_seconds(until, network.settings.tzinfo)
            load_traffic = partial(self._answer, lambda traffic: traffic)
            report = learning.learn(connection, network, load_traffic, end, overwrite, progress)
        progress("learning: preparing the week")
        self._cache.prepare_week()
        progress("learning: the last days' outlook")
        outlook_updates.catch_up(self._cache)
        progress("learning: recorded trips")
        return replace(report, trips=trip_fitting.fit(self._cache, time.time() if end is None else end))

    def import_costs(
        self, source: Any, *, options: ReadOptions | None = None, progress: Progress = silent
    ) -> CostReport:
        """Add a typical week, a dated forecast or distributions. All of the table is stored, or none.

        For each link in the table, the new costs replace its earlier ones of the same kind. A dated forecast replaces
        only the period that it covers.

        Args:
            source: The table.
        """
        report = cost_import.import_costs(self._server, self.name, source, options or ReadOptions(), progress)
        self._cache.prepare_week()
        outlook_updates.catch_up(self._cache)
        return report

    def link_cost(self, link: Id, at: Instant | None = None, *, as_of: Instant | None = None) -> float:
        """The seconds that a vehicle needs for a link, with no waiting. They are infinite if it is closed.

        Args:
            link: The id of a link or of a segment.
            at: The instant at which the vehicle enters it. The default is now.
        """

        def look_up(traffic: Traffic) -> float:
            entry, known = departure_and_as_of(at, as_of, traffic.zone)
            parts = self._parts(traffic, link)
            return round(sum(share * traffic.link_cost(row, entry, known) for row, share in parts), 3)

        return self._answer(look_up)

    def explain_cost(self, link: Id, at: Instant | None = None, *, as_of: Instant | None = None) -> CostLayers:
        """The seconds of `link_cost` after each cost layer, and whether they rest on measurements.

        Args:
            link: The link's id.
            at: The instant at which the vehicle enters it. The default is now.
        """

        def explain(traffic: Traffic) -> CostLayers:
            entry, known = departure_and_as_of(at, as_of, traffic.zone)
            parts = []
            for row, share in self._parts(traffic, link):
                whole_link = traffic.roads.link_names[traffic.roads.links.whole[row]]
                with self._server.connect() as connection:
                    is_imported = cost_curves.is_imported(connection, traffic.scope.network_id, whole_link, entry)
                parts.append((cost_layers.explain(traffic, row, entry, known, is_imported), share))
            return cost_layers.added_up(parts)

        return self._answer(explain)

    def _parts(self, traffic: Traffic, link: Id) -> list[tuple[int, float]]:
        """The link itself, or the links of a segment, each with how much of its time counts."""
        roads = traffic.roads
        if not roads.has_link(text := as_id(link, "link id")):
            with self._server.connect() as connection:
                pieces = segments.stretches(connection, traffic.scope.network_id, text)
            if ways := sum(piece.share or 0 for piece in pieces):
                return [(roads.link(piece.link_id), (piece.end - piece.start) / ways) for piece in pieces]
        return [(roads.link(link), 1.0)]

    def check(self) -> CheckReport:
        """Look for breaches of FIFO, unreachable nodes, implausible speeds, bad sensors and errors in the map.

        A link breaks FIFO, or first in, first out, if a vehicle that enters it later can leave it sooner. The check
        also finds outdated time zone rules.
        """

        def inspect(traffic: Traffic) -> CheckReport:
            with self._reading() as (connection, network):
                last = max(history.neighbours(connection, network.id, time.time() + DAY)[0], 0)
                stored = checks.Stored(
                    road_tables.load_links(connection, traffic.scope, "length_m", "travel_time"),
                    cost_curves.export_typical(connection, traffic.scope),
                    cost_curves.dated_coverage(connection, traffic.scope),
                    incidents.all_of(connection, self.name, traffic.zone, ending_after=time.time()),
                    zones.disagreements(connection, traffic.settings.timezone),
                    learned_models.suspects(connection, network.id, last - DAY),
                    positions.contradictions(connection, network.id, days=7),
                )
            return checks.check(traffic, stored)

        return self._answer(inspect)
