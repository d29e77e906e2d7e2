"""Learning the typical week and the distributions from the stored history."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from tdroute.forecast import trust, typical
from tdroute.formats.network_data import DISTRIBUTIONS, TYPICAL
from tdroute.model.arrays import Floats
from tdroute.model.definitions import Settings
from tdroute.model.errors import NotFound
from tdroute.model.progress import Progress
from tdroute.model.reports import LearnReport
from tdroute.model.times import DAY, OFFSET_STEP, WEEK, to_datetime, wall_seconds
from tdroute.repository import costs, history, networks, roads
from tdroute.repository.server import Connection
from tdroute.repository.subnetworks import Scope

_LINKS_PER_WRITE = 500


@dataclass(frozen=True)
class Lesson:
    link_id: str
    measurements: int
    week: typical.Week
    weights: trust.Weights
    spread: typical.Spread | None


def period(connection: Connection, network: networks.NetworkRow, until: float) -> tuple[float, float]:
    """The first and last instants to learn from: the weeks up to the last measurement before `until`.

    Days without any do not count, or a feed that comes back would be learned from its first hours alone.
    """
    last = history.neighbours(connection, network.id, until)[0]
    if last == -math.inf:
        moment = to_datetime(until, network.settings.tzinfo).isoformat(" ", "seconds")
        raise NotFound(f"there is no measurement before {moment} to learn from; load some with `tdroute measure`")
    edge = first = last
    for _ in range(typical.HISTORY_DAYS):
        edge -= DAY
        before, first = history.neighbours(connection, network.id, edge)
        if before == -math.inf:
            break
        edge = before if before < edge - DAY else edge
    return first, last


def lessons(connection: Connection, scope: Scope, settings: Settings, first: float, last: float) -> Iterator[Lesson]:
    """One link at a time, so that memory does not depend on the size of the history."""
    free_flow = dict(roads.load_links(connection, scope, "travel_time").drop("position").rows())
    quarters = np.arange(first // OFFSET_STEP, last // OFFSET_STEP + 1) * OFFSET_STEP
    shift: Floats = wall_seconds(quarters, settings.tzinfo) - quarters
    for link_id, instants, measured in history.by_link(connection, scope, first, last + 1e-6):
        wall = instants + shift[((instants - quarters[0]) // OFFSET_STEP).astype(np.int64)]
        week = typical.typical_week(wall, measured, free_flow[link_id], settings.slice_seconds)
        weights = trust.fit(instants, measured - week.at(wall), settings.alpha)
        yield Lesson(link_id, len(measured), week, weights, typical.spread(wall, measured, week))


def spread_rows(learned: Iterable[Lesson]) -> pl.DataFrame:
    rows = [
        (lesson.link_id, spread.seconds.tolist(), spread.factors.round(4).tolist(), spread.probabilities.tolist())
        for lesson in learned
        if (spread := lesson.spread)
    ]
    return pl.DataFrame(rows, DISTRIBUTIONS, orient="row")


def learn(
    connection: Connection, network: networks.NetworkRow, until: float | None, overwrite: bool, progress: Progress
) -> LearnReport:
    """A link without measurements keeps what it has learned, unless that might be from after `until`.

    What was imported stays, unless `overwrite`.
    """
    first, last = period(connection, network, time.time() if until is None else until)
    imported_weeks, imported_spreads = (set(), set()) if overwrite else costs.imported_links(connection, network.id)
    if until is not None:
        costs.forget_learned(connection, network.id)
    pending: list[Lesson] = []
    links = kept = rows = 0

    def write() -> None:
        weeks = [
            (
                lesson.link_id,
                WEEK,
                lesson.week.seconds.tolist(),
                lesson.week.travel_times.round(2).tolist(),
                *lesson.weights,
            )
            for lesson in pending
            if lesson.link_id not in imported_weeks
        ]
        spreads = spread_rows(lesson for lesson in pending if lesson.link_id not in imported_spreads)
        costs.store_typical(
            connection,
            network.id,
            pl.DataFrame(weeks, {**TYPICAL, "lead_weight": pl.Float64, "average_weight": pl.Float64}, orient="row"),
            learned=True,
        )
        costs.store_distributions(connection, network.id, spreads, learned=True)
        pending.clear()

    for lesson in lessons(connection, Scope(network.id), network.settings, first, last):
        pending.append(lesson)
        links, kept, rows = links + 1, kept + (lesson.link_id in imported_weeks), rows + lesson.measurements
        progress(f"learning: {links:,} links")
        if len(pending) == _LINKS_PER_WRITE:
            write()
    write()
    costs.analyze(connection)
    networks.mark_learned(connection, network.id)
    start, end = (to_datetime(instant, network.settings.tzinfo) for instant in (first, last))
    return LearnReport(links=links - kept, kept_imported=kept, measurements=rows, first=start, last=end)
