"""From each link's measurements to its typical week, its own model and the network's model.

Links are taken one at a time, so that memory hardly depends on the size of the history.
"""

import math
from bisect import bisect
from dataclasses import dataclass

import numpy as np
import polars as pl

from tdroute.forecast import fading, inference, survey, suspects, trip_ends, typical
from tdroute.forecast.calendar import Calendar
from tdroute.forecast.models import LINK_MODELS, PROFILE_SECONDS, Model
from tdroute.model.arrays import Bools, Floats, Ints
from tdroute.model.clock.times import DAY
from tdroute.model.definitions import Settings

# The readings that a link needs for a curve of its own, by the median change between them in log. Single vehicles'
# times are the noisiest.
_STEPS, _READINGS_NEEDED = (0.15, 0.4), (48, 300, 1500)
_SHAPING_READINGS = 20
_VARYING_SHARE, _LEAST_VARYING_LINKS = 0.8, 10
_LEAST_NOISE = 0.15
_OUTLOOK_DAYS = 2
_BORROWING_DAYS = 14


@dataclass
class Series:
    """One link's believed readings."""

    link: int
    instants: Floats
    wall: Floats
    readings: Floats
    usual: float


@dataclass(frozen=True)
class Learned:
    """`week` is None for a link that is inferred from a profile."""

    link_id: str
    week: typical.Week | None
    spread: typical.Spread | None


@dataclass
class _Fit:
    evidence: fading.Evidence
    row: dict[str, object]


def _are_enough_for_a_curve(readings: Floats) -> bool:
    if len(readings) < _READINGS_NEEDED[0]:
        return False
    usual_change = np.median(np.abs(np.diff(np.log(readings))))
    return len(readings) >= _READINGS_NEEDED[bisect(_STEPS, usual_change)]


def _steepest_fall(weeks: Floats) -> Floats:
    """By profile, from one of its points to the next."""
    return np.asarray(-np.diff(weeks).min(axis=1))


