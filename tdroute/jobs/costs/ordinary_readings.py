"""The history without what was measured during declared closures and works."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tdroute.loaded.incidents.timetable import ENTRIES, Timetable
from tdroute.model.arrays import Floats
from tdroute.repository.costs import incidents
from tdroute.repository.database.server import Connection
from tdroute.repository.roads import networks, road_tables, schedules
from tdroute.repository.roads.subnetworks import Scope
from tdroute.repository.traffic import history


def by_link(
    connection: Connection, network: networks.NetworkRow, start: float, end: float
) -> Iterator[tuple[str, Floats, Floats]]:
    """As `history.by_link`. A vehicle that was on the link at any moment of an incident is left out."""
    periods = _periods(connection, network, start, end)
    for link_id, instants, readings in history.by_link(connection, Scope(network.id), start, end):
        if link_id in periods:
            starts, ends = periods[link_id]
            begun = np.sort(starts).searchsorted(instants, "right")
            over = np.sort(ends).searchsorted(instants - readings, "right")
            instants, readings = instants[begun == over], readings[begun == over]
        if len(readings):
            yield link_id, instants, readings


def _periods(connection: Connection, network: networks.NetworkRow, start: float, end: float) -> dict[str, Floats]:
    """By link, the starts and the ends."""
    scope = Scope(network.id)
    rows = incidents.load(connection, scope, start).filter(pl.col("start") < end)
    if rows.is_empty():
        return {}
    hours = schedules.load(connection, network.id, rows["hours"].drop_nulls().unique().to_list())
    entries = rows.with_columns(column="position", is_estimate=False).select(list(ENTRIES))
    found = Timetable(entries, hours, network.settings.tzinfo).between(start, end)
    periods = pl.DataFrame({"position": found.link, "start": found.start, "end": found.end})
    by_id = periods.join(road_tables.load_links(connection, scope), "position").group_by("link_id").agg("start", "end")
    return {link_id: np.array([starts, ends]) for link_id, starts, ends in by_id.iter_rows()}
