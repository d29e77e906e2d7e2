"""The cost layers that come from curves, as the arrays that searches read: the typical week and dated forecasts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from tdroute.forecast.calendar import Calendar
from tdroute.forecast.models import PROFILE_SECONDS, LinkModels, Model
from tdroute.model.arrays import Curve, Curves, Floats, Floats32, Ints, offsets
from tdroute.model.clock.times import WEEK
from tdroute.solver.costs import layer_costs, layers, pace
from tdroute.solver.costs.layers import Period, Typical
from tdroute.solver.graph.adjacency import NONE

EVEN_PACE = np.ones(WEEK // pace.STEP_SECONDS + 1)
_SAMPLED_COLUMNS = 400
_LEAST_VARYING_SHARE = 0.05  # of the columns; with fewer, a pace would only weaken the bounds of the others
_SLOWEST_PACE = 0.25


@dataclass(frozen=True)
class TypicalWeek:
    """All that was imported or learned about the links, but for dated forecasts."""

    typical: Typical
    profiles: Floats
    link_models: LinkModels
    longest_cost: float  # on any curve
    steep_columns: Ints  # their costs are large enough to fall faster than time passes
    pace: Floats  # at each of its steps through the week

    def period(self, boundaries: Ints, slice_seconds: int, calendar: Calendar, dated: Curves | None = None) -> Period:
        """`boundaries` are consecutive, and the links of `dated` are columns."""
        seconds = calendar.week_seconds(boundaries * slice_seconds)
        paces = pace.at_boundaries(self.pace, seconds, slice_seconds)
        return Period(int(boundaries[0]), slice_seconds, self._with_profiles(seconds), paces, *_by_column(dated))

    def profiles_at(self, week_seconds: Floats) -> Floats:
        """[profile, second]"""
        point, onward = np.divmod(week_seconds / PROFILE_SECONDS, 1)
        before, after = (self.profiles[:, point.astype(np.int64) + later] for later in (0, 1))
        return np.asarray(before * (1 - onward) + after * onward)

    def _with_profiles(self, week_seconds: Floats) -> Floats32:
        return np.vstack((week_seconds, self.profiles_at(week_seconds))).T.astype(np.float32, order="C")

    def sample(self) -> Floats:
        """[step of the pace, column]: the costs of some columns that vary, as shares of their means.

        Most have curves of their own, since those are the roads that long trips take.
        """
        shapes = self.typical.columns[:, layers.SHAPE]
        random = np.random.default_rng(0)
        own = random.permutation(np.flatnonzero(shapes >= 0))
        inferred = random.permutation(np.flatnonzero(shapes < layers.FLAT))
        columns = np.concatenate((own[:_SAMPLED_COLUMNS], inferred[: _SAMPLED_COLUMNS // 4]))
        seconds = np.arange(len(self.pace) + 1.0) * pace.STEP_SECONDS % WEEK
        period = layers.NO_LAYERS.period._replace(slice_seconds=pace.STEP_SECONDS, week=self._with_profiles(seconds))
        table = layer_costs.table_of(layers.stacked(self.typical, period), np.arange(len(self.pace)), columns)
        return np.asarray((table + 1e-3) / (table.mean(axis=0, dtype=np.float64) + 1e-3))


def _with_pace(week: TypicalWeek) -> TypicalWeek:
    if np.mean(week.typical.columns[:, layers.SHAPE] != layers.FLAT) < _LEAST_VARYING_SHARE:
        return week
    slowness = np.median(week.sample(), axis=1)
    return replace(week, pace=np.maximum(slowness.min() / slowness, _SLOWEST_PACE))


def _by_column(dated: Curves | None) -> tuple[Ints, Floats]:
    if dated is None or not len(dated.link):
        return layers.NO_DATED
    forecasts = np.column_stack((dated.link, dated.first[:-1], dated.first[1:] - 1))
    return forecasts[np.argsort(dated.link, kind="stable")], np.column_stack((dated.seconds, dated.travel_time))


def typical_week(
    free_flow: Floats32, curves: Iterable[Curve], rows: pl.DataFrame, model: Model | None, slice_seconds: int
) -> TypicalWeek:
    """The `link` of each curve is a column. `rows` has `column` and the fields of `LINK_MODELS`."""
    link_models = LinkModels.of(free_flow, rows, model)
    profiles = model.profiles if model else np.empty((0, WEEK // PROFILE_SECONDS + 1))
    columns = np.empty((len(free_flow), 4), np.float32)
    columns[:, layers.FREE_FLOW], columns[:, layers.AREA] = free_flow, link_models.area
    columns[:, layers.FACTOR], columns[:, layers.SHAPE] = 0, layers.FLAT
    source = np.full(len(free_flow), layers.NO_DATA, np.uint8)
    swing = np.zeros(len(free_flow))  # from a column's lowest cost to its highest

    inferred = rows.drop_nulls("profile")
    column, factor, profile = (inferred[name].to_numpy() for name in ("column", "factor", "profile"))
    columns[column, layers.FACTOR], columns[column, layers.SHAPE] = factor, -2 - profile
    source[column] = np.where(inferred["measurements"].to_numpy() == 0, layers.GUESSED, layers.KNOWN)
    swing[column] = factor * np.ptp(profiles, axis=1)[profile]

    own = _SideBySide(curves)
    columns[own.columns, layers.SHAPE] = np.arange(len(own.columns))
    source[own.columns] = layers.KNOWN
    swing[own.columns] = own.highest - own.lowest
    typical = Typical(columns, link_models.floor, link_models.quiet, source, own.curves, own.knots, own.values)
    steep = np.flatnonzero(swing > slice_seconds * 0.999)
    return _with_pace(TypicalWeek(typical, profiles, link_models, float(own.highest.max(initial=0)), steep, EVEN_PACE))


@dataclass
class _SameKnots:
    columns: list[int] = field(default_factory=list)
    values: bytearray = field(default_factory=bytearray)


class _SideBySide:
    """Curves in the form of `Typical`."""

    def __init__(self, curves: Iterable[Curve]) -> None:
        groups: dict[tuple[int, bytes], _SameKnots] = {}
        for curve in curves:
            if curve.link != NONE:
                group = groups.setdefault((curve.period, curve.seconds.tobytes()), _SameKnots())
                group.columns.append(curve.link)
                group.values += curve.travel_times.tobytes()
        self.knots = np.frombuffer(bytearray(b"".join(knots for _, knots in groups)), np.int32)
        widths = np.array([len(group.columns) for group in groups.values()], np.int64)
        lengths = np.array([len(knots) // self.knots.itemsize for _, knots in groups], np.int64)
        first_knot, first_value, first_curve = offsets(lengths), offsets(widths * lengths), offsets(widths)
        periods = np.array([period for period, _ in groups], np.int64)
        by_group = np.column_stack(
            (first_knot[:-1], first_knot[1:] - 1, first_value[:-1] - first_curve[:-1], widths, periods)
        )
        self.curves = np.repeat(by_group, widths, axis=0)
        self.curves[:, layers.FIRST_VALUE] += np.arange(first_curve[-1])
        self.columns = np.empty(first_curve[-1], np.int64)
        self.values = np.empty(first_value[-1], np.float32)
        self.lowest, self.highest = np.empty((2, first_curve[-1]))
        for number, group in enumerate(groups.values()):
            order = np.argsort(group.columns)
            own = slice(first_curve[number], first_curve[number + 1])
            by_curve = np.frombuffer(group.values, np.float32).reshape(len(order), -1)[order]
            self.values[first_value[number] : first_value[number + 1]].reshape(-1, len(order))[:] = by_curve.T
            self.columns[own] = np.array(group.columns)[order]
            self.lowest[own], self.highest[own] = by_curve.min(axis=1), by_curve.max(axis=1)
