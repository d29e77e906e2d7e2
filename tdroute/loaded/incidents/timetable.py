"""When links and turns are closed or slowed: incidents, and the network's own rules by the clock and by the vehicle."""

from collections.abc import Mapping
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from tdroute.formats.networks.network_data import SLOWED, TOLL
from tdroute.loaded.roads.attributes import bits_of
from tdroute.loaded.roads.road_network import Roads
from tdroute.model import limits
from tdroute.model.arrays import Disruptions, Floats, Ints
from tdroute.model.clock.schedules import Schedule
from tdroute.model.clock.times import DAY
from tdroute.model.profiles import Profile

# An entry holds from `start` up to `end`, in its `hours` if it has any. A measurement replaces one that `is_estimate`.
ENTRIES = {
    "column": pl.Int64,
    "start": pl.Float64,
    "end": pl.Float64,
    "travel_time": pl.Float64,
    "hours": pl.String,
    "is_estimate": pl.Boolean,
    "start_fraction": pl.Float64,
    "end_fraction": pl.Float64,
}
_MARGIN_SECONDS = limits.PATIENCE_SECONDS + 3600  # so that a closure which is cut off is still too long to wait for
_SHORTEST_CLOSURE_SECONDS = 600  # that is worth moving a trip's end for
_MOST_SPEEDUP = 2  # over free flow; a cap on the speed is not looked at on links that could not reach it even so


def entries_of_rules(roads: Roads, profile: Profile) -> pl.DataFrame:
    """With the roads that the profile excludes, and those on which it is slower than others."""
    rules = roads.ruled_columns.for_profile(profile)
    is_on_link = pl.col("column") < roads.link_column_count
    rules = rules.with_columns(is_estimate=(pl.col("effect") == SLOWED) & is_on_link & pl.col("vehicles").is_null())
    parts = [rules if "toll" in profile.exclude else rules.filter(pl.col("effect") != TOLL)]
    if excluded := bits_of(set(profile.exclude) - {"toll"}):
        columns = np.unique(roads.topology.link_column[roads.attributes.kinds & excluded > 0])
        parts.append(pl.DataFrame({"column": columns}).with_columns(travel_time=np.inf))
    if profile.max_speed_kmh:
        parts.append(_speed_capped(roads, profile.max_speed_kmh))
    entries = pl.concat(parts, how="diagonal").with_columns(
        pl.col("is_estimate").fill_null(False), start=-np.inf, end=np.inf, start_fraction=0.0, end_fraction=1.0
    )
    return entries.select(list(ENTRIES))


def _speed_capped(roads: Roads, kmh: float) -> pl.DataFrame:
    links, every_link = roads.links, np.arange(len(roads.link_names))
    seconds = 3.6 * roads.shapes.length_or_drawn_m(every_link) / kmh
    is_whole = links.whole == every_link
    is_ferry = roads.attributes.kinds & bits_of(["ferry"]) > 0
    rows = np.flatnonzero(is_whole & ~is_ferry & (_MOST_SPEEDUP * seconds > links.free_flow))
    return pl.DataFrame({"column": roads.topology.link_column[rows], "travel_time": seconds[rows]})


class _Closed(NamedTuple):
    """What is closed, with the period in which that stays the same."""

    since: float
    until: float
    columns_and_spans: tuple[Ints, Floats]


class Timetable:
    def __init__(self, entries: pl.DataFrame, schedules: Mapping[str, Schedule], zone: ZoneInfo) -> None:
        self.is_empty = entries.is_empty()
        self._zone = zone
        self.estimated = entries.filter("is_estimate")["column"].unique().sort().to_numpy(writable=True)  # columns
        self._once = _arrays(entries.filter(pl.col("hours").is_null()).sort("column", maintain_order=True), np.inf)
        self._recurring = [
            (schedules[str(hours)], _arrays(rows, limits.PATIENCE_SECONDS), rows["is_estimate"].to_numpy())
            for (hours,), rows in entries.drop_nulls("hours").group_by("hours", maintain_order=True)
        ]
        self._closed: _Closed | None = None

    def between(self, first: float, last: float, measured: Ints | None = None) -> Disruptions:
        """At least what holds at some time between two instants. The `measured` columns lose their estimates."""
        found = self._once
        for schedule, entries, is_estimate in self._recurring:
            starts, ends = schedule.periods(int(first) - _MARGIN_SECONDS, int(last) + _MARGIN_SECONDS, self._zone)
            start = np.maximum(entries.start[:, None], starts)
            end = np.minimum(entries.end[:, None], ends)
            holds = start < end
            if measured is not None and len(measured):
                holds[is_estimate & np.isin(entries.link, measured)] = False
            row, period = np.nonzero(holds)
            found += Disruptions(
                entries.link[row],
                start[row, period],
                end[row, period],
                entries.travel_time[row],
                entries.patience[row],
                entries.span[row],
            )
        return found

    def closed_at(self, time: float) -> tuple[Ints, Floats]:
        """The columns that are closed then and will stay so for a while, in order, and between which fractions."""
        if self.is_empty:
            return self._once.link, self._once.span
        known = self._closed
        if not known or not known.since <= time < known.until:
            known = self._closed = self._find_closed(time)
        return known.columns_and_spans

    def _find_closed(self, time: float) -> _Closed:
        midnight = time // DAY * DAY
        entries = self.between(midnight, midnight + DAY)
        start, end = entries.start, entries.end - _SHORTEST_CLOSURE_SECONDS
        is_closure = entries.travel_time == np.inf
        closed = np.flatnonzero((start <= time) & (time < end) & is_closure)
        changes = np.concatenate((start[is_closure], end[is_closure]))
        since = changes[changes <= time].max(initial=midnight)
        until = changes[changes > time].min(initial=midnight + DAY)
        return _Closed(float(since), float(until), closed_among(entries.link[closed], entries.span[closed]))


def closed_among(columns: Ints, spans: Floats) -> tuple[Ints, Floats]:
    order = columns.argsort()
    return columns[order], spans[order]


def _arrays(entries: pl.DataFrame, patience: float) -> Disruptions:
    column, start, end, travel_time = (entries[name].to_numpy() for name in ("column", "start", "end", "travel_time"))
    span = entries.select("start_fraction", "end_fraction").to_numpy(order="c", writable=True)
    return Disruptions(column, start, end, travel_time, np.full(len(entries), patience, np.float64), span)
