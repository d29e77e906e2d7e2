"""The stored incidents as entries of a timetable."""

import math
from collections.abc import Callable
from functools import partial

import polars as pl

from tdroute.formats.tables.times import opening_hours
from tdroute.loaded.incidents import laying
from tdroute.loaded.incidents.timetable import ENTRIES
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.clock.schedules import Schedule
from tdroute.model.definitions import Settings
from tdroute.model.incidents import Declaration, Laid
from tdroute.repository.costs import incidents
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import road_tables
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.traffic import segments
from tdroute.solver.graph.adjacency import NONE


def laid(connection: Connection, network_id: int, roads: Callable[[], Roads], declared: Declaration) -> Laid | None:
    """None for a plain link or segment, which SQL knows the place of."""
    if declared.location.is_plain:
        return None
    return laying.lay(roads(), declared.location, declared.effect, partial(segments.stretches, connection, network_id))


def entries(connection: Connection, scope: Scope, roads: Roads, since: float) -> pl.DataFrame:
    """Works that slow nothing are left out."""
    return _on_columns(roads, incidents.load(connection, scope, since))


def pending_entries(
    connection: Connection, scope: Scope, roads: Roads, whole: Callable[[], Roads], settings: Settings
) -> tuple[pl.DataFrame, dict[str, Schedule]]:
    """What SQL has stored counts in the next question, even before a process that may write has laid it."""
    rows, schedules = [], {}
    for record in incidents.pending(connection, scope.network_id):
        timing = record.declared.timing
        if timing.repeat is not None:
            if not opening_hours.is_understood(timing.repeat):
                continue
            locale = opening_hours.Locale.of(settings, road_tables.centre(connection, scope.network_id))
            schedules[timing.repeat] = opening_hours.expand(timing.repeat, locale)
        periods = [
            (max(start, timing.starts_at or start), min(end or math.inf, timing.ends_at or math.inf))
            for start, end in timing.periods or [(-math.inf, None)]
        ]
        stretches = laid(connection, scope.network_id, whole, record.declared)
        for position, seconds, first, last in incidents.by_link(connection, record.id, stretches):
            # A closure holds on its stretch, and a slowdown on the whole link.
            effect = (math.inf, first, last) if seconds is None else (seconds, 0, 1)
            rows += [(position, start, end, timing.repeat, *effect) for start, end in periods if start < end]
    names = "start", "end", "hours", "travel_time", "start_fraction", "end_fraction"
    schema = {"position": pl.Int64} | {name: ENTRIES[name] for name in names}
    return _on_columns(roads, pl.DataFrame(rows, schema, orient="row")), schedules


def _on_columns(roads: Roads, rows: pl.DataFrame) -> pl.DataFrame:
    if rows.is_empty():
        return pl.DataFrame(schema=ENTRIES)
    rows = rows.with_columns(column=roads.columns_at(rows["position"].to_numpy()), is_estimate=False)
    return rows.filter(pl.col("column") != NONE, pl.col("travel_time") > 0).select(list(ENTRIES))
