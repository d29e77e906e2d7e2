"""The past as the backtest needs it: what could be known at each instant, and what really happened."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from tdroute.forecast import layers
from tdroute.jobs import learning
from tdroute.loaded.traffic import Traffic
from tdroute.loaded.windows import Window
from tdroute.model import limits
from tdroute.model.arrays import Curves, Floats, Floats32, Ints, offsets
from tdroute.model.errors import InvalidInput
from tdroute.model.progress import Progress
from tdroute.model.times import DAY, WEEK
from tdroute.repository import history, networks
from tdroute.repository.server import Connection

_ALWAYS = 1e11


def planner(
    connection: Connection, traffic: Traffic, network: networks.NetworkRow, until: float, progress: Progress
) -> Traffic:
    """Production's forecast on a week learned before `until`, and on nothing else that is stored.

    Imported costs and incidents are left out, since nothing says when they became known.
    """
    first, last = learning.period(connection, network, until)
    weeks, lessons = [], []
    for lesson in learning.lessons(connection, traffic.scope, traffic.settings, first, last):
        seconds = np.append(lesson.week.seconds, WEEK).astype(np.float64)
        weeks.append((traffic.roads.column(lesson.link_id), seconds, lesson.week.at(seconds).round(2)))
        lessons.append(lesson)
        progress(f"learning: {len(weeks):,} links")
    curves = _curves(weeks)

    def rows(boundaries: Ints) -> Floats32:
        table = np.tile(traffic.roads.topology.free_flow, (len(boundaries), 1))
        for indices, times in layers.local_days(boundaries * traffic.settings.slice_seconds, traffic.zone):
            layers.paint(table, indices, times, curves, np.arange(table.shape[1]))
        return table

    replayed, spreads = traffic.on_other_base(rows, curves.link), learning.spread_rows(lessons)
    replayed.use_weights(curves.link, np.array([lesson.weights for lesson in lessons]).T)
    columns = pl.Series([traffic.roads.column(link) for link in spreads["link_id"]], dtype=pl.Int64)
    replayed.use_distributions(spreads.with_columns(column=columns, learned=True))
    return replayed


def truth(connection: Connection, traffic: Traffic, start: float, end: float) -> Window:
    """The measurements themselves, linear in between. A link that was never measured runs at free flow."""
    series, count = [], 0
    for link_id, instants, measured in history.by_link(connection, traffic.scope, start, end + DAY, bracket=True):
        moments, moment = np.unique(instants, return_inverse=True)
        means = np.bincount(moment, measured) / np.bincount(moment)
        series.append((traffic.roads.column(link_id), np.r_[-_ALWAYS, moments, _ALWAYS], np.pad(means, 1, "edge")))
        count += len(moments)
        limits.enforce(count, limits.COST_ROWS, "measurements in the period", "shorten it")
    if not series:
        raise InvalidInput("nothing was measured in that period; choose one inside the history")
    curves = _curves(series)

    def rows(boundaries: Ints) -> Floats32:
        table = np.tile(traffic.roads.topology.free_flow, (len(boundaries), 1))
        times = (boundaries * traffic.settings.slice_seconds).astype(np.float64)
        layers.paint(table, np.arange(len(times)), times, curves, np.arange(table.shape[1]))
        return table

    return traffic.on_other_base(rows, curves.link).without_live()


def _curves(series: Iterable[tuple[int, Floats, Floats]]) -> Curves:
    columns, seconds, values = zip(*series, strict=True)
    first = offsets(np.array([len(points) for points in seconds]))
    return Curves(np.array(columns), first, np.concatenate(seconds), np.concatenate(values, dtype=np.float32))