class Learner:
    """Call `add` for each measured link, and then `finish`. `links` has only whole links."""

    def __init__(
        self,
        links: pl.DataFrame,
        nodes: pl.DataFrame,
        settings: Settings,
        calendar: Calendar,
        first: float,
        last: float,
    ) -> None:
        self._ids = links["link_id"]
        self._streets = inference.Streets.of(links, nodes)
        self._settings = settings
        self._rows = {link_id: row for row, link_id in enumerate(self._ids)}
        self._clock = calendar.over(first, last)
        self._last = last
        self._area = self._streets.areas()
        self._thin: list[Series] = []
        self._constant: list[Series] = []
        self._fits: dict[int, _Fit] = {}
        self._means, self._counts = np.zeros(len(links)), np.zeros(len(links), np.int64)
        self._varying = 0
        self.trips_used = 0
        self._shapes = np.zeros((2, self._streets.kind.max() + 1, inference.CELLS))  # sums and counts
        # Sums and counts for each half of an area's links, to see whether one half foretells the other.
        steps = _BORROWING_DAYS * DAY // survey.WINDOW_SECONDS + 1
        self._halves = np.zeros((2, 2, self._area.max() + 1, steps), np.float32)

    def add(self, link_id: str, instants: Floats, readings: Floats) -> Learned | None:
        """None if the link has to wait for the others."""
        if (link := self._rows.get(link_id)) is None:
            return None
        usual = suspects.usual_reading(readings)
        wall, is_holiday = self._clock(instants)
        is_left_out: Bools = np.empty(len(readings), np.bool_)
        suspects.judge(instants, readings, self._streets.free_flow[link], usual, math.nan, math.nan, is_left_out)
        if not (is_left_out | is_holiday).all():
            is_left_out |= is_holiday
        series = Series(link, instants[~is_left_out], wall[~is_left_out], readings[~is_left_out], usual)
        if not math.isnan(usual):
            self._varying += 1
        if not len(series.readings):
            return None
        if suspects.never_moves(series.instants, series.readings):
            self._constant.append(series)
            return None
        return self._take(series)

    def _take(self, series: Series) -> Learned | None:
        count, readings = len(series.readings), series.readings
        self._counts[series.link] = count
        if count >= _SHAPING_READINGS:
            cells, kind = inference.cells_of(series.wall), self._streets.kind[series.link]
            capped = np.minimum(readings, 4 * np.median(readings))
            self._shapes[0, kind] += np.bincount(cells, capped / capped.mean(), inference.CELLS)
            self._shapes[1, kind] += np.bincount(cells, minlength=inference.CELLS)
        if not _are_enough_for_a_curve(readings):
            self._thin.append(series)
            return None
        return self._with_own_curve(series)

    def _with_own_curve(self, series: Series) -> Learned:
        free_flow, step = self._streets.free_flow[series.link], self._settings.slice_seconds
        week = typical.typical_week(series.wall, series.readings, free_flow, step)
        self._means[series.link] = week.travel_times.mean()
        floor = np.sort(week.travel_times)[len(week.travel_times) // 10]
        row: dict[str, object] = {"floor": floor, "quiet": np.sort(series.readings)[len(series.readings) // 4]}
        return Learned(self._ids[series.link], week, self._fit(series, week.at(series.wall), row))

    def _fit(self, series: Series, expected: Floats, row: dict[str, object]) -> typical.Spread | None:
        evidence = fading.evidence(series.instants, series.readings, expected, self._settings.alpha)
        low, high = suspects.believable_range(np.concatenate((series.readings, expected)))
        noise = max(evidence.noise, _LEAST_NOISE * expected.mean(), 0.1)
        found = {"measurements": len(expected), "low": low, "high": high, "usual": series.usual, "noise": noise}
        self._fits[series.link] = _Fit(evidence, row | found)
        step = ((self._last - series.instants) // survey.WINDOW_SECONDS).astype(np.int64)
        sums, counts = self._halves[len(self._fits) % 2, :, self._area[series.link]]
        is_recent = step < len(sums)
        excess = np.minimum(np.maximum(series.readings / (expected + 1e-3), 0.25), 4) - 1
        sums += np.bincount(step[is_recent], excess[is_recent], len(sums))
        counts += np.bincount(step[is_recent], minlength=len(sums))
        return typical.spread(series.wall, series.readings, expected)

    def finish(self, trips: trip_ends.Router | None = None) -> tuple[list[Learned], pl.DataFrame, Model]:
        """The links that had to wait, every link's model, and the network's. `trips` are known by their ends."""
        stuck, learned = self._settle_constant_links()
        shapes = inference.profiles(*self._shapes)
        weeks = inference.as_weeks(shapes)
        kind = self._streets.kind
        for series in self._thin:
            shape = shapes[kind[series.link], inference.cells_of(series.wall)]
            self._means[series.link] = np.minimum(series.readings, 10 * np.median(series.readings)).sum() / shape.sum()
        factors = inference.factors(self._streets, self._means, self._counts)
        factors = np.full(len(kind), np.nan) if factors is None else factors
        factors[factors * _steepest_fall(weeks)[kind] > PROFILE_SECONDS] = np.nan  # it would break FIFO
        factors[list(self._fits)] = np.nan
        for series in self._thin:
            factor = factors[series.link]
            if np.isnan(factor):
                learned.append(self._with_own_curve(series))
            else:
                expected = factor * shapes[kind[series.link], inference.cells_of(series.wall)]
                learned.append(Learned(self._ids[series.link], None, self._fit(series, expected, {})))
        profiles = kind
        if trips:
            factors, profiles, weeks = self._with_trips(trips, factors, weeks)
        weights = fading.pooled([fit.evidence for fit in self._fits.values()])
        since = (self._last - _OUTLOOK_DAYS * DAY) // survey.HOUR * survey.HOUR
        model = Model(since, weights.T.ravel().round(3), weeks, self._borrowing())
        floors = np.quantile(weeks, 0.1, axis=1)
        return learned, self._link_models(factors, profiles, floors, weights, stuck), model

    def _with_trips(self, trips: trip_ends.Router, factors: Floats, weeks: Floats) -> tuple[Floats, Ints, Floats]:
        """The links' factors and profiles, and the profiles' weeks. A link that was measured keeps what it has."""
        streets, is_measured = self._streets, self._counts > 0
        means = np.where(np.isnan(factors), np.where(is_measured, self._means, streets.free_flow), factors)
        if (effects := trip_ends.fit(streets, trips, means, weeks, is_measured)) is None:
            return factors, streets.kind, weeks
        self.trips_used = effects.trips
        own_weeks = (weeks * effects.by_time).round(4)
        learned = means * effects.by_link
        keeps_fifo = learned * _steepest_fall(own_weeks)[streets.kind] <= PROFILE_SECONDS
        profiles = np.where(keeps_fifo, streets.kind + len(weeks), streets.kind)
        return np.where(keeps_fifo, learned, factors), profiles, np.vstack((weeks, own_weeks))

    def _settle_constant_links(self) -> tuple[list[int], list[Learned]]:
        """Where nearly all sensors vary, one that never moves from an unusual value is stuck."""
        do_vary = self._varying >= max(_LEAST_VARYING_LINKS, _VARYING_SHARE * (self._varying + len(self._constant)))
        stuck, learned = [], []
        for series in self._constant:
            if do_vary and suspects.is_unusual(series.readings[0], self._streets.free_flow[series.link]):
                stuck.append(series.link)
            elif found := self._take(series):
                learned.append(found)
        return stuck, learned

    def _borrowing(self) -> float:
        """The slope of one half of an area's links on what the other half showed half an hour before."""
        if len(self._fits) < _LEAST_VARYING_LINKS:
            return 0.0
        squares = products = 0.0
        for known, (sums, counts) in zip(self._halves, self._halves[::-1], strict=True):
            shown = survey.area_shares(known[0].T, known[1].T)[1:]
            squares += (counts.T[:-1] * shown**2).sum()
            products += (sums.T[:-1] * shown).sum()
        # The slope is that of half an hour later, when half of the effect has faded.
        slope = float(np.clip(2 * products / (squares + 1), 0, 1).round(2))
        return slope if slope >= 0.1 else 0.0

    def _link_models(
        self, factors: Floats, profiles: Ints, floors: Floats, pooled: Floats, stuck: list[int]
    ) -> pl.DataFrame:
        free_flow = self._streets.free_flow
        rows = {link: {"usual": free_flow[link]} for link in stuck}
        for link, fit in self._fits.items():
            own = fading.of_link(fit.evidence, pooled).T.ravel().round(3).tolist() if "floor" in fit.row else None
            rows[link] = fit.row | {"weights": own}
        fitted = pl.DataFrame([row | {"link": link} for link, row in rows.items()], {"link": pl.Int64, **LINK_MODELS})
        links: Ints = np.union1d(list(rows), np.flatnonzero(~np.isnan(factors))).astype(np.int64)
        factor = pl.Series(factors[links].round(3), nan_to_null=True)
        usual_time = factor.fill_null(pl.Series(free_flow[links]))
        return (
            pl.DataFrame({"link": links})
            .join(fitted, "link", "left", maintain_order="left")
            .with_columns(
                pl.col("measurements").fill_null(0),
                pl.col("floor").fill_null(factor * floors[profiles[links]]),
                pl.col("low").fill_null(usual_time / 10),
                pl.col("high").fill_null(usual_time * 10 + 60),
                pl.col("usual").fill_nan(None),
                pl.col("noise").fill_null(usual_time + 1),
                link_id=self._ids.gather(links),
                area=self._area[links],
                profile=pl.when(factor.is_not_null()).then(pl.Series(profiles[links])),
                factor=factor,
            )
            .select(list(LINK_MODELS))
        )
