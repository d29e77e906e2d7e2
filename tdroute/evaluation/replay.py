"""The past as the backtest needs it: what could be known at each instant, and what really happened."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tdroute.forecast import layers, survey
from tdroute.forecast.calendar import Calendar
from tdroute.forecast.learner import Learned
from tdroute.forecast.live import STEP_SECONDS
from tdroute.forecast.models import Model
from tdroute.forecast.typical import Week
from tdroute.jobs.costs import learning, outlook_updates
from tdroute.loaded.costs.cost_source import CostSource
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Extent, Loaded, Window
from tdroute.model import limits
from tdroute.model.arrays import Bools, Curve, Floats, Floats32, Ints, offsets
from tdroute.model.clock.times import DAY, WEEK, wall_seconds
from tdroute.model.progress import Progress
from tdroute.repository.traffic import history
from tdroute.service import private_access
from tdroute.service.network.network import Network
from tdroute.solver.costs.building import build_costs, closures_of
from tdroute.solver.costs.cost_function import Costs
from tdroute.solver.costs.layers import Outlook
from tdroute.solver.runtime.compiled import allocating

FRESH_SECONDS = 1800  # a link needs a measurement this soon after a departure, or its truth is not known


@dataclass(frozen=True)
class History:
    """Column `i` has the rows `first[i]:first[i + 1]`, in order of time."""

    first: Ints
    instants: Floats
    readings: Floats

    @classmethod
    def load(cls, network: Network, traffic: Traffic, start: float, end: float) -> "History":
        """All that is learned from on the way, and a day beyond the end."""
        roads = traffic.roads
        series = {}
        count = 0
        with private_access.snapshot(network) as (connection, stored):
            since = learning.period(connection, stored, start)[0]
            for link_id, instants, readings in history.by_link(connection, traffic.scope, since, end + DAY):
                count += len(instants)
                limits.enforce(count, limits.COST_ROWS, "measurements in the period", "shorten it")
                if roads.has_link(link_id):
                    series[roads.column(link_id)] = instants, readings
        counts = np.zeros(roads.column_count, np.int64)
        counts[list(series)] = [len(instants) for instants, _ in series.values()]
        parts = [series[column] for column in sorted(series)] or [(np.empty(0), np.empty(0))]
        all_instants = np.concatenate([instants for instants, _ in parts])
        all_readings = np.concatenate([readings for _, readings in parts])
        return cls(offsets(counts), all_instants, all_readings)

    @property
    def is_measured(self) -> Bools:
        return np.diff(self.first) > 0

    def between(self, column: int, start: float, end: float) -> tuple[Floats, Floats]:
        own = slice(self.first[column], self.first[column + 1])
        low = self.instants[own].searchsorted(start)
        high = self.instants[own].searchsorted(end, "right")
        return self.instants[own][low:high], self.readings[own][low:high]

    def following(self, instant: float) -> tuple[Ints, Floats]:
        """By column, the first row after the instant, and how long after it that is."""
        return _following(self.first, self.instants, instant)


@allocating
def _following(first: Ints, instants: Floats, instant: float) -> tuple[Ints, Floats]:
    rows, waits = first[:-1].copy(), np.full(len(first) - 1, np.inf)
    for column in range(len(rows)):
        rows[column] += np.searchsorted(instants[first[column] : first[column + 1]], instant, side="right")
        if rows[column] < first[column + 1]:
            waits[column] = instants[rows[column]] - instant
    return rows, waits


class Truth:
    """What a trip would have met: the measurements after its departure, linear in between.

    A line from the last one before it would favour whoever freezes that one. A link that was never measured runs at
    free flow.
    """

    def __init__(self, traffic: Traffic, past: History) -> None:
        self.past, self._traffic = past, traffic
        self._extent = Extent(traffic.settings.slice_seconds)
        self._steps = traffic.roads.topology.steps_with_estimates(past.is_measured)

    def after(self, depart: float) -> Window:
        """The columns whose truth is not known are closed."""
        past, traffic = self.past, self._traffic
        rows, waits = past.following(depart)
        is_unknown = past.is_measured & (waits > FRESH_SECONDS)
        step = traffic.settings.slice_seconds

        def build(boundaries: Ints) -> Costs:
            table = np.tile(traffic.roads.topology.free_flow, (len(boundaries), 1))
            _interpolate(
                table, boundaries.astype(np.float64) * step, rows, past.first[1:], past.instants, past.readings
            )
            rules = traffic.timetable(0, without_incidents=True)
            closed = closures_of(np.flatnonzero(is_unknown))
            closed += rules.between(boundaries[0] * step, boundaries[-1] * step, np.flatnonzero(past.is_measured))
            return build_costs(boundaries, step, table, closed, traffic.waiting, self._steps)

        return Window(self._extent, lambda grains: Loaded(build(self._extent.boundaries(grains))))


@allocating
def _interpolate(table: Floats32, times: Floats, starts: Ints, ends: Ints, instants: Floats, readings: Floats) -> None:
    """Fill each column of the table from its readings `starts[column]:ends[column]`, if it has any."""
    for column in range(len(starts)):
        row = starts[column]
        for index in range(len(times) if row < ends[column] else 0):
            while row + 1 < ends[column] and instants[row + 1] <= times[index]:
                row += 1
            table[index, column] = readings[row]
            if row + 1 < ends[column] and instants[row] < times[index]:
                share = (times[index] - instants[row]) / (instants[row + 1] - instants[row])
                table[index, column] += share * (readings[row + 1] - readings[row])


class Replayed(CostSource):
    """The costs as they would have been learned by then, and nothing else that is stored.

    Imported costs and incidents are left out, since nothing says when they became known.
    """

    def __init__(self, traffic: Traffic, learned: Sequence[Learned], rows: pl.DataFrame, model: Model) -> None:
        roads = traffic.roads
        super().__init__(roads, traffic.settings)
        self._traffic, self._learned, self.model = traffic, learned, model
        curves = (_curve(roads.column(link.link_id), link.week) for link in learned if link.week)
        self.week = layers.typical_week(roads.topology.free_flow, curves, rows, model, self.slice_seconds)
        self.states: dict[float, survey.State] = {}
        self.drifts: dict[float, survey.Drift] = {}

    @property
    def calendar(self) -> Calendar:
        return self._traffic.stored.calendar

    def outlook(self, as_of: float) -> Outlook:
        step = as_of // STEP_SECONDS * STEP_SECONDS
        state_at = max((at for at in self.states if 0 <= step - at < survey.STATE_LIFE_SECONDS), default=0)
        drift_at = max((at for at in self.drifts if 0 <= step - at < survey.LEVEL_LIFE_SECONDS), default=0)
        levels = self.drifts[drift_at].levels if drift_at in self.drifts else np.empty(0, np.uint8)
        return survey.outlook_of(self.states.get(state_at), drift_at, levels)

    def distributions(self) -> pl.DataFrame:
        return _with_columns(self._traffic, learning.spread_rows(self._learned)).with_columns(learned=True)


def _with_columns(traffic: Traffic, rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(column=pl.Series(map(traffic.roads.column, rows["link_id"]), dtype=pl.Int64))


def _curve(column: int, week: Week) -> Curve:
    seconds = np.concatenate((week.seconds[-1:] - WEEK, week.seconds, week.seconds[:1] + WEEK))
    return Curve(column, WEEK, seconds.astype(np.int32), week.at(seconds.astype(float)).round(2).astype(np.float32))


@dataclass(frozen=True)
class Replay:
    """`hidden` columns are kept from the planner. It infers a cost only for the `inferable` ones."""

    network: Network
    traffic: Traffic
    past: History
    hidden: Bools
    inferable: Bools
    progress: Progress

    def days(self, start: float, departures: Floats) -> Iterator[tuple[Traffic, Ints]]:
        """A planner for each day, learned by its midnight as in production, and the indices of its departures."""
        wall = wall_seconds(departures, self.traffic.zone)
        for day in np.unique(wall // DAY):
            own = np.flatnonzero(wall // DAY == day)
            midnight = departures[own[0]] - wall[own[0]] % DAY
            yield self.planner(max(midnight, start), departures[own[-1]]), own

    def planner(self, until: float, last_departure: float) -> Traffic:
        with private_access.snapshot(self.network) as (connection, stored):
            first, last = learning.period(connection, stored, until)
            learner = learning.new_learner(connection, stored, first, last)
            trips = learning.trip_router(connection, stored.id, lambda: self.traffic, until, self.progress)
        roads = self.traffic.roads
        learned = []
        for column in np.flatnonzero(self.past.is_measured & ~self.hidden).tolist():
            self.progress("learning")
            instants, readings = self.past.between(column, first, last)
            if len(instants) and (link := learner.add(roads.column_names[column], instants, readings)):
                learned.append(link)
        rest, rows, model = learner.finish(trips)
        rows = _with_columns(self.traffic, rows)
        source = Replayed(self.traffic, learned + rest, rows.filter(self.inferable[rows["column"].to_numpy()]), model)
        planner = self.traffic.replaying(source, self.hidden)
        start = (until - DAY) // survey.HOUR * survey.HOUR
        with private_access.snapshot(self.network) as (connection, _):
            for states, drift in outlook_updates.survey(connection, planner, start, last_departure, {}):
                source.states |= {state.at: state for state in states}
                source.drifts[drift.at] = replace(drift, hour=drift.hour[:0])
        return planner
